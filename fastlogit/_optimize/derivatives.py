"""Derivatives of users' functions: by complex step where that is right, else by differences."""

import warnings
from collections.abc import Callable

import numpy as np

from fastlogit._util.types import Array

Function = Callable[[Array], Array]
# Far below rounding, so that the step's own error vanishes, yet far above underflow.
COMPLEX_STEP = 1e-30


def difference(function: Function, point: Array, step: Array) -> Array:
    """Return the derivative along a step, per step, with an error of fourth order."""
    near = function(point + step) - function(point - step)
    far = function(point + 2 * step) - function(point - 2 * step)
    return (8 * near - far) / 12


def derivative(function: Function, point: Array, step: Array, by_complex_step: bool) -> Array:
    """Return the derivative along a small step, per step."""
    if by_complex_step:
        return np.imag(function(point + 1j * COMPLEX_STEP * step)) / COMPLEX_STEP
    return difference(function, point, step)


def jacobian(function: Function, point: Array, steps: Array, by_complex_step: bool) -> Array:
    """Return all derivatives, with the parameter on the last axis."""
    slopes = [derivative(function, point, step, by_complex_step) for step in np.diag(steps)]
    return np.stack(slopes, axis=-1) / steps


def agrees(
    claimed: Function, function: Function, point: Array, steps: Array, tolerance: float = 1e-5
) -> bool:
    """Tell whether a claimed Jacobian agrees with differences.

    The complex step needs this check: a function such as abs accepts complex numbers, but
    quietly gives a wrong derivative.
    """
    with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
        try:
            exact = claimed(point) * steps
        except Exception:
            return False
        noise = 1e-13 * np.abs(function(point))[..., None]
        # Close agreement along one uneven direction spares the differences along every axis.
        direction = (1.5 + np.cos(np.arange(len(point))) / 2) / 2
        gap = np.abs(exact @ direction - difference(function, point, steps * direction))
        if np.all(gap <= tolerance * np.abs(exact).max(axis=-1) / 200 + noise[..., 0]):
            return True
        rough = jacobian(function, point, steps, False) * steps
    size = np.abs(rough) + np.abs(rough).max(axis=-1, keepdims=True) / 100
    return bool(np.all(np.abs(exact - rough) <= tolerance * size + noise))
