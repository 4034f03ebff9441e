"""Confidence intervals as the values that a test does not reject."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from fastlogit._inference.distributions import critical_value
from fastlogit._util.errors import InferenceWarning, check_share, warn
from fastlogit._util.types import Array

from .hypothesis import linear_hypothesis
from .restrictions import Tester

# A limit not met within this many doublings of the first step is taken to be infinite.
_MAX_DOUBLINGS = 12
# Each failure quarters the step, so after this many it is about 1e-12 of what it was.
_MAX_FAILURES = 20
# A limit is found to this share of the step that brackets it, far finer than is ever printed.
_ROOT_TOLERANCE = 1e-9


def inverted_intervals(
    tester: Tester, method: str, names: dict[int, Any], errors: Array, alpha: float
) -> dict[int, Array]:
    """Return the interval of each parameter in `names`, which maps positions to names."""
    check_share("alpha", alpha)
    if method == "profile":
        method = "lr"
    if method == "lr" and tester.default_method != "lr":
        raise ValueError(
            "profile intervals need a likelihood and a nonrobust covariance; use "
            f"method={tester.default_method!r}"
        )
    # A parameter without a standard error is searched in steps of one unit of theta.
    units = 1 / np.abs(np.linalg.pinv(tester.problem.coordinates.matrix)).max(axis=0)
    steps = np.where(errors > 0, errors, units)
    return {j: _invert_test(tester, method, j, name, steps[j], alpha) for j, name in names.items()}


def _invert_test(
    tester: Tester, method: str, j: int, name: str, step: float, alpha: float
) -> Array:
    """Return the limits of the interval around estimate j in which a test does not reject."""
    params = tester.problem.coordinates.public(tester.fit.theta)
    critical = critical_value(alpha, None)
    selector = np.eye(1, len(params), j)
    reasons = []

    def excess(value: float) -> float:
        """Return sqrt(statistic) - critical, which is about linear on each side of the estimate."""
        result = tester.test(linear_hypothesis(selector, np.array([value]), name), method)
        if not result.valid:
            reasons.append(result.reason)
            raise FloatingPointError
        return math.sqrt(result.statistic) - critical

    limits = []
    for first_step in (-critical * step, critical * step):
        limit = _find_limit(excess, params[j], first_step)
        if limit is None:
            why = reasons[-1] if reasons else "the test rejects at the estimate itself."
            warn(f"A limit for {name!r} is NaN, because {why}", InferenceWarning)
            limit = math.nan
        limits.append(limit)
    return np.array(limits)


def _find_limit(excess: Callable[[float], float], estimate: float, step: float) -> float | None:
    """Step away from the estimate until `excess` is positive, and return the root passed.

    Return infinity if it never is positive, and None if it fails too often.
    """
    from scipy.optimize import brentq

    inside = estimate
    doublings = 0
    failures = 0
    while doublings < _MAX_DOUBLINGS:
        trial = inside + step
        try:
            if excess(trial) > 0:
                return brentq(excess, inside, trial, xtol=_ROOT_TOLERANCE * abs(step))
        except (FloatingPointError, ValueError):
            # The step may have left the parameter's range.
            step /= 4
            failures += 1
            if failures == _MAX_FAILURES:
                return None
        else:
            inside = trial
            step *= 2
            doublings += 1
    return math.copysign(math.inf, step)
