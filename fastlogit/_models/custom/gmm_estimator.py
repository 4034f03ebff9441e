"""The steps of GMM on a user's moment conditions."""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from fastlogit._estimation.moments import MomentProblem
from fastlogit._estimation.problem import ROUGH, Fit, Scores
from fastlogit._inference.covariance.settings import CovarianceSettings
from fastlogit._optimize.bounds import within
from fastlogit._optimize.newton import MAXITER, TOL, Optimum, maximise
from fastlogit._saving.records import saved_as
from fastlogit._util.types import Array

from .problem import UserProblem
from .search import Search, UserEstimator
from .specification import UserSpecification

# Gauss-Newton steps converge only linearly, so they get a tighter tolerance and few tries.
_QUICK_STEPS = 12
_QUICK_TIGHTENING = 100
_EVALUATIONS_PER_STEP = 30  # of the trust region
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

    def maximise(self, start: Array, maxiter: int = MAXITER, tol: float = TOL) -> Optimum:
        """At a fixed weight, a trust region finds the way where Gauss-Newton steps wander."""
        if self.weight is None or maxiter < 2:
            return super().maximise(start, maxiter, tol)
        quick = partial(within, self.bounds, self.gauss_newton)
        optimum = maximise(
            quick, start, min(maxiter, _QUICK_STEPS), tol / _QUICK_TIGHTENING, self.unit
        )
        if optimum.status in ("converged", "not finite"):
            return optimum
        from scipy.optimize import least_squares

        root = np.linalg.cholesky(self.weight / self.unit).T
        with np.errstate(all="ignore"):
            nearer = least_squares(
                lambda theta: root @ self._total(theta),
                start,
                lambda theta: -root @ self.sums(theta)[1],
                (-np.inf, np.inf) if self.bounds is None else self.bounds,
                x_scale="jac",
                max_nfev=_EVALUATIONS_PER_STEP * maxiter,
            )
        return super().maximise(nearer.x, maxiter // 2, tol)

    def bandwidth_columns(self, theta: Array) -> Array:
        return np.eye(self.spec.values(theta).shape[1])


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

    def estimate_from(self, spec: UserSpecification, starts: list[Array]) -> Fit[GMMDetails]:
        details = self._first_criterion(spec, starts[0])
        problem = UserMoments(spec, self.search, details)
        early = self.search._replace(tol=ROUGH) if self._first_step_is_only_a_start else self.search
        first = early.best(spec, problem, starts)
        if self.method == "one_step":
            return problem.fit_at(first, details)

        weighting = self.weighting.reset().fitted_to(problem, first.theta)
        updates = _UPDATES_PER_STEP * early.maxiter if self.method == "iterated" else 1
        optimum, weight = problem.iterate(
            first.theta, weighting, updates, _SETTLED, early.maxiter, early.tol
        )
        if self.method == "two_step" and not first.is_usable:
            optimum = optimum._replace(status=first.status)

        is_cue = self.method == "cue"
        details = GMMDetails(
            None if is_cue else weight, weighting, is_invariant=self._first_step_is_only_a_start
        )
        problem = UserMoments(spec, self.search, details)
        if is_cue:
            # With surplus moments CUE's criterion can have several optima.
            others = [first.theta, *starts[1:]] if len(weight) > len(first.theta) else []
            optimum = self.search.best(spec, problem, [optimum.theta, *others])
        at_estimate = problem.efficient_weight(optimum.theta, weighting)
        details = details._replace(final_weight=at_estimate if is_cue else weight)
        return problem.fit_at(optimum, details, at_estimate)
