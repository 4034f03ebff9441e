"""Averages of predictions and of their derivatives in columns, each with its gradient in theta.

A value and its gradient are returned as one vector, with the value first.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from fastlogit._core import Table, core
from fastlogit._data.sample import Sample
from fastlogit._data.sources.base import Chunk, MemorySource, Source
from fastlogit._estimation.kernel import ONES
from fastlogit._estimation.response import Response, with_constants
from fastlogit._optimize.newton import split_derivatives
from fastlogit._util.types import Array

_WEIGHT_COST = 4  # of summing one row's weight, in values touched


class Population(NamedTuple):
    """The rows that effects are averaged over, laid out like a sample's table."""

    source: Source
    weights: tuple[int, ...]  # the columns whose product is a row's weight
    size: float  # the sum of the weights

    @classmethod
    def of(cls, sample: Sample) -> "Population":
        """Return the sample's rows. Variance weights are left out: they count no observations."""
        weights = sample.population_weights
        source = sample.source
        if not weights:
            return cls(source, weights, size=source.rows)
        size = source.total(lambda chunk: chunk.product(weights).sum(), _WEIGHT_COST)
        return cls(source, weights, size)

    @classmethod
    def at_point(cls, row: Array) -> "Population":
        """Return a population of one row."""
        return cls(MemorySource(Table([row[None]], 1)), weights=(), size=1)

    def changed(self, change: Callable[[Chunk], Chunk]) -> "Population":
        """Copy the population, with a function applied to each chunk."""
        return self._replace(source=self.source.mapped(change))

    def fixing(self, fixed: Mapping[int, float]) -> "Population":
        """Copy the population, with some columns held constant."""
        return self.changed(lambda chunk: chunk._replace(table=with_constants(chunk.table, fixed)))

    def mean(self, values: Callable[[Chunk], Array], cost: float) -> Array:
        """Return the weighted mean of some values, which have the row on their last axis."""

        def total(chunk: Chunk) -> Array:
            weight = chunk.product(self.weights)
            counted = np.where(weight > 0, values(chunk), 0)  # a row without weight may be NaN
            return np.einsum("...i,i", counted, weight)

        return self.source.total(total, cost) / self.size

    def median(self, values: Callable[[Chunk], Array]) -> float:
        """Return the weighted median of one value for each row, over the rows that have one."""
        chunk = self.source.in_memory("a median").chunk()
        x = values(chunk)
        if not self.weights:
            return float(np.nanmedian(x))
        order = np.argsort(x)[: np.count_nonzero(~np.isnan(x))]  # NaN sorts last
        cumulative = np.cumsum(chunk.product(self.weights)[order])
        half = cumulative[-1] / 2
        # The two differ only if exactly half of the weight lies on each side of a gap.
        lower = np.searchsorted(cumulative, half, side="left")
        upper = np.searchsorted(cumulative, half, side="right")
        return float(x[order[[lower, upper]]].mean())

    def sums(
        self, response: Response, theta: Array, with_hessian: bool
    ) -> tuple[float, Array, Array]:
        """Return a response's mean, gradient and minus Hessian, in the kernel's own parameters."""
        kernel = response.kernel._replace(weights=self.weights)
        params = response.params(theta)
        source = self.fixing(response.fixed).source
        means = kernel.sums(source, params, with_hessian) / self.size
        return split_derivatives(means, len(params))


def average(response: Response, population: Population, theta: Array) -> Array:
    """Return the mean prediction."""
    value, gradient, _ = population.sums(response, theta, with_hessian=False)
    return np.r_[value, gradient @ response.matrix]


