"""Plots of estimates and of predictions."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from fastlogit._estimation.response import Response
from fastlogit._util.plots import axes, plain
from fastlogit._util.types import Array

from .effects.prediction import Prediction, PredictionRequest, unlabelled
from .effects.scenario import Scenario
from .effects.variables import choose
from .estimates import WorkingEstimate

_CURVE_POINTS = 40
# The height of a plot of coefficients, in inches: its margins, and each row.
_MARGINS = 1.2
_ROW_HEIGHT = 0.3
# The dots of several outcomes at one level spread over this share of the distance between levels.
_DODGE = 0.3


def plot_coefficients(
    names: Sequence[Any], values: Array, limits: Array, alpha: float, ax: Any
) -> Any:
    """Draw one dot and line for each estimate."""
    ax = axes(ax, _MARGINS + _ROW_HEIGHT * len(names))
    places = np.arange(len(names))
    ax.axvline(0, color="0.6", linewidth=1)
    ax.errorbar(values, places, xerr=np.abs(limits.T - values), fmt="o", capsize=3)
    ax.set_yticks(places, list(map(plain, names)))
    ax.set(ylim=(len(names) - 0.5, -0.5), xlabel=f"Estimate and {100 * (1 - alpha):g}% interval")
    return ax


def plot_prediction(
    scenario: Scenario,
    name: Any,
    responses: list[Response],
    estimate: WorkingEstimate,
    alpha: float,
    title: str,
    ax: Any,
) -> Any:
    """Draw a curve with a band for each outcome, or for a factor dots with lines."""
    variable = choose(scenario.variables, name)
    grid = variable.levels or np.linspace(variable.low, variable.high, _CURVE_POINTS).tolist()
    populations = [scenario.setting({name: value}).population() for value in grid]
    found = [Prediction(PredictionRequest(responses, p, estimate, unlabelled)) for p in populations]
    values = np.reshape([each.predicted for each in found], (len(grid), -1))
    limits = np.reshape([each.conf_int(alpha) for each in found], (len(grid), -1, 2))

    ax = axes(ax)
    outcomes = [response.label for response in responses]
    for j, outcome in enumerate(outcomes):
        if variable.levels is None:
            (line,) = ax.plot(grid, values[:, j], label=plain(outcome))
            ax.fill_between(grid, *limits[:, j].T, color=line.get_color(), alpha=0.2, linewidth=0)
        else:
            places = np.arange(len(grid)) + _DODGE * (j - (len(outcomes) - 1) / 2) / len(outcomes)
            spread = np.abs(limits[:, j].T - values[:, j])
            ax.errorbar(places, values[:, j], spread, fmt="o", capsize=3, label=plain(outcome))
            ax.set_xticks(range(len(grid)), list(map(plain, grid)))
            ax.set_xlim(-0.5, len(grid) - 0.5)
    ax.set(xlabel=plain(name), ylabel=plain(title))
    if outcomes != [None]:
        ax.legend()
    return ax
