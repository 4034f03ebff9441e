"""Maximising under equality restrictions, by Newton's method in coordinates on their surface."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fastlogit._util.types import Array

from .newton import Objective, Optimum, join_derivatives, maximise, split_derivatives

_STEPS_PER_CHART = 12


class Restriction(NamedTuple):
    """Functions of theta that must be zero, and their Jacobian, of full row rank."""

    values: Callable[[Array], Array]
    jacobian: Callable[[Array], Array]
    is_linear: bool

    def normals(self, theta: Array, metric: Array) -> Array:
        """Return the directions that change the values at the least cost in a metric."""
        return np.linalg.qr(metric @ np.linalg.qr(self.jacobian(theta).T)[0])[0]

    def solve(self, theta: Array, normals: Array, target: Array | float = 0.0) -> Array | None:
        """Move along the normals until the values reach a target, if they can."""
        for _ in range(30):
            try:
                gap = self.values(theta) - target
                step = normals @ np.linalg.solve(self.jacobian(theta) @ normals, gap)
            except np.linalg.LinAlgError:
                return None
            theta = theta - step
            if not np.isfinite(theta).all():
                return None
            if self.is_linear or np.abs(step).max() <= 1e-10 * (1 + np.abs(theta).max()):
                return theta
        return None

    def reach(self, theta: Array, metric: Array) -> Array | None:
        """Find a point on the surface, in shorter stages where one leap fails."""
        initial, left, stage = self.values(theta), 1.0, 1.0
        for _ in range(100):
            if not np.isfinite(self.jacobian(theta)).all():
                return None
            goal = max(left - stage, 0)
            found = self.solve(theta, self.normals(theta, metric), goal * initial)
            if found is None:
                stage /= 4
            elif goal == 0:
                return found
            else:
                theta, left, stage = found, goal, 2 * stage
        return None


class _Chart:
    """Points of the surface near an origin, named by their position in its tangent plane."""

    def __init__(
        self, objective: Objective, restriction: Restriction, origin: Array, metric: Array
    ) -> None:
        self.full, self.restriction, self.origin = objective, restriction, origin
        self.normals = restriction.normals(origin, metric)
        axes = np.linalg.qr(restriction.jacobian(origin).T, mode="complete")[0]
        self.tangents = axes[:, self.normals.shape[1] :]

    def point(self, position: Array) -> Array | None:
        return self.restriction.solve(self.origin + self.tangents @ position, self.normals)

    def objective(self, position: Array, with_hessian: bool) -> Array:
        theta, size = self.point(position), len(position)
        if theta is None:
            return np.full(1 + size + with_hessian * size**2, -np.inf)
        value, gradient, neg_hessian = split_derivatives(self.full(theta, with_hessian), len(theta))
        jacobian = self.restriction.jacobian(theta)
        back = self.normals @ np.linalg.inv(jacobian @ self.normals)
        along = self.tangents - back @ jacobian @ self.tangents
        if not with_hessian:
            return join_derivatives(value, gradient @ along)
        bent = neg_hessian @ along
        for j in range(0 if self.restriction.is_linear else size):
            # The surface's own curvature enters through the Lagrange multipliers.
            ahead, behind = (
                self.restriction.jacobian(theta + h * along[:, j]) for h in (1e-6, -1e-6)
            )
            bent[:, j] += gradient @ back @ (ahead - behind) / 2e-6
        reduced = along.T @ bent
        return join_derivatives(value, gradient @ along, (reduced + reduced.T) / 2)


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

    `metric` is about the inverse curvature. Of the optimum's sums only the value is of use.
    """
    optimum = None
    with np.errstate(all="ignore"):
        theta = restriction.reach(start, metric)
        for _ in range(1 if restriction.is_linear else maxiter // _STEPS_PER_CHART):
            if theta is None:
                break
            chart = _Chart(objective, restriction, theta, metric)
            steps = maxiter if restriction.is_linear else _STEPS_PER_CHART
            found = maximise(chart.objective, np.zeros(chart.tangents.shape[1]), steps, tol, unit)
            theta = chart.point(found.theta)
            if theta is None:
                break
            optimum = found._replace(theta=theta)
            if found.status not in ("maxiter", "stalled") or found.iterations == 0:
                break
    return optimum
