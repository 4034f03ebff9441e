"""Plots. They need matplotlib, from the `plot` extra."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from fastlogit._util.plots import axes, plain
from fastlogit._util.types import Array

from .effects.variables import Scenario, choose

_GRID = 40


def coefficients(names: Sequence[Any], values: Array, limits: Array, alpha: float, ax: Any) -> Any:
    """Draw one dot and line for each estimate."""
    ax, places = axes(ax, 1.2 + 0.3 * len(names)), np.arange(len(names))
    ax.axvline(0, color="0.6", linewidth=1)
    ax.errorbar(values, places, xerr=np.abs(limits.T - values), fmt="o", capsize=3)
    ax.set_yticks(places, list(map(plain, names)))
    ax.set(ylim=(len(names) - 0.5, -0.5), xlabel=f"Estimate and {100 * (1 - alpha):g}% interval")
    return ax


def prediction(
    scenario: Scenario,
    name: Any,
    predict: Callable[[Any], tuple[Array, Array]],
    outcomes: list[Any],
    title: str,
    ax: Any,
) -> Any:
    """Draw a curve with a band for each outcome, or for a factor dots with lines."""
    variable = choose(scenario.variables, name)
    grid = variable.levels or np.linspace(variable.low, variable.high, _GRID).tolist()
    values, limits = map(np.array, zip(*map(predict, grid), strict=True))
    ax = axes(ax)
    for j, outcome in enumerate(outcomes):
        if variable.levels is None:
            (line,) = ax.plot(grid, values[:, j], label=plain(outcome))
            ax.fill_between(grid, *limits[:, j].T, color=line.get_color(), alpha=0.2, linewidth=0)
        else:
            places = np.arange(len(grid)) + 0.3 * (j - (len(outcomes) - 1) / 2) / len(outcomes)
            spread = np.abs(limits[:, j].T - values[:, j])
            ax.errorbar(places, values[:, j], spread, fmt="o", capsize=3, label=plain(outcome))
            ax.set_xticks(range(len(grid)), list(map(plain, grid)))
            ax.set_xlim(-0.5, len(grid) - 0.5)
    ax.set(xlabel=plain(name), ylabel=plain(title))
    if outcomes != [None]:
        ax.legend()
    return ax
