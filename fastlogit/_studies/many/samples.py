"""Reading the arrays of many samples, and sharing the samples among the threads."""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from fastlogit._core import core
from fastlogit._data.columns import as_numbers, check_column_count
from fastlogit._util import threads
from fastlogit._util.errors import DataError
from fastlogit._util.types import Array, Data

# A thread takes samples of about this many values at a time, a few milliseconds' worth. Each fit
# has an overhead of about this many rows.
_VALUES_PER_BLOCK = 2**18
_OVERHEAD_ROWS = 50


def read_outcome(values: Data, role: str = "endog") -> Array:
    """Return an outcome of R samples and n rows."""
    y = as_numbers(values, role)
    if y.ndim != 2 or 0 in y.shape:
        raise DataError(f"{role} must be (R, n), not {y.shape}")
    return y


def read_vector(values: Data, role: str, shape: tuple[int, ...]) -> Array:
    """Return values for each sample, from those or from ones that the samples share."""
    array = as_numbers(values, role)
    if array.shape not in (shape, shape[1:]):
        raise DataError(f"{role} must have the shape {shape} or {shape[1:]}, not {array.shape}")
    return np.broadcast_to(array, shape)


def read_design(values: Data, role: str, shape: tuple[int, ...]) -> Array:
    """Return (R, n, k) columns for an outcome of some shape."""
    x = as_numbers(values, role)
    if x.ndim not in (2, 3) or 0 in x.shape:
        raise DataError(f"{role} must be (R, n, k) or (n, k), not {x.shape}")
    x = read_vector(x, role, (*shape, x.shape[-1]))
    check_size(x.shape[-1], shape[1])
    return x


def check_size(width: int, rows: int) -> None:
    """Refuse more columns than rows."""
    check_column_count(width, "Is exog transposed?")
    if width > rows:
        raise DataError(f"there are more columns ({width}) than rows ({rows})")


def refuse_invalid(is_invalid: Any, what: str) -> None:
    """Name the first sample that has a value which is not allowed."""
    if (invalid := np.flatnonzero(is_invalid)).size:
        raise DataError(f"sample {invalid[0]} (the first of {len(invalid)}) has {what}")


def column_names(x: Array, given: Data, prefix: str = "x") -> list[str]:
    """Return the names that a single fit gives to the first sample's columns."""
    if hasattr(given, "columns") and len(given.columns) == x.shape[-1]:  # a shared frame
        return [str(name) for name in given.columns]
    names = [f"{prefix}{j + 1}" for j in range(x.shape[-1])]
    constants = np.flatnonzero((x[0] == x[0, 0]).all(axis=0) & (x[0, 0] != 0))
    if len(constants):
        names.insert(constants[0], "const")
    return names[: x.shape[-1]]


def by_block(work: Callable[[slice], Any], shape: tuple[int, ...], width: int) -> list[Array]:
    """Run some work on blocks of samples, and join each of the arrays that it returns."""
    samples, rows = shape
    size = max(1, _VALUES_PER_BLOCK // ((rows + _OVERHEAD_ROWS) * width))

    def run(first: int) -> list[Any]:
        with np.errstate(all="ignore"):  # a sample that has failed is NaN throughout
            return [work(slice(first, min(first + size, samples)))]

    found = threads.total(run, range(0, samples, size), operator.iadd)
    return [np.concatenate(parts) for parts in zip(*found, strict=True)]


def inverses(matrices: Array) -> Array:
    """Return the inverse of each positive definite matrix, and NaN for the others."""
    return core.invert_each(np.ascontiguousarray(matrices))


def quadratic_forms(vectors: Array, variances: Array) -> Array:
    """Return each v' inv(V) v, for (R, q) vectors."""
    return np.einsum("ri,rij,rj->r", vectors, inverses(variances), vectors)


def times(matrices: Array, vectors: Array) -> Array:
    """Return each matrix times its vector."""
    return np.einsum("rij,rj->ri", matrices, vectors)
