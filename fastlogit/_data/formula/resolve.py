"""Evaluating a formula's terms on data in memory, and learning their levels and names."""

import warnings
from collections.abc import Collection
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from fastlogit._data.columns import NUMERIC_KINDS, Columns, check_alignment, read_vector
from fastlogit._data.inputs import Inputs
from fastlogit._util.errors import DataError, listing
from fastlogit._util.types import Array, Data

from .terms import INTERCEPT, Term, Terms, has_values, plain_rows, unwrap, variable_name

if TYPE_CHECKING:
    import pandas as pd

MAX_COLUMNS = 5000  # the Hessian is dense, and at this width it takes 200 MB
MAX_LEVELS = 2000  # a factor with more is probably an id, or numbers stored as text
# Counting every level overstates a formula's width, so only a clear excess is refused early.
_MAX_ESTIMATED_COLUMNS = 2 * MAX_COLUMNS
_ROWS_FOR_NAMES = 2  # once the levels are known, the columns' names do not depend on the rows


def resolve(inputs: Inputs) -> tuple[dict[str, Data], dict[str, "pd.Series"]]:
    """Return the arguments with their terms built into columns, and the designs' raw variables."""
    data = inputs.formula_data
    assert data is not None
    arguments = inputs.arguments
    all_terms = [values for values in arguments.values() if isinstance(values, Terms)]
    names = dict.fromkeys(name for terms in all_terms for name in terms.inputs)
    frame, index = data.frame(list(names))
    data.scope = {}  # the model must not keep all the caller's variables alive

    vectors = _read_vectors(inputs, frame, index)
    arguments |= vectors
    check_alignment(
        {"the data": Columns([], rows=len(frame), width=0, row_labels=index), **vectors}
    )

    designs = {role: terms for role, terms in inputs.designs.items() if isinstance(terms, Terms)}
    for terms in designs.values():
        find_direct_terms(terms, frame)
    complete = None
    if any(terms.needs_formulaic() for terms in designs.values()):
        # Levels and transforms must come from the very rows that are fitted.
        complete = complete_mask(frame, designs.values(), vectors.values())
        if not complete.any():
            raise DataError("there are no rows without missing values")
    for role, terms in designs.items():
        if not terms.names:
            assert complete is not None
            _learn_levels_and_names(terms, plain_rows(frame[terms.inputs], complete))
        arguments[role] = terms.columns(frame, complete)._replace(row_labels=index)
    variables = {name: frame[name] for terms in designs.values() for name in terms.inputs}
    return arguments, variables


def _read_vectors(
    inputs: Inputs, frame: "pd.DataFrame", index: "pd.Index | None"
) -> dict[str, Columns]:
    """Read the outcomes, weights and other vectors, except those given as a single number."""
    vectors = {}
    for role, values in inputs.vectors.items():
        may_be_labels = role in inputs.level_kinds
        if isinstance(values, Terms):
            vector = read_vector(values.values(frame), role, may_be_labels)
            vectors[role] = vector._replace(row_labels=index, terms=values)
        elif not isinstance(values, Real):
            vectors[role] = read_vector(values, role, may_be_labels)
    return vectors


def _learn_levels_and_names(terms: Terms, rows: "pd.DataFrame") -> None:
    found = find_levels(terms, rows)
    terms.levels = {expression: sorted_levels(values) for expression, values in found.items()}
    name_columns(terms, rows)


def complete_mask(
    frame: "pd.DataFrame", designs: Collection[Terms], vectors: Collection[Columns]
) -> Array:
    """Return the mask of rows in which every variable and vector has a value."""
    complete = has_values(frame, [name for terms in designs for name in terms.required])
    for vector in vectors:
        complete &= ~np.isnan(vector.arrays[0])
    return complete


def find_direct_terms(terms: Terms, frame: "pd.DataFrame") -> None:
    """Set `terms.direct` to the terms that are a numeric column as it is, and so need no copy.

    If that leaves formulaic nothing to build, set `terms.names` too.
    """
    # A term that also enters an interaction decides how that is coded, so formulaic must see it.
    interacting = {factor for term in terms.terms if len(term) > 1 for factor in term}
    dtypes = frame.dtypes

    def is_direct(term: Term) -> bool:
        if len(term) > 1:
            return False
        (factor,) = term
        expression, method = factor
        if method != "lookup" or factor in interacting:
            return False
        return dtypes[expression].kind in NUMERIC_KINDS

    terms.direct = [position for position, term in enumerate(terms.terms) if is_direct(term)]
    if not terms.needs_formulaic():
        terms.names = [
            ["Intercept" if term == INTERCEPT else variable_name(term)] for term in terms.terms
        ]


def find_levels(terms: Terms, rows: "pd.DataFrame") -> dict[str, Any]:
    """Evaluate every factor, and return the distinct values of the categorical ones."""
    import pandas as pd

    found = {}
    for factor in terms.factors:
        expression, _ = factor
        wrapped = terms.evaluate(factor, rows)
        values = unwrap(wrapped)
        dtype = getattr(values, "dtype", np.dtype(float))
        holds_labels = dtype.kind in "OU" and np.ndim(values) == 1
        if holds_labels or _is_marked_categorical(wrapped):
            found[expression] = check_levels(expression, pd.Series(values).dropna().unique())
        elif dtype.kind not in NUMERIC_KINDS:
            raise DataError(f"{expression} holds {dtype} values, not real numbers or categories")
    return found


def _is_marked_categorical(wrapped: Any) -> bool:
    """Return whether formulaic has marked some values as categorical, as C() does."""
    metadata = getattr(wrapped, "__formulaic_metadata__", None)
    kind = getattr(metadata, "kind", None)
    return kind is not None and kind.value == "categorical"


def check_levels(expression: str, distinct: Any) -> Any:
    """Return a factor's distinct values unchanged. Raise if there are implausibly many."""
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


def name_columns(terms: Terms, rows: "pd.DataFrame") -> None:
    """Set `terms.names` from a few rows, before any memory is spent on all of them."""
    _check_width(terms)
    try:
        with warnings.catch_warnings(action="ignore"):
            spec = terms.expand(rows.iloc[:_ROWS_FOR_NAMES]).model_spec
    except Exception as error:
        raise DataError(f"the formula's columns could not be built: {error}") from error
    # C(x, levels=...) overrides what was found in the data.
    levels = {}
    for expression in terms.levels:
        _, encoding = spec.encoder_state[expression]
        levels[expression] = list(encoding["categories"])
    terms.levels = levels

    built_terms = iter(spec.structure)
    names = []
    for position, term in enumerate(terms.terms):
        if position in terms.direct:
            names.append([variable_name(term)])
        else:
            names.append(list(next(built_terms).columns))
    terms.names = names


def _check_width(terms: Terms) -> None:
    """Refuse a formula whose factors' levels multiply to far too many columns."""
    widths = []
    for term in terms.terms:
        width = 1.0
        for expression, _ in term:
            if expression in terms.levels:
                width *= len(terms.levels[expression])
        widths.append(width)
    if sum(widths) > _MAX_ESTIMATED_COLUMNS:
        widest = [expression for expression, _ in terms.terms[int(np.argmax(widths))]]
        raise DataError(
            f"the formula expands to about {sum(widths):.0f} columns, mostly from "
            f"{listing(widest)}, and the limit is {MAX_COLUMNS}"
        )
