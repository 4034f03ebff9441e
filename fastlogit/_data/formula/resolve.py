"""Evaluating a formula's terms on data in memory, and learning their levels and names."""

import warnings
from collections.abc import Collection
from numbers import Real
from typing import Any

import numpy as np

from fastlogit._data.columns import Columns, check_alignment, read_vector
from fastlogit._data.inputs import Inputs
from fastlogit._util.errors import DataError, listing
from fastlogit._util.types import Array, Data

from .terms import (
    INTERCEPT,
    Terms,
    has_values,
    plain_rows,
    unwrap,
)

MAX_COLUMNS = 5000
MAX_LEVELS = 2000


def resolve(inputs: Inputs) -> tuple[dict[str, Data], dict[Any, Any]]:
    """Return the arguments with terms made into columns, and the designs' variables."""
    data = inputs.formula_data
    assert data is not None
    read = inputs.arguments
    all_terms = [values for values in read.values() if isinstance(values, Terms)]
    frame, index = data.frame(list(dict.fromkeys(n for terms in all_terms for n in terms.inputs)))
    data.scope = {}
    vectors = {}
    for role, values in inputs.vectors.items():
        may_be_labels = role in inputs.level_kinds
        if isinstance(values, Terms):
            vector = read_vector(values.values(frame), role, may_be_labels)
            vectors[role] = vector._replace(row_labels=index, terms=values)
        elif not isinstance(values, Real):
            vectors[role] = read_vector(values, role, may_be_labels)
    read |= vectors
    check_alignment({"the data": Columns([], len(frame), 0, None, index), **vectors})
    sides = {role: terms for role, terms in inputs.designs.items() if isinstance(terms, Terms)}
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
