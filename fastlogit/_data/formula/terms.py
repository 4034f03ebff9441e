"""The terms of one side of a formula, and how their columns are built from a data frame."""

import re
import warnings
from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from fastlogit._data.columns import NUMERIC_KINDS, Columns, as_pandas, is_pandas, read_vector
from fastlogit._data.sources.partitions import is_partitioned
from fastlogit._util.errors import DataError, InferenceWarning, listing, warn
from fastlogit._util.types import Array, Data

if TYPE_CHECKING:
    import pandas as pd

# A factor is the pair (expression, method), in a plain tuple because saved files hold it so.
# The method is how formulaic evaluates it: "lookup" for a column's name, "python" for code, and
# "literal" for a number.
Factor = tuple[str, str]
# A term is a product of factors: `a:b` has two.
Term = list[Factor]
INTERCEPT = [("1", "literal")]
# A factor that calls one of these deals with missing values itself.
_HANDLES_MISSING = re.compile(r"\b(fillna|isna|isnull|notna|notnull|isnan|nan_to_num)\b")
# The type in which a formula sees a numeric column, by its `dtype.kind`.
_WIDEST_TYPES = {"f": np.float64, "i": np.int64, "u": np.int64, "b": np.bool_}


@dataclass
class Terms:
    """One side of a formula, as plain values that can be saved and sent to workers.

    The last four fields start empty, and are learnt from the rows that are fitted.
    """

    terms: list[Term]
    variables: dict[str, list[str]]  # the columns of the data that each factor reads
    context: dict[str, Any]  # what the factors take from the caller's scope
    hide_intercept: bool = False  # it only decides how categories are coded
    caveats: list[str] = field(default_factory=list)  # what an old file failed to keep of these
    state: dict[str, Any] = field(default_factory=dict)  # of transforms, such as center's mean
    levels: dict[str, list[Any]] = field(default_factory=dict)  # of each categorical factor
    names: list[list[str]] = field(default_factory=list)  # each term's columns
    direct: list[int] = field(default_factory=list)  # terms that are a numeric column as it is

    @cached_property
    def factors(self) -> list[Factor]:
        """Every factor but the constants, once."""
        return distinct_factors(self.terms)

    @cached_property
    def inputs(self) -> list[str]:
        """The columns of the data that are read."""
        return list(dict.fromkeys(name for names in self.variables.values() for name in names))

    @cached_property
    def required(self) -> list[str]:
        """The columns in which a missing value makes the row missing."""
        required = []
        for expression, names in self.variables.items():
            if not _HANDLES_MISSING.search(expression):
                required += names
        return list(dict.fromkeys(required))

    def evaluate(
        self, factor: Factor, frame: "pd.DataFrame", context: Mapping[str, Any] = {}
    ) -> Any:
        """Return a factor's values. A stateful transform learns its state on first use."""
        from formulaic.transforms import TRANSFORMS
        from formulaic.utils.layered_mapping import LayeredMapping
        from formulaic.utils.stateful_transforms import stateful_eval

        expression, method = factor
        if method == "lookup":
            return frame[expression]
        data = LayeredMapping(
            {name: frame[name] for name in self.variables[expression]}, name="data"
        )
        scope = LayeredMapping(data, context, self.context, TRANSFORMS)
        try:
            with np.errstate(divide="ignore", invalid="ignore"):
                return stateful_eval(expression, scope, {}, self.state, None)
        except Exception as error:
            raise DataError(f"{expression} in the formula failed: {error}") from error

    def expand(self, frame: "pd.DataFrame") -> Any:
        """Return formulaic's model matrix for all terms but the direct ones."""
        from formulaic import ModelSpec, SimpleFormula
        from formulaic.parser import types

        terms = []
        used_columns: set[str] = set()
        for position, term in enumerate(self.terms):
            if position in self.direct:
                continue
            factors = []
            for expression, method in term:
                factors.append(types.Factor(expression, eval_method=method))
                used_columns.update(self.variables.get(expression, ()))
            terms.append(types.Term(factors))
        spec = ModelSpec(
            SimpleFormula(terms, _ordering="none"),
            na_action="ignore",
            output="numpy",
            transform_state=self.state,
            encoder_state={
                expression: (types.Factor.Kind.CATEGORICAL, {"categories": levels})
                for expression, levels in self.levels.items()
            },
        )
        # Other columns are left out, lest one named C or I hide the function of that name.
        with np.errstate(divide="ignore", invalid="ignore"):
            return spec.get_model_matrix(frame[list(used_columns)], context=self.context)

    def needs_formulaic(self) -> bool:
        """Return whether any term is more than the intercept or a numeric column as it is."""
        return any(
            position not in self.direct and term != INTERCEPT
            for position, term in enumerate(self.terms)
        )

    def columns(self, frame: "pd.DataFrame", complete: Array | None = None) -> Columns:
        """Return the columns for a frame. Rows that are not `complete` come out as NaN."""
        if self.needs_formulaic():
            matrix = self._build_matrix(frame, complete)
        else:
            matrix = np.empty((len(frame), 0))
        arrays: list[Array] = []
        names: list[str] = []
        start = 0  # of the next term's columns in the matrix
        for position, (term, term_names) in enumerate(zip(self.terms, self.names, strict=True)):
            if position in self.direct:
                arrays += read_vector(frame[variable_name(term)], "a regressor").arrays
            else:
                block = matrix[:, start : start + len(term_names)]
                start += len(term_names)
                if term == INTERCEPT and self.hide_intercept:
                    continue
                arrays.append(np.ones(()) if term == INTERCEPT else block)
            names += term_names
        return Columns(arrays, len(frame), len(names), names, terms=self)

    def _build_matrix(self, frame: "pd.DataFrame", complete: Array | None) -> Array:
        """Return the columns of all terms but the direct ones, with NaN in incomplete rows."""
        width = sum(
            len(names) for position, names in enumerate(self.names) if position not in self.direct
        )
        if complete is None:
            complete = has_values(frame, self.required)
        rows = plain_rows(frame[self.inputs], complete)
        if len(rows) == 0:
            return np.full((len(frame), width), np.nan)
        lacks_level = self._rows_without_level(rows)
        try:
            # formulaic warns of missing categories; those rows are made NaN below.
            with warnings.catch_warnings(action="ignore") if lacks_level.any() else nullcontext():
                matrix = np.asarray(unwrap(self.expand(rows)), dtype=float)
        except Exception as error:
            raise DataError(f"the formula's columns could not be built: {error}") from error
        if lacks_level.any():
            matrix = np.where(lacks_level[:, None], np.nan, matrix)
        if len(rows) == len(frame):
            return matrix
        full = np.full((len(frame), width), np.nan, order="F")
        full[complete] = matrix
        return full

    def _rows_without_level(self, rows: "pd.DataFrame") -> Array:
        """Return the mask of rows where a categorical factor is missing. Raise at a new level."""
        import pandas as pd

        lacks_level = np.zeros(len(rows), bool)
        for factor in self.factors:
            expression, _ = factor
            if expression not in self.levels:
                continue
            values = pd.Series(unwrap(self.evaluate(factor, rows)))
            known = set(self.levels[expression])
            unseen = [level for level in values.dropna().unique() if level not in known]
            if unseen:
                raise DataError(
                    f"{expression} has the level {listing(unseen)}, which is not among the "
                    f"model's levels, {listing(self.levels[expression])}"
                )
            lacks_level |= values.isna().to_numpy()
        return lacks_level

    def values(self, frame: "pd.DataFrame") -> "pd.Series":
        """Evaluate the single factor of an outcome or a keyword. Labels are left uncoded."""
        import pandas as pd

        (factor,) = self.factors
        expression, method = factor
        if method == "lookup":
            return frame[expression]
        complete = has_values(frame, self.required)
        values = unwrap(self.evaluate(factor, plain_rows(frame[self.inputs], complete)))
        if np.shape(values) != (complete.sum(),):
            raise DataError(f"{expression} must give one value for each row")
        series = pd.Series(values, name=expression).set_axis(np.flatnonzero(complete))
        return series if complete.all() else series.reindex(range(len(frame)))

    def read(self, data: Data) -> Columns:
        """Return the columns for new data."""
        for caveat in self.caveats:
            warn(caveat, InferenceWarning)
        frame, index = read_frame(data, self.inputs)
        return self.columns(frame)._replace(row_labels=index)

    def read_values(self, data: Data) -> Array:
        """Return the values of a keyword's column in new data."""
        frame, _ = read_frame(data, self.inputs)
        return self.values(frame).to_numpy(float, na_value=np.nan)


