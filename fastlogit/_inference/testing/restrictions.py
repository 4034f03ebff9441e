"""Tests of restrictions on the parameters, after Dufour, Trognon and Tuvaandorj (2015)."""

import math
from contextlib import suppress
from typing import Any

import numpy as np

from fastlogit._estimation.problem import TESTS, WEAK_TESTS, Equations, Fit, Problem
from fastlogit._inference.covariance.sandwich import Covariance
from fastlogit._optimize import low_rank
from fastlogit._optimize.constrained import Restriction
from fastlogit._optimize.low_rank import compressed_rows
from fastlogit._optimize.newton import Optimum, invert_semidefinite
from fastlogit._util.errors import check_choice, listing
from fastlogit._util.types import Array

from .hypothesis import Hypothesis
from .restricted import RestrictedSearch
from .result import TestResult, chi2_or_f_test
from .sets import Piece

TITLES = {
    "wald": "Wald test",
    "lr": "Likelihood-ratio test",
    "score": "Score test",
    "lm": "Lagrange-multiplier test",
    "c_alpha": "C(alpha) test",
    "distance": "Distance test",
    "anderson_rubin": "Anderson-Rubin test",
    "kleibergen": "Kleibergen's K test",
    "clr": "Conditional likelihood-ratio test",
}
# In these states the criterion has reached its supremum, though perhaps at no finite point.
_AT_SUPREMUM = ("converged", "separation", "boundary")
# A difference of two criteria may be this far below zero from the searches' tolerances alone.
_ROUNDING = 1e-4
# A covariance whose correlations have an eigenvalue this small, beside the largest, is singular.
_SINGULAR = 1e-12
_NOT_DEFINITE = "the restrictions' covariance is singular or has a negative variance."


class InvalidTestError(Exception):
    """The statistic cannot be computed, for the reason given."""


