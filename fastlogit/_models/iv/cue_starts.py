"""Starts for the continuously updated objective, which has local minima if instruments are weak.

The objective S depends only on the direction of the residual, which is a combination of the
residual at the best point so far and the regressors. S is roughly n times the share of that
combination which the instruments explain. So the axes of that share, the canonical variates, show
the directions in which S stays low.
"""

from collections.abc import Callable

import numpy as np

from fastlogit._optimize.multistart import normal_draws
from fastlogit._util.types import Array

# If S along every axis but the lowest is this many times the best S plus the number of instruments,
# then S is low near one point only.
_WELL_IDENTIFIED = 10
# How many points are drawn, and from how many of the best a search starts; and the same if each
# evaluation takes a pass over the rows.
_DRAWS_AND_STARTS = (160, 40)
_COSTLY_DRAWS_AND_STARTS = (16, 4)
# A combination with no part of the residual stands for an infinite move. It is given this part.
_LEAST_PART = 1e-6
# Added to the diagonal of a matrix of correlations, as the fit may be perfect.
_RIDGE = 1e-12


def _as_moves(combinations: Array) -> Array:
    """Scale rows of combinations so that the residual's part is 1, and return the other parts."""
    first = combinations[..., :1]
    least = _LEAST_PART * np.abs(combinations).max(axis=-1, keepdims=True)
    return combinations[..., 1:] / np.where(np.abs(first) < least, least, first)


def _canonical_variates(explained: Array, total: Array) -> Array:
    """Return rows of combinations of unit variance, the least explained first."""
    spread = np.sqrt(total.diagonal(axis1=1, axis2=2))[:, None]
    root = np.linalg.cholesky(total / spread / spread.mT + _RIDGE * np.eye(total.shape[1]))
    whitening = np.linalg.inv(root) / spread
    _, axes = np.linalg.eigh(whitening @ explained @ whitening.mT)
    return axes.mT @ whitening


def scattered_starts(
    objective: Callable[[Array, Array], Array],
    explained: Array,
    total: Array,
    instruments: int,
    is_cheap: bool,
) -> tuple[Array, Array]:
    """Return which of some samples are weakly identified, and for each the moves to search from.

    `objective` gives S for some samples after each of their moves. For each sample, `total` holds
    the cross products of the residual and of its change by each move, and `explained` those of
    their projections on the instruments.
    """
    size = total.shape[1] - 1

    def values_at(samples: Array, moves: Array) -> Array:
        return np.nan_to_num(objective(samples, moves), nan=np.inf, posinf=np.inf)

    samples = np.flatnonzero((total.diagonal(axis1=1, axis2=2) > 0).all(axis=1))
    variates = _canonical_variates(explained[samples], total[samples])
    along_axes = values_at(samples, _as_moves(variates))
    low = objective(samples, np.zeros((len(samples), 1, size))) + instruments
    is_weak = ~(along_axes[:, 1:] > _WELL_IDENTIFIED * low).all(axis=1)
    draws, starts = _DRAWS_AND_STARTS if is_cheap else _COSTLY_DRAWS_AND_STARTS
    spreads = 1 / np.sqrt(1 + along_axes / low)[is_weak, None]
    moves = _as_moves(normal_draws(draws, size + 1) * spreads @ variates[is_weak])
    best = np.argsort(values_at(samples[is_weak], moves))[:, :starts, None]
    return samples[is_weak], np.take_along_axis(moves, best, axis=1)
