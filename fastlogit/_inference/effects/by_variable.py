"""Marginal effects by variable, through all the terms that hold it."""

from typing import Any

import numpy as np

from fastlogit._data.columns import label
from fastlogit._data.formula.expressions import tree_of, value_names
from fastlogit._estimation.response import Response
from fastlogit._inference.estimates import WorkingEstimate
from fastlogit._util.errors import DataError, InferenceWarning, listing, warn
from fastlogit._util.types import Array, Labelled

from .averages import average, column_derivatives
from .margins import effect_index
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
    averages = []
    for level in variable.levels:
        population = scenario.setting({variable.name: level}).population()
        averages.append(np.array([average(response, population, theta) for response in responses]))
    if variable.levels == [0, 1]:
        return [(variable.name, averages[1] - averages[0])]
    pairs = zip(variable.levels[1:], averages[1:], strict=True)
    return [(f"{variable.name}[T.{level}]", mean - averages[0]) for level, mean in pairs]


def _through_terms(
    scenario: Scenario, variable: Variable, responses: list[Response], theta: Array
) -> Array | str:
    """Return a transformed variable's effect, or the reason why it has none."""
    if variable.is_time:
        return _IS_TIME
    try:
        effect = scenario.derivatives(responses, theta, variable)
    except DataError:
        if variable.name in scenario.fixed:  # the value that the user chose may be the cause
            raise
        return _IS_LOOKED_UP
    if np.isnan(effect).any() and np.isfinite(theta).all():
        return _IS_LOOKED_UP
    return effect if effect.any() or variable.name in scenario.fixed else _HAS_STEPS_ONLY


def _warn_of_parts_held_fixed(scenario: Scenario, names: list[Any]) -> None:
    for terms in formula_terms(scenario.sample.regressors):
        for code in terms.derived:
            if moved := [name for name in value_names(tree_of(code)) if name in names]:
                warn(
                    f"{code} reads other rows, so it has an effect of its own, and that of "
                    f"{listing(moved)} holds it fixed.",
                    InferenceWarning,
                )


def _effects(scenario: Scenario, responses: list[Response], theta: Array) -> list[_Effect]:
    # The variables that are columns as they stand get their derivatives from one pass.
    plain = [v.columns for v in scenario.variables if v.levels is None and not v.is_transformed]
    if plain:
        population = scenario.population()
        by_column = np.array([column_derivatives(r, population, theta, plain) for r in responses])

    effects = []
    left_out: dict[str, list[Any]] = {}  # by the reason
    for variable in scenario.variables:
        if variable.levels is not None:
            effects += _contrasts(scenario, variable, responses, theta)
        elif not variable.is_transformed:
            effects.append((variable.name, by_column[:, plain.index(variable.columns)]))
        elif isinstance(effect := _through_terms(scenario, variable, responses, theta), str):
            left_out.setdefault(effect, []).append(variable.name)
        else:
            effects.append((variable.name, effect))

    notes = [f"No effect is given for {listing(names)}: {why}" for why, names in left_out.items()]
    if not effects:
        raise DataError(" ".join(["the model has no variable with a marginal effect.", *notes]))
    for note in notes:
        warn(note, InferenceWarning)
    _warn_of_parts_held_fixed(scenario, [variable.name for variable in scenario.variables])
    return effects


def effects_frame(
    scenario: Scenario, responses: list[Response], estimate: WorkingEstimate, alpha: float
) -> Labelled:
    """Return the table of each variable's average effect on each response."""
    from .frame import COLUMNS, EffectsFrame

    found = _effects(scenario, responses, estimate.theta)
    names = [name for name, _ in found]
    effects = np.stack([effect for _, effect in found], axis=1)
    estimates, _ = estimate.delta_method(effects)
    outcomes = [response.label for response in responses]
    index = effect_index(outcomes, names, ["outcome", "variable"])
    frame = label(estimates.columns(alpha), index, COLUMNS)
    # In a system, an equation need not hold every variable.
    return EffectsFrame(frame[effects.any(axis=-1).ravel()] if len(responses) > 1 else frame)
