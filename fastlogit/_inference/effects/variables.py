"""The user's variables: a model's regressors, or the columns of data that its formula reads."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from fastlogit._data.formula.coding import as_categories
from fastlogit._data.formula.learn import sorted_levels
from fastlogit._data.formula.terms import Terms
from fastlogit._data.sample import Design, Sample
from fastlogit._data.scan import HAS_FRACTIONS, MAXIMUM, MINIMUM
from fastlogit._data.sources.base import Chunk
from fastlogit._util.errors import DataError, listing
from fastlogit._util.types import Array

from .averages import column_groups

_DISTINCT_COST = 4  # of finding a column's distinct values, in values touched for each row
_FIRST_ROWS = 200  # these usually show that a number has many values


class Variable(NamedTuple):
    """A regressor, or a column of a formula's data."""

    name: Any
    columns: Sequence[int]  # of the table, which hold it as it is
    is_transformed: bool = False  # it also enters terms that have to be built again
    is_factor: bool = False
    levels: list[Any] | None = None  # the values to contrast, if it has no derivative
    low: float = 0.0
    high: float = 0.0
    is_time: bool = False  # dates or durations, which terms turn into numbers or wider classes

    def values(self, chunk: Chunk) -> Array:
        """Return a numeric variable's values."""
        if self.columns:
            return chunk.column(self.columns[0])
        return chunk.extra(self.name).to_numpy(float, na_value=np.nan)


class _Use(NamedTuple):
    """One appearance of a variable in a formula."""

    is_direct: bool  # the term is the variable itself
    is_factor: bool


def formula_terms(designs: Iterable[Design]) -> list[Terms]:
    """Return the terms of those designs that a formula made."""
    return [design.terms for design in designs if design.terms is not None]


def _uses(formulas: list[Terms]) -> dict[str, list[_Use]]:
    uses: dict[str, list[_Use]] = {name: [] for terms in formulas for name in terms.inputs}
    for terms in formulas:
        for position, term in enumerate(terms.terms):
            for expression, _ in term:
                for name in terms.variables.get(expression, ()):
                    uses[name].append(_Use(position in terms.direct, expression in terms.levels))
    return uses


def find_variables(sample: Sample) -> list[Variable]:
    """Return the variables, in the order in which the model names them."""
    formulas = formula_terms(sample.regressors)
    groups = column_groups(sample)
    if not formulas:
        return [
            _with_column_range(sample, Variable(name, columns))
            for (name, _), columns in groups.items()
        ]
    found = []
    for name, uses in _uses(formulas).items():
        variable = Variable(
            name,
            columns=groups.get((name, 0), []) if any(use.is_direct for use in uses) else [],
            is_transformed=not all(use.is_direct for use in uses),
            is_factor=any(use.is_factor for use in uses),
        )
        if variable.is_transformed:
            is_smooth = not all(use.is_factor for use in uses)
            found.append(_with_observed_values(sample, variable, is_smooth))
        elif variable.columns:
            found.append(_with_column_range(sample, variable))
    return found


def _with_column_range(sample: Sample, variable: Variable) -> Variable:
    statistics = sample.statistics[:, variable.columns[0]].tolist()
    low = statistics[MINIMUM]
    high = statistics[MAXIMUM]
    is_dummy = low == 0 and high == 1 and not statistics[HAS_FRACTIONS]
    return variable._replace(low=low, high=high, levels=[0, 1] if is_dummy else None)


def _distinct_values(sample: Sample, name: str, most: int) -> Any:
    """Return a variable's distinct values; of over `most` numbers, some that include both ends."""
    import pandas as pd

    def distinct(values: Any) -> Any:
        if values.dtype.kind in "fiu":
            first = as_categories(values.iloc[: _FIRST_ROWS + most]).distinct
            if len(first) > most:
                ends = pd.Series([values.min(), values.max()], dtype=first.dtype)
                values = pd.concat([first.iloc[: most + 1], ends])
        return as_categories(values).distinct

    return sample.source.total(
        lambda chunk: distinct(chunk.extra(name)),
        _DISTINCT_COST,
        lambda left, right: distinct(pd.concat([left, right])),
    )


def _with_observed_values(sample: Sample, variable: Variable, is_smooth: bool) -> Variable:
    """Give a transformed variable its range, and its levels unless it has a derivative."""
    factors = [
        set(levels)
        for terms in formula_terms(sample.designs.values())
        for expression, levels in terms.levels.items()
        if variable.name in terms.variables.get(expression, ())
    ]
    values = _distinct_values(sample, variable.name, max([2, *map(len, factors)]))
    # What is only cut into fewer classes than it has values is still continuous; but not what is
    # a factor as it stands, such as the year in C(year) + year:educ.
    is_own_factor = any(levels.issuperset(values) for levels in factors)
    is_cut = len(values) > max(map(len, factors), default=0)
    is_continuous = (is_smooth or is_cut) and not is_own_factor
    if values.dtype.kind in "mM" and is_continuous:
        return variable._replace(is_time=True)
    if values.dtype.kind in "fiu":
        variable = variable._replace(low=float(values.min()), high=float(values.max()))
        if is_continuous and set(values) != {0, 1}:
            return variable
    return variable._replace(levels=sorted_levels(values))


def few_values(sample: Sample, variable: Variable, most: int) -> list[float]:
    """Return a numeric variable's distinct values, or none if it has more than `most`."""

    def least(values: Array) -> Array:
        return np.unique(values[~np.isnan(values)])[: most + 1]

    found = sample.source.total(
        lambda chunk: least(variable.values(chunk)),
        _DISTINCT_COST,
        lambda left, right: least(np.r_[left, right]),
    )
    return found.tolist() if len(found) <= most else []


def choose(variables: list[Variable], name: Any) -> Variable:
    """Return the variable of a name."""
    for variable in variables:
        if variable.name == name:
            return variable
    names = listing(variable.name for variable in variables)
    raise DataError(f"the model has no variable {name!r}; it has {names}")
