"""Data in parts whose every piece is a column of one table, known by its name."""

from collections.abc import Callable, Iterable
from typing import Any

from fastlogit._data.convert import as_pandas
from fastlogit._data.frames import check_columns
from fastlogit._util import threads
from fastlogit._util.errors import DataError
from fastlogit._util.progress import pass_bar

from .base import Add
from .partitions import FRAME, Part, Partitions, add_up

BATCH_ROWS = 2**17  # bounds the memory that a thread needs


def pass_on_threads(
    visit: Callable[[Any], list[Any]], units: Iterable[Any], count: int | None, add: Add
) -> list[Any]:
    """Visit row groups or batches on the threads, with a bar, and add up what they give."""
    with pass_bar(count) as bar:

        def visit_and_report(unit: Any) -> list[Any]:
            found = visit(unit)
            bar.update()
            return found

        def add_lists(left: list[Any], right: list[Any]) -> list[Any]:
            return add_up(left + right, add)

        return threads.total(visit_and_report, units, add_lists) or []


class NamedPartitions(Partitions):
    """The base class for Parquet files and queries."""

    def __init__(self, columns: list[str], named: dict[Any, str], available: list[str]) -> None:
        if not all(isinstance(name, str) for name in named.values()):
            raise DataError("with a dataset or a query, give every other column by its name")
        self.columns = columns  # those that the formula reads
        self.named = named  # the column that holds each other piece
        self.columns_to_read = list(dict.fromkeys([*columns, *named.values()]))
        check_columns(self.columns_to_read, available)

    def part_of(self, batch: Any) -> Part:
        """Return the part for a batch of Arrow or Polars, which stays in their own types."""
        others = {key: as_pandas(batch[name]) for key, name in self.named.items()}
        is_whole = self.columns == self.columns_to_read or not self.columns
        if hasattr(batch, "num_rows"):
            return {FRAME: batch if is_whole else batch.select(self.columns)} | others
        return {FRAME: batch if is_whole else batch[self.columns]} | others
