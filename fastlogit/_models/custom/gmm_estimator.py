"""The steps of GMM on a user's moment conditions."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from fastlogit._core import core
from fastlogit._estimation.moments import MomentProblem
from fastlogit._estimation.problem import Fit, quadratic_form
from fastlogit._estimation.scores import Scores
from fastlogit._inference.covariance.settings import HC0, CovarianceSettings
from fastlogit._optimize.bounds import within
from fastlogit._optimize.multistart import ROUGH, Peak
from fastlogit._optimize.newton import (
    MAXITER,
    TOL,
    Optimum,
    invert_semidefinite,
    maximise,
    split_derivatives,
)
from fastlogit._saving.records import saved_as
from fastlogit._util.errors import DataError
from fastlogit._util.types import Array

from .elimination import starts_by_elimination
from .problem import UserProblem
from .search import Search, UserEstimator
from .specification import UserSpecification

# Gauss-Newton steps converge only linearly, so they get a tighter tolerance and few tries.
_QUICK_STEPS = 12
_QUICK_TIGHTENING = 100
_EVALUATIONS_PER_STEP = 10  # of the trust region
# As Andrews (1997) advises, no other optimum is sought if J is plausible: here, if it is within so
# many standard deviations of its mean. The errors of theta must also be this small.
_PLAUSIBLE_DEVIATIONS = 5
_WELL_IDENTIFIED = 0.1
# Without surplus moments, a criterion this small marks a root, which cannot be beaten.
_ROOT = 1e-8
# Iterated GMM stops when a step's Wald distance is this small.
_SETTLED = 1e-16
_UPDATES_PER_STEP = 10  # it may update the weight this many times `maxiter`


@saved_as(
    "gmm_details",
    weight="weight",
    weighting="weighting",
    unit="unit",
    is_invariant="is_invariant",
    final_weight="final_weight",
)
class GMMDetails(NamedTuple):
    """The criterion of the last step."""

    weight: Array | None  # None if it is updated at every theta
    weighting: CovarianceSettings | None  # if the weight is the inverse of that covariance
    unit: float = 1.0
    is_invariant: bool = False
    final_weight: Array | None = None  # the weight at the estimate


class UserMoments(UserProblem, MomentProblem):
    """A user's moment conditions."""

    def __init__(self, spec: UserSpecification, search: Search, details: GMMDetails) -> None:
        super().__init__(spec, search, details.unit)
        self.weight = details.weight
        self.weighting = details.weighting
        self.invariant_tests = ("distance", "score", "lm") if details.is_invariant else ()

    def scores(self, theta: Array) -> Scores:
        return self.by_chunk(self.spec.values(theta))

    def _total(self, theta: Array) -> Array:
        return self.spec.rows.total(self.spec.values(theta))

    def sums(self, theta: Array, factors: Array | None = None) -> tuple[Array, Array]:
        total = self._total(theta)
        if not np.isfinite(total).all():
            return total, np.zeros((len(total), len(theta)))
        return total, -self.spec.jacobian(theta, self.spec.rows.weights(factors))

    def value(self, theta: Array) -> float:
        total = self._total(theta)
        weight = self.weight
        if weight is None:
            assert self.weighting is not None
            weight = core.invert(self.weighting.meat(self, theta))
        return -np.inf if weight is None else -total @ weight @ total / 2

    def _is_plausible(self, theta: Array) -> bool:
        """Tell whether theta is a root; or near a precise efficient estimate that fits."""
        equations = self.equations(theta)
        surplus = len(equations.total) - len(theta)
        if surplus == 0:
            return bool(-quadratic_form(equations, False)[0] < _ROOT * self.unit)
        if self.weighting is None:
            equations = equations._replace(weight=invert_semidefinite(HC0.meat(self, theta)))
        value, gradient, neg_hessian = split_derivatives(
            quadratic_form(equations, True), len(theta)
        )
        cov = invert_semidefinite(neg_hessian)
        statistic = -2 * value - gradient @ cov @ gradient  # J, after one efficient step
        fits = statistic < surplus + _PLAUSIBLE_DEVIATIONS * np.sqrt(2 * surplus)
        return bool(fits and cov.diagonal().max() < _WELL_IDENTIFIED**2)

    def other_peaks(self, theta: Array, directions: Array) -> list[Peak]:
        is_restricted = directions.shape[1] < len(theta)
        if self.explores and not is_restricted and self._is_plausible(theta):
            return []
        return super().other_peaks(theta, directions)

    def maximise(self, start: Array, maxiter: int = MAXITER, tol: float = TOL) -> Optimum:
        """Where Gauss-Newton steps wander at a fixed weight, try elimination and a trust region."""
        if self.weight is None or maxiter < 2:
            return super().maximise(start, maxiter, tol)
        quick = partial(within, self.bounds, self.gauss_newton)
        steps = min(maxiter, _QUICK_STEPS)
        optimum = maximise(quick, start, steps, tol / _QUICK_TIGHTENING, self.unit)
        if optimum.status in ("converged", "not finite"):
            return optimum
        if self.explores and maxiter >= MAXITER:
            for nearer in starts_by_elimination(self, start, len(self.weight)):
                optimum = self._by_trust_region(nearer, maxiter, tol)
                # Under a weight from a poor start, even the right point can look flat.
                if optimum.is_usable or optimum.status == "flat":
                    return optimum
        return self._by_trust_region(start, maxiter, tol)

    def _by_trust_region(self, start: Array, maxiter: int, tol: float) -> Optimum:
        assert self.weight is not None
        from scipy.optimize import least_squares

        root = np.linalg.cholesky(self.weight / self.unit).T
        with np.errstate(all="ignore"):
            found = least_squares(
                lambda theta: root @ self._total(theta),
                start if self.bounds is None else start.clip(*self.bounds),
                lambda theta: -root @ self.sums(theta)[1],
                (-np.inf, np.inf) if self.bounds is None else self.bounds,
                x_scale="jac",
                gtol=None,
                max_nfev=_EVALUATIONS_PER_STEP * maxiter,
            )
        return super().maximise(found.x, maxiter // 2, tol)

    def bandwidth_columns(self, theta: Array) -> Array:
        return np.eye(self.spec.values(theta).shape[1])


@contextmanager
def _as_search_failure(
    problem: UserMoments, start: Array, weighting: CovarianceSettings
) -> Iterator[None]:
    """Blame a singular weight matrix on the search, unless it is singular at the start too."""
    try:
        yield
    except DataError:
        problem.efficient_weight(start, weighting.reset().fitted_to(problem, start))
        raise DataError(
            "the search failed: it ran to parameters at which the moments' covariance is singular, "
            "which it is not at the start. Try another start, or bounds. Only if the model fits "
            "perfectly is no other result to be had."
        ) from None


@saved_as(
    "gmm", search="search", method="method", weighting="weighting", initial_weight="initial_weight"
)
@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class UserGMM(UserEstimator[GMMDetails]):
    """One-step, two-step, iterated or continuously updated GMM."""

    method: str
    weighting: CovarianceSettings
    initial_weight: Array | None  # of the summed moments

    def check_covariance(self, kind: str) -> None:
        if kind == "nonrobust":
            raise ValueError(
                "moment conditions imply no variance, so GMM has no nonrobust covariance"
            )

    def problem(self, spec: UserSpecification, fit: Fit[GMMDetails]) -> UserMoments:
        return UserMoments(spec, self.search, fit.details)

    @property
    def _first_step_is_only_a_start(self) -> bool:
        """Whether the estimate is CUE's, with no bandwidth that the first step chooses."""
        return self.method == "cue" and not self.weighting.reset().chooses_bandwidth

    def _first_criterion(self, spec: UserSpecification, start: Array) -> GMMDetails:
        unweighted = UserMoments(spec, self.search, GMMDetails(None, None))
        rows = unweighted.scores(start)(spec.sample.source.in_memory("GMM").chunk())
        squares = (rows**2).sum(axis=0)
        weight = self.initial_weight
        if weight is None:
            # Where this weight cannot change the estimate, it may as well balance the moments.
            is_just_identified = len(squares) == len(start) and self.method != "one_step"
            if (self._first_step_is_only_a_start or is_just_identified) and squares.all():
                weight = np.diag(1 / squares)
            else:
                weight = np.eye(len(squares)) / spec.sample.nobs
        unit = float(weight.diagonal() @ squares / len(squares)) or 1.0
        return GMMDetails(weight, None, unit, final_weight=weight)

    def _first_step(
        self, spec: UserSpecification, starts: list[Array]
    ) -> tuple[UserMoments, Optimum, GMMDetails]:
        details = self._first_criterion(spec, starts[0])
        problem = UserMoments(spec, self.search, details)
        if self._first_step_is_only_a_start:
            rough = self.search._replace(tol=ROUGH)
            return problem, rough.best(spec, problem, starts, explore=False), details
        return problem, self.search.best(spec, problem, starts), details

    def estimate_from(self, spec: UserSpecification, starts: list[Array]) -> Fit[GMMDetails]:
        search = self.search
        problem, first, details = self._first_step(spec, starts)
        if self.method == "one_step":
            return problem.fit_at(first, details)

        with _as_search_failure(problem, starts[0], self.weighting):
            weighting = self.weighting.reset().fitted_to(problem, first.theta)
            updates = _UPDATES_PER_STEP * search.maxiter if self.method == "iterated" else 1
            tol = ROUGH if self._first_step_is_only_a_start else search.tol
            optimum, weight = problem.iterate(
                first.theta, weighting, updates, _SETTLED, search.maxiter, tol
            )
            is_cue = self.method == "cue"
            details = GMMDetails(
                None if is_cue else weight, weighting, is_invariant=self._first_step_is_only_a_start
            )
            problem = UserMoments(spec, search, details)
            has_surplus = len(weight) > len(first.theta)
            if is_cue:
                # With surplus moments CUE's criterion can have several optima.
                others = [first.theta, *starts[1:]] if has_surplus else []
                optimum = problem.best([optimum.theta, *others], search.maxiter, search.tol)
            elif self.method == "two_step" and has_surplus and not first.is_usable:
                optimum = optimum._replace(status=first.status)
            elif self.method == "two_step" and optimum.is_usable:
                best = problem.best([optimum.theta], search.maxiter, search.tol)
                optimum = best._replace(iterations=optimum.iterations)
            at_estimate = problem.efficient_weight(optimum.theta, weighting)
        details = details._replace(final_weight=at_estimate if is_cue else weight)
        return problem.fit_at(optimum, details, at_estimate)
