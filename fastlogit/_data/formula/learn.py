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
    INTERCEPT,
    Categories,
    Term,
    chosen_levels,
    is_marked_categorical,
    treatment_contrasts,
    width_of,
    without_rows,
)
from .limits import check_levels, check_width
from .terms import Terms, Values, variable_name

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
        if dtypes[name].name == "category" and not terms.is_only_marked(name)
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


def observed_levels(values: Values) -> dict[str, "pd.Series"]:
    """Return the distinct values of the categorical factors, unless they are far too many."""
    observed = {
        expression: each.distinct
        for expression, each in values.items()
        if isinstance(each, Categories)
    }
    for expression, distinct in observed.items():
        check_levels(expression, distinct)
    return observed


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
        levels[expression] = chosen_levels(values[expression], sorted_levels(distinct))
    expressions = [[expression for expression, _ in term] for term in terms.terms]
    widths = {
        text: len(levels[text]) if text in levels else width_of(each)
        for text, each in values.items()
    }
    bounds = [math.prod(widths.get(text, 1) for text in term) for term in expressions]
    # No two columns of such a term share a row.
    dummies = {text for text, each in values.items() if treatment_contrasts(each) is not None}
    are_dummies = [
        all(text in dummies or widths.get(text, 1) == 1 for text in term) for term in expressions
    ]
    check_width(expressions, bounds, are_dummies, is_exact=False)

    terms = replace(terms, levels=levels)
    builder = terms.builder({text: without_rows(each) for text, each in values.items()}, 0)
    names = [
        [variable_name(term)] if position in terms.direct else builder.names(position)
        for position, term in enumerate(terms.terms)
    ]
    check_width(expressions, list(map(len, names)), are_dummies, is_exact=True)
    return replace(terms, names=names)
