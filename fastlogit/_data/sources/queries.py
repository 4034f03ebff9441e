"""The parts of a query: a Polars LazyFrame or a DuckDB relation, which each pass runs again."""

import threading
from collections.abc import Generator, Iterator
from contextlib import closing
from typing import Any

from fastlogit._data.frames import column_names
from fastlogit._util.errors import RowsGoneError

from .base import Add
from .named import BATCH_ROWS, NamedPartitions, pass_on_threads
from .partitions import Part, Partitions, Visit


def _with_ordered_enums(batch: Any) -> Any:
    """Mark the dictionaries of a DuckDB batch as ordered. Each is an ENUM, in its own order."""
    import pyarrow as pa

    columns = [
        pa.DictionaryArray.from_arrays(column.indices, column.dictionary, ordered=True)
        if pa.types.is_dictionary(column.type)
        else column
        for column in batch.columns
    ]
    return pa.RecordBatch.from_arrays(columns, batch.schema.names)


class QueryPartitions(NamedPartitions):
    """One thread takes the engine's next batch while the others work on theirs."""

    may_hold_categories = False  # the engines' ordered types have the same levels in every batch
    may_reorder = True  # as after a join or a grouping

    def __init__(self, query: Any, columns: list[str], named: dict[Any, str]) -> None:
        super().__init__(columns, named, column_names(query))
        self.query = query

    def including(self, extras: dict[Any, Any]) -> Partitions:
        return QueryPartitions(self.query, self.columns, self.named | extras)

    def _batches(self) -> Any:
        names = self.columns_to_read
        if hasattr(type(self.query), "collect_batches"):
            from polars import selectors

            return self.query.select(selectors.by_name(names)).collect_batches(
                chunk_size=BATCH_ROWS
            )
        quoted = ", ".join('"' + name.replace('"', '""') + '"' for name in names)
        return map(_with_ordered_enums, self.query.project(quoted).to_arrow_reader(BATCH_ROWS))

    def _parts(self) -> Generator[Part, None, None]:
        try:
            for batch in self._batches():
                yield self.part_of(batch)
        except MemoryError:
            raise
        except Exception as error:  # each engine has classes of its own
            raise RowsGoneError(f"the query failed: {error}") from error

    def in_order(self, visit: Visit) -> Iterator[Any]:
        with closing(self._parts()) as parts:
            for part in parts:
                yield from visit(part)

    def results(self, visit: Visit, add: Add) -> list[Any]:
        parts = self._parts()
        # After an error in one thread, another may still be reading when the query is closed.
        reading = threading.Lock()

        def next_part() -> Part | None:
            with reading:
                return next(parts, None)

        try:
            return pass_on_threads(visit, iter(next_part, None), None, add)
        finally:
            with reading:
                parts.close()
