"""Plots of estimates and of predictions."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from fastlogit._estimation.response import Response
from fastlogit._util.plots import MARKERS, axes, plain

from .effects.prediction import Prediction, PredictionRequest, unlabelled
from .effects.scenario import Scenario
from .effects.variables import choose, few_values
from .estimates import Coefficients, WorkingEstimate, keyed

_CURVE_POINTS = 40
_MOST_POINTS = 10  # a variable with more values is drawn as a curve
# The height of a plot of coefficients, in inches: its margins, and each row.
_MARGINS = 1.2
_ROW_HEIGHT = 0.3
# Dots that share a place spread over this share of the distance between places.
_DODGE = 0.6
# A legend stands beside the plot, where it hides nothing.
_BESIDE = {"loc": "upper left", "bbox_to_anchor": (1, 1), "frameon": False}


def _dodge(position: int, count: int) -> float:
    """Return how far one of several dots lies from the place that they share."""
    return _DODGE * (position - (count - 1) / 2) / count


def plot_coefficients(
    fits: Mapping[str, Coefficients], rows: Sequence[tuple[Any, int]], alpha: float, ax: Any
) -> Any:
    """Draw a dot and a line for each fit's estimates, in the rows that `keyed` names."""
    ax = axes(ax, _MARGINS + _ROW_HEIGHT * len(rows) * (1 + len(fits)) / 2)
    ax.axvline(0, color="0.6", linewidth=1)
    handles = []
    for j, (names, estimates, _) in enumerate(fits.values()):
        own = {key: position for position, key in enumerate(keyed(names))}
        places = np.array([place for place, key in enumerate(rows) if key in own])
        shown = [own[key] for key in rows if key in own]
        values = estimates.values[shown]
        spread = np.abs(estimates.interval(alpha)[shown].T - values)
        marker = MARKERS[j % len(MARKERS)]
        handles.append(
            ax.errorbar(values, places + _dodge(j, len(fits)), xerr=spread, fmt=marker, capsize=3)
        )
    ax.set_yticks(range(len(rows)), [plain(name) for name, _ in rows])
    ax.set_ylim(len(rows) - 0.5, -0.5)
    ax.set_xlabel(f"Estimate and {100 * (1 - alpha):g}% confidence interval")
    if len(fits) > 1:
        ax.legend(handles, list(map(plain, fits)), **_BESIDE)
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
    """Draw a curve with a band for each outcome; or for a variable of few values, dots and bars."""
    variable = choose(scenario.variables, name)
    few = variable.levels or few_values(scenario.sample, variable, _MOST_POINTS)
    grid = few or np.linspace(variable.low, variable.high, _CURVE_POINTS).tolist()
    populations = [scenario.setting({name: value}).population() for value in grid]
    found = [Prediction(PredictionRequest(responses, p, estimate, unlabelled)) for p in populations]
    values = np.reshape([each.predicted for each in found], (len(grid), -1))
    limits = np.reshape([each.conf_int(alpha) for each in found], (len(grid), -1, 2))

    ax = axes(ax)
    # A factor's levels are evenly spaced, and numbers stand at their own places.
    places = np.arange(len(grid)) if variable.levels else np.array(grid)
    gap = np.diff(places).min() if len(grid) > 1 else 1
    handles = []
    for j in range(len(responses)):
        if few:
            spread = np.abs(limits[:, j].T - values[:, j])
            shifted = places + gap * _dodge(j, len(responses))
            marker = MARKERS[j % len(MARKERS)]
            handles.append(ax.errorbar(shifted, values[:, j], spread, fmt=marker, capsize=3))
        else:
            (line,) = ax.plot(places, values[:, j])
            ax.fill_between(places, *limits[:, j].T, color=line.get_color(), alpha=0.2, linewidth=0)
            handles.append(line)
    if few:
        ax.set_xticks(places, [plain(each) if variable.levels else f"{each:g}" for each in grid])
        ax.set_xlim(places[0] - gap / 2, places[-1] + gap / 2)
    ax.set(xlabel=plain(name), ylabel=plain(title))
    marks = "Bars" if few else "Band"
    caption = f"{marks}: {100 * (1 - alpha):g}% confidence interval for the average prediction"
    ax.set_title(caption, loc="right", fontsize="small")
    if len(responses) > 1:
        ax.legend(handles, [plain(response.label) for response in responses], **_BESIDE)
    return ax
