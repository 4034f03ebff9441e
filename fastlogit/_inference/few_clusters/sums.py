"""Each cluster's summed scores, and their derivative."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fastlogit._core import core
from fastlogit._data.absorbed import FactorPlace
from fastlogit._data.sources.base import Chunk, Source, with_fewer_chunks
from fastlogit._estimation.problem import IndexForm, IndexTerms, Problem
from fastlogit._inference.covariance.clusters import Clustering, is_nested
from fastlogit._optimize import derivatives
from fastlogit._util.errors import DataError
from fastlogit._util.types import Array

# Takes a chunk; returns two blocks of columns, whose outer products are summed.
_Blocks = Callable[[Chunk], tuple[Array, Array]]

LEAST_CLUSTERS = 3
# The most values in all clusters' matrices, which is 256 MB; and in the rows held at one time.
_MOST_SUMS = 2**25
_MOST_IN_WINDOW = 2**16
_STEP = 1e-4  # in theta, for numerical derivatives
# A combination of dummies is redundant if this share of its weight, or less, is its own.
_REDUNDANT = 1e-10


class ClusterSums(NamedTuple):
    """Any effects that cross clusters follow the model's own equations and parameters."""

    scores: Array  # (G, m)
    jacobians: Array  # (G, m, p): minus their derivatives
    precisions: Array | None  # (G, m, m), if the weight is the inverse of their sum


class ClusterGrams(NamedTuple):
    """The same in an `IndexForm`'s columns, followed by dummies for absorbed effects."""

    products: Array  # (G, K, K), weighted by the curvature
    scores: Array  # (G, K)
    instruments: Array  # (K, m): the form's own, and a basis of the dummies
    regressors: Array  # (K, p)


