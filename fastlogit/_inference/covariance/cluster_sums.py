"""The sum over clusters of s s', where s is a cluster's summed score."""

from collections.abc import Callable
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np

from fastlogit._core import core
from fastlogit._data.sources.base import Chunk, MemorySource, Source, with_fewer_chunks
from fastlogit._estimation.basis import cross_products
from fastlogit._estimation.scores import KernelScores, Scores
from fastlogit._optimize import low_rank
from fastlogit._util.types import Array

from .clusters import WHOLE_PARTS, Clustering, Stream

# Takes a chunk, its rows' int64 numbers and how many there may be; returns each number's sum.
_Summer = Callable[[Chunk, Array, int], Array]

# The most values in the clusters' sums at one time: 8 MB where a kernel adds to them, and less
# where they come with every chunk of stored scores.
_MOST_KERNEL_SUMS = 2**20
_MOST_STORED_SUMS = 2**17
_FEW_PER_PARAMETER = 0.2


def cluster_products(clustering: Clustering, scores: Scores) -> Array:
    """Return the sum of s s', without ever holding a score for every row."""
    source = clustering.source
    if not isinstance(scores, KernelScores):
        summer = partial(_sums_of_stored, scores)
        if clustering.stream is not None:
            return _products_in_stream(source, clustering.stream, summer)
        width = scores(source.in_memory("sums").chunk(0, 1)).shape[1]
        batch = max(_MOST_STORED_SUMS // width, 1)
        return _products_in_memory(clustering, summer, batch, clustering.cost)

    kernel = scores.kernel
    summer = partial(_sums_by_kernel, scores)
    sum_count = clustering.numbered * kernel.size
    cost = kernel.cost_on(source, with_hessian=False)
    if sum_count > _MOST_KERNEL_SUMS and kernel.is_scattered_on(source):
        products = _sparse_products(clustering, scores, cost)
    elif clustering.stream is not None:
        products = _products_in_stream(source, clustering.stream, summer)
    else:
        cost = with_fewer_chunks(cost, min(sum_count, _MOST_KERNEL_SUMS), source.rows)
        batch = max(_MOST_KERNEL_SUMS // kernel.size, 1)
        products = _products_in_memory(clustering, summer, batch, cost)
    return scores.transformed(products)


def _sums_by_kernel(scores: KernelScores, chunk: Chunk, numbers: Array, count: int) -> Array:
    numbers = np.ascontiguousarray(numbers, np.int64)
    return core.cluster_sums(
        scores.kernel, scores.table_of(chunk), scores.point(chunk), numbers, count
    )


def _sums_of_stored(scores: Scores, chunk: Chunk, numbers: Array, count: int) -> Array:
    return np.array([np.bincount(numbers, column, count) for column in scores(chunk).T]).T


def _products_in_memory(clustering: Clustering, summer: _Summer, batch: int, cost: float) -> Array:
    """Take `batch` clusters at a time, each batch in a pass over its own rows."""
    source = clustering.source.in_memory("sums")

    def products(rows: MemorySource, first: int) -> Array:
        count = min(batch, clustering.numbered - first)
        return _products_of(
            rows.total(
                lambda chunk: summer(chunk, clustering.numbers_of(chunk) - first, count), cost
            )
        )

    if clustering.numbered <= batch:
        return products(source, 0)
    batches = clustering.numbers_of(source.chunk()) // batch
    # A stable sort of small integers takes linear time.
    order = np.argsort(batches.astype(np.min_scalar_type(batches.max())), kind="stable")
    rows_of_each = np.split(order, np.bincount(batches).cumsum()[:-1])
    return reduce(
        np.add, (products(source.take(rows), j * batch) for j, rows in enumerate(rows_of_each))
    )


def _sparse_products(clustering: Clustering, scores: KernelScores, cost: float) -> Array:
    """Keep the sums in sparse form, as each of many clusters meets few of a factor's levels."""
    from scipy.sparse import csr_array

    numbers_of = clustering.numbers_of
    numbered = clustering.numbered

    def sums_of(chunk: Chunk) -> Any:
        rows = len(chunk.table)
        entries = np.ones(rows), numbers_of(chunk), np.arange(rows + 1)
        return csr_array(entries, shape=(rows, numbered)).T.tocsr() @ scores.compressed(chunk)

    sums = clustering.source.total(sums_of, cost)
    return _products_of(sums.toarray()) if _are_few(*sums.shape) else (sums.T @ sums).toarray()


def _are_few(clusters: int, size: int) -> bool:
    return size > low_rank.LARGE and _FEW_PER_PARAMETER * size > clusters


def _products_of(sums: Array) -> Array:
    """Return sums' sums, which for few clusters and many parameters is left as that product."""
    if _are_few(*sums.shape):
        return low_rank.low_rank_update(np.zeros(sums.shape[1]), sums.T, sums.T)
    return cross_products(sums)


class _PartialSums(NamedTuple):
    """What one or more parts of a stream contribute."""

    products: Array  # the sum of s s' over clusters that lie within one part
    shared_sums: Array  # summed scores of the other clusters, a row for each
    positions: Array | None  # of those rows in `shared_ids`; None if there is a row for every id

    def all_shared_sums(self, count: int) -> Array:
        """Return `shared_sums` with a row for each of the `count` shared clusters."""
        if self.positions is None:
            return self.shared_sums
        sums = np.zeros((count, len(self.products)))
        sums[self.positions] = self.shared_sums
        return sums


def _products_in_stream(source: Source, stream: Stream, summer: _Summer) -> Array:
    # The functions below may be sent to Dask workers, so they must not refer to the source.
    ids_in = stream.numbering.ids_in
    shared_ids = stream.shared_ids
    shared_count = len(shared_ids)

    def sums_of(chunk: Chunk) -> _PartialSums:
        codes, ids = ids_in(chunk)
        sums = summer(chunk, codes, len(ids))
        positions = shared_ids.get_indexer(ids)
        is_shared = positions >= 0
        return _PartialSums(cross_products(sums[~is_shared]), sums[is_shared], positions[is_shared])

    def add(left: _PartialSums, right: _PartialSums) -> _PartialSums:
        shared_sums = left.all_shared_sums(shared_count)
        if right.positions is None:
            shared_sums += right.shared_sums
        else:
            shared_sums[right.positions] += right.shared_sums
        return _PartialSums(left.products + right.products, shared_sums, positions=None)

    total = source.total(sums_of, WHOLE_PARTS, add)
    return total.products + cross_products(total.all_shared_sums(shared_count))
