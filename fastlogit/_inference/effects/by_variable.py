"""Marginal effects by variable, through all the terms that hold it."""

from typing import Any

import numpy as np

from fastlogit._data.columns import label
from fastlogit._data.formula.expressions import tree_of, value_names
from fastlogit._data.sample import ABSENT
from fastlogit._estimation.response import Response
from fastlogit._inference.estimates import WorkingEstimate
from fastlogit._util.errors import DataError, InferenceWarning, listing, warn
from fastlogit._util.types import Array, Labelled

from .absorbed import AbsorbedAverages
from .averages import column_derivatives
from .levels import level_contrasts
from .margins import effect_index
from .rebuilt import level_columns, terms_reading
from .scenario import Scenario
from .variables import Variable, formula_terms

_HAS_STEPS_ONLY = (
    "the model depends on it only through steps. Make the steps a column of the data to compare "
    "them."
)
_IS_TIME = (
    "a time has no unit of change. Make the number or class that the formula takes from it a "
    "column of the data."
)
_IS_LOOKED_UP = (
    "a term has no value between its observed ones, as in a lookup. Make that term a column of "
    "the data."
)

# A name, and for each response an effect followed by its gradient in theta.
_Effect = tuple[Any, Array]


def _contrasts(
    scenario: Scenario, variable: Variable, responses: list[Response], theta: Array
) -> list[_Effect]:
    """Return the change from a variable's first level to each of the others."""
    assert variable.levels is not None
    levels = variable.levels
    factor = level_columns(scenario.sample, variable)
    found = []
    if factor is not None:
        population = scenario.population()
        found = [
            level_contrasts(each, population, theta, factor, len(levels)) for each in responses
        ]
    if found and all(each is not None for each in found):
        changes = np.stack(found, axis=1)  # type: ignore[arg-type]
    else:
        means = scenario.level_means(responses, theta, variable)
        changes = means[1:] - means[0]
    if levels == [0, 1]:
        return [(variable.name, changes[0])]
    return [
        (f"{variable.name}[T.{level}]", each)
        for level, each in zip(levels[1:], changes, strict=True)
    ]


def _through_terms(
    scenario: Scenario, variables: list[Variable], responses: list[Response], theta: Array
) -> dict[Any, Array | str]:
    """Return each transformed variable's effect, or the reason why it has none."""
    if not variables:
        return {}
    try:
        effects = scenario.derivatives(responses, theta, variables)
    except DataError:
        first, *others = variables
        if others:  # find the one at fault
            return _through_terms(scenario, [first], responses, theta) | _through_terms(
                scenario, others, responses, theta
            )
        if first.name in scenario.fixed:  # the value that the user chose may be the cause
            raise
        return {first.name: _IS_LOOKED_UP}
    found: dict[Any, Array | str] = {}
    for variable, effect in zip(variables, effects, strict=True):
        if np.isnan(effect).any() and np.isfinite(theta).all():
            found[variable.name] = _IS_LOOKED_UP
        elif effect.any() or variable.name in scenario.fixed:
            found[variable.name] = effect
        else:
            found[variable.name] = _HAS_STEPS_ONLY
    return found


def _warn_of_parts_held_fixed(scenario: Scenario, names: list[Any]) -> None:
    for terms in formula_terms(scenario.sample.regressors):
        for code in terms.derived:
            if moved := [name for name in value_names(tree_of(code)) if name in names]:
                warn(
                    f"{code} reads other rows, so it has an effect of its own, and that of "
                    f"{listing(moved)} holds it fixed.",
                    InferenceWarning,
                )


def _warn_of_dropped_columns(scenario: Scenario) -> None:
    sample = scenario.sample
    names = [
        variable.name
        for variable in scenario.variables
        for design in sample.regressors
        if design.terms is not None and not sample.is_subset
        for position in terms_reading(design.terms, [variable.name])
        if ABSENT in design.term_columns(position)
    ]
    if names:
        warn(
            f"Columns of {listing(dict.fromkeys(names))} were dropped as collinear, and count as "
            "having no effect. The data do not identify these effects, which depend on the order "
            "of the columns.",
            InferenceWarning,
        )


def _effects(
    scenario: Scenario, responses: list[Response], theta: Array
) -> tuple[list[_Effect], list[Variable]]:
    """Return the effects, and the variables that have some."""
    # The variables that are columns as they stand get their derivatives from one pass.
    plain = [v.columns for v in scenario.variables if v.levels is None and not v.is_transformed]
    if plain:
        population = scenario.population()
        by_column = np.array([column_derivatives(r, population, theta, plain) for r in responses])
    smooth = [
        v for v in scenario.variables if v.levels is None and v.is_transformed and not v.is_time
    ]
    through_terms = _through_terms(scenario, smooth, responses, theta)

    effects = []
    left_out: dict[str, list[Any]] = {}  # by the reason
    for variable in scenario.variables:
        if variable.levels is not None:
            effects += _contrasts(scenario, variable, responses, theta)
        elif not variable.is_transformed:
            effects.append((variable.name, by_column[:, plain.index(variable.columns)]))
        elif isinstance(effect := through_terms.get(variable.name, _IS_TIME), str):
            left_out.setdefault(effect, []).append(variable.name)
        else:
            effects.append((variable.name, effect))

    notes = [f"No effect is given for {listing(names)}: {why}" for why, names in left_out.items()]
    if not effects:
        raise DataError(" ".join(["the model has no variable with a marginal effect.", *notes]))
    for note in notes:
        warn(note, InferenceWarning)
    _warn_of_parts_held_fixed(scenario, [variable.name for variable in scenario.variables])
    _warn_of_dropped_columns(scenario)
    without = {name for names in left_out.values() for name in names}
    return effects, [v for v in scenario.variables if v.name not in without]


def effects_frame(
    scenario: Scenario,
    responses: list[Response],
    estimate: WorkingEstimate,
    alpha: float,
    absorbed: AbsorbedAverages | None = None,
) -> Labelled:
    """Return the table of each variable's average effect on each response."""
    from .frame import COLUMNS, EffectsFrame

    found, variables = _effects(scenario, responses, estimate.theta)
    names = [name for name, _ in found]
    effects = np.stack([effect for _, effect in found], axis=1)
    if absorbed is None:
        estimates = estimate.delta_method(effects)
    else:
        estimates = absorbed.estimates(scenario, responses[0], variables, effects[0])
    outcomes = [response.label for response in responses]
    index = effect_index(outcomes, names, ["outcome", "variable"])
    frame = label(estimates.columns(alpha), index, COLUMNS)
    # In a system, an equation need not hold every variable.
    return EffectsFrame(frame[effects.any(axis=-1).ravel()] if len(responses) > 1 else frame)
