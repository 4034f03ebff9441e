"""A sample with some variables set to other values, and how the columns follow them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fastlogit._data.sample import Sample
from fastlogit._data.sources.base import Chunk
from fastlogit._estimation.response import Response
from fastlogit._util.errors import DataError
from fastlogit._util.types import Array

from .averages import Population, RowDerivatives, summed
from .rebuilt import Rebuilder
from .variables import Variable, choose, find_variables

_COLUMN_COST = 8  # of averaging one column, in values touched


def _mean_where_present(population: Population, variable: Variable) -> float:
    """Return a variable's mean over the rows that have it, as a term may fill in the others."""

    def value_and_presence(chunk: Chunk) -> Array:
        values = variable.values(chunk)
        return np.array([np.nan_to_num(values), ~np.isnan(values)])

    total, share = population.mean(value_and_presence, _COLUMN_COST)
    return float(total / share)


@dataclass(frozen=True)
class Scenario:
    """The sample's rows, with some variables set to fixed values."""

    sample: Sample
    variables: list[Variable]
    observed: Population
    fixed: dict[Any, Any]

    @classmethod
    def at(cls, sample: Sample, at: str | Mapping[Any, Any]) -> "Scenario":
        """Read "overall", "mean", "median" or a mapping from variables to values."""
        variables = find_variables(sample)
        observed = Population.of(sample)
        if isinstance(at, Mapping):
            return cls(sample, variables, observed, {}).setting(at)
        if not isinstance(at, str) or at not in ("overall", "mean", "median"):
            raise ValueError(f"at must be 'overall', 'mean', 'median' or a mapping, not {at!r}")
        fixed = {}
        for variable in variables:
            is_numeric = variable.low < variable.high and not variable.is_factor
            if is_numeric and at == "mean":
                fixed[variable.name] = _mean_where_present(observed, variable)
            elif is_numeric and at == "median":
                fixed[variable.name] = float(observed.median(variable.values))
        return cls(sample, variables, observed, fixed)

    def setting(self, values: Mapping[Any, Any]) -> "Scenario":
        """Return the scenario with more variables fixed."""
        for name, value in values.items():
            choose(self.variables, name)
            if np.ndim(value) or value is None or value != value:
                raise DataError(f"{name!r} must be set to one value, not {value!r}")
        return replace(self, fixed={**self.fixed, **values})

    def population(self) -> Population:
        """Return the rows under this scenario."""
        fixed = [(choose(self.variables, name), value) for name, value in self.fixed.items()]
        if any(variable.is_transformed for variable, _ in fixed):
            return self.observed.changed(
                lambda chunk: Chunk(self._rebuilder(chunk).table(self.variables), {})
            )
        by_column = {column: value for variable, value in fixed for column in variable.columns}
        return self.observed.fixing(by_column)

    def _rebuilder(self, chunk: Chunk) -> Rebuilder:
        return Rebuilder(self.sample, chunk, self.fixed)

    def _mean(self, sums: Callable[[Chunk], Array], responses: list[Response]) -> Array:
        source = self.observed.source
        cost = responses[0].kernel.cost_on(source, with_hessian=False)
        return source.total(sums, cost) / self.observed.size

    def level_means(self, responses: list[Response], theta: Array, variable: Variable) -> Array:
        """Return the mean of each response at each of a variable's levels, from one reading."""
        levels = variable.levels
        assert levels is not None
        weights = self.observed.weights

        def sums(chunk: Chunk) -> Array:
            rebuilder = self._rebuilder(chunk)
            tables = (rebuilder.table(self.variables, {variable.name: each}) for each in levels)
            return np.array(
                [[summed(each, table, theta, weights) for each in responses] for table in tables]
            )

        return self._mean(sums, responses)

    def derivatives(
        self, responses: list[Response], theta: Array, variables: list[Variable]
    ) -> Array:
        """Return each response's mean derivative through all the terms of each variable."""
        weights = self.observed.weights

        def sums(chunk: Chunk) -> Array:
            rebuilder = self._rebuilder(chunk)
            table = rebuilder.table(self.variables)
            rows = [RowDerivatives(each, table, theta, weights) for each in responses]
            rates = map(rebuilder.rates, variables)
            return np.array([[each.along(*rate) for each in rows] for rate in rates])

        return self._mean(sums, responses)
