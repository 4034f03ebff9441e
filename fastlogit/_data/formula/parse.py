"""Formulas: parsing them into requests for columns, and settling those on the data."""

import re
import warnings
from collections.abc import Collection, Mapping
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from fastlogit._data.columns import Columns, as_pandas, check_alignment, is_pandas, read_vector
from fastlogit._data.sources.partitions import is_partitioned
from fastlogit._util.errors import DataError, listing, user_frame
from fastlogit._util.types import Array, Data

from .terms import (
    INTERCEPT,
    Factor,
    Terms,
    as_frame,
    column_names,
    has_values,
    plain_rows,
    read_frame,
    unwrap,
)

MAX_COLUMNS = 5000
MAX_LEVELS = 2000
_TOKEN = re.compile(
    r"""Q\(\s*(?P<mark>["'])(?P<asked>.*?)(?P=mark)\s*\)|`(?P<quoted>[^`]*)`|"[^"]*"|'[^']*'"""
    r"|(?<![\w.])(?P<name>[^\W\d]\w*)\s*(?P<after>\(|=(?!=))?"
)


class FormulaColumns(NamedTuple):
    """Columns to be made from a formula's data; a model takes this in place of an array."""

    data: "FormulaData"
    terms: Terms


class FormulaData:
    """The data of a formula, with the scope of the code that wrote it."""

    def __init__(self, data: Data) -> None:
        self.data = as_frame(data)
        self.names = column_names(self.data)
        frame, _ = user_frame()
        self.scope: Mapping[str, Any] = {**frame.f_globals, **frame.f_locals}
        self.borrowed: dict[str, Any] = {}  # columns that come from the scope

    def parse(self, formula: str, intercept: bool = True) -> tuple[list[Any], list[Any]]:
        """Return the terms on each side of a formula."""
        from formulaic import Formula, SimpleFormula
        from formulaic.parser import DefaultFormulaParser

        if not isinstance(formula, str):
            raise TypeError(f"the formula must be a string, not {type(formula).__name__}")
        try:
            parsed = Formula.from_spec(
                formula,
                parser=DefaultFormulaParser(include_intercept=intercept),
                context={"__formulaic_variables_available__": self.names},
            )
        except Exception as error:
            raise ValueError(f"cannot read the formula {formula!r}: {error}") from None
        sides = [getattr(parsed, "lhs", SimpleFormula([])), getattr(parsed, "rhs", parsed)]
        if not all(isinstance(side, SimpleFormula) for side in sides):
            raise ValueError(f"the formula {formula!r} has several parts, which is not supported")
        left, right = (
            [[(f.expr, f.eval_method.value) for f in term.factors] for term in side]
            for side in sides
        )
        return left, right

    def outcomes(self, terms: list[list[Factor]], *counts: int) -> list[FormulaColumns]:
        """Request each outcome on a formula's left side, which may hold `counts` of them."""
        if len(terms) not in counts or any(len(t) > 1 or t[0][1] == "literal" for t in terms):
            wanted = " or ".join(map(str, counts))
            raise ValueError(f"the formula needs {wanted} outcome(s) on the left of its ~")
        return [self.request([term]) for term in terms]

    def column(self, name: str) -> FormulaColumns:
        """Request one column by its name."""
        if name not in self.names:
            raise DataError(f"the data lack {name!r}")
        return self.request([[(name, "lookup")]])

    def request(self, terms: list[list[Factor]], hide_intercept: bool = False) -> FormulaColumns:
        """Request the columns of some terms."""
        if hide_intercept and INTERCEPT not in terms:
            terms = [INTERCEPT, *terms]
        made = Terms(terms, {}, {}, hide_intercept)
        for expression, method in made.factors:
            made.variables[expression] = []
            for name, is_called in (
                _names_in(expression) if method == "python" else [(expression, False)]
            ):
                if not is_called and (name in self.names or self._borrow(name)):
                    made.variables[expression].append(name)
                elif method == "lookup":
                    raise DataError(f"the formula names {name!r}, which is not in the data")
                elif name in self.scope and not _shadows_transform(name, self.scope[name]):
                    made.context[name] = self.scope[name]
        return FormulaColumns(self, made)

    def __getstate__(self) -> dict[str, Any]:
        return {}  # a function sent to a Dask worker may refer to this, but has no use for it

    def _borrow(self, name: str) -> bool:
        if is_partitioned(self.data):
            return False
        shape = getattr(self.scope.get(name), "shape", None)
        if isinstance(shape, tuple) and shape == getattr(self.data, "shape", ())[:1] != ():
            self.borrowed[name] = self.scope[name]
        return name in self.borrowed

    def frame(self, names: list[str]) -> tuple[Any, Any]:
        """Return some columns as a frame numbered from 0, and the data's own pandas index."""
        frame, index = read_frame(self.data, [n for n in names if n not in self.borrowed])
        for name, values in self.borrowed.items():
            if is_pandas(values) and index is not None and not index.equals(values.index):
                raise DataError(f"{name} and the data have different pandas indexes")
            series = as_pandas(values)
            frame[name] = values if series is None else series.array
        return frame, index


def _names_in(expression: str) -> list[tuple[str, bool]]:
    """Return the names that an expression uses, and whether each is called."""
    return [
        (name, match["after"] == "(")
        for match in _TOKEN.finditer(expression)
        if (name := match["asked"] or match["quoted"] or match["name"]) and match["after"] != "="
    ]


def _shadows_transform(name: str, value: Any) -> bool:
    """Tell a caller's variable, such as a matrix named C, from a function of their own."""
    from formulaic.transforms import TRANSFORMS

    return callable(TRANSFORMS.get(name)) and not callable(value)


