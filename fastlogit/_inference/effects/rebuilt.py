"""A chunk's columns at other values of its variables. Only the terms that read those are built."""

from collections.abc import Collection, Mapping
from functools import cache, cached_property, partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from fastlogit._core import Table
from fastlogit._data.formula.coding import Coded, Factor, code_factor
from fastlogit._data.formula.products import TermBuilder, multiply
from fastlogit._data.formula.terms import Terms, Values, distinct_factors
from fastlogit._data.frames import Frame
from fastlogit._data.sample import ABSENT, Design, Sample
from fastlogit._data.sources.base import Chunk
from fastlogit._data.sparse import Block, own_blocks
from fastlogit._util.types import Array

from .slopes import numerical_slopes
from .variables import Variable, formula_terms

if TYPE_CHECKING:
    import pandas as pd


class NewColumns(NamedTuple):
    """Some new columns, and the one of the sample's table that each belongs to, or ABSENT."""

    blocks: list[Block]
    targets: list[int]


def terms_reading(terms: Terms, names: Collection[Any]) -> list[int]:
    """Return the positions of the terms that are built from any of some variables."""
    skipped = {*terms.direct, *terms.hidden}
    return [
        position
        for position, term in enumerate(terms.terms)
        if position not in skipped
        and any(name in names for text, _ in term for name in terms.variables.get(text, ()))
    ]


def _formula_designs(sample: Sample) -> list[tuple[Design, Terms]]:
    return [(design, design.terms) for design in sample.regressors if design.terms is not None]


def _constant_series(value: Any, rows: int) -> "pd.Series":
    import pandas as pd

    return pd.Series(value, index=pd.RangeIndex(rows))


