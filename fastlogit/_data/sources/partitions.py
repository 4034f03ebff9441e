"""Data that arrive in parts: Parquet row groups, or the partitions of Dask collections.

A part maps keys to pieces of equal length; a formula's columns are a frame under `FRAME`.
"""

import math
import pickle
import sys
import time
from collections.abc import Callable, Container, Iterator
from functools import partial, reduce
from typing import TYPE_CHECKING, Any

from fastlogit._util import threads
from fastlogit._util.errors import DataError, listing
from fastlogit._util.progress import progress_bar
from fastlogit._util.types import Data

from .base import Add

if TYPE_CHECKING:
    from dask.delayed import Delayed
    from pyarrow.dataset import Dataset, Fragment

FRAME = ("frame",)  # a tuple, so that it cannot clash with a role or a column's name
Part = dict[Any, Any]
# Gives any number of partial results for a part.
Visit = Callable[[Part], list[Any]]

# These two bound the memory that a thread needs, however large a row group is.
_BATCH_ROWS = 2**17
_READ_BUFFER_BYTES = 2**20
# The last protocol that always copies an array into the pickle, and so out of it again.
_PICKLE_PROTOCOL = 4


def count_rows(part: Part) -> int:
    """Return the number of rows in a part."""
    return len(next(iter(part.values())))


def is_dask(values: Data) -> bool:
    """Return whether the values are a Dask collection, without importing Dask."""
    return hasattr(values, "__dask_graph__")


def is_dask_frame_or_series(values: Data) -> bool:
    """Return whether the values are a Dask frame or series, and not an array."""
    return hasattr(values, "divisions")


def is_partitioned(values: Data) -> bool:
    """Return whether the values are a Dask collection or a pyarrow dataset."""
    module = sys.modules.get("pyarrow.dataset")
    return is_dask(values) or (module is not None and isinstance(values, module.Dataset))


class Partitions:
    """The base class for data in parts: it applies a function to each, and adds the results."""

    def results(self, visit: Visit, add: Add) -> list[Any]:
        """Return the sum of all partial results in a list, which is empty if there are none."""
        raise NotImplementedError

    def first(self, visit: Visit) -> list[Any]:
        """Return the results of the first part that has any."""
        raise NotImplementedError

    def including(self, extras: dict[Any, Any]) -> "Partitions":
        """Return the same parts with more pieces; a string names a column of the frame."""
        raise NotImplementedError

    def __reduce__(self) -> Any:
        # A function sent to a worker may refer to its source, but must not bring the data along.
        return Partitions, ()


def open_partitions(data: Data, columns: list[str], pieces: dict[Any, Data]) -> Partitions:
    """Return the parts of some columns of a formula's data, if there is one, and other pieces."""
    if data is None:
        return DaskPartitions(None, pieces)
    if is_dask(data):
        return DaskPartitions(data, {FRAME: data[columns]} | pieces)
    return ParquetPartitions(data, columns, {}).including(pieces)


def _check_names(names: list[str], available: Container[str]) -> None:
    if absent := [name for name in names if name not in available]:
        raise DataError(f"the data lack {listing(absent)}")


class ParquetPartitions(Partitions):
    """A pyarrow dataset. Each thread decodes one row group at a time, in batches."""

    def __init__(self, dataset: "Dataset", columns: list[str], named: dict[Any, str]) -> None:
        self.dataset = dataset
        self.columns = columns  # those that the formula reads
        self.named = named  # the column that holds each other piece
        self.columns_to_read = list(dict.fromkeys([*columns, *named.values()]))
        self.waited = 0.0  # seconds spent in earlier passes, for the progress bar

    def including(self, extras: dict[Any, Any]) -> Partitions:
        if not all(isinstance(name, str) for name in extras.values()):
            raise DataError("with a pyarrow dataset, give every other column by its name")
        _check_names(list(extras.values()), self.dataset.schema.names)
        return ParquetPartitions(self.dataset, self.columns, self.named | extras)

    def _row_groups(self) -> list["Fragment | Dataset"]:
        """Return the smallest units that can be read on their own: row groups, where possible."""
        try:
            files = list(self.dataset.get_fragments())
        except ValueError:  # a filtered dataset can only be scanned whole
            return [self.dataset]
        groups = []
        for file in files:
            if hasattr(file, "split_by_row_group"):
                groups += file.split_by_row_group()
            else:
                groups.append(file)
        return groups

    def _parts(self, group: "Fragment | Dataset") -> Iterator[Part]:
        """Decode a row group, one batch at a time."""
        from pyarrow.dataset import ParquetFileFragment, ParquetFragmentScanOptions

        settings = {}
        if group is not self.dataset:
            settings["schema"] = self.dataset.schema
        if isinstance(group, ParquetFileFragment):
            settings["fragment_scan_options"] = ParquetFragmentScanOptions(
                pre_buffer=False, use_buffered_stream=True, buffer_size=_READ_BUFFER_BYTES
            )
        for batch in group.to_batches(
            columns=self.columns_to_read,
            batch_size=_BATCH_ROWS,
            batch_readahead=1,
            fragment_readahead=1,
            use_threads=False,
            **settings,
        ):
            frame = batch.to_pandas(split_blocks=True, ignore_metadata=True, use_threads=False)
            yield {FRAME: frame} | {key: frame[name] for key, name in self.named.items()}

    def first(self, visit: Visit) -> list[Any]:
        for group in self._row_groups():
            for part in self._parts(group):
                if found := visit(part):
                    return found
        return []

    def results(self, visit: Visit, add: Add) -> list[Any]:
        groups = self._row_groups()
        start = time.perf_counter()
        with progress_bar(len(groups), "groups", waited=self.waited) as bar:

            def visit_group(group: "Fragment | Dataset") -> list[Any]:
                found = []
                for part in self._parts(group):
                    threads.check_cancelled()
                    found += visit(part)
                bar.update()
                return found

            def add_lists(left: list[Any], right: list[Any]) -> list[Any]:
                return _add_up(left + right, add)

            results = threads.total(visit_group, groups, add_lists) if groups else []
        self.waited += time.perf_counter() - start
        return _add_up(results, add)