def distinct_factors(terms: list[Term]) -> list[Factor]:
    """Return every factor of some terms but the constants, once."""
    distinct = dict.fromkeys(factor for term in terms for factor in term)
    return [(expression, method) for expression, method in distinct if method != "literal"]


def variable_name(term: Term) -> str:
    """Return the name of the column that a direct term stands for."""
    expression, _ = term[0]
    return expression


def unwrap(values: Any) -> Any:
    """Take values out of formulaic's proxies."""
    return getattr(values, "__wrapped__", values)


def as_frame(data: Data) -> Data:
    """Turn a mapping, a record array or one labelled row into a frame; pass frames on."""
    import pandas as pd

    if isinstance(data, Mapping):
        try:
            is_one_row = all(map(np.isscalar, data.values()))
            return pd.DataFrame(data, index=[0] if is_one_row else None)
        except ValueError as error:
            raise DataError(f"the data do not form a table: {error}") from None
    if isinstance(data, pd.Series):
        is_one_row = data.index.dtype.kind == "O"  # its index holds the names of variables
        return data.to_frame().T.infer_objects() if is_one_row else data.to_frame()
    if isinstance(data, np.ndarray) and data.dtype.names:
        return pd.DataFrame(data)
    return data


def column_names(data: Data) -> list[Any]:
    """Return the names of a frame's columns."""
    if hasattr(data, "schema") and hasattr(data.schema, "names") and not is_pandas(data):
        names = data.schema.names
        return list(names() if callable(names) else names)
    if hasattr(data, "columns"):
        return list(data.columns)
    raise DataError(f"a formula needs a data frame or a mapping, not {type(data).__name__}")


