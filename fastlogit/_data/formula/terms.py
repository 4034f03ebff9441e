"""One side of a formula, with its levels and transforms fixed, as a maker of columns."""

import re
import warnings
from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from fastlogit._data.columns import Columns, as_pandas, is_pandas, read_vector
from fastlogit._data.sources.partitions import is_partitioned
from fastlogit._util.errors import DataError, listing
from fastlogit._util.types import Array, Data

# A factor is its expression and how formulaic evaluates it: "lookup", "python" or "literal".
Factor = tuple[str, str]
INTERCEPT = [("1", "literal")]
# A factor that calls one of these deals with missing values itself.
_HANDLES_MISSING = re.compile(r"\b(fillna|isna|isnull|notna|notnull|isnan|nan_to_num)\b")


@dataclass
class Terms:
    """Terms as plain values, so that they can be saved and sent to workers."""

    terms: list[list[Factor]]
    variables: dict[str, list[str]]  # the columns of the data that each factor reads
    context: dict[str, Any]  # what the factors take from the caller's scope
    hide_intercept: bool = False  # it only decides how categories are coded
    state: dict[str, Any] = field(default_factory=dict)
    levels: dict[str, list[Any]] = field(default_factory=dict)
    names: list[list[str]] = field(default_factory=list)  # each term's columns
    direct: list[int] = field(default_factory=list)  # terms that are a numeric column as it is

    @cached_property
    def factors(self) -> list[Factor]:
        """Every factor but the constants, once."""
        return list(dict.fromkeys(f for term in self.terms for f in term if f[1] != "literal"))

    @cached_property
    def inputs(self) -> list[str]:
        """The columns of the data that are read."""
        return list(dict.fromkeys(name for names in self.variables.values() for name in names))

    @cached_property
    def required(self) -> list[str]:
        """The columns in which a missing value makes the row missing."""
        strict = (names for e, names in self.variables.items() if not _HANDLES_MISSING.search(e))
        return list(dict.fromkeys(name for names in strict for name in names))

    def evaluate(self, factor: Factor, frame: Any, context: Mapping[str, Any] = {}) -> Any:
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

    def expand(self, frame: Any) -> Any:
        """Return formulaic's matrix for all terms that are not taken directly."""
        from formulaic import ModelSpec, SimpleFormula
        from formulaic.parser.types import Factor, Term

        terms = [
            Term([Factor(expression, eval_method=method) for expression, method in term])
            for t, term in enumerate(self.terms)
            if t not in self.direct
        ]
        spec = ModelSpec(
            SimpleFormula(terms, _ordering="none"),
            na_action="ignore",
            output="numpy",
            transform_state=self.state,
            encoder_state={
                expression: (Factor.Kind.CATEGORICAL, {"categories": levels})
                for expression, levels in self.levels.items()
            },
        )
        # A column named C or I must not hide the function of that name.
        read = {
            name for term in terms for f in term.factors for name in self.variables.get(f.expr, ())
        }
        with np.errstate(divide="ignore", invalid="ignore"):
            return spec.get_model_matrix(frame[list(read)], context=self.context)

    def columns(self, frame: Any, complete: Array | None = None) -> Columns:
        """Return the columns for a frame. Rows that are not `complete` come out as NaN."""
        built = [
            t for t, term in enumerate(self.terms) if t not in self.direct and term != INTERCEPT
        ]
        matrix = self._build(frame, complete) if built else np.empty((len(frame), 0))
        arrays: list[Array] = []
        names: list[str] = []
        position = 0
        for t, (term, term_names) in enumerate(zip(self.terms, self.names, strict=True)):
            if t in self.direct:
                arrays += read_vector(frame[term[0][0]], "a regressor").arrays
            else:
                block = matrix[:, position : position + len(term_names)]
                position += len(term_names)
                if term == INTERCEPT and self.hide_intercept:
                    continue
                arrays.append(np.ones(()) if term == INTERCEPT else block)
            names += term_names
        return Columns(arrays, len(frame), len(names), names, terms=self)

    def _build(self, frame: Any, complete: Array | None) -> Array:
        import pandas as pd

        width = sum(len(names) for t, names in enumerate(self.names) if t not in self.direct)
        if complete is None:
            complete = has_values(frame, self.required)
        rows = plain_rows(frame[self.inputs], complete)
        if len(rows) == 0:
            return np.full((len(frame), width), np.nan)
        absent = np.zeros(len(rows), bool)
        for factor in self.factors:
            if factor[0] in self.levels:
                values = pd.Series(unwrap(self.evaluate(factor, rows)))
                known = set(self.levels[factor[0]])
                if unseen := [v for v in values.dropna().unique() if v not in known]:
                    raise DataError(
                        f"{factor[0]} has the level {listing(unseen)}, which is not among the "
                        f"model's levels, {listing(self.levels[factor[0]])}"
                    )
                absent |= values.isna().to_numpy()
        try:
            # formulaic warns of missing categories; those rows are made NaN below.
            with warnings.catch_warnings(action="ignore") if absent.any() else nullcontext():
                matrix = np.asarray(unwrap(self.expand(rows)), dtype=float)
        except Exception as error:
            raise DataError(f"the formula's columns could not be built: {error}") from error
        if absent.any():
            matrix = np.where(absent[:, None], np.nan, matrix)
        if len(rows) == len(frame):
            return matrix
        full = np.full((len(frame), width), np.nan, order="F")
        full[complete] = matrix
        return full

    def values(self, frame: Any) -> Any:
        """Return the one factor of an outcome or a keyword as a series, labels and all."""
        import pandas as pd

        (factor,) = self.factors
        if factor[1] == "lookup":
            return frame[factor[0]]
        complete = has_values(frame, self.required)
        values = unwrap(self.evaluate(factor, plain_rows(frame[self.inputs], complete)))
        if np.shape(values) != (complete.sum(),):
            raise DataError(f"{factor[0]} must give one value for each row")
        series = pd.Series(values, name=factor[0]).set_axis(np.flatnonzero(complete))
        return series if complete.all() else series.reindex(range(len(frame)))

    def read(self, data: Data) -> Columns:
        """Return the columns for new data."""
        frame, index = read_frame(data, self.inputs)
        return self.columns(frame)._replace(row_labels=index)

    def read_values(self, data: Data) -> Any:
        """Return the values of a keyword's column in new data."""
        return self.values(read_frame(data, self.inputs)[0]).to_numpy(float, na_value=np.nan)


