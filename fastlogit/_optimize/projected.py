"""Maximising a concave function of many parameters under linear restrictions.

Each Newton step is projected onto the restrictions. That needs only products with the inverse
Hessian, where coordinates for the restrictions' plane would need a dense QR factorisation.
"""

from collections.abc import Callable

import numpy as np

from fastlogit._util.types import Array

from .constrained import Restriction
from .newton import MAXITER, TOL, Optimum, invert_semidefinite, join_derivatives

MANY_PARAMETERS = 150  # from here on, the general search takes longer than a fit
_MOST_HALVINGS = 40
_VALUE_ROUNDING = 1e-13

# Returns the value, the gradient and minus the Hessian.
Derivatives = Callable[[Array], tuple[float, Array, Array]]


def maximise_projected(
    derivatives: Derivatives, restriction: Restriction, start: Array, unit: float
) -> Optimum | None:
    """Return the restricted maximum, whose sums hold no Hessian; or None if the search fails."""
    jacobian = restriction.jacobian(start)
    theta = start
    value, gradient, neg_hessian = derivatives(theta)
    for iteration in range(MAXITER):
        # The step d maximises g'd - d'H d / 2 subject to r + R d = 0.
        inverse = invert_semidefinite(neg_hessian)
        normals = inverse @ jacobian.T
        free = inverse @ gradient
        gap = restriction.values(theta) + jacobian @ free
        step = free - normals @ (invert_semidefinite(jacobian @ normals) @ gap)
        if not np.isfinite(step).all():
            return None
        decrement = step @ (neg_hessian @ step)
        if iteration and decrement <= max(TOL * unit, _VALUE_ROUNDING * abs(value)):
            sums = join_derivatives(value + decrement / 2, gradient)
            return Optimum(theta + step, sums, step, "converged", iteration, decrement)
        # The first step reaches the restrictions, and so is taken whatever it costs.
        least = value - _VALUE_ROUNDING * abs(value) if iteration else -np.inf
        for _ in range(_MOST_HALVINGS):
            value, gradient, neg_hessian = derivatives(theta + step)
            if value > least or not iteration:
                break
            step /= 2
        if not value > least:
            return None
        theta = theta + step
    return None
