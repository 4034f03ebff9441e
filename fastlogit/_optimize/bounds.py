"""Searches built on Newton's method, for objectives with first derivatives only, or with bounds."""

from functools import partial

import numpy as np

from fastlogit._util.types import Array

from .newton import Objective, Optimum, join_derivatives, maximise, split_derivatives

_ROUGH_STEPS = 25


def with_numerical_hessian(objective: Objective, theta: Array, with_hessian: bool) -> Array:
    """Return an objective's value and gradient, with the curvature by differences of that."""
    sums, steps = objective(theta, False), 1e-4 * np.eye(len(theta))
    if not (with_hessian and np.isfinite(sums).all()):
        return join_derivatives(sums[0], sums[1:], steps if with_hessian else None)
    with np.errstate(invalid="ignore"):
        slopes = np.array(
            [(objective(theta - h, False) - objective(theta + h, False))[1:] for h in steps]
        )
        return join_derivatives(sums[0], sums[1:], (slopes + slopes.T) / 4e-4)


def within(bounds: Array | None, objective: Objective, theta: Array, with_hessian: bool) -> Array:
    """Return an objective that is minus infinity outside some (lower, upper) rows."""
    if bounds is None or ((bounds[0] <= theta) & (theta <= bounds[1])).all():
        return objective(theta, with_hessian)
    return np.full(1 + len(theta) + with_hessian * len(theta) ** 2, -np.inf)


def maximise_in_turn(
    objectives: list[Objective], start: Array, maxiter: int, tol: float, unit: float
) -> Optimum:
    """Try the objectives with a rough curvature for a few steps each, and go on with the last."""
    spent = 0
    for place, objective in enumerate(objectives, 1):
        if place == len(objectives):
            optimum = maximise(objective, start, maxiter - spent, tol, unit)
        else:  # the steps shrink only linearly, so the last must be smaller
            optimum = maximise(objective, start, min(_ROUGH_STEPS, maxiter // 2), tol / 100, unit)
        start, spent = optimum.theta, spent + optimum.iterations
        if optimum.converged or optimum.status == "not finite":
            break
    return optimum._replace(iterations=spent)


def maximise_some(
    objective: Objective, theta: Array, free: Array, maxiter: int, tol: float, unit: float
) -> Optimum:
    """Maximise over the parameters in a mask. The optimum's theta holds all of them."""

    def whole(values: Array) -> Array:
        point = theta.copy()
        point[free] = values
        return point

    def part(values: Array, with_hessian: bool) -> Array:
        value, gradient, neg_hessian = split_derivatives(
            objective(whole(values), with_hessian), len(theta)
        )
        return join_derivatives(
            value, gradient[free], neg_hessian[np.ix_(free, free)] if with_hessian else None
        )

    optimum = maximise(part, theta[free], maxiter, tol, unit)
    return optimum._replace(theta=whole(optimum.theta))


def maximise_within(
    objectives: list[Objective],
    bounds: Array | None,
    start: Array,
    maxiter: int,
    tol: float,
    unit: float,
) -> Optimum:
    """Maximise inside bounds. An optimum on one has the status "boundary"."""
    optimum = maximise_in_turn(
        [partial(within, bounds, each) for each in objectives], start, maxiter, tol, unit
    )
    if bounds is None or optimum.status in ("converged", "not finite"):
        return optimum
    from scipy.optimize import minimize

    def loss(theta: Array) -> tuple[float, Array]:
        sums = -objectives[-1](theta, False) / unit
        return (sums[0], sums[1:]) if np.isfinite(sums).all() else (1e100, 0 * theta)

    settings = {"ftol": 1e-15, "gtol": 1e-10, "maxiter": 10 * maxiter}
    theta = minimize(
        loss, optimum.theta, jac=True, method="L-BFGS-B", bounds=bounds.T, options=settings
    ).x
    free = ~on_bounds(theta, bounds)

    polished = maximise_some(
        partial(within, bounds, objectives[-1]), theta, free, maxiter, tol, unit
    )
    theta, outward = polished.theta, np.where(theta == bounds[0], -1, 1)
    sums = objectives[0](theta, True)
    presses = (outward * sums[1 : 1 + len(theta)])[~free] >= 0
    status = (
        polished.status
        if free.all() or not polished.converged
        else "boundary"
        if presses.all()
        else "stalled"
    )
    return Optimum(
        theta, sums, 0 * theta, status, optimum.iterations + polished.iterations, polished.decrement
    )


def on_bounds(theta: Array, bounds: Array) -> Array:
    """Return the mask of the parameters that lie on a bound."""
    return (theta == bounds).any(axis=0)
