"""The derivatives of a formula's transforms, which may have kinks and jumps."""

from collections.abc import Callable

import numpy as np

from fastlogit._util.types import Array

# About the cube root of the machine's precision, which balances a central difference's errors.
_STEP = 1e-5
# A step is relative to the value; but near zero to this share of the variable's range.
_LEAST_SIZE = 1e-3


def _nearer_to_zero(first: Array, second: Array) -> Array:
    return np.where(np.abs(first) < np.abs(second), first, second)


def numerical_slopes(
    columns_at: Callable[[Array], Array], x: Array, least: float, greatest: float
) -> Array:
    """Return the derivative of each column at x, from a parabola through three points.

    `columns_at` gives (columns, rows) values, and is defined from `least` to `greatest`.
    """
    low = np.fmin(least, x)
    high = np.fmax(greatest, x)
    width = high - low
    smallest = np.where((low <= 0) & (high >= 0), _LEAST_SIZE * width, 0)
    step = _STEP * np.minimum(np.maximum(np.abs(x), smallest), width)
    # Staying inside the range keeps splines within their knots and logarithms defined.
    middle = np.minimum(np.maximum(x, low + step), high - step)
    below = np.maximum(middle - step, low)
    above = np.minimum(middle + step, high)

    at_middle = columns_at(middle)
    at_above = columns_at(above)
    left = (at_middle - columns_at(below)) / (middle - below)
    right = (at_above - at_middle) / (above - middle)
    mean = (left + right) / 2
    change = right - left
    slopes = mean + (x - middle) / step * change
    # A jump, as in I(age > 40), has no derivative; the side without the jump gives one.
    if (jumps := np.abs(change) > np.abs(mean)).any():
        one_sided = _nearer_to_zero(left, right)
        # I(age == 40) jumps on both sides, so its derivative is taken just beside the point.
        if (spikes := left * right < 0).any():
            halfway = (middle + above) / 2
            beside = (at_above - columns_at(halfway)) / (above - halfway)
            one_sided = np.where(spikes, _nearer_to_zero(beside, one_sided), one_sided)
        slopes = np.where(jumps, one_sided, slopes)
    slopes[:, np.isnan(x)] = 0  # where a term fills in a missing value, the variable moves nothing
    return slopes
