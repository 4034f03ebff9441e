"""Derivatives of users' functions: by complex step where that is right, else by differences."""

from collections.abc import Callable

import numpy as np

from fastlogit._util.types import Array
from fastlogit._util.warning_filters import silenced_warnings

Function = Callable[[Array], Array]
# Far below rounding, so that the step's own error vanishes, yet far above underflow.
COMPLEX_STEP = 1e-30
# The rounding error allowed in a difference, as a share of the function's value.
_ROUNDING = 1e-13
# The check along one direction is this many times stricter, as errors can partly cancel in a sum.
_DIRECTION_STRICTNESS = 200
# A derivative near zero is judged against the largest in its row, divided by this.
_ROW_SCALE_DIVISOR = 100


def difference(function: Function, point: Array, step: Array) -> Array:
    """Return Jacobian @ step by central differences, with an error of fourth order."""
    near = function(point + step) - function(point - step)
    far = function(point + 2 * step) - function(point - 2 * step)
    return (8 * near - far) / 12


def derivative(function: Function, point: Array, step: Array, by_complex_step: bool) -> Array:
    """Return Jacobian @ step, for a small step."""
    if by_complex_step:
        return np.imag(function(point + 1j * COMPLEX_STEP * step)) / COMPLEX_STEP
    return difference(function, point, step)


def jacobian(function: Function, point: Array, steps: Array, by_complex_step: bool) -> Array:
    """Return all derivatives, with the parameter on the last axis."""
    columns = [derivative(function, point, step, by_complex_step) for step in np.diag(steps)]
    return np.stack(columns, axis=-1) / steps


def agrees(
    claimed: Function, function: Function, point: Array, steps: Array, tolerance: float = 1e-5
) -> bool:
    """Tell whether a claimed Jacobian agrees with differences.

    The complex step needs this check: a function such as abs accepts complex numbers, but
    quietly gives a wrong derivative.
    """
    with np.errstate(all="ignore"), silenced_warnings():
        try:
            claimed_changes = claimed(point) * steps
        except Exception:
            return False
        rounding = _ROUNDING * np.abs(function(point))

        # Close agreement along one direction spares the differences along every axis. Its
        # entries, between 0.5 and 1, all differ, so that swapped derivatives are noticed.
        direction = (1.5 + np.cos(np.arange(len(point))) / 2) / 2
        gap = np.abs(claimed_changes @ direction - difference(function, point, steps * direction))
        largest_claimed = np.abs(claimed_changes).max(axis=-1)
        if np.all(gap <= tolerance * largest_claimed / _DIRECTION_STRICTNESS + rounding):
            return True

        numerical_changes = jacobian(function, point, steps, by_complex_step=False) * steps
    sizes = np.abs(numerical_changes)
    scales = sizes + sizes.max(axis=-1, keepdims=True) / _ROW_SCALE_DIVISOR
    gaps = np.abs(claimed_changes - numerical_changes)
    return bool(np.all(gaps <= tolerance * scales + rounding[..., None]))
