"""Confidence intervals as the values that a test does not reject."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from fastlogit._estimation.problem import WEAK_TESTS
from fastlogit._inference.distributions import critical_value
from fastlogit._util.errors import InferenceWarning, check_share, warn
from fastlogit._util.types import Array

from .hypothesis import Hypothesis, linear_hypothesis
from .restrictions import InvalidTestError, Tester
from .sets import ConfidenceSet, Curve, Piece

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


def confidence_set(
    tester: Tester, method: str, j: int, name: Any, error: float, alpha: float
) -> ConfidenceSet:
    """Return the values of parameter j that a test does not reject."""
    check_share("alpha", alpha)
    if method == "profile":
        method = "lr"
    if method == "lr" and tester.default_method != "lr":
        raise ValueError(
            "profile intervals need a likelihood and a nonrobust covariance; use "
            f"method={tester.default_method!r}"
        )
    try:
        pieces = tester.whole_set(method, j, name, error, alpha)
    except InvalidTestError as reason:
        raise ValueError(f"{method!r} gives no set for {name!r}, because {reason}") from None
    if pieces is None and method in WEAK_TESTS:
        raise ValueError(f"this model has no test {method!r}")
    if pieces is None:
        pieces = _accepted_pieces(tester, method, _axis_of(tester, j, name, error), name, alpha)
    return ConfidenceSet(pieces, parameter_curve(tester, method, j, name, error), alpha)


def enclosing(pieces: Sequence[Piece], name: Any) -> Array:
    """Return the limits of a set, and warn if it is not one interval."""
    if not pieces:
        warn(
            f"The confidence set for {name!r} is empty, so its limits are NaN. The test rejects "
            "every value, as it can if some instrument is invalid.",
            InferenceWarning,
        )
        return np.full(2, np.nan)
    if len(pieces) > 1:
        shown = " and ".join(f"({low:.4g}, {high:.4g})" for low, high in pieces)
        warn(
            f"The confidence set for {name!r} is no interval, but {shown}, as weak "
            "identification can cause. The limits given enclose all of it; confidence_set gives "
            "the pieces.",
            InferenceWarning,
        )
    return np.array([pieces[0][0], pieces[-1][1]])


def _step_for(tester: Tester, j: int, error: float) -> float:
    """Return the standard error; or for a parameter without one, its size for one unit of theta."""
    if error > 0:
        return error
    return float(1 / np.abs(np.linalg.pinv(tester.problem.coordinates.matrix)[:, j]).max())


def parameter_curve(tester: Tester, method: str, j: int, name: Any, error: float) -> Curve:
    """Return a test's p-value for each value of one parameter; NaN where it cannot be had."""
    params = tester.problem.coordinates.public(tester.fit.theta)
    selector = np.eye(1, len(params), j)

    def pvalue(value: float) -> float:
        try:
            with np.errstate(all="ignore"):
                result = tester.test(linear_hypothesis(selector, np.array([value]), name), method)
        except ValueError:  # the value lies outside the model's range
            return math.nan
        return float(result.pvalue)

    return Curve(pvalue, params[j], _step_for(tester, j, error), name)


def accepted_near(curve: Curve, alpha: float, tolerance: float) -> list[Piece]:
    """Return the interval about the estimate, for a p-value that moves in steps."""

    def excess(value: float) -> float:
        return -1 if curve.pvalue(value) > alpha else 1

    step = critical_value(alpha, None) * curve.error
    low, high = (
        _nearest_limit(excess, curve.estimate, math.inf, each, tolerance) for each in (-step, step)
    )
    if low is None or high is None:
        warn(f"A limit for {curve.name!r} is NaN, as the test fails near it.", InferenceWarning)
    return [(math.nan if low is None else low, math.nan if high is None else high)]


class _Axis(NamedTuple):
    """The line along which a parameter's limits are sought."""

    estimate: float
    step: float  # about a standard error
    reach: float  # how far from the estimate the line can be followed
    hypothesis: Callable[[float], Hypothesis]  # that the parameter is at a point of it
    public: Callable[[float], float]  # the parameter at a point of it


def _axis_of(tester: Tester, j: int, name: Any, error: float) -> _Axis:
    """Return the parameter itself; or if its range is bounded, as alpha's is, its working value."""
    coordinates = tester.problem.coordinates
    linear = coordinates.linear(tester.fit.theta)
    selector = np.eye(1, len(linear), j)
    tail = coordinates.tail
    if tail is None or tail.size > 1 or j < len(linear) - 1:
        return _Axis(
            estimate=coordinates.public(tester.fit.theta)[j],
            step=_step_for(tester, j, error),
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

    step = error / abs(tail.jacobian(linear[j:]).item()) if error > 0 else _step_for(tester, j, 0)
    return _Axis(linear[j], min(step, 1), _END_OF_RANGE + abs(linear[j]), hypothesis, public)


def _accepted_pieces(
    tester: Tester, method: str, axis: _Axis, name: Any, alpha: float
) -> list[Piece]:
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
        limit = _nearest_limit(excess, axis.estimate, axis.reach, first_step)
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
    return list(zip(limits[::2], limits[1::2], strict=True))


def _root(excess: Excess, first: float, second: float, tolerance: float = _ROOT_TOLERANCE) -> float:
    from scipy.optimize import brentq

    return brentq(excess, first, second, xtol=tolerance * abs(second - first))


def _nearest_limit(
    excess: Excess, estimate: float, reach: float, step: float, tolerance: float = _ROOT_TOLERANCE
) -> float | None:
    """Step away from the estimate until `excess` is positive, and return the root passed.

    Return infinity if it never is positive, and None if it fails too often.
    """
    inside = estimate
    doublings = 0
    failures = 0
    while doublings < _MAX_DOUBLINGS and abs(inside - estimate) < reach:
        trial = inside + step
        try:
            if excess(trial) > 0:
                return _root(excess, inside, trial, tolerance)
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
