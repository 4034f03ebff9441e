"""Averages of predictions and of their derivatives in columns, each with its gradient in theta.

A value and its gradient are returned as one vector, with the value first.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from fastlogit._core import Table, core
from fastlogit._data.sample import Sample
from fastlogit._data.sources.base import Chunk, MemorySource, Source
from fastlogit._data.sparse import Block
from fastlogit._estimation.basis import unchanged_packing
from fastlogit._estimation.kernel import ONES, Kernel
from fastlogit._estimation.response import Response
from fastlogit._inference.estimates import keyed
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
        if not fixed:
            return self
        columns = range(self.source.template.width)
        layout = [float(fixed[j]) if j in fixed else j for j in columns]
        return self._replace(source=self.source.select(layout))

    def mean(self, values: Callable[[Chunk], Array], cost: float) -> Array:
        """Return the weighted mean of some values, which have the row on their last axis."""

        def total(chunk: Chunk) -> Array:
            weight = chunk.product(self.weights)
            counted = np.where(weight > 0, values(chunk), 0)  # a row without weight may be NaN
            return np.einsum("...i,i", counted, weight)

        return self.source.total(total, cost) / self.size

    def column_means(self) -> Array:
        """Return the weighted mean of each column."""
        width = self.source.template.width
        kernel = Kernel("identity", unchanged_packing(width), [range(width)], weights=self.weights)
        return kernel.sums(self.source, np.zeros(width), with_hessian=False)[1:] / self.size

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


def summed(response: Response, table: Table, theta: Array, weights: Sequence[int]) -> Array:
    """Return the weighted sum of a table's predictions."""
    kernel, table, params = response.bind(table, theta)
    sums = core.sums(kernel._replace(weights=weights), table, params, False)
    return np.r_[sums[0], sums[1:] @ response.matrix]


def average(response: Response, population: Population, theta: Array) -> Array:
    """Return the mean prediction."""
    kernel = response.kernel._replace(weights=population.weights)
    source = population.fixing(response.fixed).source
    means = kernel.sums(source, response.params(theta), with_hessian=False) / population.size
    return np.r_[means[0], means[1:] @ response.matrix]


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
    ends = np.cumsum([len(predictor) for predictor in response.kernel.predictors])
    predictors = [[*predictor, ONES] for predictor in response.kernel.predictors]
    params = np.insert(response.params(theta), ends, 0)
    intercepts = ends + np.arange(len(ends))
    kernel = response.kernel._replace(predictors=predictors, weights=population.weights)
    _, gradient, neg_hessian = kernel.derivatives(population.fixing(response.fixed).source, params)

    in_group = _group_indicators(predictors, groups)
    # What each group's derivative takes of each entry of the gradient.
    loadings = in_group * params
    multiplied = gradient
    if not times_column:
        in_predictor = _predictor_indicators(predictors)
        totals = loadings @ in_predictor.T
        loadings = np.zeros_like(loadings)
        loadings[:, intercepts] = totals
        multiplied = gradient[intercepts] @ in_predictor
    jacobian = in_group * multiplied - loadings @ neg_hessian  # the product rule
    jacobian = np.delete(jacobian, intercepts, axis=1) @ response.matrix
    return np.column_stack([loadings @ gradient, jacobian]) / population.size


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


class RowDerivatives:
    """The gradient g and the Hessian H of each row's prediction, in its linear predictors."""

    def __init__(
        self, response: Response, table: Table, theta: Array, weights: Sequence[int]
    ) -> None:
        self.matrix = response.matrix
        self.kernel, self.table, self.params = response.bind(table, theta)
        _, self.gradients, self.neg_hessians = core.row_terms(
            self.kernel, self.table, self.params, 2
        )
        self.weights = weights

    def _entering(self, targets: list[int]) -> list[tuple[list[int], list[int]]]:
        """Return, for each predictor, the rates that enter it and the parameter of each."""
        found = []
        first = 0
        for predictor in self.kernel.predictors:
            parameter_of = {column: first + j for j, column in enumerate(predictor) if column >= 0}
            entering = [j for j, column in enumerate(targets) if column in parameter_of]
            found.append((entering, [parameter_of[targets[j]] for j in entering]))
            first += len(predictor)
        return found

    def eta_rates(self, blocks: list[Block], targets: list[int]) -> list[Array]:
        """Return how fast each predictor moves, as the `targets` move at the rates in `blocks`."""
        rates = Table(blocks, len(self.table))
        packing = unchanged_packing(len(targets))
        return [
            core.row_terms(Kernel("identity", packing, [entering]), rates, self.params[own], 0)[0]
            for entering, own in self._entering(targets)
        ]

    def along(self, blocks: list[Block], targets: list[int]) -> Array:
        """Return the summed derivative as the columns move at those rates.

        If eta then moves at the rate v, a row's derivative is g'v. Its own derivative in the
        coefficient of x in eta[a] is g[a] rate(x) + (H v)[a] x.
        """
        width = len(targets)
        weights = [self.table.select([column]).matrix() for column in self.weights]
        rates = Table([*blocks, *weights], len(self.table))
        packing = unchanged_packing(width)
        predictors = [entering for entering, _ in self._entering(targets)]
        parameters = [j for _, own in self._entering(targets) for j in own]
        eta_rates = self.eta_rates(blocks, targets)

        of_rates = Kernel("given", packing, predictors, weights=range(width, rates.width))
        direct = core.score_sums(of_rates, rates, self.gradients, False)[1:]
        of_columns = Kernel("given", self.kernel.packing, self.kernel.predictors, (), self.weights)
        curvature = np.einsum("abi,bi->ai", self.neg_hessians, eta_rates, order="C")
        gradient = -core.score_sums(of_columns, self.table, curvature, False)[1:]
        np.add.at(gradient, parameters, direct)
        return np.r_[direct @ self.params[parameters], gradient @ self.matrix]


def column_groups(sample: Sample) -> dict[tuple[object, int], list[int]]:
    """Map each varying regressor to its columns; equations share those that have one name.

    A key is a name and the number of times that it came earlier in the same equation.
    """
    groups: dict[tuple[object, int], list[int]] = {}
    for design in sample.regressors:
        for key, column in zip(keyed(design.names), design.columns, strict=True):
            if not sample.is_constant(column):
                groups.setdefault(key, []).append(column)
    return groups
