"""Marginal effects by variable, through all the terms that hold it."""

from typing import Any

import numpy as np

from fastlogit._data.columns import label
from fastlogit._estimation.response import Response
from fastlogit._inference.estimates import WorkingEstimate
from fastlogit._util.errors import DataError, InferenceWarning, listing, warn
from fastlogit._util.types import Array, Labelled

from .averages import average, column_derivatives
from .margins import effect_index
from .scenario import Scenario
from .variables import Variable

_COLUMNS = ["effect", "std_err", "z", "pvalue", "lower", "upper"]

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


def _effects(scenario: Scenario, responses: list[Response], theta: Array) -> list[_Effect]:
    # The variables that are columns as they stand get their derivatives from one pass.
    plain = [v.columns for v in scenario.variables if v.levels is None and not v.is_transformed]
    if plain:
        population = scenario.population()
        by_column = np.array([column_derivatives(r, population, theta, plain) for r in responses])

    effects = []
    steps_only = []
    times = []
    for variable in scenario.variables:
        if variable.is_time:
            times.append(variable.name)
        elif variable.levels is not None:
            effects += _contrasts(scenario, variable, responses, theta)
        elif not variable.is_transformed:
            effects.append((variable.name, by_column[:, plain.index(variable.columns)]))
        else:
            effect = scenario.derivatives(responses, theta, variable)
            if effect.any() or variable.name in scenario.fixed:
                effects.append((variable.name, effect))
            else:
                steps_only.append(variable.name)
    if times:
        message = (
            f"No effect is given for {listing(times)}, as a time has no unit of change. Make the "
            "number or class that the formula takes from it a column of the data."
        )
        if not effects:
            raise DataError(message)
        warn(message, InferenceWarning)
    if steps_only:
        warn(
            f"No effect is given for {listing(steps_only)}: the model depends on it only through "
            "steps. Make the steps a column of the data to compare them.",
            InferenceWarning,
        )
    if not effects:
        raise DataError("the model has no variable with a marginal effect")
    return effects


def effects_frame(
    scenario: Scenario, responses: list[Response], estimate: WorkingEstimate, alpha: float
) -> Labelled:
    """Return the table of each variable's average effect on each response."""
    found = _effects(scenario, responses, estimate.theta)
    names = [name for name, _ in found]
    effects = np.stack([effect for _, effect in found], axis=1)
    estimates, _ = estimate.delta_method(effects)
    outcomes = [response.label for response in responses]
    index = effect_index(outcomes, names, ["outcome", "variable"])
    frame = label(estimates.columns(alpha), index, _COLUMNS)
    # In a system, an equation need not hold every variable.
    return frame[effects.any(axis=-1).ravel()] if len(responses) > 1 else frame
