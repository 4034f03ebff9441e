"""The user's variables, and how the columns follow when one of them is changed."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fastlogit._core import Table
from fastlogit._data.formula.parse import MAX_LEVELS, sorted_levels
from fastlogit._data.sample import Sample
from fastlogit._data.scan import HAS_FRACTIONS, MAXIMUM, MINIMUM
from fastlogit._data.sources.base import Chunk
from fastlogit._estimation.response import Response
from fastlogit._util.errors import DataError, listing
from fastlogit._util.types import Array

from .averages import Population, column_groups, directional_derivatives

# About the cube root of the machine's precision, which balances a central difference's errors.
_STEP = 1e-5


@dataclass
class Variable:
    """A regressor, or a column of a formula's data."""

    name: Any
    columns: list[int] = field(default_factory=list)  # of the table, which hold it as it is
    is_transformed: bool = False  # it also enters terms that have to be built again
    is_factor: bool = False
    levels: list[Any] | None = None  # the values to contrast, if it has no derivative
    low: float = 0.0
    high: float = 0.0

    def values(self, chunk: Chunk) -> Array:
        """Return a numeric variable's values."""
        if self.columns:
            return chunk.column(self.columns[0])
        return chunk.extra(self.name).to_numpy(float, na_value=np.nan)


def find_variables(sample: Sample) -> list[Variable]:
    """Return the variables, in the order in which the model names them."""
    designs = [design for design in sample.regressors if design.terms is not None]
    groups = column_groups(sample)
    if not designs:
        found = [Variable(name, columns) for (name, _), columns in groups.items()]
    else:
        named = {name: Variable(name) for design in designs for name in design.terms.inputs}
        smooth = set()
        for terms in (design.terms for design in designs):
            for t, term in enumerate(terms.terms):
                for expression, _ in term:
                    for name in terms.variables.get(expression, ()):
                        named[name].is_transformed |= t not in terms.direct
                        named[name].is_factor |= expression in terms.levels
                        if t in terms.direct:
                            named[name].columns = groups.get((name, 0), [])
                        if expression not in terms.levels:
                            smooth.add(name)
        found = [v for v in named.values() if v.columns or v.is_transformed]
    for variable in found:
        if variable.is_transformed:
            _learn_values(sample, variable, variable.name in smooth)
        else:
            low, high, fraction = sample.statistics[
                [MINIMUM, MAXIMUM, HAS_FRACTIONS], variable.columns[0]
            ].tolist()
            variable.low, variable.high = low, high
            variable.levels = [0, 1] if (low, high, fraction) == (0, 1, 0) else None
    return found


def _learn_values(sample: Sample, variable: Variable, is_smooth: bool) -> None:
    import pandas as pd

    def distinct(values: Any) -> Any:
        values = values.dropna().drop_duplicates()
        if len(values) <= MAX_LEVELS or values.dtype.kind not in "fiu":
            return values
        return values.sort_values().iloc[np.r_[:MAX_LEVELS, -1]]

    values = sample.source.total(
        lambda chunk: distinct(chunk.extra(variable.name)),
        20,
        lambda left, right: distinct(pd.concat([left, right])),
    )
    if values.dtype.kind in "fiu":
        variable.low, variable.high = float(values.min()), float(values.max())
        most = max(
            (
                len(levels)
                for d in sample.designs.values()
                for e, levels in d.terms.levels.items()
                if variable.name in d.terms.variables.get(e, ())
            ),
            default=0,
        )
        if set(values) != {0, 1} and (is_smooth or len(values) > most):
            return
    variable.levels = sorted_levels(values)


def choose(variables: list[Variable], name: Any) -> Variable:
    """Return the variable of a name."""
    for variable in variables:
        if variable.name == name:
            return variable
    names = listing(variable.name for variable in variables)
    raise DataError(f"the model has no variable {name!r}; it has {names}")


