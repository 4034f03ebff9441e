"""The terms of one side of a formula, and their columns for any rows.

This one evaluation serves fitting, prediction, marginal effects and every part of a stream.
"""

import ast
import operator
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, reduce
from typing import TYPE_CHECKING, Any

import numpy as np

from fastlogit._data.absorbed import joint_ids
from fastlogit._data.columns import Columns, read_vector
from fastlogit._data.frames import (
    Frame,
    as_frame,
    column_names,
    has_values,
    on_all_rows,
    plain_rows,
    read_frame,
)
from fastlogit._data.sources.partitions import is_partitioned
from fastlogit._data.sparse import Block, on_rows_of_mask
from fastlogit._util import threads
from fastlogit._util.errors import DataError, InferenceWarning, listing, warn
from fastlogit._util.types import Array, Data

from .coding import (
    INTERCEPT,
    Factor,
    Term,
    as_categories,
    as_series,
    is_categorical,
    is_one_column,
    level_codes,
)
from .derived import derive_again
from .expressions import Evaluator, State, tree_of
from .probes import as_table
from .products import TermBuilder

if TYPE_CHECKING:
    import pandas as pd

# A factor that calls one of these deals with missing values itself.
_HANDLES_MISSING = {"fillna", "isna", "isnull", "notna", "notnull", "isnan", "nan_to_num"}
_ROWS_FOR_THREADS = 50_000  # at which coding one factor takes about a millisecond

Values = dict[str, Any]  # of some factors, by their expressions


