"""The parts of Dask collections: their partitions, visited and added up on the workers."""

import math
import pickle
from collections.abc import Iterator
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

from fastlogit._data.frames import check_columns
from fastlogit._util.errors import DataError
from fastlogit._util.types import Data

from .base import Add
from .partitions import FRAME, Partitions, Visit, add_up, is_dask, is_dask_frame_or_series

if TYPE_CHECKING:
    from dask.delayed import Delayed

# The last protocol that always copies an array into the pickle, and so out of it again.
_PICKLE_PROTOCOL = 4
_SUMS_PER_TASK = 16  # few enough that a worker can hold them all


class DaskPartitions(Partitions):
    """Dask arrays, series and frames, on whichever scheduler is current."""

    def __init__(self, data: Data, columns: list[str], pieces: dict[Any, Data]) -> None:
        """Take a formula's frame or None, the columns that it reads, and other pieces or names."""
        self.data = data
        self.columns = columns
        self.pieces = pieces
        names = [name for name in pieces.values() if isinstance(name, str)]
        check_columns([*columns, *names], [] if data is None else data.columns.tolist())
        collections = {} if data is None else {FRAME: data[columns]}
        collections |= {
            key: data[each] if isinstance(each, str) else each for key, each in pieces.items()
        }
        self.frames = {
            key: each for key, each in collections.items() if is_dask_frame_or_series(each)
        }
        leader = next(filter(is_dask, collections.values()))
        self.arrays = {
            key: _blocks(each, leader)
            for key, each in collections.items()
            if key not in self.frames
        }
        counts = {frame.npartitions for frame in self.frames.values()} | set(
            map(len, self.arrays.values())
        )
        if len(counts) > 1:
            raise _different_partitions()
        dtypes = [
            dtype
            for each in self.frames.values()
            for dtype in (each.dtypes if each.ndim == 2 else [each.dtype])
        ]
        # Without divisions, a frame may have been shuffled.
        self.has_order = all(frame.known_divisions for frame in self.frames.values())
        self.may_hold_categories = any(
            dtype.name == "category" or "dictionary" in dtype.name for dtype in dtypes
        )

    def including(self, extras: dict[Any, Any]) -> Partitions:
        return DaskPartitions(self.data, self.columns, self.pieces | extras)

    @cached_property
    def _partitions(self) -> list[tuple[Any, ...]]:
        """For each partition: a list of its frames and series, and then its arrays.

        The frames come from one graph. Apart, each would repeat any shuffle, in another order.
        """
        arrays = list(self.arrays.values())
        if not self.frames:
            return [([], *blocks) for blocks in zip(*arrays, strict=True)]
        import dask.dataframe as dd

        together = dd.map_partitions(
            _listed,
            *self.frames.values(),
            meta=(None, object),
            align_dataframes=False,
            enforce_metadata=False,
            transform_divisions=False,
        )
        try:
            frames = together.to_delayed()
        except (KeyError, ValueError):  # Dask's optimiser fails on some graphs, as after categorize
            frames = together.to_delayed(optimize_graph=False)
        if any(len(blocks) != len(frames) for blocks in arrays):
            raise _different_partitions()
        return list(zip(frames, *arrays, strict=True))

    def _tasks(self, visit: Visit) -> list["Delayed"]:
        """Return a task for each partition, whose result is the pickle of what `visit` gives."""
        import dask

        run = dask.delayed(
            partial(_visit_on_worker, _pickled(visit), [*self.frames, *self.arrays]), pure=False
        )
        return [run(*blocks) for blocks in self._partitions]

    def in_order(self, visit: Visit) -> Iterator[Any]:
        for task in self._tasks(visit):
            yield from pickle.loads(task.compute())

    def results(self, visit: Visit, add: Add) -> list[Any]:
        import dask

        tasks = self._tasks(visit)
        join = dask.delayed(partial(_add_on_worker, _pickled(add)), pure=False)
        while len(tasks) > 1:
            starts = range(0, len(tasks), _SUMS_PER_TASK)
            tasks = [join(*tasks[start : start + _SUMS_PER_TASK]) for start in starts]
        return pickle.loads(tasks[0].compute())


def _different_partitions() -> DataError:
    return DataError("the Dask collections have different partitions; repartition them alike")


def _pickled(function: Any) -> bytes:
    """Pickle a function whole. Dask would send its arrays apart, to arrive unaligned."""
    import cloudpickle

    return cloudpickle.dumps(function, _PICKLE_PROTOCOL)


def _listed(*frames: Data) -> list[Data]:
    return list(frames)


def _visit_on_worker(
    pickled_visit: bytes, keys: list[Any], frames: list[Data], *arrays: Data
) -> bytes:
    visit = pickle.loads(pickled_visit)
    part = dict(zip(keys, [*frames, *arrays], strict=True))
    return pickle.dumps(visit(part), _PICKLE_PROTOCOL)


def _add_on_worker(pickled_add: bytes, *answers: bytes) -> bytes:
    results = [result for answer in answers for result in pickle.loads(answer)]
    return pickle.dumps(add_up(results, pickle.loads(pickled_add)), _PICKLE_PROTOCOL)


def _blocks(values: Data, leader: Data) -> list["Delayed"]:
    """Return a delayed piece of an array for each partition, cut like the leading collection."""
    import dask.array as da

    # Dask gives an unknown size as NaN. The sizes of a frame's partitions are never known.
    sizes = leader.chunks[0] if hasattr(leader, "chunks") else (math.nan,)
    rows = sum(sizes)
    if math.isnan(rows) and not is_dask(values):
        raise DataError("beside a Dask frame, every other column must be a Dask series or a name")
    array = da.asarray(values)
    if array.ndim not in (1, 2):
        raise DataError(
            f"each argument must have one or two dimensions, not the shape {array.shape}"
        )
    if not (math.isnan(rows) or math.isnan(array.shape[0])):
        if array.shape[0] != rows:
            raise DataError(f"the lengths differ: {rows} rows against {array.shape[0]}")
        if array.chunks[0] != sizes:
            array = array.rechunk({0: sizes})
    if array.ndim == 2:
        array = array.rechunk({1: -1})  # each block holds all the columns
    return list(array.to_delayed().ravel())
