"""Functions written for one row. Numba is imported only when one is first used."""

import sys
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, update_wrapper
from typing import TYPE_CHECKING, Any

import numpy as np

from fastlogit._core import Table
from fastlogit._data.columns import read_matrix
from fastlogit._data.convert import as_pandas
from fastlogit._data.frames import as_frame
from fastlogit._data.sources.base import chunk_bounds
from fastlogit._data.sources.partitions import is_partitioned
from fastlogit._optimize.derivatives import COMPLEX_STEP
from fastlogit._util import threads
from fastlogit._util.errors import DataError
from fastlogit._util.types import Array, Data

from .constants import Constants, constants_of, is_same, with_constants
from .functions import Function, RowFunction

if TYPE_CHECKING:
    from .loops import Loops


class RowWise:
    """A function of the parameters and one row; it can still be called as it was written."""

    def __init__(self, function: Callable[..., Any]) -> None:
        plain = getattr(function, "py_func", function)  # if Numba has wrapped it already
        self.__wrapped__ = plain
        update_wrapper(self, plain)
        self._latest: tuple[Constants, Loops] | None = None

    def __call__(self, params: Any, row: Any) -> Any:
        return self.__wrapped__(params, row)

    def __reduce__(self) -> Any:
        name = getattr(self, "__qualname__", "")
        if getattr(sys.modules.get(self.__module__), name, None) is self:
            if self.__module__ != "__main__":
                return name
            # A worker cannot import a script, so cloudpickle must get the function itself. Plain
            # pickle seeks that by its name, which now belongs to this wrapper.
            self.__wrapped__.__qualname__ = f"{name}.__wrapped__"
        return rowwise, (self.__wrapped__,)

    def _compiled(self) -> "Loops":
        """Return the loops for the values that the function's outside names have now."""
        from .loops import Loops

        constants = constants_of(self.__wrapped__)
        latest = self._latest
        if latest is None or not is_same(latest[0], constants):
            latest = constants, Loops(with_constants(self.__wrapped__, constants))
            self._latest = latest
        return latest[1]


def rowwise(function: Callable[..., Any]) -> RowWise:
    """Mark ``f(params, row)`` to be compiled with Numba, for `GMM`, `MEstimator` or `PseudoML`.

    `params` is an array, and `row` holds one row's numbers by position; a frame's may instead be
    read by name, as ``row.x``. The function returns a number, a tuple or an array. With NumPy's
    functions, such as ``np.exp``, its derivatives are exact; those of `math` force differences.
    A model keeps the values that the function's global and enclosing names had when it was built.

    Parameters
    ----------
    function : callable
    """
    if not callable(function):
        raise TypeError("rowwise decorates a function f(params, row)")
    return function if isinstance(function, RowWise) else RowWise(function)


def bind(
    function: Function, data: Data, names: Sequence[Any], role: str, start: Array
) -> RowFunction:
    """Return a user's function of either kind, bound to its data."""
    parts = (
        data.values() if isinstance(data, Mapping) else data if isinstance(data, tuple) else [data]
    )
    if any(map(is_partitioned, parts)):
        raise DataError(
            f"the data of {role} must be in memory, as it is called on all rows at once. Load the "
            "columns into a frame first, with compute() or to_table()."
        )
    kind = CompiledFunction if isinstance(function, RowWise) else RowFunction
    return kind(function, data, names, role, start)


def _row_views(data: Data) -> list[Array]:
    """Return the rows as plain numbers and, if they have names, as records."""
    if isinstance(data, tuple):
        raise DataError("a row-wise function needs one array or frame as its data, not a tuple")
    has_fields = getattr(getattr(data, "dtype", None), "names", None) is not None
    frame = as_pandas(as_frame(data) if has_fields or isinstance(data, Mapping) else data)
    if frame is not None and frame.ndim == 2:
        frame = frame.loc[:, [dtype.kind in "fiub" for dtype in frame.dtypes]]
    columns = read_matrix(data if frame is None else frame, "data")
    rows = np.ascontiguousarray(Table(columns.arrays, columns.rows).matrix())
    if columns.names is None:
        return [rows]
    return [rows, rows.view([(str(name), float) for name in columns.names])[:, 0]]


class CompiledFunction(RowFunction):
    """A row-wise function, run in compiled loops on the thread pool."""

    function: RowWise

    @cached_property
    def _loops(self) -> "Loops":
        return self.function._compiled()

    @cached_property
    def _view_and_first(self) -> tuple[Array, Any]:
        """The view of the rows that the function reads, and its values for the first."""
        from .loops import first_values

        views = _row_views(self.data)
        if len(views[0]) == 0:
            raise DataError("there are no rows")
        return first_values(self._loops, self.start, views, self.role)

    def checked_shape(self) -> tuple[int, ...]:
        view, first = self._view_and_first
        return (len(view), *np.shape(first))

    @property
    def _width(self) -> int:
        return int(np.prod(self.shape[1:]))

    def _spans(self, passes: int) -> list[tuple[int, int]]:
        cost = 4 * passes * (2 + self._width)  # a guess, as the function's own cost is unknown
        return chunk_bounds(self.shape[0], cost)

    def evaluate(self, params: Array) -> Array:
        view, _ = self._view_and_first
        loops = self._loops
        out = np.empty(self.shape, params.dtype)
        flat = out.reshape(len(out), -1)
        threads.total(lambda span: loops.fill(params, view, *span, flat), self._spans(1))
        return out

    def complex_jacobian(self, params: Array, weights: Array, steps: Array) -> Array:
        view, _ = self._view_and_first
        loops = self._loops
        points = params + 1j * COMPLEX_STEP * np.diag(steps)
        total = threads.total(
            lambda span: loops.imaginary_sums(points, view, *span, weights, self._width),
            self._spans(len(params)),
        )
        return total.T / (COMPLEX_STEP * steps)