@dataclass(frozen=True, eq=False)
class Terms:
    """One side of a formula, as plain values that can be saved and sent to workers."""

    terms: list[Term]
    variables: dict[str, list[str]]  # the columns of the data that each factor reads
    context: dict[str, Any]  # what the factors take from the caller's scope
    hidden: Sequence[int] = ()  # terms that give no columns, and only decide how others are coded
    caveats: Sequence[str] = ()  # what an old file failed to keep of these

    # The rest is learnt from the data.
    code: dict[str, str] = field(default_factory=dict)  # of each factor, as it reads single rows
    derived: dict[str, str] = field(default_factory=dict)  # each such column's digest
    optional: Sequence[str] = ()  # those of them whose missing values leave every factor a value
    # The categorical columns that code reads, each as one of no rows.
    categories: dict[str, "pd.Categorical"] = field(default_factory=dict)
    state: State = field(default_factory=dict)  # of transforms, such as center's mean
    levels: dict[str, list[Any]] = field(default_factory=dict)  # of each categorical factor
    names: Sequence[list[str]] = ()  # each term's columns
    direct: Sequence[int] = ()  # terms that are a numeric column as it is, and so need no copy

    @cached_property
    def factors(self) -> list[Factor]:
        """Every factor but the constants, once."""
        return distinct_factors(self.terms)

    @cached_property
    def built_factors(self) -> list[Factor]:
        """The factors of the terms whose columns have to be computed."""
        direct = set(self.direct)
        return distinct_factors([term for j, term in enumerate(self.terms) if j not in direct])

    @cached_property
    def inputs(self) -> list[str]:
        """The columns of the data that are read."""
        return self.inputs_of(self.factors)

    @property
    def has_code(self) -> bool:
        """Whether some factor is more than a column's name."""
        return any(method == "python" for _, method in self.factors)

    @property
    def column_names(self) -> list[str]:
        """The names of the columns, once they are known."""
        shown = [names for j, names in enumerate(self.names) if j not in self.hidden]
        return [name for names in shown for name in names]

    @property
    def width(self) -> int:
        """Their number."""
        return len(self.column_names)

    @cached_property
    def inputs_of_code(self) -> list[str]:
        """The columns that are read by code, and not just named."""
        return self.inputs_of([factor for factor in self.factors if factor[1] == "python"])

    def inputs_of(self, factors: Sequence[Factor]) -> list[str]:
        """Return the columns that some factors read."""
        return list(dict.fromkeys(name for text, _ in factors for name in self.variables[text]))

    def is_only_marked(self, name: str) -> bool:
        """Tell whether no code does more with a column than to mark it by C()."""
        marked = (f"C({name})", f"C({name},")
        return all(
            expression.startswith(marked)
            for expression, method in self.factors
            if method == "python" and name in self.variables[expression]
        )

    def tree(self, expression: str) -> ast.expr:
        """Return the syntax tree of a factor's code."""
        return tree_of(self.code.get(expression, expression))

    @cached_property
    def required(self) -> list[str]:
        """The columns in which a missing value makes the row missing."""

        def handles_missing(expression: str) -> bool:
            nodes = ast.walk(self.tree(expression))
            names = {getattr(node, "attr", None) or getattr(node, "id", None) for node in nodes}
            return not _HANDLES_MISSING.isdisjoint(names.difference(self.variables[expression]))

        strict = [f for f in self.factors if f[1] == "lookup" or not handles_missing(f[0])]
        return [name for name in self.inputs_of(strict) if name not in self.optional]

    @cached_property
    def evaluator(self) -> Evaluator:
        """What evaluates the factors' code."""
        return Evaluator(self.inputs, self.context)

    def evaluate(
        self,
        factors: Sequence[Factor],
        frame: Frame,
        rows: Array,
        learning: State | None = None,
    ) -> Values:
        """Return some factors' values in the rows of a mask.

        Transforms use their own state, unless they are given one to add to as `learning`.
        """
        names = self.inputs_of(factors)
        columns = plain_rows(frame, names, rows, list(filter(self.is_only_marked, names)))
        typed = columns | {
            name: _with_categories(columns[name], like)
            for name, like in self.categories.items()
            if name in columns
        }
        state = dict(self.state) if learning is None else learning
        values = {}
        for expression, method in factors:
            if method == "lookup":
                values[expression] = columns[expression]
                continue
            try:
                values[expression] = self.evaluator(self.tree(expression), typed, state)
            except Exception as error:
                raise DataError(f"{expression} in the formula failed: {error}") from error
            if not _has_rows(values[expression], int(np.count_nonzero(rows))):
                raise DataError(f"{expression} must give one value for each row")
            if learning is None and any(state[call] for call in state.keys() - self.state.keys()):
                raise DataError(
                    f"this old fit lacks what {expression} learnt from its data: fit again"
                )
        return values

    def design_values(
        self, factors: Sequence[Factor], frame: Frame, rows: Array, learning: State | None = None
    ) -> Values:
        """Return the same, with each categorical factor's values as `Categories`."""
        values = self.evaluate(factors, frame, rows, learning)
        categorical = [
            expression
            for expression, each in values.items()
            if (expression in self.levels if self.names else is_categorical(each))
        ]

        def coded(expression: str) -> Values:
            return {expression: as_categories(values[expression])}

        if len(categorical) > 1 and len(frame) > _ROWS_FOR_THREADS:
            return values | threads.total(coded, categorical, operator.or_)
        return reduce(operator.or_, map(coded, categorical), values)

    def builder(self, values: Values, rows: int) -> TermBuilder:
        """Return what makes the terms' columns from the values of all `built_factors`."""
        direct = set(self.direct)
        built = {j: term for j, term in enumerate(self.terms) if j not in direct}
        return TermBuilder(built, values, self.levels, rows)

    def columns(self, frame: Frame) -> Columns:
        """Return the columns for a frame. A row with a missing value comes out as NaN."""
        if not self.built_factors:
            return self.columns_from(frame, {}, None)
        complete = has_values(frame, self.required)
        values = self.design_values(self.built_factors, frame, complete) if complete.any() else {}
        return self.columns_from(frame, values, complete)

    def columns_from(self, frame: Frame, values: Values, complete: Array | None) -> Columns:
        """Return the same from the factors' values in the `complete` rows."""
        built = {} if complete is None else self._built_blocks(values, complete)
        direct = set(self.direct)
        blocks: list[Block] = []
        for position, term in enumerate(self.terms):
            if position in self.hidden:
                continue
            if position in direct:
                blocks += read_vector(frame[variable_name(term)], "a regressor").arrays
            else:
                blocks += built.get(position, [np.ones(())])
        names = self.column_names
        return Columns(blocks, len(frame), len(names), names, terms=self)

    def _built_blocks(self, values: Values, complete: Array) -> dict[int, list[Block]]:
        """Return the columns of each term that reads some data and is not direct."""
        skipped = {*self.direct, *self.hidden}
        wanted = [j for j, term in enumerate(self.terms) if j not in skipped and term != INTERCEPT]
        count = int(np.count_nonzero(complete))
        if count == 0:
            return {j: [np.full((), np.nan)] * len(self.names[j]) for j in wanted}
        builder = self.builder(values, count)
        for j in wanted:
            if builder.width(j) != len(self.names[j]):
                raise DataError(
                    f"{':'.join(text for text, _ in self.terms[j])} in the formula gives "
                    f"{builder.width(j)} columns here, and {len(self.names[j])} before"
                )
        return {j: on_rows_of_mask(builder.blocks(j), complete) for j in wanted}

    def values(self, frame: Frame, learning: State | None = None) -> "pd.Series":
        """Evaluate the single term of an outcome or a keyword. Labels are left uncoded."""
        parts = [self._values_of(factor, frame, learning) for factor in self.factors]
        if len(parts) == 1:
            return parts[0]
        return joint_ids(parts, ":".join(expression for expression, _ in self.factors))

    def _values_of(self, factor: Factor, frame: Frame, learning: State | None) -> "pd.Series":
        import pandas as pd

        expression, method = factor
        if method == "lookup":
            return frame[expression]
        complete = has_values(frame, self.required)
        if not complete.any():
            return pd.Series(np.nan, range(len(frame)), name=expression)
        values = self.evaluate([factor], frame, complete, learning)[expression]
        if not is_one_column(values):
            raise DataError(f"{expression} must give one value for each row")
        return on_all_rows(as_series(values).rename(expression), complete)

    def _read_new(self, data: Data) -> tuple[Frame, "pd.Index | None"]:
        for caveat in self.caveats:
            warn(caveat, InferenceWarning)
        if not self.derived or is_partitioned(data):
            return read_frame(data, self.inputs)
        data = as_frame(data)
        absent = [name for name in self.derived if name not in column_names(data)]
        frame, index = read_frame(data, [name for name in self.inputs if name not in absent])
        for name in absent:
            frame = frame.including(
                {name: derive_again(name, self.derived[name], data, self.context)}
            )
        return frame, index

    def read(self, data: Data) -> Columns:
        """Return the columns for new data."""
        frame, index = self._read_new(data)
        return self.columns(frame)._replace(row_labels=index)

    def read_labels(self, data: Data) -> "pd.Series":
        """Return a keyword's column in new data, as it is."""
        frame, _ = self._read_new(data)
        return self.values(frame)

    def read_values(self, data: Data) -> Array:
        """Return the same as numbers."""
        return self.read_labels(data).to_numpy(float, na_value=np.nan)


