"""Functions written for one row. Numba is imported only when one is first used."""

import sys
from collections.abc import Callable, Mapping, Sequence
from functools import update_wrapper
from typing import Any

import numpy as np

from fastlogit._core import Table
from fastlogit._data.columns import as_pandas, read_matrix
from fastlogit._data.formula.terms import as_frame
from fastlogit._data.sources.base import chunk_bounds
from fastlogit._optimize.derivatives import COMPLEX_STEP
from fastlogit._util import threads
from fastlogit._util.errors import DataError
from fastlogit._util.types import Array, Data

from .functions import RowFunction


class RowWise:
    """A function of the parameters and one row; it can still be called as it was written."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.__wrapped__ = function = getattr(function, "py_func", function)
        update_wrapper(self, function)
        self._loops: Any = None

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

    def _compiled(self) -> Any:
        if self._loops is None:
            from .loops import Loops

            self._loops = Loops(self.__wrapped__)
        return self._loops


def rowwise(function: Callable[..., Any]) -> RowWise:
    """Mark ``f(params, row)`` to be compiled with Numba, for `GMM`, `MEstimator` or `PseudoML`.

    `params` is an array, and `row` holds one row's numbers by position; a frame's may instead be
    read by name, as ``row.x``. The function returns a number, a tuple or an array. With NumPy's
    functions, such as ``np.exp``, its derivatives are exact; those of `math` force differences.
    """
    if not callable(function):
        raise TypeError("rowwise decorates a function f(params, row)")
    return function if isinstance(function, RowWise) else RowWise(function)


def bind(function: Any, data: Data, names: Sequence[Any], role: str) -> RowFunction:
    """Return a user's function of either kind, bound to its data."""
    kind = CompiledFunction if isinstance(function, RowWise) else RowFunction
    return kind(function, data, names, role)


class CompiledFunction(RowFunction):
    """A row-wise function, run in compiled loops on the thread pool."""

    function: RowWise

    def _views(self) -> list[Array]:
        """Return the rows as plain numbers and, if they have names, as records."""
        if isinstance(self.data, tuple):
            raise DataError("a row-wise function needs one array or frame as its data, not a tuple")
        is_table = isinstance(self.data, Mapping) or getattr(
            getattr(self.data, "dtype", None), "names", None
        )
        frame = as_pandas(as_frame(self.data) if is_table else self.data)
        if frame is not None and frame.ndim == 2:
            frame = frame.loc[:, [dtype.kind in "fiub" for dtype in frame.dtypes]]
        columns = read_matrix(self.data if frame is None else frame, "data")
        rows = np.ascontiguousarray(Table(columns.arrays, columns.rows).matrix())
        if columns.names is None:
            return [rows]
        return [rows, rows.view([(str(name), float) for name in columns.names])[:, 0]]

    def check_shape(self, params: Array) -> None:
        from .loops import first_values

        views = self._views()
        if len(views[0]) == 0:
            raise DataError("there are no rows")
        self._view, first = first_values(self.function._compiled(), params, views, self.role)
        self.shape, self.start = (len(self._view), *np.shape(first)), params

    def _spans(self, passes: int) -> list[tuple[int, int]]:
        return chunk_bounds(self.shape[0], 4 * passes * (2 + int(np.prod(self.shape[1:]))))

    def evaluate(self, params: Array) -> Array:
        out, loops = np.empty(self.shape, params.dtype), self.function._compiled()
        flat = out.reshape(len(out), -1)
        threads.total(lambda span: loops.fill(params, self._view, *span, flat), self._spans(1))
        return out

    def complex_jacobian(self, params: Array, weights: Array, steps: Array) -> Array:
        points, loops = params + 1j * COMPLEX_STEP * np.diag(steps), self.function._compiled()
        width = int(np.prod(self.shape[1:]))
        total = threads.total(
            lambda span: loops.slopes(points, self._view, *span, weights, width),
            self._spans(len(params)),
        )
        return total.T / (COMPLEX_STEP * steps)
