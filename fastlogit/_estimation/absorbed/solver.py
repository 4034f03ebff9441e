"""Solving the effects' normal equations D'WD x = b, for several right sides at once.

The largest factor is eliminated exactly, so one factor needs no iteration. The others' Schur
complement S is solved by conjugate gradients, in the cheapest of three ways that works:

1. Products with S are passes over the cells. On a well-connected design a few are enough.
2. If they converge slowly, S is formed. Poorly connected designs have a sparse one. If its
   factorisation is cheap, that preconditions this solve and later ones.
3. Otherwise the iterations go on with S itself, whose products cost far less than a pass.
"""

import copy
import math
from collections.abc import Callable
from itertools import combinations, pairwise
from typing import Any

import numpy as np

from fastlogit._core import core
from fastlogit._data.sources.base import chunk_bounds, with_fewer_chunks
from fastlogit._util import threads
from fastlogit._util.types import Array

from .cells import Cells

Operator = Callable[[Array], Array]

# S is singular, as some effects are redundant. Preconditioners add this share of D'WD's diagonal.
_RIDGE = 1e-9
# Forming and factoring S costs about this many passes, and more where groups are large.
_PASSES_TO_FORM = 10
_PAIRS_PER_PASS = 16  # for each cell
_TRIAL_ITERATIONS = 3  # after which their rate is judged
_LEAST_ITERATIONS = 1000
# S is given up if it has more entries than this for each cell, beyond a first allowance.
_ENTRIES_PER_CELL = 4
_FREE_ENTRIES = 4_000_000
# A factorisation is worth this many multiplications for each cell, or else a fixed number.
_FACTOR_WORK_PER_CELL = 200
_FREE_FACTOR_WORK = 1e8
_CROWDED = 10  # a level with this many times the median's links is ordered last


def conjugate_gradients(
    product: Operator,
    precondition: Operator,
    residual: Array,
    targets: Array,
    patience: float,
    most: int,
) -> tuple[Array, Array, bool]:
    """Return x with product(x) = residual, what is left of that, and whether it met the targets.

    Each column's r' precondition(r) must fall below its target. The search stops early once it
    seems to need over `patience` more iterations.
    """
    solution = np.zeros_like(residual)
    direction = precondition(residual)
    size = np.einsum("ij,ij->j", residual, direction)
    distances = []  # of the furthest column from its target, as logarithms
    for iteration in range(most):
        is_active = ~(size <= targets)
        if not is_active.any():
            return solution, residual, True
        distances.append(np.log(size[is_active] / targets[is_active]).max())
        if iteration >= _TRIAL_ITERATIONS:
            progress = (distances[-3] - distances[-1]) / 2
            if not distances[-1] <= patience * progress and patience < math.inf:
                break
        image = product(direction)
        curvature = np.einsum("ij,ij->j", direction, image)
        if not (curvature[is_active] > 0).all():
            break
        length = np.divide(size, curvature, out=np.zeros_like(size), where=is_active)
        solution += length * direction
        residual = residual - length * image
        preconditioned = precondition(residual)
        previous, size = size, np.einsum("ij,ij->j", residual, preconditioned)
        kept = np.divide(size, previous, out=np.zeros_like(size), where=is_active)
        direction = preconditioned + kept * direction
    return solution, residual, False


def _dividing_by(diagonal: Array) -> Operator:
    inverse = np.divide(1, diagonal, out=np.zeros_like(diagonal), where=diagonal > 0)[:, None]
    return lambda residual: residual * inverse


def _factorisation(matrix: Any, ridge: Array, most_work: float) -> Operator | None:
    """Return a solver for S, from S plus a ridge, if its envelope bounds the work by this."""
    from scipy.sparse.csgraph import reverse_cuthill_mckee
    from scipy.sparse.linalg import splu

    links = np.diff(matrix.indptr)
    is_crowded = links > _CROWDED * np.median(links)
    usual = np.flatnonzero(~is_crowded)
    banded = usual[reverse_cuthill_mckee(matrix[usual][:, usual], symmetric_mode=True)]
    order = np.r_[banded, np.flatnonzero(is_crowded)]
    ordered = matrix[order][:, order]
    # Column j of the factor has an entry in each later row that starts at j or before.
    starts = np.minimum.reduceat(ordered.indices, ordered.indptr[:-1])
    heights = np.bincount(starts, minlength=len(order)).cumsum() - np.arange(len(order))
    if np.square(heights, dtype=float).sum() > most_work:
        return None
    try:
        factors = splu(ordered.T, "NATURAL", diag_pivot_thresh=0, options={"SymmetricMode": True})
    except RuntimeError:  # a pivot is 0, as weights have underflowed
        return None
    restore = np.argsort(order)
    ordered_ridge = ridge[order, None]

    def solve(residual: Array) -> Array:
        # Rounding leaves a part along the redundant effects, which inv(M) would magnify by one
        # over the ridge. inv(M) S inv(M) = inv(M) - inv(M) ridge inv(M) removes it.
        used = np.flatnonzero(residual.any(axis=0))  # the others are padding
        once = factors.solve(residual[:, used][order])
        solution = np.zeros_like(residual)
        solution[:, used] = (once - factors.solve(ordered_ridge * once))[restore]
        return solution

    return solve


