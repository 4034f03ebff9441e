"""Tests of restrictions on the parameters, after Dufour, Trognon and Tuvaandorj (2015)."""

import math
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from fastlogit._estimation.problem import TESTS, Equations, Fit, Problem
from fastlogit._inference.covariance.settings import Covariance
from fastlogit._optimize.constrained import Restriction
from fastlogit._optimize.newton import Optimum, invert_semidefinite
from fastlogit._util.errors import check_choice, listing
from fastlogit._util.types import Array

from .hypothesis import Hypothesis
from .restricted import RestrictedSearch
from .result import TestResult, chi2_or_f_test

NAMES = dict(
    zip(
        TESTS,
        ["Wald", "Likelihood-ratio", "Score", "Lagrange-multiplier", "C(alpha)", "Distance"],
        strict=True,
    )
)
# In these states the criterion has reached its supremum, though not at a finite point.
_LEVELLED = ("converged", "separation", "boundary")


class Invalid(Exception):
    """The statistic cannot be computed, for the reason given."""


@dataclass
class Tester:
    """A fit, and all that is needed to test restrictions on it."""

    problem: Problem
    fit: Fit
    covariance: Covariance
    memory: dict[Any, Optimum | None]

    @property
    def default_method(self) -> str:
        """The first test that is valid here and, if any is, invariant."""
        problem, is_plain = self.problem, self.covariance.recipe.kind == "nonrobust"
        order = ["distance", "score"] if problem.efficient_for else ["score", "distance"]
        usable = [test for test in ["lr"] * is_plain + order if test in problem.offered_tests]
        return next((test for test in usable if test in problem.invariant_tests), usable[0])

    def test(
        self,
        hypothesis: Hypothesis,
        method: str,
        restricted: Array | None = None,
        weight: Array | None = None,
    ) -> TestResult:
        """Return a test's result. Only C(alpha) takes a restricted theta and a weight."""
        check_choice("method", method, TESTS)
        problem, recipe = self.problem, self.covariance.recipe
        matrix = problem.coordinates.matrix
        free = matrix if len(matrix) > len(self.fit.theta) else None
        hypothesis = hypothesis.independent(problem.coordinates.public(self.fit.theta), free)
        restriction = hypothesis.in_theta(problem.coordinates)
        df, reason = len(restriction.values(self.fit.theta)), None
        try:
            self._check_fit(method, hypothesis)
            if recipe.clusters is not None and df >= recipe.clusters:
                raise Invalid(
                    f"{recipe.clusters} clusters give the covariance a rank of at most "
                    f"{recipe.clusters - 1}, too low for {df} restrictions."
                )
            statistic, restricted = self._statistic(method, restriction, restricted, weight)
        except Invalid as error:
            statistic, reason = math.nan, str(error)
        if method == "lr" and recipe.kind != "nonrobust" and reason is None:
            reason = (
                f"the LR statistic is chi-square only if the likelihood is right, which the "
                f"{recipe.kind} covariance does not assume. Use method='score'."
            )
        result = chi2_or_f_test(
            f"{NAMES[method]} test", hypothesis.text, statistic, df, reason=reason
        )
        result.invariant = method in problem.invariant_tests
        result.restricted = None if restricted is None else problem.coordinates.public(restricted)
        return result

    def _check_fit(self, method: str, hypothesis: Hypothesis) -> None:
        fit = self.fit
        if method not in self.problem.offered_tests:
            raise Invalid(f"this estimator offers only {listing(self.problem.offered_tests)}.")
        if method in ("wald", "lr", "distance") and fit.status not in _LEVELLED:
            raise Invalid("the fit did not converge.")
        jacobian = hypothesis.jacobian(self.problem.coordinates.public(fit.theta))
        if (method == "wald" and jacobian[:, fit.unidentified].any()) or (
            method == "distance" and fit.unidentified
        ):
            raise Invalid("a parameter has no finite estimate. Use method='lr' or 'score'.")

    def _statistic(
        self, method: str, restriction: Restriction, theta: Array | None, weight: Array | None
    ) -> tuple[float, Array | None]:
        problem, fit = self.problem, self.fit
        if method == "wald":
            axes, triangle = np.linalg.qr(restriction.jacobian(fit.theta).T)
            gap = np.linalg.solve(triangle.T, restriction.values(fit.theta))
            return quadratic(gap, axes.T @ self.covariance.matrix @ axes), None
        if method == "lr":
            optimum = self.restricted(problem, restriction, may_be_flat=True)
            return _not_negative(problem.likelihood_ratio(fit, optimum.value)), optimum.theta
        if method == "distance":
            distance = problem.distance(fit.theta, self.covariance.recipe)
            free, optimum = distance.maximise(fit.theta), self.restricted(distance, restriction)
            if not free.converged:
                raise Invalid("the unrestricted distance could not be minimised.")
            return _not_negative(2 * (free.value - optimum.value)), optimum.theta
        if theta is None:
            theta = self.restricted(problem, restriction).theta
        axes = np.linalg.qr(restriction.jacobian(theta).T)[0]
        if method == "c_alpha":
            equations, meat = problem.equations(theta), self._meat(theta)
            if equations.weight is not None:
                efficient = weight is None
                equations = equations._replace(
                    weight=invert_semidefinite(meat) if efficient else weight
                )
        else:
            equations = problem.first_order(theta)
            if problem.efficient_for == self.covariance.recipe.kind:
                meat = invert_semidefinite(equations.weight)  # type: ignore[arg-type]
            else:
                meat = self._meat(theta)
        step = axes.T @ _bread(equations, self.covariance.recipe.kind != "nonrobust")
        if method != "lm":
            return quadratic(step @ equations.total, step @ meat @ step.T), theta
        # The multipliers solve axes @ multipliers = gradient; to first order they are
        # inv(axes' inv(curvature) axes) @ step @ total.
        multipliers = axes.T @ problem.criterion(theta, False)[1:]
        loading = np.linalg.solve(axes.T @ np.linalg.solve(equations.neg_hessian, axes), step)
        return quadratic(multipliers, loading @ meat @ loading.T), theta

    def _meat(self, theta: Array) -> Array:
        return self.covariance.recipe.meat(self.problem, theta)

    def restricted(
        self, problem: Problem, restriction: Restriction, may_be_flat: bool = False
    ) -> Optimum:
        """Return the best restricted maximum that can be found."""
        # Several methods need the same fit, so the last one is kept.
        theta = self.fit.theta
        with np.errstate(all="ignore"):
            probes = [
                restriction.values(point).tobytes()
                for point in (theta, theta + 0.1 * np.cos(theta))
            ]
        key = *probes, restriction.jacobian(theta).tobytes(), may_be_flat
        optimum = self.memory.get(key) if problem is self.problem else None
        if optimum is None:
            starts = self.problem.restricted_starts(self.fit)
            if problem is not self.problem and len(self.problem.objectives) > 1:
                # A derived criterion has more local optima than the fit's own, which shows the way.
                with suppress(Invalid):
                    starts = [*starts, self.restricted(self.problem, restriction).theta]
            optimum = RestrictedSearch(restriction, self.fit, may_be_flat).best(problem, starts)
        if problem is self.problem:
            self.memory.clear()
            self.memory[key] = optimum
        if optimum is None:
            raise Invalid("no finite estimate that meets the hypothesis was found.")
        return optimum


def _bread(equations: Equations, is_robust: bool) -> Array:
    bread = equations.bread
    if np.isfinite(bread).all():
        return bread
    if is_robust and equations.weight is None:
        # Far from the estimate the curvature may be indefinite, which a sandwich can bear.
        return np.linalg.pinv(equations.jacobian)
    raise Invalid(
        "the information matrix is not positive definite at the restricted estimate. Use "
        "another method, or fit with information='expected'."
    )


def _not_negative(statistic: float) -> float:
    if statistic < -1e-4:
        raise Invalid("the restricted fit beats the unrestricted one, which is a local optimum.")
    return max(statistic, 0.0)


def quadratic(vector: Array, variance: Array) -> float:
    """Return vector' inv(variance) vector, if the variance is positive definite."""
    spread = np.sqrt(np.abs(variance.diagonal()))
    if np.isfinite(variance).all() and spread.all():
        values, vectors = np.linalg.eigh(variance / spread / spread[:, None])
        if values[0] > 1e-12 * values[-1]:
            return float(((vector / spread) @ vectors) ** 2 @ (1 / values))
    raise Invalid("the restrictions' covariance is singular or has a negative variance.")