class Tester:
    """A fit, and all that is needed to test restrictions on it."""

    def __init__(self, problem: Problem, fit: Fit[Any], covariance: Covariance) -> None:
        self.problem = problem
        self.fit = fit
        self.cov = covariance.matrix
        self.variance = covariance.settings
        self.covariance = covariance
        self.is_robust = covariance.settings.kind != "nonrobust"
        # Several methods need the same restricted fit, so the last one is kept with its key.
        self._last_restricted: tuple[Any, Optimum] | None = None

    @property
    def default_method(self) -> str:
        """The first test that is valid here and, if any is, invariant."""
        if self.variance.adjustment:  # the others have no form for few clusters
            return "wald"
        order = ["distance", "score"] if self.problem.efficient_for else ["score", "distance"]
        if not self.is_robust:
            order.insert(0, "lr")
        offered = [test for test in order if test in self.problem.offered_tests]
        invariant = [test for test in offered if test in self.problem.invariant_tests]
        return (invariant or offered or ["wald"])[0]

    def test(
        self,
        hypothesis: Hypothesis,
        method: str,
        restricted: Array | None = None,
        weight: Array | None = None,
    ) -> TestResult:
        """Return a test's result. Only C(alpha) takes a restricted theta and a weight."""
        check_choice("method", method, (*TESTS, *WEAK_TESTS))
        theta = self.fit.theta
        coordinates = self.problem.coordinates
        hypothesis = self.independent(hypothesis)
        df = len(hypothesis.values(coordinates.public(theta)))
        reason = None
        try:
            self._check(method, hypothesis, df)
            statistic, restricted = self.statistic(method, hypothesis, restricted, weight)
        except InvalidTestError as error:
            statistic = math.nan
            reason = str(error)
        if method == "lr" and self.is_robust and reason is None:
            reason = (
                "the LR statistic is chi-square only if the likelihood is right, which the "
                f"{self.variance.kind} covariance does not assume. Use method='score'."
            )
        result = chi2_or_f_test(
            TITLES[method],
            hypothesis.text,
            statistic,
            df,
            reason=reason,
            invariant=method in self.problem.invariant_tests,
            restricted=None if restricted is None else coordinates.public(restricted),
        )
        if self.variance.adjustment and method == "wald":
            rows = hypothesis.in_theta(coordinates).jacobian(theta)
            return few_cluster_f_test(result, rows, self.covariance)
        if self.variance.adjustment:
            result.name += f", by plain clusters and not {self.variance.adjustment}"
        return self.referred(result, method, hypothesis)

    def independent(self, hypothesis: Hypothesis) -> Hypothesis:
        """Return a hypothesis without the restrictions that others imply."""
        coordinates = self.problem.coordinates
        # A fit that imposed restrictions has fewer working parameters than public ones.
        free = coordinates.matrix if len(coordinates.matrix) > len(self.fit.theta) else None
        return hypothesis.independent(coordinates.public(self.fit.theta), free)

    def whole_set(
        self, method: str, j: int, name: Any, error: float, alpha: float
    ) -> list[Piece] | None:
        """Return a parameter's confidence set, for a test that may reject even the estimate."""
        return None

    def referred(self, result: TestResult, method: str, hypothesis: Hypothesis) -> TestResult:
        """Return the result with another null distribution, if it is not chi-square."""
        return result

    def _check(self, method: str, hypothesis: Hypothesis, df: int) -> None:
        fit = self.fit
        if method not in self.problem.offered_tests:
            offered = listing(self.problem.offered_tests)
            raise InvalidTestError(f"this estimator offers only {offered}.")
        if method in ("wald", "lr", "distance") and fit.status not in _AT_SUPREMUM:
            raise InvalidTestError("the fit did not converge.")
        jacobian = hypothesis.jacobian(self.problem.coordinates.public(fit.theta))
        involves_unidentified = jacobian[:, list(fit.unidentified)].any()
        if (method == "wald" and involves_unidentified) or (
            method == "distance" and fit.unidentified
        ):
            raise InvalidTestError(
                "a parameter has no finite estimate. Use method='lr' or 'score'."
            )
        clusters = self.variance.clusters
        if clusters is not None and df >= clusters:
            raise InvalidTestError(
                f"{clusters} clusters give the covariance a rank of at most {clusters - 1}, too "
                f"low for {df} restrictions."
            )

    def statistic(
        self, method: str, hypothesis: Hypothesis, theta: Array | None, weight: Array | None
    ) -> tuple[float, Array | None]:
        """Return the statistic, and the restricted estimate if it needed one."""
        restriction = hypothesis.in_theta(self.problem.coordinates)
        if method == "wald":
            return self._wald(restriction), None
        if method == "lr":
            return self.likelihood_ratio(restriction)
        if method == "distance":
            return self._distance(restriction)
        if theta is None:
            theta = self.restricted(restriction).theta
        return self._score(method, restriction, theta, weight), theta

    def likelihood_ratio(self, restriction: Restriction) -> tuple[float, Array]:
        optimum = self.restricted(restriction, may_be_flat=True)
        ratio = self.problem.likelihood_ratio(self.fit, optimum.value)
        return _not_negative(ratio), optimum.theta

    def _wald(self, restriction: Restriction) -> float:
        """Return r' inv(R V R') r. With R' = QT it is computed in Q, whatever R's scale."""
        jacobian = restriction.jacobian(self.fit.theta)
        if len(jacobian) > low_rank.LARGE:  # as for all of a factor's levels, where R is sparse
            rows = compressed_rows(jacobian)
            variance = rows @ (rows @ np.asarray(self.cov)).T
            return _large_quadratic(restriction.values(self.fit.theta), variance)
        axes, triangle = np.linalg.qr(jacobian.T)
        gap = np.linalg.solve(triangle.T, restriction.values(self.fit.theta))
        return quadratic(gap, axes.T @ self.cov @ axes)

    def _distance(self, restriction: Restriction) -> tuple[float, Array]:
        """Return the rise in an efficiently weighted criterion, and the restricted estimate."""
        distance = self.problem.distance(self.fit.theta, self.variance)
        free = distance.maximise(self.fit.theta)
        if distance is self.problem:
            restricted = self.restricted(restriction)
        else:
            starts = self.problem.restricted_starts(self.fit)
            if len(self.problem.objectives) > 1:
                # A derived criterion has more local optima than the fit's own, which shows the way.
                with suppress(InvalidTestError):
                    starts.append(self.restricted(restriction).theta)
            restricted = _found(
                RestrictedSearch(restriction, self.fit, False).best(distance, starts)
            )
        if not free.converged:
            raise InvalidTestError("the unrestricted distance could not be minimised.")
        return _not_negative(2 * (free.value - restricted.value)), restricted.theta

    def _score(
        self, method: str, restriction: Restriction, theta: Array, weight: Array | None
    ) -> float:
        """Return the score, LM or C(alpha) statistic at a restricted estimate."""
        problem = self.problem
        if method == "c_alpha":
            equations = problem.equations(theta)
            meat = self.variance.meat(problem, theta)
            if equations.weight is not None:
                weight = invert_semidefinite(meat) if weight is None else weight
                equations = equations._replace(weight=weight)
        else:
            equations = problem.first_order(theta)
            if problem.efficient_for == self.variance.kind and equations.weight is not None:
                meat = invert_semidefinite(equations.weight)
            else:
                meat = self.variance.meat(problem, theta)

        # `step` turns the summed scores into a Newton step across the restriction's surface.
        axes = np.linalg.qr(restriction.jacobian(theta).T)[0]
        step = axes.T @ _bread(equations, self.is_robust)
        if method != "lm":
            return quadratic(step @ equations.total, step @ meat @ step.T)
        # The multipliers solve axes @ multipliers = gradient; to first order they are
        # inv(axes' inv(neg_hessian) axes) @ step @ total.
        multipliers = axes.T @ problem.criterion(theta, False)[1:]
        loading = np.linalg.solve(axes.T @ np.linalg.solve(equations.neg_hessian, axes), step)
        return quadratic(multipliers, loading @ meat @ loading.T)

    def restricted(self, restriction: Restriction, may_be_flat: bool = False) -> Optimum:
        """Return the best restricted maximum of the fit's own criterion that can be found."""
        # A restriction is known by its values at two points and its Jacobian at one.
        theta = self.fit.theta
        with np.errstate(all="ignore"):
            values = [
                restriction.values(at).tobytes() for at in (theta, theta + 0.1 * np.cos(theta))
            ]
        key = *values, restriction.jacobian(theta).tobytes(), may_be_flat
        last = self._last_restricted
        if last is None or last[0] != key:
            search = RestrictedSearch(restriction, self.fit, may_be_flat)
            optimum = _found(search.best(self.problem, self.problem.restricted_starts(self.fit)))
            self._last_restricted = last = key, optimum
        return last[1]


