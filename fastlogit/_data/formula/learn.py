"""What terms learn from the rows that are fitted: their direct columns, levels and names."""

import math
from collections.abc import Mapping
from dataclasses import replace
from numbers import Number
from typing import TYPE_CHECKING, Any

from fastlogit._data.columns import NUMERIC_KINDS
from fastlogit._data.frames import Frame
from fastlogit._util.errors import InferenceWarning, warn

from .coding import (
    Term,
    as_series,
    is_categorical,
    is_marked_categorical,
    model_matrix,
    width_of,
    without_rows,
)
from .limits import check_levels, check_width
from .terms import INTERCEPT, Terms, Values, variable_name

if TYPE_CHECKING:
    import pandas as pd


def with_column_types(terms: Terms, frame: Frame, is_design: bool) -> Terms:
    """Return terms that know which are direct, and which columns of their code are categorical.

    If no other term is left to build, they know their names too.
    """
    dtypes = {name: frame[name].dtype for name in terms.inputs}
    categories = {
        name: frame[name].array[:0].copy()
        for name in terms.inputs_of_code
        if dtypes[name].name == "category" and _reads_categories(terms, name)
    }
    if not is_design:
        return replace(terms, categories=categories) if categories else terms

    # A term that also enters an interaction decides how that is coded, so formulaic must see it.
    interacting = {factor for term in terms.terms if len(term) > 1 for factor in term}

    def is_direct(term: Term) -> bool:
        expression, method = term[0]
        if len(term) > 1 or method != "lookup" or term[0] in interacting:
            return False
        return dtypes[expression].kind in NUMERIC_KINDS

    direct = [position for position, term in enumerate(terms.terms) if is_direct(term)]
    names = []
    if len(direct) + terms.terms.count(INTERCEPT) == len(terms.terms):
        names = [
            ["Intercept" if term == INTERCEPT else variable_name(term)] for term in terms.terms
        ]
    return replace(terms, categories=categories, direct=direct, names=names)


def _reads_categories(terms: Terms, name: str) -> bool:
    """Tell whether some code does more with a column than to mark it by C()."""
    plain = (f"C({name})", f"C({name},")
    return any(
        name in terms.variables[expression] and not expression.startswith(plain)
        for expression, method in terms.factors
        if method == "python"
    )


def distinct_values(name: str, values: Any) -> "pd.Series":
    """Return the distinct values of a factor or an outcome, unless they are far too many."""
    distinct = as_series(values).drop_duplicates().dropna()
    check_levels(name, distinct)
    return distinct


def observed_levels(values: Values) -> dict[str, "pd.Series"]:
    """Return the distinct values of the categorical ones among some factors."""
    return {
        expression: distinct_values(expression, each)
        for expression, each in values.items()
        if is_categorical(each)
    }


def sorted_levels(distinct: Any) -> list[Any]:
    """Return levels in a categorical's own order, or else sorted."""
    import pandas as pd

    return pd.Categorical(distinct).remove_unused_categories().categories.tolist()


def _warn_of_numbers_as_levels(expression: str, values: Any, distinct: "pd.Series") -> None:
    if distinct.dtype != object or is_marked_categorical(values):
        return
    if all(isinstance(level, Number) and not isinstance(level, bool) for level in distinct):
        warn(
            f"{expression} holds numbers as objects, so it is a factor of {len(distinct)} levels. "
            f"Convert it with astype(float) for a slope, or write C({expression}).",
            InferenceWarning,
        )


def with_levels_and_names(
    terms: Terms, observed: Mapping[str, "pd.Series"], values: Values
) -> Terms:
    """Return terms with their levels and names, before any memory is spent on their columns.

    `observed` holds the factors' distinct values in all rows, and `values` theirs in any.
    """
    levels = {}
    for expression, distinct in observed.items():
        _warn_of_numbers_as_levels(expression, values[expression], distinct)
        levels[expression] = sorted_levels(distinct)
    expressions = [[expression for expression, _ in term] for term in terms.terms]
    widths = {
        text: len(levels[text]) if text in levels else width_of(each)
        for text, each in values.items()
    }
    bounds = [math.prod(widths.get(text, 1) for text in term) for term in expressions]
    check_width(expressions, bounds, is_exact=False)

    no_rows = {expression: without_rows(each) for expression, each in values.items()}
    _, spec = model_matrix(terms.built_terms, no_rows, levels, 0)
    for expression in levels:  # C(x, levels=...) overrides what was found in the data
        _, encoding = spec.encoder_state[expression]
        levels[expression] = list(encoding["categories"])
    built = iter(spec.structure)
    names = [
        [variable_name(term)] if position in terms.direct else list(next(built).columns)
        for position, term in enumerate(terms.terms)
    ]
    check_width(expressions, list(map(len, names)), is_exact=True)
    return replace(terms, levels=levels, names=names)
