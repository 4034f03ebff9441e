"""Which cluster each row is in. Rows need not be sorted."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from fastlogit._core import core
from fastlogit._data.absorbed import FactorPlace
from fastlogit._data.groups import chunk_ids
from fastlogit._data.sample import Sample
from fastlogit._data.sources.base import Chunk, MemorySource, Source, with_fewer_chunks
from fastlogit._util.types import Array

if TYPE_CHECKING:
    import pandas as pd

# Returns a code for each row of a chunk, and the distinct ids that the codes stand for.
ChunkIds = Callable[[Chunk], tuple[Array, "pd.Index"]]

# Tallies with fewer rows than this take too little memory to be worth merging early.
_LEAST_ROWS_TO_MERGE = 100_000
# Dask may give a partition's rows in another order in each pass. At this cost it stays one chunk.
WHOLE_PARTS = 0


class Numbering(NamedTuple):
    """A number for each cluster, the same in every chunk: its position in `all_ids`."""

    ids_in: ChunkIds
    all_ids: "pd.Index"

    def of(self, chunk: Chunk) -> Array:
        """Return the number of each row's cluster."""
        codes, ids = self.ids_in(chunk)
        return self.all_ids.get_indexer(ids)[codes].astype(np.int64)


class Stream(NamedTuple):
    """How a stream's clusters lie in its chunks."""

    numbering: Numbering
    shared_ids: "pd.Index"  # those that occur in more than one chunk, and so need a running sum


class Clustering(NamedTuple):
    """One way of dividing the rows into clusters."""

    source: Source
    cost: float  # of a row's scores
    numbers_of: Callable[[Chunk], Array]  # each row's cluster, as an int64 below `numbered`
    ids: "pd.Index"  # by number
    size: int  # the number of clusters that carry some weight
    stream: Stream | None = None  # None for rows in memory

    @property
    def numbered(self) -> int:
        """The number of clusters, with any that carry no weight."""
        return len(self.ids)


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
    keys = [("groups", j) for j in range(len(groups))]
    source = source.including(dict(zip(keys, groups, strict=True)))
    find = _number_clusters if isinstance(source, MemorySource) else _scan_clusters
    ways = [find(source, partial(chunk_ids, key=key), weights, cost) for key in keys]
    if len(ways) == 2:
        first, second = ways
        pair_ids = partial(_pair_ids, first.numbers_of, second.numbers_of, second.numbered)
        ways.append(find(source, pair_ids, weights, cost))
    return ways


def _pair_ids(
    first: Callable[[Chunk], Array], second: Callable[[Chunk], Array], numbered: int, chunk: Chunk
) -> tuple[Array, "pd.Index"]:
    """Return a chunk's codes and ids in the intersection of two clusterings."""
    import pandas as pd

    codes, ids = pd.factorize(first(chunk) * numbered + second(chunk))
    return codes, pd.Index(ids)


def _number_clusters(
    source: Source, ids_in: ChunkIds, weights: tuple[int, ...], cost: float
) -> Clustering:
    """Code the ids of rows in memory, once for all passes."""
    rows = source.in_memory("numbering").chunk()
    numbers, ids = ids_in(rows)
    size = len(ids)
    if weights:
        size = int(np.count_nonzero(np.bincount(numbers, rows.product(weights))))
    positions = rows.table.positions
    by_position = numbers.astype(np.int64, copy=False)
    if not (isinstance(positions, slice) and positions.start == 0):
        by_position = np.zeros(np.r_[positions].max() + 1, np.int64)
        by_position[positions] = numbers
    return Clustering(source, cost, lambda chunk: by_position[chunk.table.positions], ids, size)


def _scan_clusters(
    source: Source, ids_in: ChunkIds, weights: tuple[int, ...], cost: float
) -> Clustering:
    """Find a stream's clusters in one pass, with each one's weight and number of chunks."""
    import pandas as pd

    def tally(chunk: Chunk) -> list["pd.DataFrame"]:
        codes, ids = ids_in(chunk)
        weight = np.bincount(codes, weights=chunk.product(weights), minlength=len(ids))
        return [pd.DataFrame({"chunks": 1, "weight": weight}, index=ids)]

    totals = _merge_tallies(source.total(tally, WHOLE_PARTS, _join_tallies))
    all_ids = totals.index
    shared_ids = all_ids[totals["chunks"] > 1]
    for ids in (all_ids, shared_ids):
        ids.get_indexer(ids[:1])  # builds its hash table before threads share it
    size = int((totals["weight"] > 0).sum())
    numbering = Numbering(ids_in, all_ids)
    stream = Stream(numbering, shared_ids)
    return Clustering(source, cost, numbering.of, all_ids, size, stream)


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
    numbers = clustering.numbers_of(all_rows)
    return np.bincount(numbers, weights=values)[numbers]


def nested_df(sample: Sample, clusterings: list[Clustering]) -> int:
    """Return how many absorbed effects lie within clusters, and so cost no degree of freedom.

    Each nested factor keeps one, as in fixest.
    """
    if sample.absorbed is None:
        return 0
    factors = sample.factors
    nested = {
        f for f, factor in enumerate(factors) if any(is_nested(factor, way) for way in clusterings)
    }
    levels = sum(count - 1 for f, count in enumerate(sample.group_counts) if f in nested)
    # Redundant effects among those are left out already.
    links = [link for link in sample.absorbed.links if nested & {link.factor, link.partner}]
    return levels - sum(link.components - 1 for link in links)


def is_nested(factor: FactorPlace, clustering: Clustering) -> bool:
    """Tell whether each level of an absorbed factor lies within one cluster."""
    column, _, count = factor
    numbers_of = clustering.numbers_of

    def clusters_of_levels(chunk: Chunk) -> Array | None:
        """Return each level's cluster, or -1; or None if some level lies in two."""
        levels = core.levels_of_rows(chunk.table, [(column, 0, count)])[:, 0]
        numbers = numbers_of(chunk)
        clusters = np.full(count, -1)
        clusters[levels] = numbers
        return clusters if (clusters.take(levels) == numbers).all() else None

    def join(left: Array | None, right: Array | None) -> Array | None:
        if (
            left is None
            or right is None
            or ((left != right) & (np.minimum(left, right) >= 0)).any()
        ):
            return None
        return np.maximum(left, right)

    source = clustering.source
    return (
        source.total(clusters_of_levels, with_fewer_chunks(2, count, source.rows), join) is not None
    )