def unwrap(values: Any) -> Any:
    """Take values out of formulaic's proxies."""
    return getattr(values, "__wrapped__", values)


def as_frame(data: Data) -> Any:
    """Turn a mapping, a record array or one labelled row into a frame; pass frames on."""
    import pandas as pd

    if isinstance(data, Mapping):
        try:
            return pd.DataFrame(data, index=[0] if all(map(np.isscalar, data.values())) else None)
        except ValueError as error:
            raise DataError(f"the data do not form a table: {error}") from None
    if isinstance(data, pd.Series):
        return (
            data.to_frame().T.infer_objects() if data.index.dtype.kind == "O" else data.to_frame()
        )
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


def read_frame(data: Data, names: list[str]) -> tuple[Any, Any]:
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


def has_values(frame: Any, names: list[str]) -> Array:
    """Return the mask of rows where none of some columns is missing."""
    complete = np.ones(len(frame), bool)
    for name in names:
        complete &= frame[name].notna().to_numpy()
    return complete


def plain_rows(frame: Any, rows: Array) -> Any:
    """Return some rows, in types that formulaic reads and that arithmetic cannot overflow."""
    frame = frame if rows.all() else frame[rows].reset_index(drop=True)
    types: dict[str, Any] = {}
    for name, dtype in frame.dtypes.items():
        if dtype.kind in "fiub":
            wide = {"f": np.float64, "b": np.bool_}.get(dtype.kind, np.int64)
            if dtype != wide:
                types[name] = np.float64 if frame[name].hasnans else wide
        elif dtype.name != "category" and dtype.kind in "OU" and dtype.name != "object":
            types[name] = object
    return frame.astype(types) if types else frame
