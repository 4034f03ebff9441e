"""Data that arrive in parts: Parquet row groups, or the partitions of Dask collections.

A part maps keys to pieces of equal length; a formula's columns are a frame under `FRAME`.
"""

import pickle
import sys
import time
from collections.abc import Callable, Iterator
from functools import partial, reduce
from typing import Any

from fastlogit._util import threads
from fastlogit._util.errors import DataError, listing
from fastlogit._util.progress import progress_bar

FRAME = ("frame",)
Part = dict[Any, Any]
# Gives any number of partial results for a part.
Visit = Callable[[Part], list[Any]]
_BATCH_ROWS = 2**17


def is_dask(values: Any) -> bool:
    """Tell a Dask collection, without importing Dask."""
    return hasattr(values, "__dask_graph__")


def is_partitioned(values: Any) -> bool:
    """Tell a Dask collection or a pyarrow dataset."""
    module = sys.modules.get("pyarrow.dataset")
    return is_dask(values) or (module is not None and isinstance(values, module.Dataset))


class Partitions:
    """Something that visits every part, and adds the results in order."""

    def results(self, visit: Visit, add: Any) -> list[Any]:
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


def open_partitions(data: Any, columns: list[str], pieces: dict[Any, Any]) -> Partitions:
    """Return the parts of some columns of a formula's data, if there is one, and other pieces."""
    if data is None or is_dask(data):
        return DaskPartitions(data, ({} if data is None else {FRAME: data[columns]}) | pieces)
    return ParquetPartitions(data, columns, {}).including(pieces)


def _check_names(names: list[str], available: Any) -> None:
    if absent := [name for name in names if name not in available]:
        raise DataError(f"the data lack {listing(absent)}")


class ParquetPartitions(Partitions):
    """A pyarrow dataset. Each thread decodes one row group at a time, in batches."""

    def __init__(self, dataset: Any, columns: list[str], named: dict[Any, str]) -> None:
        self.dataset, self.columns, self.named, self.waited = dataset, columns, named, 0.0
        self.read = list(dict.fromkeys([*columns, *named.values()]))

    def including(self, extras: dict[Any, Any]) -> Partitions:
        if not all(isinstance(name, str) for name in extras.values()):
            raise DataError("with a pyarrow dataset, give every other column by its name")
        _check_names(list(extras.values()), self.dataset.schema.names)
        return ParquetPartitions(self.dataset, self.columns, self.named | extras)

    def _pieces(self) -> list[Any]:
        try:
            files = list(self.dataset.get_fragments())
        except ValueError:  # a filtered dataset can only be scanned whole
            return [self.dataset]
        return [
            group
            for file in files
            for group in getattr(file, "split_by_row_group", lambda f=file: [f])()
        ]

    def _parts(self, piece: Any) -> Iterator[Part]:
        from pyarrow.dataset import ParquetFileFragment, ParquetFragmentScanOptions

        settings: dict[str, Any] = {} if piece is self.dataset else {"schema": self.dataset.schema}
        if isinstance(piece, ParquetFileFragment):
            settings["fragment_scan_options"] = ParquetFragmentScanOptions(
                pre_buffer=False, use_buffered_stream=True, buffer_size=2**20
            )
        for batch in piece.to_batches(
            columns=self.read,
            batch_size=_BATCH_ROWS,
            batch_readahead=1,
            fragment_readahead=1,
            use_threads=False,
            **settings,
        ):
            frame = batch.to_pandas(split_blocks=True, ignore_metadata=True, use_threads=False)
            yield {FRAME: frame} | {key: frame[name] for key, name in self.named.items()}

    def first(self, visit: Visit) -> list[Any]:
        return next(
            filter(None, (visit(part) for p in self._pieces() for part in self._parts(p))), []
        )

    def results(self, visit: Visit, add: Any) -> list[Any]:
        pieces, start = self._pieces(), time.perf_counter()
        with progress_bar(len(pieces), "groups", waited=self.waited) as bar:

            def run(piece: Any) -> list[Any]:
                found = [
                    r
                    for part in self._parts(piece)
                    for r in threads.check_cancelled() or visit(part)
                ]
                bar.update()
                return found

            found = (
                threads.total(run, pieces, lambda left, right: _fold(add, left + right))
                if pieces
                else []
            )
        self.waited += time.perf_counter() - start
        return _fold(add, found)


def _fold(add: Any, results: list[Any]) -> list[Any]:
    return [reduce(add, results)] if results else []


class DaskPartitions(Partitions):
    """Dask arrays, series and frames, on whichever scheduler is current."""

    def __init__(self, data: Any, pieces: dict[Any, Any]) -> None:
        self.data, self.pieces = data, pieces
        lead = next(filter(is_dask, pieces.values()))
        self.blocks = {key: _blocks(values, lead) for key, values in pieces.items()}
        if len({len(blocks) for blocks in self.blocks.values()}) > 1:
            raise DataError(
                "the Dask collections have different partitions; repartition them alike"
            )

    def including(self, extras: dict[Any, Any]) -> Partitions:
        _check_names(
            [name for name in extras.values() if isinstance(name, str)],
            getattr(self.data, "columns", ()),
        )
        more = {key: self.data[v] if isinstance(v, str) else v for key, v in extras.items()}
        return DaskPartitions(self.data, self.pieces | more)

    def _tasks(self, visit: Visit) -> list[Any]:
        import cloudpickle
        import dask

        # Dask would send arrays apart from their pickle, and they would arrive unaligned.
        run = dask.delayed(
            partial(_visit, cloudpickle.dumps(visit, 4), list(self.blocks)), pure=False
        )
        return [run(*pieces) for pieces in zip(*self.blocks.values(), strict=True)]

    def first(self, visit: Visit) -> list[Any]:
        return next(filter(None, (pickle.loads(task.compute()) for task in self._tasks(visit))), [])

    def results(self, visit: Visit, add: Any) -> list[Any]:
        import dask

        answers = dask.compute(*self._tasks(visit))
        return _fold(add, [result for answer in answers for result in pickle.loads(answer)])


def _visit(visit: bytes, keys: list[Any], *pieces: Any) -> bytes:
    return pickle.dumps(pickle.loads(visit)(dict(zip(keys, pieces, strict=True))), 4)


def _blocks(values: Any, lead: Any) -> list[Any]:
    """Return a delayed piece for each partition. Arrays are cut like the leading collection."""
    import dask.array as da

    if hasattr(values, "divisions"):
        return values.to_delayed()
    sizes = getattr(lead, "chunks", [[float("nan")]])[0]
    is_known = sum(sizes) == sum(sizes)
    if not (is_dask(values) or is_known):
        raise DataError("beside a Dask frame, every other column must be a Dask series or a name")
    array = da.asarray(values)
    if is_known and array.shape[0] == array.shape[0]:
        if array.shape[0] != sum(sizes):
            raise DataError(f"the lengths differ: {sum(sizes)} rows against {array.shape[0]}")
        array = array if array.chunks[0] == sizes else array.rechunk({0: sizes})
    return list((array.rechunk({1: -1}) if array.ndim == 2 else array).to_delayed().ravel())
