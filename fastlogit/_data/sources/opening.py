"""Choosing how to read some data in parts."""

from collections.abc import Iterator
from typing import Any

from fastlogit._data.convert import as_pandas, is_pandas
from fastlogit._data.frames import column_names
from fastlogit._util.errors import DataError
from fastlogit._util.types import Data

from .dask import DaskPartitions
from .parquet import ParquetPartitions
from .partitions import FRAME, Part, Partitions, count_rows, is_dask, is_partitioned, is_query
from .queries import QueryPartitions


def open_partitions(data: Data, columns: list[str], pieces: dict[Any, Any]) -> Partitions:
    """Return the parts of a formula's data: some columns, and other pieces or their names."""
    if is_dask(data):
        return DaskPartitions(data, columns, pieces)
    return (QueryPartitions if is_query(data) else ParquetPartitions)(data, columns, pieces)


def each_part(data: Data, wanted: list[str] | None) -> Iterator[Any]:
    """Yield the parts of a stream in order, with those of some columns that it has, or all.

    Frames are pandas', and if they have no index of their own it counts the rows throughout.
    """
    if not is_partitioned(data):
        raise DataError("the data must be a pyarrow dataset, a query or Dask's; or use predict")
    if is_dask(data) and not hasattr(data, "columns"):
        partitions: Partitions = DaskPartitions(None, [], {FRAME: data})
    else:
        names = [name for name in column_names(data) if wanted is None or name in wanted]
        partitions = open_partitions(data, names, {})

    def visit(part: Part) -> list[Any]:
        return [part[FRAME]] if count_rows(part) else []

    first = 0
    for piece in partitions.in_order(visit):
        if not is_pandas(piece) and (frame := as_pandas(piece)) is not None:
            piece = frame.set_axis(frame.index + first)
        first += len(piece)
        yield piece
