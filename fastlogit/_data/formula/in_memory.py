"""A formula's arguments as columns, from data in memory."""

from collections.abc import Collection
from dataclasses import replace
from numbers import Real
from typing import TYPE_CHECKING

import numpy as np

from fastlogit._data.columns import (
    Columns,
    check_alignment,
    check_column_count,
    check_parameter_count,
)
from fastlogit._data.frames import Frame, has_values
from fastlogit._data.inputs import Inputs
from fastlogit._data.outcomes import check_class_count
from fastlogit._util.errors import DataError
from fastlogit._util.types import Array, Data

from .expressions import State
from .learn import observed_levels, with_column_types, with_levels_and_names
from .rewrite import read_by_row
from .terms import Terms

if TYPE_CHECKING:
    import pandas as pd


def resolve(inputs: Inputs) -> tuple[dict[str, Data], dict[str, "pd.Series"]]:
    """Return the arguments with their terms built into columns, and the designs' raw variables."""
    data = inputs.formula_data
    assert data is not None
    arguments = inputs.arguments
    formulas = {role: terms for role, terms in arguments.items() if isinstance(terms, Terms)}
    names = dict.fromkeys(name for terms in formulas.values() for name in terms.inputs)
    frame, index = data.frame(list(names))
    data.scope = {}  # the model must not keep all the caller's variables alive

    for role, terms in formulas.items():
        if terms.has_code:
            terms, derived = read_by_row(terms, frame.to_pandas(terms.inputs_of_code, index))
            frame = frame.including(derived)
        formulas[role] = with_column_types(terms, frame, is_design=role in inputs.designs)

    vectors = {}
    for role, values in inputs.vectors.items():
        if role in formulas:
            vector = _learn_vector(formulas.pop(role), frame, role, inputs)
            vectors[role] = vector._replace(row_labels=index)
        elif not isinstance(values, Real):
            vectors[role] = inputs.read_vector(values, role)
    check_alignment({"the data": Columns([], len(frame), 0, row_labels=index), **vectors})

    designs = _learn_designs(formulas, frame, vectors, inputs)
    arguments |= vectors | {role: each._replace(row_labels=index) for role, each in designs.items()}
    variables = {name: frame[name] for terms in formulas.values() for name in terms.inputs}
    return arguments, variables


def _learn_vector(terms: Terms, frame: Frame, role: str, inputs: Inputs) -> Columns:
    state: State = {}
    vector = inputs.read_vector(terms.values(frame, state), role)
    return vector._replace(terms=replace(terms, state=state) if state else terms)


def _learn_designs(
    designs: dict[str, Terms], frame: Frame, vectors: dict[str, Columns], inputs: Inputs
) -> dict[str, Columns]:
    """Learn levels and transforms from the very rows that are fitted, and build the columns."""
    if all(terms.names for terms in designs.values()):
        return {role: terms.columns(frame) for role, terms in designs.items()}
    complete = _complete_rows(frame, designs.values(), vectors.values())
    learnt = {}
    for role, terms in designs.items():
        state: State = {}
        values = terms.design_values(terms.built_factors, frame, complete, state)
        if not terms.names:
            terms = with_levels_and_names(
                replace(terms, state=state), observed_levels(values), values
            )
        learnt[role] = terms, values
    width = sum(terms.width for terms, _ in learnt.values()) + inputs.implied_constant
    if len(learnt) > 1:  # each has been checked by itself
        widest = max(len(names) for terms, _ in learnt.values() for names in terms.names)
        check_column_count(width, "Is a factor an id?", widest)
    _check_classes(width, vectors, complete, inputs)
    return {
        role: terms.columns_from(frame, values, complete)
        for role, (terms, values) in learnt.items()
    }


def _check_classes(
    width: int, vectors: dict[str, Columns], complete: Array, inputs: Inputs
) -> None:
    """Refuse an outcome of too many classes for the columns, before those are built."""
    import pandas as pd

    for role, kind in inputs.level_kinds.items():
        if kind == "unordered" and role in vectors:
            outcome = vectors[role]
            classes = len(pd.unique(outcome.arrays[0][complete]))
            name = role if outcome.names is None else f"{role} ({outcome.names[0]!r})"
            check_class_count(name, classes, kind)
            check_parameter_count(classes, width)


def _complete_rows(frame: Frame, designs: Collection[Terms], vectors: Collection[Columns]) -> Array:
    """Return the mask of rows in which every variable and vector has a value."""
    complete = has_values(frame, [name for terms in designs for name in terms.required])
    for vector in vectors:
        complete &= ~np.isnan(vector.arrays[0])
    if not complete.any():
        raise DataError("there are no rows without missing values")
    return complete
