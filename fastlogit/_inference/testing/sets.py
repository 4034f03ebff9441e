"""Confidence sets, and their search along the whole line."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from fastlogit._util.plots import axes, plain
from fastlogit._util.types import Array

Piece = tuple[float, float]

_PLOTTED_POINTS = 101
# A plot reaches this share of the finite limits' range beyond them, or else this many errors.
_MARGIN = 0.5
_ERRORS_SHOWN = 5
_ROOT_TOLERANCE = 1e-12  # as a share of the gap between two points


class Curve(NamedTuple):
    """A test's p-value, as a function of the value that one quantity has under the null."""

    pvalue: Callable[[float], float]
    estimate: float
    error: float  # about the estimate's standard error
    name: Any


class ConfidenceSet(list[Piece]):
    """The values that a test does not reject: a list of (low, high) pairs, in order.

    A limit may be infinite, and there may be several pairs or none.

    Attributes
    ----------
    alpha : float
        The set has level 1 - alpha.
    """

    def __init__(self, pieces: Iterable[Sequence[float]], curve: Curve, alpha: float) -> None:
        super().__init__((float(low), float(high)) for low, high in pieces)
        self.alpha = alpha
        self._curve = curve

    def __reduce__(self) -> tuple[Any, ...]:
        return list, (list(self),)  # the curve needs the data

    def plot(self, ax: Any = None) -> Any:
        """Draw the p-value of each hypothesised value, with the set shaded; return the axes.

        Parameters
        ----------
        ax : matplotlib axes, optional
        """
        curve = self._curve
        limits = [limit for piece in self for limit in piece if math.isfinite(limit)]
        marks = [*limits, curve.estimate]
        margin = _MARGIN * np.ptp(marks) if limits else _ERRORS_SHOWN * curve.error
        first = min(marks) - margin
        last = max(marks) + margin
        points = np.sort([*np.linspace(first, last, _PLOTTED_POINTS), *marks])
        ax = axes(ax)
        ax.plot(points, [curve.pvalue(point) for point in points])
        ax.axhline(self.alpha, color="0.4", linewidth=1, linestyle="--")
        for low, high in self:
            ax.axvspan(max(low, first), min(high, last), alpha=0.15, linewidth=0)
        ax.set(xlabel=plain(curve.name), ylabel="p-value", xlim=(first, last), ylim=(0, 1.02))
        return ax


def whole_line(center: float, scale: float, count: int) -> Array:
    """Return points at equal steps of angle, dense near a centre and reaching far from it."""
    return center + scale * np.tan(np.linspace(-1, 1, count + 2)[1:-1] * math.pi / 2)


def accepted_among(curve: Curve, points: Array, pvalues: Array, alpha: float) -> list[Piece]:
    """Return the set from some sorted points, of which the outermost stand for infinity."""
    from scipy.optimize import brentq

    is_known = ~np.isnan(pvalues)
    if not is_known.any():
        return [(math.nan, math.nan)]
    points = points[is_known]
    is_accepted = pvalues[is_known] > alpha

    def limit_after(j: int) -> float:
        low, high = points[j : j + 2]
        tolerance = _ROOT_TOLERANCE * (high - low)
        try:
            return float(brentq(lambda at: curve.pvalue(at) - alpha, low, high, xtol=tolerance))
        except ValueError:  # the test fails in between, so the rejected point is the safe limit
            return float(high if is_accepted[j] else low)

    limits = [limit_after(j) for j in np.flatnonzero(np.diff(is_accepted)).tolist()]
    limits = [-math.inf] * int(is_accepted[0]) + limits + [math.inf] * int(is_accepted[-1])
    return list(zip(limits[::2], limits[1::2], strict=True))
