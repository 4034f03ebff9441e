"""Users' moments, objectives and means as estimation problems."""

import math
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np

from fastlogit._data.sample import Sample
from fastlogit._estimation.coordinates import Coordinates
from fastlogit._estimation.moments import MomentProblem
from fastlogit._estimation.problem import TESTS, Equations, Fit, Problem, Scores
from fastlogit._inference.covariance.settings import CovarianceSettings
from fastlogit._optimize import derivatives
from fastlogit._optimize.bounds import with_numerical_hessian, within
from fastlogit._optimize.newton import MAXITER, TOL, Objective, Optimum, join_derivatives, maximise
from fastlogit._util.types import Array
from fastlogit.families import Family

from .functions import RowFunction


class UserProblem(Problem):
    """A function that is evaluated on all the rows given, of which the sample picks some."""

    def __init__(self, sample: Sample, function: Callable[[], RowFunction], scale: Array) -> None:
        self.sample, self._function, self.scale = sample, function, scale
        self.coordinates, self.cost = Coordinates(np.diag(scale)), 2 * len(scale) + 4
        self.unit = sample.mean_weight

    @property
    def function(self) -> RowFunction:
        """The function, which is sought only when a statistic needs it."""
        return self._function()

    def row_weights(self, factors: Array | None = None) -> Array:
        """Return the total weight of each row given, after multiplying by some factors."""
        places, weights = self._places
        weights = weights if factors is None else weights * factors
        return np.bincount(places, weights, self.function.shape[0])

    @cached_property
    def _places(self) -> tuple[Array, Array]:
        chunk = self.sample.source.in_memory("a user's function").chunk()
        return np.r_[chunk.table.positions], chunk.product(self.sample.weights)

    def total(self, values: Array) -> Array:
        """Return the weighted sum over the sample of values for the rows given."""
        places, weights = self._places
        is_whole = isinstance(self.sample.source.in_memory("this").table.positions, slice)
        return np.einsum("i,i...", weights, values if is_whole else values[places])

    def by_chunk(self, values: Array) -> Scores:
        """Return the weighted rows of a chunk."""
        weights = self.sample.weights
        if not weights:
            return lambda chunk: values[chunk.table.positions]
        return lambda chunk: values[chunk.table.positions] * chunk.product(weights)[:, None]

    def slope(self, theta: Array, weights: Array) -> Array:
        """Return the derivative in theta of the weighted sum of the function's rows."""
        return self.function.jacobian(theta * self.scale, weights, self.scale) * self.scale

    def row_slopes(self, theta: Array) -> Array:
        """Return each row's derivatives in theta."""
        return self.function.row_jacobians(theta * self.scale, self.scale) * self.scale

    def restricted_starts(self, fit: Fit) -> list[Array]:
        return [fit.theta, *(start / self.scale for start in fit.options["starts"])]


