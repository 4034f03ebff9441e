"""The column statistics, found in one pass, and the search for missing or infinite values."""

from collections.abc import Callable
from typing import Any

import numpy as np

from fastlogit._core import Table, core
from fastlogit._util.errors import DataError, listing
from fastlogit._util.types import Array

from .sources.base import Chunk, MemorySource, Source
from .sparse import DENSE

# The rows of an array of column statistics, in the order in which `core.scan` writes them.
MINIMUM = 0
MAXIMUM = 1
TOTAL = 2
HAS_FRACTIONS = 3
ROUGH_MEDIAN = 4

_SCAN_COST = 0.5  # of scanning one column, in values touched for each row
_ROWS_SHOWN = 5  # in an error message, which should fit on a line


def scan(source: Source) -> Array:
    """Return the column statistics: a row for each statistic, a column for each of the source's."""
    cost = _values_in_a_row(source.template) * _SCAN_COST
    return source.total(lambda chunk: core.scan(chunk.table), cost, merge_statistics)


def _values_in_a_row(table: Table) -> float:
    """Return about how many values a row has, without the zeros of sparse columns."""
    if not table.sparse_parts:
        return table.width
    parts, _ = table.sparsity()
    entries = sum(len(part.slots) / max(part.rows, 1) for part in table.sparse_parts)
    return np.count_nonzero(parts == DENSE) + entries


def merge_statistics(left: Array, right: Array) -> Array:
    """Return the column statistics of two sets of rows together. This overwrites `left`."""
    left_is_empty = (left[MINIMUM] > left[MAXIMUM]).all()
    if left_is_empty:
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

    row_masks, column_masks = zip(*source.total(search, source.table.width), strict=True)
    return np.concatenate(row_masks), np.any(column_masks, axis=0)


def place(rows: Array, columns: Array, names: list[Any], index: Any) -> str:
    """Describe, for an error message, the columns and rows that two masks pick."""
    found = np.flatnonzero(rows)
    shown = found[:_ROWS_SHOWN]
    if index is not None:
        shown = index[shown]
    if len(found) == 1:
        where = f"row {listing(shown)}"
    else:
        joint = ", the first being" if len(found) > _ROWS_SHOWN else ":"
        where = f"{len(found)} rows{joint} {listing(shown)}"
    return f"{listing(names[j] for j in np.flatnonzero(columns))} ({where})"


def refuse_infinite(source: MemorySource, names: list[Any], index: Any) -> None:
    """Raise an error that says where the infinite values are, if there are any."""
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
    """Return the rows without missing values, and their column statistics.

    `statistics` are those of all rows. Only the columns in `unbounded` may hold infinities.
    """
    # A NaN or an infinity shows in its column's total, so no other column need be searched.
    suspects = np.flatnonzero(~np.isfinite(statistics[TOTAL])).tolist()
    if not suspects:
        return source, statistics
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
        statistics = scan(complete)
    bounded = [j for j in suspects if j not in unbounded]
    overflowed = [j for j in bounded if not np.isfinite(statistics[TOTAL, j])]
    if overflowed:
        refuse_infinite(source.select(overflowed), [names[j] for j in overflowed], index)
        raise DataError(f"the values of {listing(names[j] for j in overflowed)} are too large")
    return complete, statistics
