"""The analytical correction for incidental-parameter bias, of Fernández-Val and Weidner (2016).

With F and f for the link's distribution and density at a row's predictor, h = f / (F (1 - F)),
v = h (y - F), w = h f and z = h f'. Let c be the sum of 1 / (sum of w) over a row's groups, and r
the sum over lags l of T / (T - l) v[t - l] / (sum of w) in its group of the first factor. With x~
for the regressors less their w-weighted fit on the effects, the slopes gain
inv(sum of w x~ x~') (sum of (c z / 2 + r w) x~).
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fastlogit._base.likelihood.absorbed import ProfileDetails
from fastlogit._base.likelihood.estimators import LIKELIHOOD_KEYS, MaximumLikelihood
from fastlogit._base.likelihood.specification import LikelihoodSpecification
from fastlogit._core import Table, core
from fastlogit._data.sample import Sample
from fastlogit._data.sources.base import Chunk
from fastlogit._estimation.absorbed.profile import ProfileLikelihood
from fastlogit._estimation.absorbed.within import shifted
from fastlogit._estimation.kernel import Kernel
from fastlogit._estimation.problem import Fit
from fastlogit._optimize.newton import MAXITER, TOL, invert_semidefinite
from fastlogit._saving.records import saved_as
from fastlogit._util.errors import DataError
from fastlogit._util.types import Array


def _lagged_gradients(sample: Sample, table: Table, v: Array, lags: int) -> Array:
    """Return each row's sum over l of T / (T - l) v[t - l], at its position in the arrays."""
    groups = core.levels_of_rows(table, sample.factors[:1])[:, 0]
    order = np.argsort(groups, kind="stable")
    groups = groups[order]
    v = v[order]
    periods = np.bincount(groups)[groups]
    sums = np.zeros(len(v))
    for lag in range(1, min(lags, periods.max() - 1) + 1):
        later = lag + np.flatnonzero(groups[lag:] == groups[:-lag])
        sums[later] += periods[later] / (periods[later] - lag) * v[later - lag]
    positions = np.r_[table.positions]
    by_position = np.zeros(positions.max() + 1)
    by_position[positions[order]] = sums
    return by_position


def _finest_factors(sample: Sample) -> list[int]:
    """Return the factors that add something: those whose groups no other factor subdivides."""
    counts = sample.group_counts
    implied = set()
    for link in sample.absorption.links:
        coarser = min(link.factor, link.partner, key=counts.__getitem__)
        if link.components == counts[coarser]:
            implied.add(coarser)
    return [factor for factor in range(len(counts)) if factor not in implied]


class BiasTerms:
    """Each row's part of the bias, at one estimate."""

    def __init__(self, problem: ProfileLikelihood, theta: Array, lags: int) -> None:
        sample = problem.sample
        state = problem.state_at(theta)
        self.kernel = problem.information_kernel
        self.theta = theta
        self.factors = sample.factors
        self.finest = _finest_factors(sample)
        self.source = shifted(sample, state.shifts)
        weights = problem.sums_at(self.kernel, state).by_level[:, len(theta) + 1]
        self.inverse_weights = 1 / np.where(weights > 0, weights, np.inf)
        self.lagged = None
        if lags and 0 not in self.finest:
            raise ValueError(
                "with lags the first absorbed factor must be the individual, but another factor "
                "subdivides its groups"
            )
        if lags:
            table = self.source.in_memory("a correction with lags").table
            _, gradients, _ = core.row_terms(self.kernel, table, theta, 1)
            self.lagged = _lagged_gradients(sample, table, gradients[0], lags)

    def _of_rows(self, chunk: Chunk) -> tuple[Array, Array, Array, Any]:
        """Return w, z, c / 2 and r. The last two include the rows' weights."""
        kernel = self.kernel
        linear = Kernel("identity", kernel.packing, kernel.predictors, offsets=kernel.offsets)
        eta, _, _ = core.row_terms(linear, chunk.table, self.theta, 0)
        w = core.row_terms(kernel, chunk.table, self.theta, 2)[2][0, 0]
        z = -w * (np.tanh(eta / 2) if kernel.loss == "logit" else eta)
        inverses = self.inverse_weights[core.levels_of_rows(chunk.table, self.factors)]
        halves = inverses[:, self.finest].sum(axis=1) * chunk.product(kernel.weights) / 2
        if self.lagged is None:
            return w, z, halves, 0.0
        return w, z, halves, self.lagged[chunk.table.positions] * inverses[:, 0]

    def of_scores(self) -> Array:
        """Return minus the bias of the slopes' summed scores."""

        def total(chunk: Chunk) -> Array:
            w, z, halves, lagged = self._of_rows(chunk)
            return np.einsum(
                "i,ij", halves * z + lagged * w, chunk.table.matrix(self.kernel.packing)
            )

        return self.source.total(total, self.kernel.cost)

    def of_effects(self, chunk: Chunk, first: Array, second: Array, psi: Array) -> Array:
        """Return the bias of summed marginal effects, for rows whose offset holds the effects."""
        w, z, halves, lagged = self._of_rows(chunk)
        return np.asarray(((second - z * psi) * halves + (first - w * psi) * lagged).sum(axis=1))


@saved_as("bias_corrected", **LIKELIHOOD_KEYS, lags="lags")
@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class BiasCorrected(MaximumLikelihood):
    """Maximum likelihood, less an estimate of its bias; with the effects refitted there."""

    maximises_likelihood = False

    lags: int

    def problem(self, spec: LikelihoodSpecification, fit: Fit[Any]) -> ProfileLikelihood:
        problem = super().problem(spec, fit)
        assert isinstance(problem, ProfileLikelihood)
        # The others compare with the uncorrected likelihood, and so have its bias.
        problem.offered_tests = ("wald",)
        return problem

    def estimate(
        self,
        spec: LikelihoodSpecification,
        start: Array | None = None,
        maxiter: int = MAXITER,
        tol: float = TOL,
    ) -> Fit[Any]:
        fit = MaximumLikelihood().estimate(spec, start, maxiter, tol)
        return self.corrected(spec, fit) if fit.converged else fit

    def corrected(self, spec: LikelihoodSpecification, plain: Fit[Any]) -> Fit[Any]:
        """Return the correction of a converged fit."""
        problem = self.problem(spec, plain)
        bias = BiasTerms(problem, plain.theta, self.lags).of_scores()
        theta = plain.theta + problem.equations(plain.theta).bread @ bias
        found = problem.with_information(problem.at(theta))
        if not found.optimum.converged:
            raise DataError("the effects could not be fitted at the corrected slopes")
        bread = invert_semidefinite(found.optimum.neg_hessian)
        lags = f", with {self.lags} lag(s) of the scores" if self.lags else ""
        return plain._replace(
            theta=theta,
            value=found.optimum.value,
            bread=bread,
            model_cov=bread,
            details=ProfileDetails(found.state.shifts, self.information),
            effects=problem.effects_of(found.state),
        ).with_notes(
            "The slopes and marginal effects are corrected for incidental-parameter bias "
            f"(Fernández-Val and Weidner, 2016){lags}."
        )
