"""Average effects in a model with absorbed effects, after Fernández-Val and Weidner (2016).

Let D be a row's marginal effect, and D1 and D2 its derivatives in the linear predictor. An error
in the absorbed effects moves the sum of D by the sum of g psi, where g is a row's gradient and
psi the fit of D1 / w on the effects, with the weights w of the information.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from fastlogit._core import Table, core
from fastlogit._data.sources.base import Chunk, with_fewer_chunks
from fastlogit._estimation.absorbed.profile import ProfileLikelihood
from fastlogit._estimation.kernel import ONES
from fastlogit._estimation.problem import Fit
from fastlogit._estimation.response import Response
from fastlogit._inference.covariance.settings import CovarianceSettings
from fastlogit._inference.estimates import Estimates, roots_of
from fastlogit._util.types import Array

from .averages import RowDerivatives
from .rebuilt import Rebuilder
from .scenario import Scenario
from .variables import Variable

_STEP = 1e-4  # in the predictor, for a prediction's third derivative

# Takes a chunk, and its rows' D1, D2 and psi; returns that chunk's part of the sums' bias.
Bias = Callable[[Chunk, Array, Array, Array], Array]


def _curve(response: Response, table: Table, theta: Array, shift: float = 0.0) -> Array:
    """Return a prediction's first two derivatives in its predictor, after a shift of that."""
    kernel, table, params = response.bind(table, theta)
    kernel = kernel._replace(predictors=[[*kernel.predictors[0], ONES]])
    _, gradients, neg_hessians = core.row_terms(kernel, table, np.append(params, shift), 2)
    return np.array([gradients[0], -neg_hessians[0, 0]])


def _row_slopes(
    scenario: Scenario, response: Response, theta: Array, variables: list[Variable], chunk: Chunk
) -> Array:
    """Return D1 and D2, as (2, effects, rows)."""
    rebuilder = Rebuilder(scenario.sample, chunk, scenario.fixed)
    table = rebuilder.table(scenario.variables)
    below, above = (_curve(response, table, theta, shift)[1] for shift in (-_STEP, _STEP))
    higher = np.array([_curve(response, table, theta)[1], (above - below) / (2 * _STEP)])
    rows = RowDerivatives(response, table, theta, ())
    slopes = []
    for variable in variables:
        if variable.levels is None:
            slopes.append(higher * rows.eta_rates(*rebuilder.rates(variable))[0])
            continue
        first, *others = (
            _curve(response, rebuilder.table(scenario.variables, {variable.name: level}), theta)
            for level in variable.levels
        )
        slopes += [other - first for other in others]
    return np.stack(slopes, axis=1)


class AbsorbedAverages(NamedTuple):
    """What the errors of average effects need of a fit with absorbed effects."""

    problem: ProfileLikelihood
    fit: Fit[Any]
    settings: CovarianceSettings
    df: float | None  # Student's, or None for the normal distribution
    bias: Bias | None = None

    def estimates(
        self, scenario: Scenario, response: Response, variables: list[Variable], means: Array
    ) -> Estimates:
        """Take the means over the kept rows, each with its gradient in theta at fixed effects."""
        sample = scenario.sample
        theta = self.fit.theta
        factors = sample.factors
        weights = sample.population_weights
        level_count = len(sample.absorption.kept)
        source = scenario.observed.source
        cost = with_fewer_chunks(8 * len(means), level_count, source.rows)

        def by_level(chunk: Chunk) -> Array:
            first, _ = _row_slopes(scenario, response, theta, variables, chunk)
            levels = core.levels_of_rows(chunk.table, factors).T
            terms = first * chunk.product(weights)
            return np.sum([[np.bincount(f, row, level_count) for row in terms] for f in levels], 0)

        slope_sums = source.total(by_level, cost).T
        psi = self.problem.solve_levels(theta, slope_sums)
        sums = means * scenario.observed.size
        # The effects follow the slopes, by minus the columns' projections on them.
        following = self.problem.state_at(theta).shifts[:, :-1] @ self.problem.coordinates.matrix
        jacobian = sums[:, 1:] + slope_sums.T @ following
        variances = self._variances(jacobian, psi, slope_sums)

        values = sums[:, 0]
        if (bias := self.bias) is not None:

            def of_chunk(chunk: Chunk) -> Array:
                first, second = _row_slopes(scenario, response, theta, variables, chunk)
                fitted = psi[core.levels_of_rows(chunk.table, factors)].sum(axis=1).T
                return bias(chunk, first, second, fitted)

            values = values - source.total(of_chunk, cost)
        # A row whose effect is infinite has a marginal effect of 0.
        size = scenario.observed.size + sample.absorption.weight_at_ends
        return Estimates(values / size, roots_of(variances) / size, self.df)

    def _variances(self, jacobian: Array, psi: Array, slope_sums: Array) -> Array:
        problem = self.problem
        fit = self.fit
        loadings = fit.bread @ jacobian.T
        if self.settings.kind == "nonrobust":
            of_slopes = np.einsum("ij,ji->i", jacobian, loadings)
            return fit.dispersion * (of_slopes + np.einsum("ij,ij->j", psi, slope_sums))
        scores = problem.scores(fit.theta)
        kernel = problem.kernel
        factors = problem.sample.factors

        def influence(chunk: Chunk) -> Array:
            _, gradients, _ = core.row_terms(kernel, scores.table_of(chunk), fit.theta, 1)
            fitted = psi[core.levels_of_rows(chunk.table, factors)].sum(axis=1)
            weighted = gradients[0] * chunk.product(kernel.weights)
            return scores(chunk) @ loadings + weighted[:, None] * fitted

        return self.settings.meat_of(problem, influence).diagonal()
