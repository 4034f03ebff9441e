"""The terms of one side of a formula, and their columns for any rows.

This one evaluation serves fitting, prediction, marginal effects and every part of a stream.
"""

import ast
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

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
from fastlogit._util.errors import DataError, InferenceWarning, listing, warn
from fastlogit._util.types import Array, Data

from .coding import Factor, Term, as_series, is_one_column, level_codes, model_matrix
from .derived import derive_again
from .expressions import Evaluator, State, tree_of
from .probes import as_table

if TYPE_CHECKING:
    import pandas as pd

INTERCEPT = [("1", "literal")]
# A factor that calls one of these deals with missing values itself.
_HANDLES_MISSING = {"fillna", "isna", "isnull", "notna", "notnull", "isnan", "nan_to_num"}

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
    def built_terms(self) -> list[Term]:
        """The terms whose columns have to be computed."""
        direct = set(self.direct)
        return [term for position, term in enumerate(self.terms) if position not in direct]

    @cached_property
    def built_factors(self) -> list[Factor]:
        """The factors of those terms."""
        return distinct_factors(self.built_terms)

    @cached_property
    def inputs(self) -> list[str]:
        """The columns of the data that are read."""
        return self.inputs_of(self.factors)

    @property
    def has_code(self) -> bool:
        """Whether some factor is more than a column's name."""
        return any(method == "python" for _, method in self.factors)

    @property
    def width(self) -> int:
        """The number of columns, once the names are known."""
        return sum(len(names) for j, names in enumerate(self.names) if j not in self.hidden)

    @cached_property
    def inputs_of_code(self) -> list[str]:
        """The columns that are read by code, and not just named."""
        return self.inputs_of([factor for factor in self.factors if factor[1] == "python"])

    def inputs_of(self, factors: Sequence[Factor]) -> list[str]:
        """Return the columns that some factors read."""
        return list(dict.fromkeys(name for text, _ in factors for name in self.variables[text]))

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
        columns = plain_rows(frame, self.inputs_of(factors), rows)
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

    def columns(self, frame: Frame) -> Columns:
        """Return the columns for a frame. A row with a missing value comes out as NaN."""
        if not self.built_factors:
            return self.columns_from(frame, {}, None)
        complete = has_values(frame, self.required)
        values = self.evaluate(self.built_factors, frame, complete) if complete.any() else {}
        return self.columns_from(frame, values, complete)

    def columns_from(self, frame: Frame, values: Values, complete: Array | None) -> Columns:
        """Return the same from the factors' values in the `complete` rows."""
        matrix = self._built_columns(values, complete) if self.built_factors else None
        direct = set(self.direct)
        arrays: list[Array] = []
        names: list[str] = []
        stop = 0  # of the last term's columns in the matrix
        for position, (term, term_names) in enumerate(zip(self.terms, self.names, strict=True)):
            if position not in direct:
                stop += len(term_names)
            if position in self.hidden:
                continue
            if position in direct:
                arrays += read_vector(frame[variable_name(term)], "a regressor").arrays
            elif matrix is None or term == INTERCEPT:
                arrays.append(np.ones(()))
            else:
                arrays.append(matrix[:, stop - len(term_names) : stop])
            names += term_names
        return Columns(arrays, len(frame), len(names), names, terms=self)

    def _built_columns(self, values: Values, complete: Array | None) -> Array:
        assert complete is not None
        width = sum(map(len, self.names)) - len(self.direct)
        count = int(np.count_nonzero(complete))
        if count == 0:
            return np.full((len(complete), width), np.nan)
        matrix, _ = model_matrix(self.built_terms, values, self.levels, count)
        if matrix.shape[1] != width:
            raise DataError(f"the formula gives {matrix.shape[1]} columns here, and {width} before")
        if count == len(complete):
            return matrix
        full = np.full((len(complete), width), np.nan, order="F")
        full[complete] = matrix
        return full

    def values(self, frame: Frame, learning: State | None = None) -> "pd.Series":
        """Evaluate the single factor of an outcome or a keyword. Labels are left uncoded."""
        import pandas as pd

        ((expression, method),) = self.factors
        if method == "lookup":
            return frame[expression]
        complete = has_values(frame, self.required)
        if not complete.any():
            return pd.Series(np.nan, range(len(frame)), name=expression)
        values = self.evaluate(self.factors, frame, complete, learning)[expression]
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

    def read_values(self, data: Data) -> Array:
        """Return the values of a keyword's column in new data."""
        frame, _ = self._read_new(data)
        return self.values(frame).to_numpy(float, na_value=np.nan)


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
