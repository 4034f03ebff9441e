"""Sums of scores within clusters, chunk by chunk. Rows need not be sorted."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from fastlogit._data.groups import chunk_ids
from fastlogit._data.sources.base import Chunk, MemorySource, Source
from fastlogit._estimation.basis import cross_products
from fastlogit._estimation.problem import Scores
from fastlogit._util.types import Array

if TYPE_CHECKING:
    import pandas as pd

# Returns a code for each row of a chunk, and the distinct ids that the codes stand for.
ChunkIds = Callable[[Chunk], tuple[Array, "pd.Index"]]

# Tallies with fewer rows than this take too little memory to be worth merging early.
_LEAST_ROWS_TO_MERGE = 100_000


class Numbering(NamedTuple):
    """A number for each cluster, the same in every chunk: its position in `all_ids`."""

    ids_in: ChunkIds
    all_ids: "pd.Index"

    def of(self, chunk: Chunk) -> Array:
        """Return the number of each row's cluster."""
        codes, ids = self.ids_in(chunk)
        return self.all_ids.get_indexer(ids)[codes].astype(np.int64)


class Clustering(NamedTuple):
    """One way of dividing the rows into clusters."""

    source: Source
    cost: float  # fixes where chunks begin and end, so every pass must use the same
    numbering: Numbering
    shared_ids: "pd.Index"  # those that occur in more than one chunk, and so need a running sum
    size: int  # the number of clusters that carry some weight


class Groups:
    """One or two columns of cluster ids, with their clusterings cached for the latest source."""

    def __init__(self, ids: list[Any]) -> None:
        self.ids = ids
        self._last: tuple[Source, list[Clustering]] | None = None

    def __reduce__(self) -> tuple[type["Groups"], tuple[list[Any]]]:
        # A function sent to a Dask worker may refer to this, but the ids travel with the rows.
        return Groups, ([],)

    def clusterings(
        self, source: Source, weights: tuple[int, ...], cost: float
    ) -> list[Clustering]:
        """Return each clustering, followed by their intersection if there are two."""
        last = self._last  # read once, as another thread may replace it
        if last is not None:
            last_source, clusterings = last
            if last_source is source:
                return clusterings
        clusterings = _find_clusterings(source, self.ids, weights, cost)
        self._last = (source, clusterings)
        return clusterings


def _find_clusterings(
    source: Source, groups: list[Any], weights: tuple[int, ...], cost: float
) -> list[Clustering]:
    if not isinstance(source, MemorySource):
        # Dask may give a partition's rows in another order in each pass, so it stays one chunk.
        cost = 0
    keys = [("groups", j) for j in range(len(groups))]
    source = source.including(dict(zip(keys, groups, strict=True)))
    ways = [_scan_clusters(source, partial(chunk_ids, key=key), weights, cost) for key in keys]
    if len(ways) == 2:
        first, second = ways
        pair_ids = partial(_pair_ids, first.numbering, second.numbering)
        ways.append(_scan_clusters(source, pair_ids, weights, cost))
    return ways


def _pair_ids(first: Numbering, second: Numbering, chunk: Chunk) -> tuple[Array, "pd.Index"]:
    """Return a chunk's codes and ids in the intersection of two clusterings."""
    import pandas as pd

    codes, ids = pd.factorize(first.of(chunk) * len(second.all_ids) + second.of(chunk))
    return codes, pd.Index(ids)


def _scan_clusters(
    source: Source, ids_in: ChunkIds, weights: tuple[int, ...], cost: float
) -> Clustering:
    """Find the clusters in one pass, which tallies each one's weight and number of chunks."""
    import pandas as pd

    def tally(chunk: Chunk) -> list["pd.DataFrame"]:
        codes, ids = ids_in(chunk)
        weight = np.bincount(codes, weights=chunk.product(weights), minlength=len(ids))
        return [pd.DataFrame({"chunks": 1, "weight": weight}, index=ids)]

    totals = _merge_tallies(source.total(tally, cost, _join_tallies))
    all_ids = totals.index
    shared_ids = all_ids[totals["chunks"] > 1]
    for ids in (all_ids, shared_ids):
        ids.get_indexer(ids[:1])  # builds its hash table before threads share it
    size = int((totals["weight"] > 0).sum())
    return Clustering(source, cost, Numbering(ids_in, all_ids), shared_ids, size)


def _merge_tallies(tallies: list["pd.DataFrame"]) -> "pd.DataFrame":
    """Add up tallies by cluster id."""
    import pandas as pd

    return pd.concat(tallies).groupby(level=0, sort=False).sum()


def _join_tallies(left: list["pd.DataFrame"], right: list["pd.DataFrame"]) -> list["pd.DataFrame"]:
    """Join two lists of tallies, of which the very first holds all that were merged so far."""
    tallies = left + right
    rows = sum(map(len, tallies))
    # Merging only when the rows have doubled keeps the total work linear in them.
    if rows > 2 * len(tallies[0]) + _LEAST_ROWS_TO_MERGE:
        return [_merge_tallies(tallies)]
    return tallies


def cluster_totals(clustering: Clustering, values: Array) -> Array:
    """Return, for each row, the sum of some values over its cluster."""
    all_rows = clustering.source.in_memory("a sum for each row").chunk()
    numbers = clustering.numbering.of(all_rows)
    return np.bincount(numbers, weights=values)[numbers]


class _PartialSums(NamedTuple):
    """What one or more chunks contribute to `cluster_products`."""

    products: Array  # the sum of s s' over clusters that lie within one chunk
    shared_sums: Array  # summed scores of the other clusters, a row for each
    positions: Array | None  # of those rows in `shared_ids`; None if there is a row for every id

    def all_shared_sums(self, count: int) -> Array:
        """Return `shared_sums` with a row for each of the `count` shared clusters."""
        if self.positions is None:
            return self.shared_sums
        sums = np.zeros((count, len(self.products)))
        sums[self.positions] = self.shared_sums
        return sums


def cluster_products(clustering: Clustering, scores: Scores) -> Array:
    """Return the sum over clusters of s s', where s is a cluster's summed score."""
    # The functions below may be sent to Dask workers, so they must not refer to the source.
    ids_in = clustering.numbering.ids_in
    shared_ids = clustering.shared_ids
    shared_count = len(shared_ids)

    def sums_of(chunk: Chunk) -> _PartialSums:
        codes, ids = ids_in(chunk)
        sums = np.array(
            [np.bincount(codes, weights=column, minlength=len(ids)) for column in scores(chunk).T]
        ).T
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

    total = clustering.source.total(sums_of, clustering.cost, add)
    return total.products + cross_products(total.all_shared_sums(shared_count))