def _products_by_group(
    source: Source,
    numbers_of: Callable[[Chunk], Array],
    blocks: _Blocks,
    shape: tuple[int, int, int],
) -> Array:
    count, height, width = shape
    if count * height * width > _MOST_SUMS:
        raise DataError(
            f"this needs a {height} by {width} matrix for each of {count} clusters or levels, "
            "which is too many. Absorbed effects count as columns if they cross clusters, and for "
            "a weighted CR2 in any case. With many clusters, cov_type='cluster' does as well."
        )
    window = max(_MOST_IN_WINDOW // (height + width), 1)

    def of_chunk(chunk: Chunk) -> Array:
        sums = np.zeros(shape)
        numbers = np.ascontiguousarray(numbers_of(chunk), np.int64)
        for start in range(0, len(numbers), window):
            stop = min(start + window, len(numbers))
            left, right = blocks(chunk._replace(table=chunk.table.window(start, stop)))
            core.add_group_products(
                sums, np.ascontiguousarray(left), np.ascontiguousarray(right), numbers[start:stop]
            )
        return sums

    cost = height + width + height * width / 8
    return source.total(of_chunk, with_fewer_chunks(cost, count * height * width, source.rows))


def _totals(clustering: Clustering, rows_of: Callable[[Chunk], Array], width: int) -> Array:
    """Return each cluster's sum of some columns."""

    def blocks(chunk: Chunk) -> tuple[Array, Array]:
        return np.ones((len(chunk.table), 1)), rows_of(chunk)

    shape = clustering.numbered, 1, width
    return _products_by_group(clustering.source, clustering.numbers_of, blocks, shape)[:, 0]


def cluster_sizes(problem: Problem, clustering: Clustering) -> Array:
    """Return how many observations with a weight each numbered cluster has."""
    weights = problem.sample.weights
    frequencies = problem.sample.frequencies

    def counts(chunk: Chunk) -> Array:
        return (chunk.product(frequencies) * (chunk.product(weights) > 0))[:, None]

    return _totals(clustering, counts, 1)[:, 0]


def in_use(problem: Problem, clustering: Clustering) -> Array | slice:
    """Return what picks the clusters that carry some weight."""
    if clustering.size < LEAST_CLUSTERS:
        raise DataError(
            f"{clustering.size} clusters are too few: at least {LEAST_CLUSTERS} are needed, as "
            "with two each one's scores mirror the other's"
        )
    if clustering.size == clustering.numbered:
        return slice(None)
    return cluster_sizes(problem, clustering) > 0


def _dummies(chunk: Chunk, factors: list[FactorPlace], count: int) -> Array:
    dummies = np.zeros((len(chunk.table), count))
    np.put_along_axis(dummies, core.levels_of_rows(chunk.table, factors), 1, axis=1)
    return dummies


def _factors_to_carry(
    problem: Problem, clustering: Clustering, eliminates: bool
) -> tuple[list[FactorPlace], FactorPlace | None]:
    """Return the absorbed factors that need dummies, and the largest one within the clusters.

    An effect within a cluster leaves with it, and so changes nothing for the others.
    """
    factors = [] if problem.sample.absorbed is None else problem.sample.factors
    nested = [factor for factor in factors if eliminates and is_nested(factor, clustering)]
    if len(nested) == len(factors):
        return [], None
    largest = max(nested, key=lambda factor: factor[2], default=None)
    carried = []
    first = 0
    for column, _, count in (factor for factor in factors if factor != largest):
        carried.append((column, first, count))
        first += count
    return carried, largest


def _explained_by(
    nested: FactorPlace, clustering: Clustering, weighted_dummies: _Blocks, count: int
) -> Array:
    """Return the part of each cluster's products of dummies that a nested factor explains."""
    column, _, levels = nested
    numbers_of = clustering.numbers_of

    def blocks(chunk: Chunk) -> tuple[Array, Array]:
        weights, dummies = weighted_dummies(chunk)
        return weights, np.column_stack([dummies, np.ones(len(dummies)), numbers_of(chunk)])

    def levels_of(chunk: Chunk) -> Array:
        return core.levels_of_rows(chunk.table, [(column, 0, levels)])[:, 0]

    sums = _products_by_group(clustering.source, levels_of, blocks, (levels, 1, count + 2))[:, 0]
    sums = sums[sums[:, -2] != 0]
    means = sums / sums[:, -2:-1]
    explained = np.zeros((clustering.numbered, count, count))
    clusters = means[:, -1].round().astype(np.int64)  # the same in all rows of a level
    core.add_group_products(explained, means[:, :count].copy(), sums[:, :count].copy(), clusters)
    return explained


def _with_basis(own: Array, basis: Array) -> Array:
    """Return a block-diagonal matrix."""
    right = np.zeros((len(own), basis.shape[1]))
    return np.block([[own, right], [np.zeros((len(basis), own.shape[1])), basis]])


def cluster_grams(
    problem: Problem, form: IndexForm, clustering: Clustering, eliminates: bool = True
) -> ClusterGrams:
    """Make one pass. Unless it `eliminates` them, nested effects get dummies too."""
    used = in_use(problem, clustering)
    carried, nested = _factors_to_carry(problem, clustering, eliminates)
    count = sum(levels for _, _, levels in carried)
    own = len(form.regressors)
    terms_of = form.terms_of

    def blocks(chunk: Chunk) -> tuple[Array, Array]:
        columns, gradient, curvature = terms_of(chunk)
        if carried:
            columns = np.hstack([columns, _dummies(chunk, carried, count)])
        right = np.empty((len(columns), own + count + 1))
        np.multiply(columns, curvature[:, None], out=right[:, :-1])
        right[:, -1] = gradient
        return columns, right

    def weighted_dummies(chunk: Chunk) -> tuple[Array, Array]:
        terms: IndexTerms = terms_of(chunk)
        return terms.curvature[:, None], _dummies(chunk, carried, count)

    shape = clustering.numbered, own + count, own + count + 1
    sums = _products_by_group(clustering.source, clustering.numbers_of, blocks, shape)[used]
    products = sums[..., :-1]
    if not carried:
        return ClusterGrams(products, sums[..., -1], form.instruments, form.regressors)

    of_dummies = products[:, own:, own:]
    spread = np.sqrt(np.abs(of_dummies.sum(axis=0).diagonal()))
    spread[spread == 0] = 1
    if nested is not None:
        of_dummies -= _explained_by(nested, clustering, weighted_dummies, count)[used]
    values, vectors = np.linalg.eigh(of_dummies.sum(axis=0) / spread / spread[:, None])
    kept = values > _REDUNDANT
    basis = vectors[:, kept] / spread[:, None] / np.sqrt(values[kept])
    instruments, regressors = (_with_basis(each, basis) for each in form[1:3])
    return ClusterGrams(products, sums[..., -1], instruments, regressors)


def cluster_sums(problem: Problem, theta: Array, clustering: Clustering) -> ClusterSums:
    """Return the sums: in one pass for a single index, and else by numerical derivatives."""
    form = problem.index_form(theta)
    if form is not None:
        products, scores, instruments, regressors = cluster_grams(problem, form, clustering)
        left = instruments.T @ products
        precisions = left @ instruments if form.is_least_squares else None
        return ClusterSums(scores @ instruments, left @ regressors, precisions)

    used = in_use(problem, clustering)
    count = len(problem.equations(theta).total)
    if clustering.numbered * count * len(theta) > _MOST_SUMS:
        raise DataError("there are too many clusters to keep a matrix for each. Use 'cluster'.")

    def scores_at(point: Array) -> Array:
        return _totals(clustering, problem.scores(point), count)[used]

    steps = np.full(len(theta), _STEP)
    return ClusterSums(
        scores_at(theta), -derivatives.jacobian(scores_at, theta, steps, False), None
    )