class Rebuilder:
    """One chunk of a sample, in which some variables are `fixed`."""

    def __init__(self, sample: Sample, chunk: Chunk, fixed: Mapping[Any, Any]) -> None:
        self.sample = sample
        self.chunk = chunk
        self.fixed = fixed
        self.rows = len(chunk.table)
        self._known: dict[tuple[Terms, str], Any] = {}  # factors' values under `fixed` alone

    def _frame(self, names: Collection[str], changes: Mapping[Any, Any], rows: int) -> Frame:
        """Return the first rows of some variables."""
        given = {**self.fixed, **changes}
        columns = {
            name: _constant_series(given[name], rows)
            if name in given
            else self.chunk.extra(name).iloc[:rows].reset_index(drop=True)
            for name in names
        }
        return Frame(columns, rows)

    def _evaluate(self, terms: Terms, factor: Factor, changes: Mapping[Any, Any], rows: int) -> Any:
        frame = self._frame(terms.inputs_of([factor]), changes, rows)
        return terms.design_values([factor], frame, np.ones(rows, bool))[factor[0]]

    def _values(self, terms: Terms, factor: Factor, changes: Mapping[Any, Any]) -> Any:
        expression, _ = factor
        names = terms.variables[expression]
        if expression in terms.levels and all(
            name in changes or name in self.fixed for name in names
        ):
            level = self._evaluate(terms, factor, changes, 1)
            return level._replace(codes=np.repeat(level.codes, self.rows))
        if any(name in changes for name in names):
            return self._evaluate(terms, factor, changes, self.rows)
        if (terms, expression) not in self._known:
            self._known[terms, expression] = self._evaluate(terms, factor, {}, self.rows)
        return self._known[terms, expression]

    @cached_property
    def _first_values(self) -> dict[Terms, Values]:
        """Every factor's value in one row, which is enough to decide how terms are coded."""
        return {
            terms: terms.design_values(
                terms.built_factors,
                self._frame(terms.inputs_of(terms.built_factors), {}, 1),
                np.ones(1, bool),
            )
            for terms in formula_terms(self.sample.regressors)
        }

    def _builder(
        self, terms: Terms, positions: list[int], changes: Mapping[Any, Any]
    ) -> TermBuilder:
        factors = distinct_factors([terms.terms[position] for position in positions])
        values = {factor[0]: self._values(terms, factor, changes) for factor in factors}
        return terms.builder(self._first_values[terms] | values, self.rows)

    @cached_property
    def _own_blocks(self) -> list[Block]:
        return own_blocks(self.chunk.table)

    def table(self, variables: Collection[Variable], changes: Mapping[Any, Any] = {}) -> Table:
        """Return the chunk's table under `fixed` and further changes, each to one value."""
        given = {**self.fixed, **changes}
        table = self.chunk.table
        layout: list[int | float] = list(range(table.width))
        for variable in variables:
            for column in variable.columns if variable.name in given else ():
                layout[column] = float(given[variable.name])
        new = NewColumns([], [])
        for design, terms in _formula_designs(self.sample):
            if positions := terms_reading(terms, given):
                builder = self._builder(terms, positions, changes)
                for position in positions:
                    new.blocks.extend(builder.blocks(position))
                    new.targets.extend(design.term_columns(position))
        for j, target in enumerate(new.targets):
            if target != ABSENT:
                layout[target] = table.width + j
        if new.blocks:
            table = Table([*self._own_blocks, *new.blocks], self.rows)
        return table.select(layout)

    def rates(self, variable: Variable) -> NewColumns:
        """Return the derivatives of the columns in a variable. Those of one target add up."""
        found = NewColumns([np.ones(())] * len(variable.columns), list(variable.columns))
        for design, terms in _formula_designs(self.sample):
            positions = terms_reading(terms, [variable.name])
            if not positions:
                continue
            builder = self._builder(terms, positions, {})
            for factor in distinct_factors([terms.terms[position] for position in positions]):
                expression, _ = factor
                if variable.name not in terms.variables[expression] or expression in terms.levels:
                    continue
                slopes = cache(partial(self._slopes, terms, factor, variable))
                for position in positions:
                    columns = design.term_columns(position)
                    for span, blocks in builder.replacing(position, expression, slopes):
                        found.blocks.extend(blocks)
                        found.targets.extend(columns[span])
        return found

    def _slopes(self, terms: Terms, factor: Factor, variable: Variable, is_reduced: bool) -> Coded:
        """Return the derivatives of a numeric factor's columns."""
        expression, method = factor
        if method == "lookup":
            return Coded([expression], [np.ones(self.rows)])

        def columns_at(point: Array) -> Array:
            values = self._evaluate(terms, factor, {variable.name: point}, self.rows)
            return np.array(code_factor(expression, values, {}, is_reduced, self.rows).columns)

        x = variable.values(self.chunk)
        if variable.name in self.fixed:
            x = np.full_like(x, self.fixed[variable.name])
        slopes = numerical_slopes(columns_at, x, variable.low, variable.high)
        return Coded([expression] * len(slopes), list(slopes))


def level_columns(sample: Sample, variable: Variable) -> NewColumns | None:
    """Return a factor's columns, with a row for each level; None if other variables enter them."""
    import pandas as pd

    assert variable.levels is not None
    count = len(variable.levels)
    frame = Frame({variable.name: pd.Series(variable.levels)}, count)
    found = NewColumns([], [])
    for design, terms in _formula_designs(sample):
        for position in terms_reading(terms, [variable.name]):
            factor, *others = terms.terms[position]
            expression, _ = factor
            if others or terms.variables[expression] != [variable.name]:
                return None
            values = terms.design_values([factor], frame, np.ones(count, bool))[expression]
            # The names of its columns tell whether the factor has lost one.
            for is_reduced in (True, False) if expression in terms.levels else ():
                coded = code_factor(expression, values, terms.levels, is_reduced, count)
                if coded.names == terms.names[position]:
                    break
            else:
                return None
            found.blocks.extend(multiply([coded], 1, count))
            found.targets.extend(design.term_columns(position))
    return None if variable.columns else found