def few_cluster_f_test(wald: TestResult, rows: Array, covariance: Covariance) -> TestResult:
    """Refer Wald's statistic to F(q, G - 1); or under CR2, as Hotelling's T^2 would be.

    `rows` holds the derivatives of the q restrictions in theta.
    """
    assert covariance.settings.clusters is not None
    df_denom: float = covariance.settings.clusters - 1
    ratio = wald.statistic / wald.df
    reason = wald.reason
    if covariance.degrees is not None and wald.valid:
        df = covariance.degrees.of_all(np.linalg.qr(rows.T)[0].T)
        df_denom = df - wald.df + 1
        ratio *= df_denom / df
        if not df_denom > 0:
            reason = "the clusters leave no degrees of freedom for so many restrictions."
    return chi2_or_f_test(wald.name, wald.null, ratio, wald.df, df_denom, reason, wald.invariant)


def _found(optimum: Optimum | None) -> Optimum:
    if optimum is None:
        raise InvalidTestError("the search for a finite estimate that meets the hypothesis failed.")
    return optimum


def _bread(equations: Equations, is_robust: bool) -> Array:
    bread = equations.bread
    if np.isfinite(bread).all():
        return bread
    if is_robust and equations.weight is None:
        # Far from the estimate the Hessian may be indefinite, which a sandwich can bear.
        return np.linalg.pinv(equations.jacobian)
    raise InvalidTestError(
        "the information matrix is not positive definite at the restricted estimate. Use "
        "another method, or fit with information='expected'."
    )


def _not_negative(statistic: float) -> float:
    if statistic < -_ROUNDING:
        raise InvalidTestError(
            "the restricted fit beats the unrestricted one, so the search for that ended at a "
            "local optimum. Fit again from other starts."
        )
    return max(statistic, 0.0)


def quadratic(vector: Array, variance: Array) -> float:
    """Return vector' inv(variance) vector, if the variance is positive definite."""
    spread = np.sqrt(np.abs(variance.diagonal()))
    if np.isfinite(variance).all() and spread.all():
        values, vectors = np.linalg.eigh(variance / spread / spread[:, None])
        if values[0] > _SINGULAR * values[-1]:
            return float(((vector / spread) @ vectors) ** 2 @ (1 / values))
    raise InvalidTestError(_NOT_DEFINITE)


def _large_quadratic(vector: Array, variance: Array) -> float:
    """Return the same by Cholesky's method, which takes a twentieth of the time."""
    from scipy.linalg import lapack, solve_triangular

    root, failure = lapack.dpotrf(variance, lower=True)
    if failure or not (root.diagonal() ** 2 > _SINGULAR * len(root) * variance.diagonal()).all():
        raise InvalidTestError(_NOT_DEFINITE)
    return float(np.sum(solve_triangular(root, vector, lower=True) ** 2))
