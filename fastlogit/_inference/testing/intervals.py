"""Confidence intervals as the values that a test does not reject."""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from fastlogit._inference.distributions import critical_value
from fastlogit._util.errors import InferenceWarning, check_share, warn
from fastlogit._util.types import Array

from .hypothesis import Hypothesis, linear_hypothesis
from .restrictions import InvalidTestError, Tester

# A limit not met within this many doublings of the first step is taken to be infinite.
_MAX_DOUBLINGS = 12
# Each failure quarters the step, so after this many it is about 1e-12 of what it was.
_MAX_FAILURES = 20
# A limit is found to this share of the step that brackets it, far finer than is ever printed.
_ROOT_TOLERANCE = 1e-9
# The test surely rejects this much further out than a limit, as a share of its distance.
_JUST_OUTSIDE = 1e-4
# Beyond a point whose excess is this large, no further piece of a bounded set is sought.
_HOPELESS = 3.0
# A parameter with a bounded range is at its end once its working value has moved this far.
_END_OF_RANGE = 25.0

# Gives sqrt(statistic) - critical value, which is about linear on each side of the estimate.
Excess = Callable[[float], float]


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
    intervals = {}
    for j, name in names.items():
        axis = _axis_of(tester, j, name, errors[j], units[j])
        pieces = _accepted_pieces(tester, method, axis, name, alpha)
        if len(pieces) > 1:
            shown = " and ".join(f"({low:.4g}, {high:.4g})" for low, high in pieces)
            warn(
                f"The confidence set for {name!r} is no interval, but {shown}, as weak "
                "identification can cause. The limits given enclose all of it.",
                InferenceWarning,
            )
        intervals[j] = np.array([pieces[0][0], pieces[-1][1]])
    return intervals


class _Axis(NamedTuple):
    """The line along which a parameter's limits are sought."""

    estimate: float
    step: float  # about a standard error
    reach: float  # how far from the estimate the line can be followed
    hypothesis: Callable[[float], Hypothesis]  # that the parameter is at a point of it
    public: Callable[[float], float]  # the parameter at a point of it


def _axis_of(tester: Tester, j: int, name: Any, error: float, unit: float) -> _Axis:
    """Return the parameter itself; or if its range is bounded, as alpha's is, its working value."""
    coordinates = tester.problem.coordinates
    linear = coordinates.linear(tester.fit.theta)
    selector = np.eye(1, len(linear), j)
    tail = coordinates.tail
    if tail is None or tail.size > 1 or j < len(linear) - 1:
        return _Axis(
            estimate=coordinates.public(tester.fit.theta)[j],
            step=error if error > 0 else unit,
            reach=math.inf,
            hypothesis=lambda value: linear_hypothesis(selector, np.array([value]), name),
            public=lambda value: value,
        )

    def hypothesis(value: float) -> Hypothesis:
        return Hypothesis(
            values=lambda params: tail.backward(params[j:]) - value,
            jacobian=lambda params: selector / tail.jacobian(tail.backward(params[j:])),
            is_linear=False,
            text=name,
        )

    def public(value: float) -> float:
        with np.errstate(all="ignore"):
            return tail.forward(np.array([value])).item()

    step = error / abs(tail.jacobian(linear[j:]).item()) if error > 0 else unit
    return _Axis(linear[j], min(step, 1), _END_OF_RANGE + abs(linear[j]), hypothesis, public)


def _accepted_pieces(
    tester: Tester, method: str, axis: _Axis, name: Any, alpha: float
) -> list[list[float]]:
    """Return the limits of each interval in which a test does not reject, in order."""
    critical = critical_value(alpha, None)
    reasons = []

    def excess(value: float) -> float:
        result = tester.test(axis.hypothesis(value), method)
        if not result.valid:
            reasons.append(result.reason)
            raise InvalidTestError
        return math.sqrt(result.statistic) - critical

    nearest = []
    for first_step in (-critical * axis.step, critical * axis.step):
        limit = _nearest_limit(excess, axis, first_step)
        if limit is None:
            why = reasons[-1] if reasons else "the test rejects at the estimate itself."
            warn(f"A limit for {name!r} is NaN, because {why}", InferenceWarning)
        nearest.append(math.nan if limit is None else limit)
    # A score statistic of moments levels off far from the estimate, even if the criterion does not.
    problem = tester.problem
    levels_off = method not in ("lr", "distance") and "lr" not in problem.offered_tests
    sides = [[limit] for limit in nearest]
    if levels_off or not problem.is_concave:
        # Where a test accepts one end of the line, it often accepts the other too.
        hopeless = math.inf if any(map(math.isinf, nearest)) else _HOPELESS
        for side in sides:
            if math.isfinite(side[0]):
                side += _further_limits(excess, axis, side[0], hopeless)
    below, above = sides
    limits = [axis.public(limit) for limit in (*reversed(below), *above)]
    return np.reshape(limits, (-1, 2)).tolist()


def _root(excess: Excess, first: float, second: float) -> float:
    from scipy.optimize import brentq

    return brentq(excess, first, second, xtol=_ROOT_TOLERANCE * abs(second - first))


def _nearest_limit(excess: Excess, axis: _Axis, step: float) -> float | None:
    """Step away from the estimate until `excess` is positive, and return the root passed.

    Return infinity if it never is positive, and None if it fails too often.
    """
    inside = axis.estimate
    doublings = 0
    failures = 0
    while doublings < _MAX_DOUBLINGS and abs(inside - axis.estimate) < axis.reach:
        trial = inside + step
        try:
            if excess(trial) > 0:
                return _root(excess, inside, trial)
        except (InvalidTestError, ValueError):
            # The step may have left the range in which the model can be fitted.
            step /= 4
            failures += 1
            if failures == _MAX_FAILURES:
                return None
        else:
            inside = trial
            step *= 2
            doublings += 1
    return math.copysign(math.inf, step)


def _further_limits(excess: Excess, axis: _Axis, nearest: float, hopeless: float) -> list[float]:
    """Return the pairs of limits beyond the nearest, probing until the excess is `hopeless`."""
    distance = nearest - axis.estimate
    limits = []
    previous = nearest + _JUST_OUTSIDE * distance
    was_rejected = True
    with suppress(InvalidTestError, ValueError):  # a search that fails would fail further out too
        for doublings in range(1, _MAX_DOUBLINGS + 1):
            trial = axis.estimate + distance * 2**doublings
            value = excess(trial)
            if (value > 0) != was_rejected:
                limits.append(_root(excess, previous, trial))
            previous = trial
            was_rejected = value > 0
            if value > hopeless:
                break
    return limits if was_rejected else [*limits, math.copysign(math.inf, distance)]
