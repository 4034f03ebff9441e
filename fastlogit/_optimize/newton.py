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
SHORT_STEP = 3.0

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
    def neg_hessian(self) -> Array:
        """Minus the Hessian."""
        return split_derivatives(self.sums, len(self.theta))[2]


def join_derivatives(value: float, gradient: Array, neg_hessian: Array | None = None) -> Array:
    """Return what an `Objective` must."""
    return np.concatenate([[value], gradient, () if neg_hessian is None else neg_hessian.ravel()])


def split_derivatives(sums: Array, size: int) -> tuple[float, Array, Array]:
    """Undo `join`."""
    neg_hessian = sums[1 + size :]
    return sums[0], sums[1 : 1 + size], neg_hessian.reshape(size if len(neg_hessian) else 0, size)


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
    step_limit: float = SHORT_STEP,
) -> Optimum:
    """Maximise an objective whose parameters are scaled so that 1 is a large change.

    `unit` is the objective's scale relative to a log-likelihood. A Hessian is kept while
    theta stays within `reach` of it, and `guess` stands in for the first.
    """
    start = np.ascontiguousarray(start, dtype=float)
    return Optimum(*core.maximise(objective, start, maxiter, tol, unit, reach, step_limit, guess))


def invert_semidefinite(neg_hessian: Array) -> Array:
    """Return the inverse; a direction without curvature gets a huge variance."""
    inverse = core.invert(np.ascontiguousarray(neg_hessian))
    if inverse is not None:
        return inverse
    if not np.isfinite(neg_hessian).all():
        return np.full_like(neg_hessian, np.nan)
    values, vectors = np.linalg.eigh(neg_hessian)
    if values[0] < -1e-8 * values[-1] or values[-1] <= 0:
        return np.full_like(neg_hessian, np.nan)
    return (vectors / np.maximum(values, 1e-15 * values[-1])) @ vectors.T
