"""The search for the optimum of a user's criterion: starts, bounds and the parameters' scales."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from fastlogit._base.failure import report_search, with_warning
from fastlogit._base.specification import Details, Estimator
from fastlogit._estimation.problem import Fit, Problem
from fastlogit._optimize.newton import Optimum, check_settings
from fastlogit._saving.records import saved_as
from fastlogit._util.errors import BoundaryWarning, DataError, check_count, listing
from fastlogit._util.types import Array

from .specification import UserSpecification

# The fit is repeated if a scale at the estimate is this many powers of ten from that at the start.
_MOST_SCALE_CHANGE = 1.5


@saved_as(
    "search", bounds="bounds", starts="starts", maxiter="maxiter", tol="tol", explores="explores"
)
class Search(NamedTuple):
    """The optimiser's settings, in the public parameters."""

    bounds: Array | None  # a row of lower and one of upper limits
    starts: list[Array]
    maxiter: int
    tol: float
    explores: bool = False  # seek other optima, beyond those that the starts lead to

    def best(
        self,
        spec: UserSpecification,
        problem: Problem,
        starts: Sequence[Array],
        explore: bool = True,
    ) -> Optimum:
        """Return the highest optimum from the user's starts, given in theta."""
        optimum = problem.best(starts, self.maxiter, self.tol, explore)
        if optimum.status == "not finite":
            raise DataError(
                f"the criterion is not finite at the start: {spec.settings.role} must be smooth "
                "there, and in range"
            )
        return optimum


def _read_bounds(bounds: Any, names: list[Any]) -> Array:
    if isinstance(bounds, Mapping):
        if unknown := bounds.keys() - set(names):
            raise ValueError(
                f"bounds names {listing(unknown)}, but the parameters are {listing(names)}"
            )
        bounds = [bounds.get(name, (None, None)) for name in names]
    pairs = np.array(bounds, dtype=float)
    if pairs.shape != (len(names), 2):
        raise ValueError(
            f"bounds must hold a pair (lower, upper) for each of {len(names)} parameters"
        )
    return np.where(np.isnan(pairs), [-np.inf, np.inf], pairs).T


def read_search(
    spec: UserSpecification, bounds: Any, starts: Any, maxiter: int, tol: float
) -> Search:
    """Check the keywords that every user's model gives to its optimiser."""
    check_settings(maxiter, tol)
    settings = spec.settings
    if bounds is not None:
        bounds = _read_bounds(bounds, settings.names)
    explores = starts is None
    if isinstance(starts, Integral):
        shape = (check_count("starts", starts) - 1, len(settings.names))
        starts = settings.start + np.random.default_rng(0).normal(size=shape) * settings.scale
        if bounds is not None:
            starts = starts.clip(*bounds)

    every_start = [settings.start]
    for start in () if starts is None else starts:
        every_start.append(spec.coordinates.public(spec.coordinates.working(start, "starts")))
    if bounds is not None:
        lower, upper = bounds
        if not ((lower <= every_start) & (every_start <= upper)).all():
            raise ValueError("every start must lie within the bounds")
    return Search(bounds, every_start, maxiter, tol, explores)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class UserEstimator(Estimator[UserSpecification, Details]):
    """The base class of the estimators of users' models."""

    search: Search

    def estimate_from(self, spec: UserSpecification, starts: list[Array]) -> Fit[Details]:
        """Return the best fit from some starts in theta."""
        raise NotImplementedError

    def estimate(self, spec: UserSpecification, start: Array | None = None) -> Fit[Details]:
        if start is not None:
            # This is a resampled fit, which follows the optimum that the first one chose.
            local = replace(self, search=self.search._replace(explores=False))
            return local.estimate_from(spec, [start])
        return self.estimate_from(spec, [each / spec.settings.scale for each in self.search.starts])


def fit_and_rescale(
    spec: UserSpecification, estimator: UserEstimator[Details]
) -> tuple[UserSpecification, Fit[Details]]:
    """Estimate; and again from there, if the start gave a poor idea of the parameters' scales."""
    fit = estimator.estimate(spec)
    old_scale = spec.settings.scale
    params = fit.theta * old_scale
    supplied = spec.supplied
    scale = supplied.function.scales(params, old_scale, spec.rows.used, supplied.outcomes)
    if np.abs(np.log10(scale / old_scale)).max() > _MOST_SCALE_CHANGE:
        spec = replace(spec.settings, scale=scale).specify(spec.sample, spec.basis)
        starts = np.array([params, *estimator.search.starts[1:]])
        if estimator.search.bounds is not None:
            starts = starts.clip(*estimator.search.bounds)
        fit = estimator.estimate_from(spec, list(starts / scale))

    if fit.status != "boundary":
        return spec, report_search(fit)
    on_bounds = listing(spec.settings.names[j] for j in fit.unidentified)
    note = (
        f"{on_bounds} lies on a bound, and has no standard error. "
        "The other errors take it as fixed."
    )
    return spec, with_warning(fit, note, BoundaryWarning)
