"""The local maxima of an objective that is not concave, from many starts."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from fastlogit._core import core
from fastlogit._util.types import Array

from .newton import SHORT_STEP, Objective

# An optimum that only has to be compared with another, or to start a search, may be this rough.
ROUGH = 1e-2
# A search from one of many starts is given up after so many steps, as it is then running off.
CLIMB_STEPS = 40
# Two maxima are the same if no parameter differs by this, relative to 1 + its size. A rough one
# is within a hundredth of that.
_SAME_POINT = 1e-2


class Peak(NamedTuple):
    """A local maximum, perhaps a rough one."""

    theta: Array
    value: float

    def is_at(self, theta: Array) -> bool:
        """Tell whether a point is this maximum."""
        return bool((np.abs(theta - self.theta) <= _SAME_POINT * (1 + np.abs(theta))).all())


def distinct(peaks: Iterable[Peak]) -> list[Peak]:
    """Return each maximum once, the highest first."""
    kept: list[Peak] = []
    for peak in sorted(peaks, key=lambda each: -each.value):
        if not any(other.is_at(peak.theta) for other in kept):
            kept.append(peak)
    return kept


def peaks_among(ends: Array, values: Array) -> list[Peak]:
    """Return the distinct maxima of some compiled searches. A NaN marks one that failed."""
    pairs = zip(ends, values.tolist(), strict=True)
    return distinct(Peak(theta, value) for theta, value in pairs if np.isfinite(value))


def ends_of_searches(
    objective: Objective, starts: Array, directions: Array, unit: float, steps: int
) -> tuple[Array, Array]:
    """Return where some Newton steps from each start end, and the value; NaN if no maximum."""
    rows = np.ascontiguousarray(directions.T)
    starts = np.ascontiguousarray(starts)
    with np.errstate(all="ignore"):
        return core.climb_function(objective, starts, rows, steps, ROUGH, unit, SHORT_STEP)


def climb(objective: Objective, starts: Array, directions: Array, unit: float) -> list[Peak]:
    """Return the maxima that the starts lead to, along the orthonormal columns of `directions`."""
    return peaks_among(*ends_of_searches(objective, starts, directions, unit, CLIMB_STEPS))


def normal_draws(count: int, size: int) -> Array:
    """Return rows of standard normal draws. They are always the same, so that a fit repeats."""
    return np.random.default_rng(0).standard_normal((count, size))