@dataclass
class Scenario:
    """The sample's people, with some variables set to fixed values."""

    sample: Sample
    variables: list[Variable]
    observed: Population
    fixed: dict[Any, Any]

    @classmethod
    def at(cls, sample: Sample, at: str | Mapping[Any, Any]) -> "Scenario":
        """Read "overall", "mean", "median" or a mapping from variables to values."""
        scenario = cls(sample, find_variables(sample), Population.of(sample), {})
        if isinstance(at, Mapping):
            return scenario.setting(at)
        if not isinstance(at, str) or at not in ("overall", "mean", "median"):
            raise ValueError(f"at must be 'overall', 'mean', 'median' or a mapping, not {at!r}")
        population = scenario.observed
        numeric = [v for v in scenario.variables if v.low < v.high and not v.is_factor]
        for v in numeric if at != "overall" else ():
            middle = population.mean(v.values, 8) if at == "mean" else population.median(v.values)
            scenario.fixed[v.name] = float(middle)
        return scenario

    def setting(self, values: Mapping[Any, Any]) -> "Scenario":
        """Return the scenario with more variables fixed."""
        for name, value in values.items():
            choose(self.variables, name)
            if np.ndim(value) or value is None or value != value:
                raise DataError(f"{name!r} must be set to one value, not {value!r}")
        return Scenario(self.sample, self.variables, self.observed, {**self.fixed, **values})

    def population(self) -> Population:
        """Return the rows under this scenario."""
        fixed = [(choose(self.variables, name), value) for name, value in self.fixed.items()]
        if any(variable.is_transformed for variable, _ in fixed):
            return self.observed.changed(lambda chunk: Chunk(self._rebuild(chunk, {}), {}))
        return self.observed.fixing(
            {c: value for variable, value in fixed for c in variable.columns}
        )

    def _rebuild(self, chunk: Chunk, changes: Mapping[Any, Any]) -> Table:
        import pandas as pd

        rows, designs = len(chunk.table), self.sample.designs.values()
        names = dict.fromkeys(name for design in designs for name in design.terms.inputs)
        frame = pd.DataFrame({name: chunk.extra(name).array for name in names})
        for name, value in {**self.fixed, **changes}.items():
            frame[name] = value
        blocks = [Table(d.read(frame, "exog").arrays, rows).select(d.kept) for d in designs]
        blocks.append(chunk.table.select(range(self.sample.width, chunk.table.width)))
        return Table([block.matrix() for block in blocks], rows)

    def _rates(self, chunk: Chunk, variable: Variable) -> Array:
        """Return the derivative of each column in a variable, from a parabola through 3 points."""
        x = variable.values(chunk)
        x = np.full_like(x, self.fixed[variable.name]) if variable.name in self.fixed else x
        low, high = np.fmin(variable.low, x), np.fmax(variable.high, x)
        least = np.where((low <= 0) & (high >= 0), 1e-3 * (high - low), 0)
        step = _STEP * np.clip(np.abs(x), least, high - low)
        # Staying inside the range keeps splines within their knots and logarithms defined.
        middle = np.clip(x, low + step, high - step)
        points = np.maximum(middle - step, low), middle, np.minimum(middle + step, high)
        before, at, after = (
            self._rebuild(chunk, {variable.name: point}).matrix()[:, : self.sample.width].T
            for point in points
        )
        left, right = (at - before) / (middle - points[0]), (after - at) / (points[2] - middle)
        smooth = (left + right) / 2 + (x - middle) / step * (right - left)
        # A step, as in I(age > 40), has no derivative; the side without the jump gives the slope.
        jumps = np.abs(right - left) > np.abs(right + left) / 2
        return np.where(jumps, np.where(np.abs(left) < np.abs(right), left, right), smooth).T

    def derivatives(self, responses: list[Response], theta: Array, variable: Variable) -> Array:
        """Return each response's mean derivative through all of a variable's terms."""

        def by_row(chunk: Chunk) -> Array:
            table, rates = self._rebuild(chunk, {}), self._rates(chunk, variable)
            return np.array([directional_derivatives(r, table, theta, rates) for r in responses])

        return self.observed.mean(by_row, len(responses) * (len(theta) + 4))
