"""A start for moment conditions that defeat a line search, by nonlinear elimination.

Many models are nearly linear once one parameter is held, as a Box-Cox regression is for a given
power. With the condition that belongs to that parameter set aside, the others are then solved in
a few steps. Solving them afresh after each full step follows a curved valley of the criterion,
along which a line search only creeps.
"""

from collections.abc import Iterator
from itertools import product

import numpy as np

from fastlogit._estimation.moments import MomentProblem
from fastlogit._inference.covariance.settings import HC0
from fastlogit._optimize.newton import SHORT_STEP
from fastlogit._util.types import Array

# So many choices of a parameter and a condition are tried.
_MOST_CHOICES = 36
# The other conditions count as nearly linear if they are solved in this many steps.
_INNER_STEPS = 7
_OUTER_STEPS = 15
# A step is negligible if it would lower a chi-square by less than this,
_SOLVED = 1e-3
# or move the held parameter by less than this share of 1 + its size.
_SETTLED = 1e-2
# After a full step, these shares of it are tried until the other conditions can be solved.
_STEP_SHARES = (1, 0.5, 0.25, 0.1)


def _newton_step(
    problem: MomentProblem, theta: Array, free: Array, kept: Array
) -> tuple[Array, float] | None:
    """Return the step in the `free` parameters for the `kept` conditions, and its decrement.

    The conditions are whitened at theta. Return None where they are not finite, or singular.
    """
    try:
        total, jacobian = problem.sums(theta)
        root = np.linalg.cholesky(HC0.meat(problem, theta)[np.ix_(kept, kept)])
    except (ArithmeticError, ValueError):  # the user's function, too, may refuse a point
        return None
    whitened = np.linalg.solve(root, np.column_stack([total, jacobian[:, free]])[kept])
    if not np.isfinite(whitened).all():
        return None
    step = np.zeros(len(theta))
    step[free] = np.linalg.lstsq(whitened[:, 1:], whitened[:, 0])[0]
    return step, float(np.sum((whitened[:, 1:] @ step[free]) ** 2))


def _solve_others(problem: MomentProblem, theta: Array, free: Array, kept: Array) -> Array | None:
    """Return the theta that best meets the kept conditions, if a few full steps reach it."""
    for _ in range(_INNER_STEPS):
        found = _newton_step(problem, theta, free, kept)
        if found is None:
            return None
        step, decrement = found
        if decrement < _SOLVED:
            return theta
        theta = theta + step
    return None


def _follow(problem: MomentProblem, start: Array, free: Array, kept: Array) -> Array | None:
    """Return the point at which the held parameter has settled, if it does."""
    theta = _solve_others(problem, start, free, kept)
    for _ in range(_OUTER_STEPS):
        if theta is None:
            return None
        found = _newton_step(problem, theta, np.ones_like(free), np.ones_like(kept))
        if found is None:
            return None
        step, _ = found
        sizes = np.abs(step) / (1 + np.abs(theta))
        if sizes[~free].item() < _SETTLED:
            return theta
        step *= min(1, SHORT_STEP / sizes.max())
        tries = (_solve_others(problem, theta + share * step, free, kept) for share in _STEP_SHARES)
        theta = next((each for each in tries if each is not None), None)
    return None


def starts_by_elimination(problem: MomentProblem, start: Array, conditions: int) -> Iterator[Array]:
    """Yield points that are probably near an optimum."""
    size = len(start)
    if size == 1:
        return
    # Conditions are usually written in the order of their parameters, so those pairs come first.
    pairs = sorted(product(range(size), range(conditions)), key=lambda pair: abs(pair[0] - pair[1]))
    for held, left_out in pairs[:_MOST_CHOICES]:
        with np.errstate(all="ignore"):
            theta = _follow(
                problem, start, np.arange(size) != held, np.arange(conditions) != left_out
            )
        if theta is not None:
            yield theta
