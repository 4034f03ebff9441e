"""The compiled Newton solver, for objectives written in Python."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fastlogit._core import core
from fastlogit._util.errors import check_count
from fastlogit._util.types import Array

from .bordered import Bordered, hessian_from

MAXITER = 100
TOL = 1e-10
# Unless the objective is concave, a longer step could leap onto a plateau with no way back.
SHORT_STEP = 3.0
# With a looser tolerance the solver could stop well short of the maximum.
_LOOSEST_TOL = 1e-2
# As shares of the largest eigenvalue: one that is further below zero is more than rounding error,
_NEGATIVE_EIGENVALUE = 1e-8
# and one that is smaller than this cannot be told from zero.
_LEAST_EIGENVALUE = 1e-15
# Below this size LAPACK gains less than its threads cost, which spin on and slow the next passes.
_QUICKER_BY_LAPACK = 800

# Returns the value, the gradient and, if asked, minus the Hessian, joined into one array.
Objective = Callable[[Array, bool], Array]


class Optimum(NamedTuple):
    """Where the solver stopped, and why."""

    theta: Array
    sums: Array  # what the objective returned: value, gradient and minus the Hessian
    step: Array  # the last Newton step
    status: str
    iterations: int
    decrement: float  # the Newton decrement, which is near zero at a maximum
    rivals: tuple[float, ...] = ()  # the values of any other local maxima that were met
    eliminated: range | None = None  # the parameters for which the sums hold only a diagonal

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
        """The value of the objective."""
        return float(self.sums[0])

    @property
    def neg_hessian(self) -> Array:
        """Minus the Hessian."""
        size = len(self.theta)
        return hessian_from(self.sums[1 + size :], size, self.eliminated)


def join_derivatives(value: float, gradient: Array, neg_hessian: Array | None = None) -> Array:
    """Join a value, a gradient and perhaps minus a Hessian into one array, for an `Objective`."""
    flat_hessian = () if neg_hessian is None else neg_hessian.ravel()
    return np.concatenate([[value], gradient, flat_hessian])


def split_derivatives(sums: Array, size: int) -> tuple[float, Array, Array]:
    """Undo `join_derivatives`, for `size` parameters. A Hessian that was left out has no rows."""
    flat_hessian = sums[1 + size :]
    rows = size if len(flat_hessian) else 0
    return sums[0], sums[1 : 1 + size], flat_hessian.reshape(rows, size)


def infeasible(size: int, with_hessian: bool) -> Array:
    """Return what an `Objective` gives at a point that is not allowed: all minus infinity."""
    length = 1 + size
    if with_hessian:
        length += size**2
    return np.full(length, -np.inf)


def check_settings(maxiter: int, tol: float) -> None:
    """Refuse settings that the solver cannot honour."""
    check_count("maxiter", maxiter, least=0)
    if not 0 < tol <= _LOOSEST_TOL:
        raise ValueError(f"tol must be positive and at most {_LOOSEST_TOL}, not {tol!r}")


def maximise(
    objective: Objective,
    start: Array,
    maxiter: int = MAXITER,
    tol: float = TOL,
    unit: float = 1.0,
    reach: float = 0.0,
    guess: Array | None = None,
    step_limit: float = SHORT_STEP,
    eliminated: range | None = None,
) -> Optimum:
    """Maximise an objective whose parameters are scaled so that 1 is a large change.

    `unit` is the objective's scale relative to a log-likelihood. A Hessian is reused while theta
    stays within `reach` of where it was computed, and `guess` stands in for the first one. If some
    parameters are `eliminated`, the Hessian has the layout that `Bordered` reads.
    """
    start = np.ascontiguousarray(start, dtype=float)
    report = core.maximise(
        objective, start, maxiter, tol, unit, reach, step_limit, guess, eliminated
    )
    return Optimum(*report, eliminated=eliminated)


def _invert_definite(matrix: Array) -> Array | None:
    if len(matrix) <= _QUICKER_BY_LAPACK:
        return core.invert(np.ascontiguousarray(matrix))
    from scipy.linalg import lapack

    root, failure = lapack.dpotrf(matrix, lower=True)
    if failure or not (root.diagonal() ** 2 > _LEAST_EIGENVALUE * matrix.diagonal()).all():
        return None
    lower, _ = lapack.dpotri(root, lower=True, overwrite_c=True)
    return np.ascontiguousarray(lower + np.tril(lower, -1).T)


def invert_semidefinite(neg_hessian: Array) -> Array:
    """Invert a positive semidefinite matrix; return NaN for any other, or for a zero matrix.

    A direction in which the matrix is singular gets a huge variance.
    """
    if isinstance(neg_hessian, Bordered):
        return neg_hessian.inverse(invert_semidefinite)
    neg_hessian = np.asarray(neg_hessian)
    inverse = _invert_definite(neg_hessian)
    if inverse is not None:
        return inverse
    if not np.isfinite(neg_hessian).all():
        return np.full_like(neg_hessian, np.nan)
    eigenvalues, vectors = np.linalg.eigh(neg_hessian)
    smallest = eigenvalues[0]
    largest = eigenvalues[-1]
    if smallest < -_NEGATIVE_EIGENVALUE * largest or largest <= 0:
        return np.full_like(neg_hessian, np.nan)
    return (vectors / np.maximum(eigenvalues, _LEAST_EIGENVALUE * largest)) @ vectors.T