def _add_up(results: list[Any], add: Add) -> list[Any]:
    """Return a list that holds the sum of some results, or is empty if there are none."""
    return [reduce(add, results)] if results else []


class DaskPartitions(Partitions):
    """Dask arrays, series and frames, on whichever scheduler is current."""

    def __init__(self, data: Data, pieces: dict[Any, Data]) -> None:
        self.data = data  # the formula's frame, or None
        self.pieces = pieces
        leader = next(filter(is_dask, pieces.values()))
        self.blocks = {key: _blocks(values, leader) for key, values in pieces.items()}
        if len({len(blocks) for blocks in self.blocks.values()}) > 1:
            raise DataError(
                "the Dask collections have different partitions; repartition them alike"
            )

    def including(self, extras: dict[Any, Any]) -> Partitions:
        names = [name for name in extras.values() if isinstance(name, str)]
        _check_names(names, getattr(self.data, "columns", ()))
        pieces = dict(self.pieces)
        for key, values in extras.items():
            pieces[key] = self.data[values] if isinstance(values, str) else values
        return DaskPartitions(self.data, pieces)

    def _tasks(self, visit: Visit) -> list["Delayed"]:
        """Return a task for each partition, whose result is the pickle of what `visit` gives."""
        import cloudpickle
        import dask

        # Dask would send arrays apart from their pickle, and they would arrive unaligned.
        pickled_visit = cloudpickle.dumps(visit, _PICKLE_PROTOCOL)
        run = dask.delayed(partial(_visit_on_worker, pickled_visit, list(self.blocks)), pure=False)
        return [run(*pieces) for pieces in zip(*self.blocks.values(), strict=True)]

    def first(self, visit: Visit) -> list[Any]:
        for task in self._tasks(visit):
            if found := pickle.loads(task.compute()):
                return found
        return []

    def results(self, visit: Visit, add: Add) -> list[Any]:
        import dask

        answers = dask.compute(*self._tasks(visit))
        return _add_up([result for answer in answers for result in pickle.loads(answer)], add)


def _visit_on_worker(pickled_visit: bytes, keys: list[Any], *pieces: Data) -> bytes:
    visit = pickle.loads(pickled_visit)
    part = dict(zip(keys, pieces, strict=True))
    return pickle.dumps(visit(part), _PICKLE_PROTOCOL)


def _blocks(values: Data, leader: Data) -> list["Delayed"]:
    """Return a delayed piece for each partition. Arrays are cut like the leading collection."""
    import dask.array as da

    if is_dask_frame_or_series(values):
        return values.to_delayed()
    # Dask gives an unknown size as NaN. The sizes of a frame's partitions are never known.
    sizes = leader.chunks[0] if hasattr(leader, "chunks") else (math.nan,)
    rows = sum(sizes)
    if math.isnan(rows) and not is_dask(values):
        raise DataError("beside a Dask frame, every other column must be a Dask series or a name")
    array = da.asarray(values)
    if not (math.isnan(rows) or math.isnan(array.shape[0])):
        if array.shape[0] != rows:
            raise DataError(f"the lengths differ: {rows} rows against {array.shape[0]}")
        if array.chunks[0] != sizes:
            array = array.rechunk({0: sizes})
    if array.ndim == 2:
        array = array.rechunk({1: -1})  # each block holds all the columns
    return list(array.to_delayed().ravel())
