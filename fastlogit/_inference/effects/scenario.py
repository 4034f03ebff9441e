"""A sample with some variables set to other values, and how the columns follow them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fastlogit._core import Table
from fastlogit._data.new_rows import read_design
from fastlogit._data.sample import Sample
from fastlogit._data.sources.base import Chunk
from fastlogit._estimation.response import Response
from fastlogit._util.errors import DataError
from fastlogit._util.types import Array

from .averages import Population, directional_derivatives
from .variables import Variable, choose, find_variables, formula_terms

# About the cube root of the machine's precision, which balances a central difference's errors.
_STEP = 1e-5
# A step is relative to the value; but near zero to this share of the variable's range.
_LEAST_SIZE = 1e-3
_COLUMN_COST = 8  # of averaging one column, in values touched


def _nearer_to_zero(first: Array, second: Array) -> Array:
    return np.where(np.abs(first) < np.abs(second), first, second)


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
            return self.observed.changed(lambda chunk: Chunk(self._rebuild(chunk, {}), {}))
        by_column = {column: value for variable, value in fixed for column in variable.columns}
        return self.observed.fixing(by_column)

    def _rebuild(self, chunk: Chunk, changes: Mapping[Any, Any]) -> Table:
        """Pass a chunk's variables through the formula again, with further changes."""
        import pandas as pd

        rows = len(chunk.table)
        designs = self.sample.designs.values()
        names = dict.fromkeys(name for terms in formula_terms(designs) for name in terms.inputs)
        frame = pd.DataFrame({name: chunk.extra(name).array for name in names})
        for name, value in {**self.fixed, **changes}.items():
            frame[name] = value
        read = [read_design(design, frame, "exog") for design in designs]
        blocks = [Table(columns.arrays, rows).select(used) for columns, used in read]
        blocks.append(chunk.table.select(range(self.sample.width, chunk.table.width)))
        return Table([block.matrix() for block in blocks], rows)

    def _column_derivatives(self, chunk: Chunk, variable: Variable) -> Array:
        """Return the derivative of each column in a variable, from a parabola through 3 points."""
        x = variable.values(chunk)
        if variable.name in self.fixed:
            x = np.full_like(x, self.fixed[variable.name])
        low = np.fmin(variable.low, x)
        high = np.fmax(variable.high, x)
        least = np.where((low <= 0) & (high >= 0), _LEAST_SIZE * (high - low), 0)
        step = _STEP * np.clip(np.abs(x), least, high - low)
        # Staying inside the range keeps splines within their knots and logarithms defined.
        middle = np.clip(x, low + step, high - step)
        below = np.maximum(middle - step, low)
        above = np.minimum(middle + step, high)

        def columns_at(point: Array) -> Array:
            return self._rebuild(chunk, {variable.name: point}).matrix()[:, : self.sample.width].T

        at_below = columns_at(below)
        at_middle = columns_at(middle)
        at_above = columns_at(above)
        left = (at_middle - at_below) / (middle - below)
        right = (at_above - at_middle) / (above - middle)
        smooth = (left + right) / 2 + (x - middle) / step * (right - left)
        # A jump, as in I(age > 40), has no derivative; the side without the jump gives one.
        jumps = np.abs(right - left) > np.abs(right + left) / 2
        one_sided = _nearer_to_zero(left, right)
        # I(age == 40) jumps on both sides, so its derivative is taken just beside the point.
        if (spikes := left * right < 0).any():
            halfway = (middle + above) / 2
            beside = (at_above - columns_at(halfway)) / (above - halfway)
            one_sided = np.where(spikes, _nearer_to_zero(beside, one_sided), one_sided)
        # Where a term fills in a missing value, the variable moves nothing.
        return np.where(np.isnan(x), 0, np.where(jumps, one_sided, smooth)).T

    def derivatives(self, responses: list[Response], theta: Array, variable: Variable) -> Array:
        """Return each response's mean derivative through all of a variable's terms."""

        def by_row(chunk: Chunk) -> Array:
            table = self._rebuild(chunk, {})
            direction = self._column_derivatives(chunk, variable)
            return np.array(
                [directional_derivatives(each, table, theta, direction) for each in responses]
            )

        return self.observed.mean(by_row, len(responses) * (len(theta) + 4))
