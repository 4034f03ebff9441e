"""Averages of predictions and of their derivatives in columns, each with its gradient in theta.

Every function returns a value followed by that gradient, on the last axis.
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


class Population(NamedTuple):
    """The rows that effects are averaged over, laid out like a sample's table."""

    source: Source
    weights: tuple[int, ...]
    size: float

    @classmethod
    def of(cls, sample: Sample) -> "Population":
        """Return the sample itself. Variance weights do not count, as they stand for no people."""
        weights = sample.population_weights
        source = sample.source
        size = source.total(lambda c: c.product(weights).sum(), 4) if weights else source.rows
        return cls(source, weights, size)

    @classmethod
    def at_point(cls, row: Array) -> "Population":
        """Return one row."""
        return cls(MemorySource(Table([row[None]], 1)), (), 1)

    def changed(self, change: Callable[[Chunk], Chunk]) -> "Population":
        """Return the same people with other values."""
        return self._replace(source=self.source.mapped(change))

    def fixing(self, fixed: Mapping[int, float]) -> "Population":
        """Return the same people with some columns held constant."""
        return self.changed(lambda chunk: chunk._replace(table=with_constants(chunk.table, fixed)))

    def mean(self, values: Callable[[Chunk], Array], cost: float) -> Array:
        """Return the weighted mean of some values, which have the row on their last axis."""

        def total(chunk: Chunk) -> Array:
            weight = chunk.product(self.weights)
            return np.einsum("...i,i", np.where(weight > 0, values(chunk), 0), weight)

        return self.source.total(total, cost) / self.size

    def median(self, values: Callable[[Chunk], Array]) -> float:
        """Return the weighted median of one value for each row."""
        chunk = self.source.in_memory("a median").chunk()
        x, weight = values(chunk), chunk.product(self.weights)
        if not self.weights:
            return float(np.median(x))
        order = np.argsort(x)
        below = np.cumsum(weight[order])
        middle = [np.searchsorted(below, below[-1] / 2, side) for side in ("left", "right")]
        return float(x[order[middle]].mean())

    def sums(
        self, response: Response, theta: Array, with_hessian: bool
    ) -> tuple[float, Array, Array]:
        """Return a response's mean, and its derivatives in the kernel's own parameters."""
        kernel, params = response.kernel._replace(weights=self.weights), response.params(theta)
        rows = self.fixing(response.fixed).source
        return split_derivatives(kernel.sums(rows, params, with_hessian) / self.size, len(params))


def average(response: Response, population: Population, theta: Array) -> Array:
    """Return the mean prediction."""
    value, gradient, _ = population.sums(response, theta, False)
    return np.r_[value, gradient @ response.matrix]


def column_derivatives(
    response: Response,
    population: Population,
    theta: Array,
    groups: Sequence[Sequence[int]],
    times_column: bool = False,
) -> Array:
    """Return the mean derivative in each group of columns that move together, from one pass.

    With a column of ones added to each index, the driver's gradient holds the mean slope in that
    index and its Hessian that mean's derivatives. A column's own entries hold the same times x.
    """
    predictors = [[*index, ONES] for index in response.kernel.predictors]
    lengths = list(map(len, predictors))
    columns, ones = np.concatenate(predictors), np.cumsum(lengths) - 1
    ends = ones - np.arange(len(ones))
    select, params = (
        np.insert(x, ends, 0, axis=0) for x in (response.matrix, response.params(theta))
    )
    widened = response.with_kernel(predictors=predictors)._replace(
        matrix=select, shift=params - select @ theta
    )
    _, gradient, neg_hessian = population.sums(widened, theta, True)
    rows = np.arange(len(columns)) if times_column else np.repeat(ones, lengths)
    member = np.array([np.isin(columns, group) for group in groups])
    coefficients = member * params
    jacobian = member * gradient[rows] - coefficients @ neg_hessian[rows]
    return np.column_stack([coefficients @ gradient[rows], jacobian @ select])


def row_derivatives(
    response: Response, table: Table, theta: Array, groups: Sequence[Sequence[int]]
) -> Array:
    """Return each row's derivative in each group of columns, without gradients."""
    kernel, table, params = response.bind(table, theta)
    slopes = core.row_terms(kernel, table, params, 1)[1]
    member = np.array([np.isin(np.concatenate(kernel.predictors), group) for group in groups])
    return slopes.T @ _by_index(kernel.predictors) @ (member * params).T


def _by_index(predictors: Sequence[Sequence[int]]) -> Array:
    """Return the 0-1 matrix that says which index each parameter belongs to."""
    return np.repeat(np.eye(len(predictors)), list(map(len, predictors)), axis=1)


def directional_derivatives(response: Response, table: Table, theta: Array, rates: Array) -> Array:
    """Return each row's derivative as the regressors move at some rates; rows come last."""
    kernel, table, params = response.bind(table, theta)
    _, slopes, curves = core.row_terms(kernel, table, params, 2)
    columns, belongs = np.concatenate(kernel.predictors), _by_index(kernel.predictors)
    x = np.vstack([table.matrix(kernel.packing).T, np.ones(len(table))])[columns]
    rates = np.vstack([rates.T, np.zeros(len(table))])[columns]
    index_rates, index = (belongs * params) @ rates, belongs.argmax(axis=0)
    bend = np.einsum("abi,bi->ai", curves, index_rates)
    gradient = slopes[index] * rates - bend[index] * x
    return np.vstack([(slopes * index_rates).sum(axis=0), response.matrix.T @ gradient])


def column_groups(sample: Sample) -> dict[tuple[object, int], list[int]]:
    """Map each varying regressor to its columns; equations share those that have one name."""
    groups: dict[tuple[object, int], list[int]] = {}
    for design in sample.regressors:
        names = design.names
        for j, column in enumerate(design.columns):
            if not sample.is_constant(column):
                groups.setdefault((names[j], names[:j].count(names[j])), []).append(column)
    return groups