class UserMoments(UserProblem, MomentProblem):
    """A user's moment conditions."""

    def check_recipe(self, kind: str) -> None:
        if kind == "nonrobust":
            raise ValueError(
                "moment conditions imply no variance, so GMM has no nonrobust covariance"
            )

    def scores(self, theta: Array) -> Scores:
        return self.by_chunk(self.function.values(theta * self.scale))

    def sums(self, theta: Array, factors: Array | None = None) -> tuple[Array, Array]:
        total = self.total(self.function.values(theta * self.scale))
        if not np.isfinite(total).all():
            return total, np.zeros((len(total), len(theta)))
        return total, -self.slope(theta, self.row_weights(factors))

    def maximise(self, start: Array, maxiter: int = MAXITER, tol: float = TOL) -> Optimum:
        """At a fixed weight, a trust region finds the way where Gauss-Newton steps wander."""
        if self.weight is None or maxiter < 2:
            return super().maximise(start, maxiter, tol)
        quick, steps = partial(within, self.bounds, self.gauss_newton), min(maxiter, 12)
        optimum = maximise(quick, start, steps, tol / 100, self.unit)
        if optimum.status in ("converged", "not finite"):
            return optimum
        from scipy.optimize import least_squares

        root = np.linalg.cholesky(self.weight / self.unit).T
        with np.errstate(all="ignore"):
            start = least_squares(
                lambda theta: root @ self.total(self.function.values(theta * self.scale)),
                start,
                lambda theta: -root @ self.sums(theta)[1],
                (-np.inf, np.inf) if self.bounds is None else self.bounds,
                x_scale="jac",
                max_nfev=30 * maxiter,
            ).x
        return super().maximise(start, maxiter // 2, tol)

    def bandwidth_columns(self, theta: Array) -> Array:
        return np.eye(self.function.values(theta * self.scale).shape[1])


class UserObjective(UserProblem):
    """Minus the sum of a user's objective."""

    invariant_tests = ("lr", "distance")

    def _gradient(self, theta: Array, with_hessian: bool) -> Array:
        value = -self.total(self.function.values(theta * self.scale))[0]
        return join_derivatives(
            value, -self.slope(theta, self.row_weights())[0] if np.isfinite(value) else theta
        )

    def criterion(self, theta: Array, with_hessian: bool) -> Array:
        return with_numerical_hessian(self._gradient, theta, with_hessian)

    def hessian(self, theta: Array, weights: Array) -> Array:
        """Return the weighted sum of the objective's second derivatives."""
        steps = np.full(len(theta), 2e-3)
        hessian = derivatives.jacobian(lambda at: self.slope(at, weights)[0], theta, steps, False)
        return (hessian + hessian.T) / 2

    def equations(self, theta: Array) -> Equations:
        return Equations(self._gradient(theta, False)[1:], self.hessian(theta, self.row_weights()))

    def scores(self, theta: Array) -> Scores:
        return self.by_chunk(-self.row_slopes(theta)[:, 0])

    def distance(self, theta: Array, recipe: CovarianceSettings) -> Problem:
        return _ScoreMoments(self).weighted(
            None, CovarianceSettings("HC0") if recipe.kind == "nonrobust" else recipe
        )


class _ScoreMoments(MomentProblem):
    """An objective's gradient as moments. With an updated weight, no parameterisation matters."""

    def __init__(self, objective: UserObjective) -> None:
        self.objective, self.sample, self.cost = objective, objective.sample, objective.cost
        self.bounds = objective.bounds

    def scores(self, theta: Array) -> Scores:
        return self.objective.scores(theta)

    def sums(self, theta: Array, factors: Array | None = None) -> tuple[Array, Array]:
        objective = self.objective
        return objective.criterion(theta, False)[1:], objective.hessian(
            theta, objective.row_weights(factors)
        )

    def guide(self, theta: Array) -> Problem:
        return self.objective


class UserMean(UserProblem):
    """A pseudo-likelihood from a linear exponential family, for a user's mean.

    Its Jacobian leaves out the mean's second derivatives, which makes the score tests invariant.
    """

    invariant_tests = ("lr", "score", "lm", "c_alpha")
    outcomes: Callable[[], Array]
    family: Family
    whiten: Array  # turns several outcomes into uncorrelated ones
    precision: Any  # by row, or for all
    square: Any  # if not None, replaces the variance's coefficient of the squared mean
    has_dispersion = False

    def _pair(self, theta: Array) -> tuple[Array, Array]:
        return self.outcomes() @ self.whiten, self.function.values(theta * self.scale) @ self.whiten

    def _terms(self, theta: Array) -> tuple[Array, Array, Array]:
        """Return each row's mean's slopes, its inverse variance, and its score."""
        y, mean = self._pair(theta)
        slopes = np.einsum("igp,gh->ihp", self.row_slopes(theta), self.whiten)
        inverse = self.precision / self.family._variance_with(mean, self.square)
        return slopes, inverse, np.einsum("igp,ig->ip", slopes, inverse * (y - mean))

    def _information(self, slopes: Array, inverse: Array) -> Array:
        weights = self.row_weights()
        used = slopes[weights > 0].reshape(-1, slopes.shape[-1])
        return used.T @ (used * (inverse * weights[:, None])[weights > 0].reshape(-1, 1))

    def scoring(self, theta: Array, with_hessian: bool) -> Array:
        """Return the criterion with the expected curvature."""
        with np.errstate(all="ignore"):
            value = self.total(
                self.precision * self.family._value(*self._pair(theta), self.square)
            ).sum()
            slopes, inverse, scores = self._terms(theta)
            return join_derivatives(
                value,
                self.total(scores),
                self._information(slopes, inverse) if with_hessian else None,
            )

    def criterion(self, theta: Array, with_hessian: bool) -> Array:
        return with_numerical_hessian(self.scoring, theta, with_hessian)

    @property
    def objectives(self) -> list[Objective]:
        return [self.scoring, self.criterion]

    def equations(self, theta: Array) -> Equations:
        slopes, inverse, scores = self._terms(theta)
        return Equations(self.total(scores), self._information(slopes, inverse))

    def scores(self, theta: Array) -> Scores:
        return self.by_chunk(self._terms(theta)[2])

    def residual_products(self, theta: Array) -> Array:
        """Return the mean products of the Pearson residuals."""
        y, mean = self._pair(theta)
        residuals = (y - mean) / np.sqrt(self.family.variance(mean))
        return self.total(residuals[:, None] * residuals[..., None]) / self.row_weights().sum()

    def model_meat(self, theta: Array) -> Array:
        slopes, inverse, _ = self._terms(theta)
        if self.has_dispersion:
            slopes = np.einsum(
                "igp,gh->ihp", slopes, np.linalg.cholesky(self.residual_products(theta))
            )
        return self._information(slopes, inverse)

    def likelihood_ratio(self, fit: Fit, restricted: float) -> float:
        if not self.has_dispersion:
            return super().likelihood_ratio(fit, restricted)
        if self.family._support[0] < 0:  # the normal likelihood, with its variance estimated afresh
            return self.sample.nobs * math.log(restricted / fit.value)
        return super().likelihood_ratio(fit, restricted) / self.residual_products(fit.theta).item()

    @property
    def offered_tests(self) -> tuple[str, ...]:  # type: ignore[override]
        lacks_ratio = self.has_dispersion and len(self.whiten) > 1
        return tuple(test for test in TESTS if not (lacks_ratio and test == "lr"))
