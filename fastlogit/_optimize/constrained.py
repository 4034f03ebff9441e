"""Maximising under equality restrictions, by Newton's method in coordinates on their surface."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fastlogit._util.types import Array

from .newton import Objective, Optimum, infeasible, join_derivatives, maximise, split_derivatives

# Newton's method solves the restrictions in a few steps if it can at all; it gives up after these.
_SOLVE_MAXITER = 30
# It has converged once a step, relative to theta, is this small; the error is about its square.
_SOLVE_TOL = 1e-10
# The search for a first point on the surface gives up after this many stages, failed ones included.
_MOST_STAGES = 100
# A tangent plane describes a nonlinear surface only nearby, so it is replaced after these steps.
_STEPS_PER_PLANE = 12
# The step for central differences of the Jacobian, near the cube root of the rounding error.
_JACOBIAN_STEP = 1e-6


class Restriction(NamedTuple):
    """Functions of theta that must be zero, and their Jacobian, of full row rank.

    The points at which they are zero form the surface.
    """

    values: Callable[[Array], Array]
    jacobian: Callable[[Array], Array]
    is_linear: bool

    def normals(self, theta: Array, metric: Array) -> Array:
        """Return an orthonormal basis of metric @ J', for the Jacobian J.

        If `metric` is the inverse of minus the Hessian, these directions change the restrictions'
        values at the least cost to the objective.
        """
        row_space, _ = np.linalg.qr(self.jacobian(theta).T)
        normals, _ = np.linalg.qr(metric @ row_space)
        return normals

    def tangents(self, theta: Array) -> Array:
        """Return an orthonormal basis of the directions that leave the values as they are."""
        jacobian = self.jacobian(theta)
        axes, _ = np.linalg.qr(jacobian.T, mode="complete")
        return axes[:, len(jacobian) :]

    def solve(self, theta: Array, normals: Array, target: Array | float = 0.0) -> Array | None:
        """Move theta along the normals until the values equal a target; None if that fails."""
        for _ in range(_SOLVE_MAXITER):
            try:
                gap = self.values(theta) - target
                step = normals @ np.linalg.solve(self.jacobian(theta) @ normals, gap)
            except np.linalg.LinAlgError:
                return None
            theta = theta - step
            if not np.isfinite(theta).all():
                return None
            if self.is_linear or np.abs(step).max() <= _SOLVE_TOL * (1 + np.abs(theta).max()):
                return theta
        return None

    def feasible_point(self, theta: Array, metric: Array) -> Array | None:
        """Find a point on the surface, starting from theta; None if that fails.

        The values are taken to zero in stages. A stage that fails is tried again at a quarter of
        its length, and one that succeeds is followed by one twice as long.
        """
        initial_values = self.values(theta)
        share_left = 1.0  # of the initial values
        stage_length = 1.0
        for _ in range(_MOST_STAGES):
            if not np.isfinite(self.jacobian(theta)).all():
                return None
            target_share = max(share_left - stage_length, 0)
            found = self.solve(theta, self.normals(theta, metric), target_share * initial_values)
            if found is None:
                stage_length /= 4
            elif target_share == 0:
                return found
            else:
                theta = found
                share_left = target_share
                stage_length *= 2
        return None


class _TangentPlane:
    """Coordinates for the surface near a point on it, the origin.

    A position u stands for theta = origin + tangents @ u + normals @ v, with v chosen so that
    theta meets the restriction.
    """

    def __init__(
        self, objective: Objective, restriction: Restriction, origin: Array, metric: Array
    ) -> None:
        self.full_objective = objective
        self.restriction = restriction
        self.origin = origin
        self.normals = restriction.normals(origin, metric)
        self.tangents = restriction.tangents(origin)

    def theta_at(self, position: Array) -> Array | None:
        """Return the point of the surface that a position stands for; None if none is found."""
        return self.restriction.solve(self.origin + self.tangents @ position, self.normals)

    def objective(self, position: Array, with_hessian: bool) -> Array:
        """Evaluate the objective on the surface, with its derivatives in the position."""
        theta = self.theta_at(position)
        if theta is None:
            return infeasible(len(position), with_hessian)
        sums = self.full_objective(theta, with_hessian)
        value, gradient, neg_hessian = split_derivatives(sums, len(theta))

        # With Jacobian J, normals N and tangents T: D = d theta / d u = T - N (J N)^-1 J T.
        jacobian = self.restriction.jacobian(theta)
        right_inverse = self.normals @ np.linalg.inv(jacobian @ self.normals)
        directions = self.tangents - right_inverse @ jacobian @ self.tangents
        if not with_hessian:
            return join_derivatives(value, gradient @ directions)

        # The Hessian in u is D' L D, where L is that of the Lagrangian, f - multipliers' values.
        product = neg_hessian @ directions  # becomes -L D
        if not self.restriction.is_linear:
            multipliers = gradient @ right_inverse
            for j in range(len(position)):
                step = _JACOBIAN_STEP * directions[:, j]
                ahead = self.restriction.jacobian(theta + step)
                behind = self.restriction.jacobian(theta - step)
                product[:, j] += multipliers @ (ahead - behind) / (2 * _JACOBIAN_STEP)
        reduced = directions.T @ product
        return join_derivatives(value, gradient @ directions, (reduced + reduced.T) / 2)


def maximise_subject_to(
    objective: Objective,
    restriction: Restriction,
    start: Array,
    metric: Array,
    unit: float,
    maxiter: int,
    tol: float,
) -> Optimum | None:
    """Return a restricted maximum, or None if no point that meets the restriction is found.

    `metric` approximates the inverse of minus the Hessian. Of the optimum's `sums` only the value
    is of use, as the derivatives are in the coordinates of a tangent plane.
    """
    if restriction.is_linear:  # the surface is its own tangent plane
        most_planes = 1
        steps_per_plane = maxiter
    else:
        most_planes = max(1, maxiter // _STEPS_PER_PLANE)
        steps_per_plane = min(maxiter, _STEPS_PER_PLANE)

    optimum = None
    with np.errstate(all="ignore"):
        theta = restriction.feasible_point(start, metric)
        if theta is None:
            return None
        for _ in range(most_planes):
            plane = _TangentPlane(objective, restriction, theta, metric)
            at_origin = np.zeros(plane.tangents.shape[1])
            found = maximise(plane.objective, at_origin, steps_per_plane, tol, unit)
            theta = plane.theta_at(found.theta)
            if theta is None:
                break
            optimum = found._replace(theta=theta)
            new_plane_may_help = found.status in ("maxiter", "stalled") and found.iterations > 0
            if not new_plane_may_help:
                break
    return optimum
