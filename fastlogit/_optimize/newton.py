"""The compiled Newton solver, for objectives written in Python."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fastlogit._core import core
from fastlogit._util.errors import check_count
from fastlogit._util.types import Array

MAXITER = 100
TOL = 1e-10
# Unless the objective is concave, a longer step could leap onto a plateau with no way back.
SHORT_STRIDE = 3.0

# Returns the value, the gradient and, if asked, minus the Hessian, joined into one array.
Objective = Callable[[Array, bool], Array]


class Optimum(NamedTuple):
    """Where the solver stopped, and why."""

    theta: Array
    sums: Array
    step: Array  # the last Newton step
    status: str
    iterations: int
    decrement: float

    @property
    def converged(self) -> bool:
        """Whether this is a finite maximum."""
        return self.status == "converged"

    @property
    def is_usable(self) -> bool:
        """Whether this is a maximum, perhaps on a bound."""
        return self.status in ("converged", "boundary")

    @property
    def value(self) -> float:
        """The objective."""
        return float(self.sums[0])

    @property
    def curvature(self) -> Array:
        """Minus the Hessian."""
        return split(self.sums, len(self.theta))[2]


def join(value: float, gradient: Array, curvature: Array | None = None) -> Array:
    """Return what an `Objective` must."""
    return np.concatenate([[value], gradient, () if curvature is None else curvature.ravel()])


def split(sums: Array, size: int) -> tuple[float, Array, Array]:
    """Undo `join`."""
    curvature = sums[1 + size :]
    return sums[0], sums[1 : 1 + size], curvature.reshape(size if len(curvature) else 0, size)


def check_settings(maxiter: int, tol: float) -> None:
    """Refuse settings that the solver cannot honour."""
    check_count("maxiter", maxiter, 0)
    if not 0 < tol <= 1e-2:
        raise ValueError(f"tol must be positive and at most 0.01, not {tol!r}")


def maximise(
    objective: Objective,
    start: Array,
    maxiter: int = MAXITER,
    tol: float = TOL,
    unit: float = 1.0,
    reach: float = 0.0,
    guess: Array | None = None,
    stride: float = SHORT_STRIDE,
) -> Optimum:
    """Maximise an objective whose parameters are scaled so that 1 is a large change.

    `unit` is the objective's scale relative to a log-likelihood. A Hessian is kept while
    theta stays within `reach` of it, and `guess` stands in for the first.
    """
    start = np.ascontiguousarray(start, dtype=float)
    return Optimum(*core.maximise(objective, start, maxiter, tol, unit, reach, stride, guess))


def invert_curvature(curvature: Array) -> Array:
    """Return the inverse; a direction without curvature gets a huge variance."""
    inverse = core.invert(np.ascontiguousarray(curvature))
    if inverse is not None:
        return inverse
    if not np.isfinite(curvature).all():
        return np.full_like(curvature, np.nan)
    values, vectors = np.linalg.eigh(curvature)
    if values[0] < -1e-8 * values[-1] or values[-1] <= 0:
        return np.full_like(curvature, np.nan)
    return (vectors / np.maximum(values, 1e-15 * values[-1])) @ vectors.T