class EffectsSolver:
    """Solves for one sample's effects, and remembers the way that served."""

    def __init__(self, cells: Cells) -> None:
        _, _, self.group_count = cells.factors[0]
        # Where each other factor's levels lie among all of theirs.
        self.spans = [(first - self.group_count, count) for _, first, count in cells.factors[1:]]
        self.preconditioner: Operator | None = None  # the factorisation of an earlier S
        self.needs_complement = False  # neither that nor the diagonal is good enough
        if self.spans:
            self.graph = core.LevelGraph(cells.levels, self.group_count, cells.level_count)

    def copy(self) -> "EffectsSolver":
        """Return a solver that starts from what this has learnt, and leaves it as it is."""
        return copy.copy(self)

    def _over_groups(self, function: Callable[[int, int], Any], cost: float) -> Any:
        """Add up a function of ranges of groups, which depend on the data alone."""
        graph = self.graph
        bounds = chunk_bounds(graph.cell_count, cost)
        edges = [0, *(graph.group_at(start) for start, _ in bounds[1:]), graph.group_count]
        return threads.total(lambda span: function(*span), list(pairwise(edges)))

    def _pass(self, weights: Array, v: Array, right: Any = None, solution: Any = None) -> Array:
        cost = with_fewer_chunks(v.shape[1] * len(self.spans) / 2, v.size, len(weights))
        v = np.ascontiguousarray(v)
        return self._over_groups(
            lambda *span: self.graph.product(weights, v, right, solution, *span), cost
        )

    def _complement(self, weights: Array, diagonal: Array) -> Any:
        """Return S as a sparse matrix, or None if it is too full."""
        from scipy.sparse import csr_array, diags_array

        size = self.graph.other_count
        most = _FREE_ENTRIES + _ENTRIES_PER_CELL * len(weights)

        def half_of(first: int, stop: int) -> list[Any]:
            cross = self.graph.cross_weights(weights, first, stop)
            half = core.half_products(*cross, size, most)
            return [None if half is None else csr_array(half, shape=(size, size))]

        pairs = self.graph.pair_count / len(weights)
        halves = self._over_groups(half_of, with_fewer_chunks(pairs, most, len(weights)))
        if any(half is None for half in halves):
            return None
        half = -sum(halves[1:], halves[0])
        own = half.diagonal()
        levels = self.graph.other_levels() if len(self.spans) > 1 else None
        for e, f in combinations(range(len(self.spans)), 2):
            assert levels is not None
            half += _pair_weights(levels[:, e], levels[:, f], self.spans[f], weights, size)
        return csr_array(half + half.T + diags_array(diagonal - own))

    def solve(
        self, weights: Array, right: Array, count: int, share: float, floors: Array
    ) -> tuple[Array, bool]:
        """Return the solution for `count` right sides, and whether it is as accurate as asked.

        `right` has the layout of `core.level_sums`, so its next column holds the levels' weights.
        `weights` are the cells'. A residual's norm must fall to a `share` of its first value, or
        its square to one of the `floors`.
        """
        if not self.spans:
            return _dividing_by(right[:, count])(right), True
        graph = self.graph
        weights = weights if graph.order is None else weights.take(graph.order)
        others = right[self.group_count :]
        diagonal = others[:, count]
        solution = np.empty_like(right)
        found = np.zeros_like(others)
        residual = others - self._pass(weights, found, right, solution)
        residual[:, count:] = 0

        def targets_under(precondition: Operator) -> Array:
            least = np.r_[floors, np.ones(right.shape[1] - count)]
            if not share:
                return least
            first = np.einsum("ij,ij->j", first_residual, precondition(first_residual))
            return np.maximum(share**2 * first, least)

        def passing(v: Array) -> Array:
            return self._pass(weights, v)

        first_residual = residual
        most = _LEAST_ITERATIONS + 2 * graph.other_count
        precondition = self.preconditioner or _dividing_by(diagonal)
        is_solved = False
        if not self.needs_complement:
            pairs = graph.pair_count / graph.cell_count * len(self.spans)
            patience = _PASSES_TO_FORM + pairs / _PAIRS_PER_PASS
            found, residual, is_solved = conjugate_gradients(
                passing, precondition, residual, targets_under(precondition), patience, most
            )
        if not is_solved and np.isfinite(residual).all():
            product, precondition = self._through_complement(weights, diagonal) or (
                passing,
                precondition,
            )
            more, residual, is_solved = conjugate_gradients(
                product, precondition, residual, targets_under(precondition), math.inf, most
            )
            found += more
        if found.any():
            self._pass(weights, found, right, solution)
        solution[self.group_count :] = found
        return solution, is_solved

    def _through_complement(
        self, weights: Array, diagonal: Array
    ) -> tuple[Operator, Operator] | None:
        """Return the product with S and a preconditioner for it; or None if S is too full."""
        from scipy.sparse import csr_array, diags_array

        complement = self._complement(weights, diagonal)
        if complement is None:
            return None
        ridge = np.where(diagonal > 0, _RIDGE * diagonal, 1)
        definite = csr_array(complement + diags_array(ridge))
        if not self.needs_complement:
            most_work = _FREE_FACTOR_WORK + _FACTOR_WORK_PER_CELL * len(weights)
            self.preconditioner = _factorisation(definite, ridge, most_work)
            self.needs_complement = self.preconditioner is None
        return complement.__matmul__, self.preconditioner or _dividing_by(definite.diagonal())


def _pair_weights(
    rows: Array, columns: Array, span: tuple[int, int], weights: Array, size: int
) -> Any:
    """Return the sparse matrix of the weights summed by two factors' levels."""
    from scipy.sparse import coo_array

    first, count = span
    if size * count > len(weights):
        return coo_array((weights, (rows, columns)), shape=(size, size)).tocsr()
    sums = np.bincount(rows * np.int64(count) + (columns - first), weights)
    pairs = np.flatnonzero(sums)
    return coo_array((sums[pairs], (pairs // count, pairs % count + first)), (size, size)).tocsr()
