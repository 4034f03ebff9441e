"""Firth's logit: the log-likelihood plus half the log-determinant of the information."""

from dataclasses import dataclass

import numpy as np

from fastlogit._base.likelihood.estimators import LIKELIHOOD_KEYS, MaximumLikelihood
from fastlogit._base.likelihood.specification import LikelihoodSpecification
from fastlogit._core import core
from fastlogit._data.columns import check_dense_algebra
from fastlogit._data.sources.base import Chunk, MemorySource, chunk_bounds
from fastlogit._estimation.leverage import predictor_covariances
from fastlogit._estimation.likelihood import Likelihood, LikelihoodParts
from fastlogit._estimation.problem import Equations
from fastlogit._optimize.multistart import (
    CLIMB_STEPS,
    ROUGH,
    Peak,
    climb,
    normal_draws,
    peaks_among,
)
from fastlogit._optimize.newton import (
    MAXITER,
    SHORT_STEP,
    TOL,
    Optimum,
    invert_semidefinite,
    maximise,
    split_derivatives,
)
from fastlogit._saving.records import saved_as
from fastlogit._util.types import Array

# The penalty's exact Hessian costs n p^3. Past this it is left out, which only slows the search,
# and hardly at all, since so many rows outweigh the penalty.
_EXACT_WORK = 2e8
# Other maxima are sought if one row's share of the penalty could curve it this much, beside the
# likelihood, within so many standard errors of the estimate.
_LEAST_INFLUENCE = 0.1
_STANDARD_ERRORS = 3
# They start from multiples of the estimate, and then from scattered points. There are as many
# starts as this much work for each of their steps allows, within limits.
_MULTIPLES = (2, 5, 0.5, 12)
_MOST_STARTS = 64
_WORK_FOR_STARTS = 2e7


class FirthLikelihood(Likelihood):
    """The penalised problem. Its information is that of the plain likelihood.

    The penalty is not concave. It rewards a theta at which a row with outlying regressors has a
    probability away from 0 and 1, and each choice of such rows can give a local maximum.
    """

    def __init__(self, parts: LikelihoodParts, weight: float) -> None:
        """Take the penalty's weight, which is also the criterion's scale."""
        if parts.sample.absorbed is not None:
            raise NotImplementedError(
                "Firth's estimator is not offered with absorbed effects. Use bias_corrected."
            )
        check_dense_algebra(parts.kernel.size, "Firth's estimator")
        super().__init__(parts._replace(unit=weight))

    @property
    def is_concave(self) -> bool:
        return False

    @property
    def _has_exact_hessian(self) -> bool:
        return self.sample.rows * self.kernel.size**3 <= _EXACT_WORK

    def maximise(self, start: Array | None, maxiter: int = MAXITER, tol: float = TOL) -> Optimum:
        theta = self.start() if start is None else start
        return maximise(self.criterion, theta, maxiter, tol, self.unit)

    def search(self, start: Array | None, maxiter: int, tol: float) -> Optimum:
        return self.best([self.start() if start is None else start], maxiter, tol)

    def information_at(self, optimum: Optimum) -> Array:
        return super().equations(optimum.theta).jacobian

    def equations(self, theta: Array) -> Equations:
        return super().equations(theta)._replace(total=self.criterion(theta, False)[1:])

    def criterion(self, theta: Array, with_hessian: bool) -> Array:
        kernel = self.kernel
        source = self.sample.source
        sums = kernel.sums(source, theta)
        _, _, information = split_derivatives(sums, len(theta))
        if core.least_pivot(information) == 0:
            sums[0] = -np.inf
        else:
            root = np.linalg.cholesky(information)
            is_exact = with_hessian and self._has_exact_hessian
            penalty_sums = source.total(
                lambda chunk: core.firth_sums(kernel, chunk.table, theta, root, is_exact),
                kernel.cost,
            )
            core.firth_penalise(sums, root, penalty_sums, is_exact, self.unit)
        return sums if with_hessian else sums[: 1 + len(theta)]

    def _greatest_influence(self, theta: Array, cov: Array) -> float:
        """Return the most that one row could add to the penalty's curvature near theta.

        Beside the likelihood's own curvature, that is about its leverage times the variance of its
        linear predictor.
        """
        kernel = self.kernel
        linear = kernel._replace(loss="identity", outcomes=(), transform="plain")

        def greatest(chunk: Chunk) -> float:
            variance = predictor_covariances(kernel, chunk.table, np.ascontiguousarray(cov))[0, 0]
            eta, _, _ = core.row_terms(linear, chunk.table, theta, 0)
            nearest = np.maximum(np.abs(eta) - _STANDARD_ERRORS * np.sqrt(np.abs(variance)), 0)
            odds = np.exp(-nearest)
            leverage = chunk.product(kernel.weights) / self.unit * variance * odds / (1 + odds) ** 2
            return float((np.minimum(leverage, 1) * variance).max())

        return self.sample.source.total(greatest, kernel.cost, max)

    def _starts(self, theta: Array, cov: Array, directions: Array) -> Array:
        """Return rows of multiples of theta, at first exact and then with growing noise."""
        size = len(theta)
        work = self.sample.rows * size ** (3 if self._has_exact_hessian else 2)
        count = int(np.clip(_WORK_FOR_STARTS / work, len(_MULTIPLES) - 1, _MOST_STARTS))
        multiples = np.resize(_MULTIPLES, count)[:, None]
        values, axes = np.linalg.eigh(cov)
        noise = normal_draws(count, size) * np.sqrt(np.abs(values)) @ axes.T
        noise *= np.minimum(np.arange(count) // len(_MULTIPLES), _STANDARD_ERRORS)[:, None]
        moves = (multiples - 1) * theta + np.maximum(multiples, 1) * noise
        return theta + moves @ directions @ directions.T

    def other_peaks(self, theta: Array, directions: Array) -> list[Peak]:
        source = self.sample.source
        _, _, information = split_derivatives(self.kernel.sums(source, theta), len(theta))
        cov = invert_semidefinite(information / self.unit)
        if not self._greatest_influence(theta, cov) > _LEAST_INFLUENCE:
            return []
        starts = self._starts(theta, cov, directions)
        if not isinstance(source, MemorySource) or len(chunk_bounds(source.rows, self.cost)) > 1:
            return climb(self.criterion, starts, directions, self.unit)
        rows = np.ascontiguousarray(directions.T)
        is_exact = self._has_exact_hessian
        found = core.firth_climb(
            self.kernel,
            source.table,
            is_exact,
            self.unit,
            starts,
            rows,
            CLIMB_STEPS,
            ROUGH,
            SHORT_STEP,
        )
        return peaks_among(*found)


@saved_as("firth", **LIKELIHOOD_KEYS, follows_weights="follows_weights")
@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Firth(MaximumLikelihood):
    """The maximum of Firth's (1993) penalised likelihood."""

    maximises_likelihood = False

    # The penalty is multiplied by the mean sampling weight, so that the weights' scale does not
    # matter. Some saved fits were made without that.
    follows_weights: bool = False

    def criterion(self, spec: LikelihoodSpecification, parts: LikelihoodParts) -> Likelihood:
        return FirthLikelihood(
            parts, spec.sample.mean_sampling_weight if self.follows_weights else 1.0
        )