def _has_rows(values: Any, count: int) -> bool:
    if hasattr(values, "shape") and not isinstance(values, Mapping):
        return len(values.shape) in (1, 2) and values.shape[0] == count
    return as_table(values, count) is not None


def _with_categories(column: "pd.Series", like: "pd.Categorical") -> "pd.Series":
    """Give a column the categories that it had in the fit, on whose order code may depend."""
    import pandas as pd

    if column.dtype.name == "category" and column.cat.categories.equals(like.categories):
        return column.cat.as_ordered() if like.ordered else column.cat.as_unordered()
    levels = like.categories.tolist()
    codes, unseen = level_codes(column, levels)
    if unseen and like.ordered:
        raise DataError(
            f"{column.name} has the level {listing(unseen)}, which is not among its ordered "
            f"levels, {listing(levels)}"
        )
    values = pd.Categorical.from_codes(codes, levels + unseen, like.ordered)
    return pd.Series(values, column.index, name=column.name)


def distinct_factors(terms: list[Term]) -> list[Factor]:
    """Return every factor of some terms but the constants, once."""
    distinct = dict.fromkeys(factor for term in terms for factor in term)
    return [(expression, method) for expression, method in distinct if method != "literal"]


def variable_name(term: Term) -> str:
    """Return the name of the column that a direct term stands for."""
    expression, _ = term[0]
    return expression
