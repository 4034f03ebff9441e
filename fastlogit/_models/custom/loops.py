"""The Numba loops around a row-wise function. Nothing is cached on disk."""

import re
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba import literal_unroll, types
from numba.core.errors import NumbaError, UnsupportedBytecodeError
from numba.extending import overload

from fastlogit._util.errors import DataError
from fastlogit._util.types import Array

_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy"}
_COLOUR_CODES = re.compile(r"\x1b\[[0-9;]*m")
_LONGEST_CAUSE = 160  # characters


def _put(values: Any, out: Array) -> None:
    """Copy a number, a tuple or an array into a row. Only compiled code calls this."""


@overload(_put, inline="never")
def _put_for(values: Any, out: Any) -> Any:
    def number(values: Any, out: Any) -> None:
        out[0] = values

    def mixed(values: Any, out: Any) -> None:
        j = 0
        for value in literal_unroll(values):
            out[j] = value
            j += 1  # noqa: SIM113

    def alike(values: Any, out: Any) -> None:
        if len(values) != len(out):
            raise ValueError("a row-wise function must return as many values for every row")
        for j in range(len(out)):
            out[j] = values[j]

    def matrix(values: Any, out: Any) -> None:
        _put(values.ravel(), out)

    if isinstance(values, types.Number | types.Boolean):
        return number
    if isinstance(values, types.Array) and values.ndim > 1:
        return matrix
    return mixed if isinstance(values, types.Tuple) else alike


class Loops:
    """One function's loops. Numba compiles each for real or complex parameters on first use."""

    def __init__(self, function: Callable[..., Any]) -> None:
        row = numba.njit(boundscheck=True, **_OPTIONS)(function)

        @numba.njit(**_OPTIONS)
        def fill(params: Array, data: Array, start: int, stop: int, out: Array) -> int:
            for i in range(start, stop):
                _put(row(params, data[i]), out[i])
            return 0

        @numba.njit(**_OPTIONS)
        def imaginary_sums(
            points: Array, data: Array, start: int, stop: int, weights: Array, width: int
        ) -> Array:
            total = np.zeros((len(points), width))
            values = np.empty(width, np.complex128)
            for j in range(len(points)):
                point = points[j]
                for i in range(start, stop):
                    if weights[i] != 0:
                        _put(row(point, data[i]), values)
                        for k in range(width):
                            total[j, k] += weights[i] * values[k].imag
            return total

        self.row = row
        self.fill = fill
        self.imaginary_sums = imaginary_sums


def first_values(loops: Loops, params: Array, views: list[Array], role: str) -> tuple[Array, Any]:
    """Return the first view of the rows for which the function compiles, and its first values."""
    known = {signature[1] for signature in loops.row.signatures}
    for view in sorted(views, key=lambda view: numba.typeof(view[0]) not in known):
        try:
            first = loops.row(params, view[0])
            if np.asarray(first).dtype.kind not in "fiub" or np.size(first) == 0:
                raise DataError(
                    f"{role} must return a number, or a flat tuple or array of real numbers"
                )
            loops.fill(params, view, 0, 1, np.empty((1, np.size(first))))
            return view, first
        except (NumbaError, UnsupportedBytecodeError) as error:
            failure = error
        except IndexError:
            raise DataError(
                f"{role} reads past the {len(params)} parameters or the end of the row"
            ) from None
    raise _compile_error(failure, role) from None


def _compile_error(failure: Exception, role: str) -> TypeError:
    """Return the first cause in Numba's long report, with the line of the user's code."""
    lines = [line.strip() for line in _COLOUR_CODES.sub("", str(failure)).splitlines()]
    cause = next((line for line in lines if line and not line.startswith("Failed in")), "")
    where = re.findall(r'File ".*", (line \d+)', str(failure))
    place = f" at {where[0]}" if where else ""
    return TypeError(
        f"Numba cannot compile {role}{place}: {cause[:_LONGEST_CAUSE]} Use only "
        "numbers, tuples, NumPy and other @numba.njit functions in it, or write it for all rows "
        "at once without @rowwise."
    )