def read_frame(data: Data, names: list[str]) -> tuple["pd.DataFrame", "pd.Index | None"]:
    """Return some columns as a pandas frame numbered from 0, and the data's own pandas index."""
    if is_partitioned(data):
        raise DataError("this needs its rows in memory; pass one part of the data at a time")
    data = as_frame(data)
    available = column_names(data)
    if absent := [name for name in names if name not in available]:
        raise DataError(f"the data lack {listing(absent)}")
    if repeated := [name for name in names if available.count(name) > 1]:
        raise DataError(f"the data have more than one column named {listing(repeated)}")
    if not is_pandas(data):
        frame = as_pandas(data, names)
        if frame is None:
            raise DataError(f"cannot read a {type(data).__name__}; collect it into a data frame")
        return frame, None
    import pandas as pd

    columns = {name: data[name].array for name in names}
    return pd.DataFrame(columns, index=pd.RangeIndex(len(data)), copy=False), data.index


def has_values(frame: "pd.DataFrame", names: list[str]) -> Array:
    """Return the mask of rows where none of some columns is missing."""
    complete = np.ones(len(frame), bool)
    for name in names:
        complete &= frame[name].notna().to_numpy()
    return complete


def plain_rows(frame: "pd.DataFrame", rows: Array) -> "pd.DataFrame":
    """Return some rows, in types that formulaic reads and that arithmetic cannot overflow."""
    if not rows.all():
        frame = frame[rows].reset_index(drop=True)
    new_types: dict[str, type] = {}
    for name, dtype in frame.dtypes.items():
        if dtype.kind in NUMERIC_KINDS:
            widest = _WIDEST_TYPES[dtype.kind]
            if dtype != widest:
                new_types[name] = np.float64 if frame[name].hasnans else widest
        elif dtype.kind in "OU" and dtype.name not in ("category", "object"):
            new_types[name] = object
    return frame.astype(new_types) if new_types else frame
