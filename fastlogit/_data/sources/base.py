"""Row sources: whatever can map a function over chunks of rows and add up the results."""

import math
import operator
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from fastlogit._core import Table
from fastlogit._util import threads
from fastlogit._util.types import Array

# A chunk costs about this much: a millisecond or two of work, or some megabytes if stored.
_CHUNK_WORK = 2**20
# Less work than this is done in one chunk, as threads would cost more than they save.
_LEAST_SPLIT_WORK = _CHUNK_WORK / 8
# A multiple of the block size times the pilot's thinning, so that a pilot is evenly spread.
_CHUNK_ROWS = 2048
# A chunk's work should be this many times the size of its result, which is cleared and added.
_WORK_PER_RESULT = 32

# Combines two partial results into one.
Add = Callable[[Any, Any], Any]


class Chunk(NamedTuple):
    """Some rows, with other values (cluster ids, raw variables) aligned to their arrays."""

    table: Table
    extras: dict[Any, Any]

    def extra(self, name: Any) -> Any:
        """Return these rows of an extra column."""
        values = self.extras[name]
        by_position = getattr(values, "iloc", values)
        return by_position[self.table.positions]

    def column(self, position: int) -> Array:
        """Return one column of the table as float64."""
        return self.table.select([position]).matrix()[:, 0]

    def product(self, positions: Sequence[int]) -> Array:
        """Return the product of some columns, such as the weights."""
        return self.table.select(positions).matrix().prod(axis=1)


def chunk_bounds(rows: int, cost: float) -> list[tuple[int, int]]:
    """Return each chunk's start and stop. They depend on the work, never on the thread count."""
    work = rows * cost
    if work < _LEAST_SPLIT_WORK:
        return [(0, rows)]
    count = 2 * math.ceil(work / _CHUNK_WORK / 2)  # an even number, for two threads to share
    size = _CHUNK_ROWS * math.ceil(rows / count / _CHUNK_ROWS)
    return [(start, min(start + size, rows)) for start in range(0, rows, size)]


def with_fewer_chunks(cost: float, result_size: int, rows: int) -> float:
    """Return a cost at which each chunk's work outweighs its result, but two threads have some."""
    lowered = cost * min(1, _CHUNK_WORK / (_WORK_PER_RESULT * max(result_size, 1)))
    return max(lowered, min(cost, 2 * _LEAST_SPLIT_WORK / max(rows, 1)))


class Source:
    """The base class for the rows of a sample, in memory or not."""

    rows: int
    template: Table  # of some rows, which shows the columns that are sparse

    def total(self, function: Callable[[Chunk], Any], cost: float, add: Add = operator.add) -> Any:
        """Add up a function of each chunk, in order. `cost` is the values touched for a row."""
        raise NotImplementedError

    def __getstate__(self) -> dict[str, Any]:
        # A function sent to a Dask worker may refer to the source, but never reads through it.
        return {
            name: value for name, value in vars(self).items() if name not in ("template", "drawn")
        }

    def pilot(self) -> "MemorySource | None":
        """Return a spread-out sample of a stream's rows, without extra columns, if one is kept."""
        return None

    def in_order(self, function: Callable[[Chunk], Any], purpose: str) -> Iterator[Any]:
        """Yield a function of each chunk of a stream, in the rows' order."""
        raise NotImplementedError

    def mapped(self, change: Callable[[Chunk], Chunk]) -> "Source":
        """Return a source that applies `change` to each chunk, which keeps its columns' places."""
        return MappedSource(self, change, self.template)

    def select(self, columns: Sequence[int | float]) -> "Source":
        """Return the source of some columns; a float stands for a constant column."""
        return self.with_tables(lambda table: table.select(columns))

    def with_tables(self, change: Callable[[Table], Table]) -> "Source":
        """Return the source of the same rows, with a change to the columns of each table."""
        return MappedSource(
            self,
            lambda chunk: chunk._replace(table=change(chunk.table)),
            change(self.template),
            change,
        )

    def keeping(self, test: Callable[[Chunk], Array]) -> "Source":
        """Return the source of the rows that pass a test."""
        raise NotImplementedError

    def including(self, extras: dict[Any, Any]) -> "Source":
        """Return the same rows with more extra columns."""
        raise NotImplementedError

    def in_memory(self, purpose: str) -> "MemorySource":
        """Return this source if its rows are in memory. Else raise, naming what needed them."""
        raise NotImplementedError(
            f"{purpose} needs all rows in memory, which streamed and Dask data do not offer. Load "
            "the columns into a frame first; or for predictions, use predict_parts."
        )


class MappedSource(Source):
    """Another source's chunks, each changed as it is read."""

    def __init__(
        self,
        base: Source,
        change: Callable[[Chunk], Chunk],
        template: Table,
        of_table: Callable[[Table], Table] | None = None,
    ) -> None:
        """Take the change also as one `of_table`, if it reads nothing else."""
        self.of_table = of_table
        self.base = base
        self.change = change
        self.template = template
        self.rows = base.rows

    def total(self, function: Callable[[Chunk], Any], cost: float, add: Add = operator.add) -> Any:
        change = self.change
        return self.base.total(lambda chunk: function(change(chunk)), cost, add)

    def pilot(self) -> "MemorySource | None":
        pilot = self.base.pilot()
        return None if pilot is None or self.of_table is None else pilot.with_tables(self.of_table)

    def in_order(self, function: Callable[[Chunk], Any], purpose: str) -> Iterator[Any]:
        change = self.change
        return self.base.in_order(lambda chunk: function(change(chunk)), purpose)

    def including(self, extras: dict[Any, Any]) -> Source:
        return MappedSource(self.base.including(extras), self.change, self.template)

    def keeping(self, test: Callable[[Chunk], Array]) -> Source:
        change = self.change
        return MappedSource(
            self.base.keeping(lambda chunk: test(change(chunk))), change, self.template
        )


class MemorySource(Source):
    """Rows in memory or in a memory map, served by the thread pool."""

    def __init__(self, table: Table, extras: dict[Any, Any] | None = None) -> None:
        self.table = table
        self.template = table
        self.extras = {} if extras is None else extras
        self.rows = len(table)

    def chunk(self, start: int = 0, stop: int | None = None) -> Chunk:
        """Return a range of rows."""
        return Chunk(self.table.window(start, self.rows if stop is None else stop), self.extras)

    def total(self, function: Callable[[Chunk], Any], cost: float, add: Add = operator.add) -> Any:
        bounds = chunk_bounds(self.rows, cost)
        if len(bounds) == 1:
            return function(Chunk(self.table, self.extras))
        return threads.total(lambda span: function(self.chunk(*span)), bounds, add)

    def stack(self, function: Callable[[Chunk], Array], cost: float) -> Array:
        """Apply a function to each chunk, and concatenate the arrays that it returns."""
        return np.concatenate(self.total(lambda chunk: [function(chunk)], cost, operator.iadd))

    def select(self, columns: Sequence[int | float]) -> "MemorySource":
        return MemorySource(self.table.select(columns), self.extras)

    def with_tables(self, change: Callable[[Table], Table]) -> "MemorySource":
        return MemorySource(change(self.table), self.extras)

    def take(self, rows: Array) -> "MemorySource":
        """Return some rows, without copying them."""
        return MemorySource(self.table.take(rows.astype(np.int64, copy=False)), self.extras)

    def including(self, extras: dict[Any, Any]) -> "MemorySource":
        return MemorySource(self.table, self.extras | extras)

    def in_memory(self, purpose: str) -> "MemorySource":
        return self
