"""Other maxima of an objective of which nothing is known, such as a user's.

The value is probed along rays from a known maximum, and along its flattest ridges. A search starts
only where the value rises again, so a concave objective costs no further search.
"""

from collections.abc import Callable, Iterator
from itertools import count
from typing import NamedTuple

import numpy as np

from fastlogit._util.types import Array

from .multistart import CLIMB_STEPS, Peak, distinct, ends_of_searches, normal_draws
from .newton import Objective, infeasible, split_derivatives

# A ray is probed at these multiples of its length.
_RADII = (0.25, 0.5, 1, 2, 4, 8)
_RANDOM_RAYS = 4
# A rise counts if it regains this share of the fall from the top. Less is a ripple on a plateau.
_LEAST_RECOVERY = 0.02
# An axis of the Hessian is a ridge if a stride along it costs less than this, in log-likelihood.
_FLAT = 3
_MOST_RIDGES = 3
# A ridge is followed in strides of this size, relative to 1 + |theta|. After each, a few Newton
# steps across it return to the crest. The walk ends this far below the top, in log-likelihood.
_STRIDE = 0.3
_MOST_STRIDES = 20
_STEPS_ACROSS = 2
_DEEPEST = 25
# Searches start from so many of the highest points, and are given up after so many evaluations.
_MOST_STARTS = 4
_MOST_EVALUATIONS = 40


class Surface(NamedTuple):
    """An objective, and the directions in which theta may move."""

    objective: Objective
    value: Callable[[Array], float]  # the same alone, which is cheaper
    directions: Array  # orthonormal columns
    unit: float  # the objective's scale relative to a log-likelihood


def _rationed(objective: Objective) -> Objective:
    """Return an objective that is minus infinity once it has been called too often."""
    calls = count()

    def evaluate(theta: Array, with_hessian: bool) -> Array:
        if next(calls) >= _MOST_EVALUATIONS:
            return infeasible(len(theta), with_hessian)
        return objective(theta, with_hessian)

    return evaluate


def _rises_along_rays(surface: Surface, top: Peak) -> Iterator[Peak]:
    """Probe each direction by itself, and random changes in proportion to theta."""
    directions = surface.directions
    draws = normal_draws(_RANDOM_RAYS, len(top.theta)) * (1 + np.abs(top.theta)) / 2
    rays = np.vstack([directions.T, draws @ directions @ directions.T])
    for ray in (*rays, *-rays):
        previous = top.value
        for radius in _RADII:
            theta = top.theta + radius * ray
            value = surface.value(theta)
            if value > (1 - _LEAST_RECOVERY) * previous + _LEAST_RECOVERY * top.value:
                yield Peak(theta, value)
            previous = value if np.isfinite(value) else -np.inf


def _stride(surface: Surface, theta: Array, heading: Array) -> Array:
    """Return a step of the usual size. `heading` is a combination of the directions."""
    step = surface.directions @ heading
    return step * _STRIDE / (np.abs(step) / (1 + np.abs(theta))).max()


def _ridges(surface: Surface, theta: Array, neg_hessian: Array) -> list[Array]:
    """Return the headings in which the objective is nearly flat, the flattest first."""
    if not np.isfinite(neg_hessian).all():
        return []
    _, axes = np.linalg.eigh(surface.directions.T @ neg_hessian @ surface.directions)
    ridges = []
    for heading in axes.T[:_MOST_RIDGES]:
        stride = _stride(surface, theta, heading)
        if stride @ neg_hessian @ stride / 2 < _FLAT * surface.unit:
            ridges += [heading, -heading]
    return ridges


def _rise_along_ridge(surface: Surface, top: Peak, heading: Array) -> Iterator[Peak]:
    """Walk along a ridge, which may curve, and yield the highest point beyond its first dip."""
    directions = surface.directions
    previous = top
    is_rising = False
    for _ in range(_MOST_STRIDES):
        axes, _ = np.linalg.qr(heading[:, None], mode="complete")
        (theta,), _ = ends_of_searches(
            _rationed(surface.objective),
            (previous.theta + _stride(surface, previous.theta, heading))[None],
            directions @ axes[:, 1:],
            surface.unit,
            _STEPS_ACROSS,
        )
        point = Peak(theta, surface.value(theta))
        floor = previous.value if is_rising else top.value - _DEEPEST * surface.unit
        if not point.value > floor:
            break
        is_rising = point.value > previous.value
        heading = (point.theta - previous.theta) @ directions
        previous = point
    if is_rising:
        yield previous


def _climb_from(surface: Surface, start: Array, to_beat: float = np.inf) -> list[Peak]:
    """Return the maximum that a start leads to; or else where the search ended, if high enough."""
    (theta,), (value,) = ends_of_searches(
        _rationed(surface.objective), start[None], surface.directions, surface.unit, CLIMB_STEPS
    )
    if np.isfinite(value):
        return [Peak(theta, value)]
    end = Peak(theta, surface.value(theta))
    return [end] if end.value > to_beat else []


def explore(surface: Surface, theta: Array) -> list[Peak]:
    """Return the maxima that lie beyond a dip from theta, the highest first.

    One that is higher than theta may be only a point on the way to a maximum. Under restrictions
    nothing is sought unless there is a ridge: the unrestricted maximum was the highest, and a sharp
    one leads to the highest restricted one.
    """
    with np.errstate(all="ignore"):
        value, _, neg_hessian = split_derivatives(surface.objective(theta, True), len(theta))
        top = Peak(theta, value)
        ridges = _ridges(surface, theta, neg_hessian)
        is_restricted = surface.directions.shape[1] < len(theta)
        if is_restricted and not ridges:
            return []
        peaks = []
        for start, _ in distinct(_rises_along_rays(surface, top))[:_MOST_STARTS]:
            peaks += _climb_from(surface, start)
        for heading in ridges:
            for start, _ in _rise_along_ridge(surface, top, heading):
                # The walk has passed a crest, so there is a maximum even if it is slow to reach.
                peaks += _climb_from(surface, start, to_beat=top.value)
    return distinct(peaks)
