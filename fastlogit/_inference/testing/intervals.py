"""Confidence intervals as the values that a test does not reject."""

import math
from typing import Any

import numpy as np

from fastlogit._inference.distributions import critical_value
from fastlogit._util.errors import InferenceWarning, check_share, warn
from fastlogit._util.types import Array

from .hypothesis import linear_hypothesis
from .restrictions import Tester

# A limit not met within this many doublings of the first step is taken to be infinite.
_DOUBLINGS = 12


def inverted_intervals(
    tester: Tester, method: str, names: dict[int, Any], errors: Array, alpha: float
) -> dict[int, Array]:
    """Return the interval of each parameter in `names`, which maps positions to names."""
    check_share("alpha", alpha)
    method = "lr" if method == "profile" else method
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
    """Return the limits of the stretch around estimate j in which a test accepts."""
    from scipy.optimize import brentq

    params = tester.problem.coordinates.public(tester.fit.theta)
    critical, row = critical_value(alpha, None), np.eye(1, len(params), j)
    reasons = []

    def excess(value: float) -> float:
        result = tester.test(linear_hypothesis(row, np.array([value]), name), method)
        if not result.valid:
            reasons.append(result.reason)
            raise FloatingPointError
        return math.sqrt(result.statistic) - critical

    def limit(stride: float) -> float:
        inside, failures, doublings = params[j], 0, 0
        while doublings < _DOUBLINGS and failures < 20:
            try:
                if excess(inside + stride) > 0:
                    return brentq(excess, inside, inside + stride, xtol=1e-9 * abs(stride))
            except (FloatingPointError, ValueError):
                # The stride may have left the parameter's range.
                stride, failures = stride / 4, failures + 1
            else:
                inside, stride, doublings = inside + stride, 2 * stride, doublings + 1
        if failures < 20:
            return math.copysign(math.inf, stride)
        why = reasons[-1] if reasons else "the test rejects at the estimate itself."
        warn(f"A limit for {name!r} is NaN, because {why}", InferenceWarning)
        return math.nan

    return np.array([limit(-critical * step), limit(critical * step)])