def column_derivatives(
    response: Response,
    population: Population,
    theta: Array,
    groups: Sequence[Sequence[int]],
    times_column: bool = False,
) -> Array:
    """Return the mean derivative in each group of columns that move together, from one pass.

    A prediction f has the derivative b df/d(eta) in a column x with the coefficient b. The mean of
    df/d(eta) is the gradient in an intercept of eta, so each linear predictor is given one. With
    `times_column` the mean of x df/d(eta) is wanted, which is the gradient in b itself. Either way
    the Hessian holds that mean's derivatives in the parameters.
    """
    widened, params = _with_zero_intercepts(response, theta)
    _, gradient, neg_hessian = population.sums(widened, theta, with_hessian=True)
    predictors = widened.kernel.predictors
    # For each parameter, the entry of the gradient that it multiplies.
    if times_column:
        entries = np.arange(len(params))
    else:
        lengths = [len(predictor) for predictor in predictors]
        intercepts = np.cumsum(lengths) - 1
        entries = np.repeat(intercepts, lengths)
    in_group = _group_indicators(predictors, groups)
    coefficients = in_group * params
    effects = coefficients @ gradient[entries]
    jacobian = in_group * gradient[entries] - coefficients @ neg_hessian[entries]  # product rule
    return np.column_stack([effects, jacobian @ widened.matrix])


def _with_zero_intercepts(response: Response, theta: Array) -> tuple[Response, Array]:
    """End each linear predictor with an intercept of 0; return that response and its parameters."""
    predictors = response.kernel.predictors
    ends = np.cumsum([len(predictor) for predictor in predictors])
    matrix = np.insert(response.matrix, ends, 0, axis=0)
    params = np.insert(response.params(theta), ends, 0, axis=0)
    widened = response.with_kernel(predictors=[[*predictor, ONES] for predictor in predictors])
    return widened._replace(matrix=matrix, shift=params - matrix @ theta), params


def _group_indicators(
    predictors: Sequence[Sequence[int]], groups: Sequence[Sequence[int]]
) -> Array:
    """Return the matrix whose entry (g, j) says whether parameter j's column is in group g."""
    columns = np.concatenate(predictors)
    return np.array([np.isin(columns, group) for group in groups])


def _predictor_indicators(predictors: Sequence[Sequence[int]]) -> Array:
    """Return the matrix whose entry (a, j) is 1 if parameter j is in linear predictor a, else 0."""
    lengths = [len(predictor) for predictor in predictors]
    return np.repeat(np.eye(len(predictors)), lengths, axis=1)


def row_derivatives(
    response: Response, table: Table, theta: Array, groups: Sequence[Sequence[int]]
) -> Array:
    """Return each row's derivative in each group of columns, without gradients."""
    kernel, table, params = response.bind(table, theta)
    _, eta_gradient, _ = core.row_terms(kernel, table, params, 1)
    coefficients = _group_indicators(kernel.predictors, groups) * params
    return eta_gradient.T @ _predictor_indicators(kernel.predictors) @ coefficients.T


def directional_derivatives(response: Response, table: Table, theta: Array, rates: Array) -> Array:
    """Return each row's derivative as the regressors move at some rates; rows come last.

    With g and H the prediction's gradient and Hessian in eta, and v the rate at which eta moves,
    that is g'v. Its derivative in the coefficient of x in eta[a] is g[a] rate(x) + (H v)[a] x.
    """
    kernel, table, params = response.bind(table, theta)
    _, eta_gradient, eta_neg_hessian = core.row_terms(kernel, table, params, 2)
    # Each parameter's column and its rate. ONES picks the row added last: a constant, at rest.
    columns = np.concatenate(kernel.predictors)
    x = np.vstack([table.matrix(kernel.packing).T, np.ones(len(table))])[columns]
    x_rates = np.vstack([rates.T, np.zeros(len(table))])[columns]

    in_predictor = _predictor_indicators(kernel.predictors)
    eta_rates = (in_predictor * params) @ x_rates
    derivative = (eta_gradient * eta_rates).sum(axis=0)

    predictor_of = in_predictor.argmax(axis=0)
    neg_hessian_rates = np.einsum("abi,bi->ai", eta_neg_hessian, eta_rates)
    gradient = eta_gradient[predictor_of] * x_rates - neg_hessian_rates[predictor_of] * x
    return np.vstack([derivative, response.matrix.T @ gradient])


def column_groups(sample: Sample) -> dict[tuple[object, int], list[int]]:
    """Map each varying regressor to its columns; equations share those that have one name.

    A key is a name and the number of times that it came earlier in the same equation.
    """
    groups: dict[tuple[object, int], list[int]] = {}
    for design in sample.regressors:
        names = design.names
        for j, column in enumerate(design.columns):
            if not sample.is_constant(column):
                repeats = names[:j].count(names[j])
                groups.setdefault((names[j], repeats), []).append(column)
    return groups
