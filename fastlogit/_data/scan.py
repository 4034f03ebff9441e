"""One pass that learns each column's range, and the search for missing or infinite values."""

from collections.abc import Callable
from typing import Any

import numpy as np

from fastlogit._core import core
from fastlogit._util.errors import DataError, listing
from fastlogit._util.types import Array

from .sources.base import Chunk, MemorySource, Source

MINIMUM, MAXIMUM, TOTAL, HAS_FRACTIONS, ROUGH_MEDIAN = range(5)


def scan(source: Source, width: int) -> Array:
    """Return a row for each of the facts above, and a column for each of the source's."""
    return source.total(lambda chunk: core.scan(chunk.table), width / 2, merge_statistics)


def merge_statistics(left: Array, right: Array) -> Array:
    """Return the survey of two sets of rows together."""
    if (left[MINIMUM] > left[MAXIMUM]).all():
        return right
    np.minimum(left[MINIMUM], right[MINIMUM], out=left[MINIMUM])
    np.maximum(left[MAXIMUM], right[MAXIMUM], out=left[MAXIMUM])
    with np.errstate(invalid="ignore", over="ignore"):
        left[TOTAL] += right[TOTAL]
    np.maximum(left[HAS_FRACTIONS], right[HAS_FRACTIONS], out=left[HAS_FRACTIONS])
    return left


def find_rows(source: MemorySource, test: Callable[[Array], Array]) -> tuple[Array, Array]:
    """Return masks of the rows, and of the columns, where a test holds for some value."""

    def search(chunk: Chunk) -> list[tuple[Any, Any]]:
        found = test(chunk.table.matrix())
        return [(found.any(axis=1), found.any(axis=0))]

    rows, columns = zip(*source.total(search, source.table.width), strict=True)
    return np.concatenate(rows), np.any(columns, axis=0)


def place(rows: Array, columns: Array, names: list[Any], index: Any) -> str:
    """Describe the columns and rows that two masks pick."""
    found = np.flatnonzero(rows)
    first = found[:5] if index is None else index[found[:5]]
    where = f"row {listing(first)}" if len(found) == 1 else f"{len(found)} rows: {listing(first)}"
    where = where.replace(":", ", the first being") if len(found) > 5 else where
    return f"{listing(names[j] for j in np.flatnonzero(columns))} ({where})"


def refuse_infinite(source: MemorySource, names: list[Any], index: Any) -> None:
    """Name any infinite values."""
    rows, columns = find_rows(source, np.isinf)
    if rows.any():
        raise DataError(f"there are infinite values in {place(rows, columns, names, index)}")


def complete_rows(
    source: MemorySource,
    statistics: Array,
    names: list[Any],
    index: Any,
    missing: str,
    unbounded: list[int],
) -> tuple[MemorySource, Array]:
    """Return the rows without missing values, and their survey, given the survey of all rows.

    Only the columns in `unbounded` may hold infinities.
    """
    suspects = np.flatnonzero(~np.isfinite(statistics[TOTAL])).tolist()
    if not suspects:
        return source, statistics
    bounded = [j for j in suspects if j not in unbounded]
    rows, columns = find_rows(source.select(suspects), np.isnan)
    complete = source
    if rows.any():
        if missing != "drop":
            where = place(rows, columns, [names[j] for j in suspects], index)
            raise DataError(
                f'there are missing values (NaN) in {where}. Pass missing="drop" to leave '
                "those rows out."
            )
        complete = source.take(np.flatnonzero(~rows))
        statistics = scan(complete, len(names))
    if overflowed := [j for j in bounded if not np.isfinite(statistics[TOTAL, j])]:
        refuse_infinite(source.select(overflowed), [names[j] for j in overflowed], index)
        raise DataError(f"the values of {listing(names[j] for j in overflowed)} are too large")
    return complete, statistics
