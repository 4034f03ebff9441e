"""Searches built on Newton's method, for objectives with first derivatives only, or with bounds."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from fastlogit._util.types import Array

from .newton import Objective, Optimum, infeasible, join_derivatives, maximise, split_derivatives

# The step for differences of the gradient; theta is scaled so that 1 is a large change.
_HESSIAN_STEP = 1e-4
# An approximate Hessian that has not converged in this many steps gives way to the next.
_APPROXIMATE_MAXITER = 25
# With an approximate Hessian the steps shrink only linearly, so tol is divided by this.
_APPROXIMATE_TOL_DIVISOR = 100
# L-BFGS-B cannot step back from a loss that is not finite, so it is given this one instead.
_HUGE_LOSS = 1e100
# L-BFGS-B runs almost to rounding error, so that it ends on the right bounds.
_LBFGS_FTOL = 1e-15
_LBFGS_GTOL = 1e-10
# It needs more steps than Newton's method, and is allowed this many for each of those.
_LBFGS_STEPS_PER_NEWTON_STEP = 10


def with_numerical_hessian(objective: Objective, theta: Array, with_hessian: bool) -> Array:
    """Evaluate an objective, taking its Hessian from central differences of its gradient."""
    sums = objective(theta, False)
    value = sums[0]
    gradient = sums[1:]
    if not with_hessian:
        return join_derivatives(value, gradient)
    steps = _HESSIAN_STEP * np.eye(len(theta))
    if not np.isfinite(sums).all():  # the point will be rejected, so any matrix serves
        return join_derivatives(value, gradient, steps)

    def gradient_at(point: Array) -> Array:
        return objective(point, False)[1:]

    with np.errstate(invalid="ignore"):
        # Row j is about -2 h H[j]; adding the transpose makes it symmetric, and -4 h H.
        changes = np.array([gradient_at(theta - h) - gradient_at(theta + h) for h in steps])
        neg_hessian = (changes + changes.T) / (4 * _HESSIAN_STEP)
    return join_derivatives(value, gradient, neg_hessian)


def within(bounds: Array | None, objective: Objective, theta: Array, with_hessian: bool) -> Array:
    """Evaluate an objective, or return minus infinity if theta is outside the bounds.

    `bounds` has a row of lower limits and a row of upper limits.
    """
    if bounds is not None:
        lower = bounds[0]
        upper = bounds[1]
        if not ((lower <= theta) & (theta <= upper)).all():
            return infeasible(len(theta), with_hessian)
    return objective(theta, with_hessian)


def maximise_in_turn(
    objectives: Sequence[Objective], start: Array, maxiter: int, tol: float, unit: float
) -> Optimum:
    """Maximise one function, given as objectives that differ only in their Hessians.

    All but the last have an approximate Hessian, and get a few steps each. Each objective
    starts where the one before it stopped, until one converges.
    """
    iterations = 0
    for position, objective in enumerate(objectives):
        if position == len(objectives) - 1:
            optimum = maximise(objective, start, maxiter - iterations, tol, unit)
        else:
            steps = min(_APPROXIMATE_MAXITER, maxiter // 2)
            optimum = maximise(objective, start, steps, tol / _APPROXIMATE_TOL_DIVISOR, unit)
        start = optimum.theta
        iterations += optimum.iterations
        if optimum.converged or optimum.status == "not finite":
            break
    return optimum._replace(iterations=iterations)


def maximise_some(
    objective: Objective, theta: Array, free: Array, maxiter: int, tol: float, unit: float
) -> Optimum:
    """Maximise over the parameters in the mask `free`. The optimum's theta holds all of them."""

    def full_theta(free_values: Array) -> Array:
        point = theta.copy()
        point[free] = free_values
        return point

    def free_objective(free_values: Array, with_hessian: bool) -> Array:
        sums = objective(full_theta(free_values), with_hessian)
        value, gradient, neg_hessian = split_derivatives(sums, len(theta))
        if not with_hessian:
            return join_derivatives(value, gradient[free])
        return join_derivatives(value, gradient[free], neg_hessian[np.ix_(free, free)])

    optimum = maximise(free_objective, theta[free], maxiter, tol, unit)
    return optimum._replace(theta=full_theta(optimum.theta))


def _maximise_by_lbfgs(
    objective: Objective, bounds: Array, start: Array, maxiter: int, unit: float
) -> Array:
    """Return the theta that L-BFGS-B finds. Unlike Newton's method, it can land on a bound."""
    from scipy.optimize import minimize

    def loss_and_gradient(theta: Array) -> tuple[float, Array]:
        sums = -objective(theta, False) / unit
        if not np.isfinite(sums).all():
            return _HUGE_LOSS, 0 * theta
        return sums[0], sums[1:]

    options = {
        "ftol": _LBFGS_FTOL,
        "gtol": _LBFGS_GTOL,
        "maxiter": _LBFGS_STEPS_PER_NEWTON_STEP * maxiter,
    }
    result = minimize(
        loss_and_gradient, start, jac=True, method="L-BFGS-B", bounds=bounds.T, options=options
    )
    return result.x


def maximise_within(
    objectives: Sequence[Objective],
    bounds: Array | None,
    start: Array,
    maxiter: int,
    tol: float,
    unit: float,
) -> Optimum:
    """Maximise inside bounds. An optimum on one has the status "boundary".

    If Newton's method finds no interior maximum, L-BFGS-B picks the bounds that bind, and
    Newton's method then refines the other parameters.
    """
    bounded = [partial(within, bounds, objective) for objective in objectives]
    interior = maximise_in_turn(bounded, start, maxiter, tol, unit)
    if bounds is None or interior.status in ("converged", "not finite"):
        return interior

    theta = _maximise_by_lbfgs(objectives[-1], bounds, interior.theta, maxiter, unit)
    binding = on_bounds(theta, bounds)
    refined = maximise_some(bounded[-1], theta, ~binding, maxiter, tol, unit)
    sums = objectives[0](refined.theta, True)

    status = refined.status
    if refined.converged and binding.any():
        # The Kuhn-Tucker condition: at a maximum, the gradient points out through each bound.
        _, gradient, _ = split_derivatives(sums, len(theta))
        lower = bounds[0]
        outward_gradient = np.where(theta == lower, -gradient, gradient)
        status = "boundary" if (outward_gradient[binding] >= 0).all() else "stalled"
    return Optimum(
        theta=refined.theta,
        sums=sums,
        step=0 * refined.theta,
        status=status,
        iterations=interior.iterations + refined.iterations,
        decrement=refined.decrement,
    )


def on_bounds(theta: Array, bounds: Array) -> Array:
    """Return the mask of the parameters that lie on a bound."""
    return (theta == bounds).any(axis=0)