def resolve(
    arguments: dict[str, Data], labelled: Collection[str], designs: Collection[str]
) -> tuple[dict[str, Data], dict[Any, Any]]:
    """Replace requests by their columns. Also return the variables that the designs read."""
    requests = {
        role: value for role, value in arguments.items() if isinstance(value, FormulaColumns)
    }
    data = next(iter(requests.values())).data
    frame, index = data.frame(
        list(dict.fromkeys(n for r in requests.values() for n in r.terms.inputs))
    )
    data.scope = {}
    read = dict(arguments)
    for role, values in arguments.items():
        if role in requests and role not in designs:
            terms = values.terms
            vector = read_vector(terms.values(frame), role, role in labelled)
            read[role] = vector._replace(row_labels=index, terms=terms)
        elif role not in designs and not isinstance(values, Real):
            read[role] = read_vector(values, role, role in labelled)
    vectors = {r: v for r, v in read.items() if r not in designs and isinstance(v, Columns)}
    check_alignment({"the data": Columns([], len(frame), 0, None, index), **vectors})
    sides = {role: request.terms for role, request in requests.items() if role in designs}
    complete = None
    if any([find_direct_terms(terms, frame) for terms in sides.values()]):
        # Levels and transforms must come from the very rows that are fitted.
        complete = complete_mask(frame, sides.values(), vectors.values())
        if not complete.any():
            raise DataError("there are no rows without missing values")
    for role, terms in sides.items():
        if terms.names == []:
            assert complete is not None
            rows = plain_rows(frame[terms.inputs], complete)
            terms.levels = {e: sorted_levels(v) for e, v in find_levels(terms, rows).items()}
            name_columns(terms, rows)
        read[role] = terms.columns(frame, complete)._replace(row_labels=index)
    return read, {name: frame[name] for terms in sides.values() for name in terms.inputs}


def complete_mask(frame: Any, sides: Collection[Terms], vectors: Collection[Columns]) -> Array:
    """Return the rows in which every variable and vector has a value."""
    complete = has_values(frame, [name for terms in sides for name in terms.required])
    for vector in vectors:
        complete &= ~np.isnan(vector.arrays[0])
    return complete


def find_direct_terms(terms: Terms, frame: Any) -> bool:
    """Mark the terms that need no copy. Return whether any term is left for formulaic."""
    # A term that also enters an interaction decides how that is coded, so formulaic must see it.
    interacting = {factor for term in terms.terms if len(term) > 1 for factor in term}
    dtypes = frame.dtypes
    terms.direct = [
        t
        for t, (first, *others) in enumerate(terms.terms)
        if not others and first[1] == "lookup" and first not in interacting
        if dtypes[first[0]].kind in "fiub"
    ]
    if any(t not in terms.direct and term != INTERCEPT for t, term in enumerate(terms.terms)):
        return True
    terms.names = [["Intercept" if term == INTERCEPT else term[0][0]] for term in terms.terms]
    return False


def find_levels(terms: Terms, rows: Any) -> dict[str, Any]:
    """Evaluate every factor, and return the distinct values of the categorical ones."""
    import pandas as pd

    found = {}
    for factor in terms.factors:
        values = terms.evaluate(factor, rows)
        kind = getattr(getattr(values, "__formulaic_metadata__", None), "kind", None)
        dtype = getattr(unwrap(values), "dtype", np.dtype(float))
        is_categorical = kind is not None and kind.value == "categorical"
        if is_categorical or (dtype.kind in "OU" and np.ndim(unwrap(values)) == 1):
            found[factor[0]] = check_levels(factor[0], pd.Series(unwrap(values)).dropna().unique())
        elif dtype.kind not in "fiub":
            raise DataError(f"{factor[0]} holds {dtype} values, not real numbers or categories")
    return found


def check_levels(expression: str, distinct: Any) -> Any:
    """Refuse a factor with so many levels that it must be a mistake."""
    if len(distinct) > MAX_LEVELS:
        raise DataError(
            f"{expression} has {len(distinct)} levels or more, and the limit is {MAX_LEVELS}. "
            "Is it an id, or numbers stored as text?"
        )
    return distinct


def sorted_levels(distinct: Any) -> list[Any]:
    """Return levels in a categorical's own order, or else sorted."""
    import pandas as pd

    return pd.Categorical(distinct).remove_unused_categories().categories.tolist()


def name_columns(terms: Terms, rows: Any) -> None:
    """Learn each term's columns from a few rows, before any memory is spent on all of them."""
    sizes = [
        np.prod([len(terms.levels.get(f[0], "x")) for f in t], dtype=float) for t in terms.terms
    ]
    if sum(sizes) > 2 * MAX_COLUMNS:
        widest = [expression for expression, _ in terms.terms[int(np.argmax(sizes))]]
        raise DataError(
            f"the formula expands to about {sum(sizes):.0f} columns, mostly from "
            f"{listing(widest)}, and the limit is {MAX_COLUMNS}"
        )
    try:
        with warnings.catch_warnings(action="ignore"):
            spec = terms.expand(rows.iloc[:2]).model_spec
    except Exception as error:
        raise DataError(f"the formula's columns could not be built: {error}") from error
    # C(x, levels=...) overrides what was found in the data.
    terms.levels = {e: list(spec.encoder_state[e][1]["categories"]) for e in terms.levels}
    built = iter(spec.structure)
    terms.names = [
        [term[0][0]] if t in terms.direct else list(next(built).columns)
        for t, term in enumerate(terms.terms)
    ]
