"""Sums of scores within clusters, chunk by chunk. Rows need not be sorted."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from fastlogit._data.groups import chunk_ids
from fastlogit._data.sources.base import Chunk, Source
from fastlogit._estimation.basis import cross_products
from fastlogit._estimation.problem import Scores
from fastlogit._util.types import Array

Ids = Callable[[Chunk], tuple[Array, Any]]


class Numbering(NamedTuple):
    """A number for each cluster."""

    ids: Ids
    every: Any  # a pandas index of all ids

    def of(self, chunk: Chunk) -> Array:
        """Return the number of each row's cluster."""
        codes, ids = self.ids(chunk)
        return self.every.get_indexer(ids)[codes].astype(np.int64)


class Clustering(NamedTuple):
    """One way of dividing the rows."""

    source: Source
    cost: float  # which fixes the chunks
    numbers: Numbering
    shared: Any  # the ids that occur in more than one chunk, and so need a running sum
    size: int  # the number of clusters that carry some weight


class Groups:
    """One or two columns of cluster ids, which remember how they last divided some rows."""

    def __init__(self, ids: list[Any]) -> None:
        self.ids = ids
        self._last: tuple[Source, list[Clustering]] | None = None

    def __reduce__(self) -> Any:
        # A function sent to a Dask worker may refer to this, but the ids travel with the rows.
        return Groups, ([],)

    def clusterings(
        self, source: Source, weights: tuple[int, ...], cost: float
    ) -> list[Clustering]:
        """Return each clustering, followed by their intersection if there are two."""
        last = self._last
        if last is None or last[0] is not source:
            self._last = last = source, _find_clusterings(source, self.ids, weights, cost)
        return last[1]


def _find_clusterings(
    source: Source, groups: list[Any], weights: tuple[int, ...], cost: float
) -> list[Clustering]:
    keys = [("groups", j) for j in range(len(groups))]
    source = source.including(dict(zip(keys, groups, strict=True)))
    found = [_survey(source, partial(chunk_ids, key=key), weights, cost) for key in keys]
    if len(found) == 2:
        found.append(
            _survey(source, partial(_pair_ids, found[0].numbers, found[1].numbers), weights, cost)
        )
    return found


def _pair_ids(first: Numbering, second: Numbering, chunk: Chunk) -> tuple[Array, Any]:
    import pandas as pd

    codes, ids = pd.factorize(first.of(chunk) * len(second.every) + second.of(chunk))
    return codes, pd.Index(ids)


def _survey(source: Source, ids: Ids, weights: tuple[int, ...], cost: float) -> Clustering:
    import pandas as pd

    def tally(chunk: Chunk) -> list[Any]:
        codes, distinct = ids(chunk)
        weight = np.bincount(codes, chunk.product(weights), len(distinct))
        return [pd.DataFrame({"chunks": 1, "weight": weight}, index=distinct)]

    def merged(tallies: list[Any]) -> Any:
        return pd.concat(tallies).groupby(level=0, sort=False).sum()

    def add(left: list[Any], right: list[Any]) -> list[Any]:
        # Merging only when the list has doubled keeps the work in step with the rows.
        both = left + right
        return [merged(both)] if sum(map(len, both)) > 2 * len(both[0]) + 100_000 else both

    totals = merged(source.total(tally, cost, add))
    every, shared = totals.index, totals.index[totals["chunks"] > 1]
    for index in (every, shared):
        index.get_indexer(index[:1])  # builds its hash table before threads share it
    return Clustering(
        source, cost, Numbering(ids, every), shared, int((totals["weight"] > 0).sum())
    )


def cluster_totals(clustering: Clustering, values: Array) -> Array:
    """Return, for each row, the sum of some values over its cluster."""
    numbers = clustering.numbers.of(clustering.source.in_memory("a sum for each row").chunk())
    return np.bincount(numbers, values)[numbers]


def cluster_products(clustering: Clustering, scores: Scores) -> Array:
    """Return the sum over clusters of s s', where s is a cluster's summed score."""
    source, cost, (ids, _), shared, _ = clustering

    def part(chunk: Chunk) -> tuple[Array, Array | None, Array]:
        codes, distinct = ids(chunk)
        sums = np.array([np.bincount(codes, s, len(distinct)) for s in scores(chunk).T]).T
        places = shared.get_indexer(distinct)
        return cross_products(sums[places < 0]), places[places >= 0], sums[places >= 0]

    def spread(products: Array, places: Array | None, sums: Array) -> tuple[Array, Array]:
        if places is None:
            return products, sums
        running = np.zeros((len(shared), len(products)))
        running[places] = sums
        return products, running

    def add(left: Any, right: Any) -> tuple[Array, None, Array]:
        products, running = spread(*left)
        running[right[1]] += right[2]
        return products + right[0], None, running

    products, running = spread(*source.total(part, cost, add))
    return products + cross_products(running)
