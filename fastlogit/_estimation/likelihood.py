"""A compiled likelihood as an estimation problem."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from fastlogit._core import core
from fastlogit._data.sample import Sample
from fastlogit._data.sources.base import Chunk
from fastlogit._optimize.newton import MAXITER, TOL, Optimum
from fastlogit._util.types import Array

from .coordinates import Coordinates
from .kernel import ONES, Kernel
from .leverage import adjusted_gradients, predictor_covariances
from .problem import (
    Equations,
    Fit,
    IndexForm,
    IndexTerms,
    Problem,
    outer_products,
    without_constants,
)
from .scores import KernelScores, Scores, given_scores


class LikelihoodParts(NamedTuple):
    """What every kind of likelihood problem is made from."""

    sample: Sample
    kernel: Kernel
    coordinates: Coordinates
    start: Callable[[], Array]  # gives the model's own starting theta
    unit: float
    information: str  # "observed", "expected" or "opg"
    dispersion: float  # what the kernel's values are divided by to give a log-likelihood


class Likelihood(Problem):
    """Maximum likelihood, with the observed, expected or outer-product information."""

    def __init__(self, parts: LikelihoodParts) -> None:
        super().__init__(parts.sample, parts.coordinates, 2 * parts.kernel.cost, parts.unit)
        self.kernel = parts.kernel
        self.start = parts.start
        self.information = parts.information
        self.dispersion = parts.dispersion

    @property
    def information_kernel(self) -> Kernel:
        """The kernel whose Hessian is the expected one if that is asked for."""
        return self.kernel._replace(expected=self.information == "expected")

    def maximise(self, start: Array | None, maxiter: int = MAXITER, tol: float = TOL) -> Optimum:
        """Return a maximum. Without a start, a subsample improves the model's own."""
        theta = self.start() if start is None else start
        source = self.sample.source
        return self.kernel.maximise(source, theta, maxiter, tol, self.unit, pilot=start is None)

    def search(self, start: Array | None, maxiter: int, tol: float) -> Optimum:
        """Return the highest maximum. A concave likelihood has only one."""
        return self.maximise(start, maxiter, tol)

    def restricted_starts(self, fit: Fit[Any]) -> list[Array]:
        # A parameter that has diverged sits where the likelihood is too flat to lead it back.
        return [fit.theta if fit.converged else self.start()]

    def criterion(self, theta: Array, with_hessian: bool) -> Array:
        return self.kernel.sums(self.sample.source, theta, with_hessian)

    def derivatives(self, theta: Array) -> tuple[float, Array, Array]:
        return self.kernel.derivatives(self.sample.source, theta)

    def information_at(self, optimum: Optimum) -> Array:
        """Return the information at an optimum, without another pass if it is the observed one."""
        if self.information == "observed":
            return optimum.neg_hessian
        return self.equations(optimum.theta).jacobian

    def equations(self, theta: Array) -> Equations:
        _, gradient, information = self.information_kernel.derivatives(self.sample.source, theta)
        if self.information == "opg":
            products = outer_products(self, self.scores(theta), self.sample.population_weights)
            information = products / self.dispersion
        return Equations(gradient, information)

    def model_meat(self, theta: Array) -> Array:
        return self.equations(theta).jacobian * self.dispersion

    def likelihood_ratio(self, fit: Fit[Any], restricted: float) -> float:
        with np.errstate(divide="ignore", invalid="ignore"):  # an exact fit has no dispersion
            return float(np.divide(super().likelihood_ratio(fit, restricted), self.dispersion))

    def scores(self, theta: Array) -> Scores:
        return KernelScores(self.kernel, lambda chunk: theta)

    def leverage_scores(self, theta: Array, power: float) -> Scores:
        kernel = self.information_kernel
        bread = np.ascontiguousarray(self.equations(theta).bread)
        # Each of the observations that a frequency weight stands for has its own leverage.
        own_weights = [c for c in kernel.weights if c not in self.sample.frequencies]

        def adjusted(chunk: Chunk) -> Array:
            _, gradients, neg_hessians = core.row_terms(kernel, chunk.table, theta, 2)
            has_weight = chunk.product(kernel.weights) > 0
            neg_hessians = np.where(has_weight, neg_hessians * chunk.product(own_weights), 0)
            variance = predictor_covariances(kernel, chunk.table, bread)
            return adjusted_gradients(variance, gradients, neg_hessians, power)

        return given_scores(kernel, adjusted)

    def index_form(self, theta: Array) -> IndexForm | None:
        kernel = self.information_kernel
        if len(kernel.predictors) > 1 or kernel.columns != list(range(len(kernel.packing[0]))):
            return None
        scores = self.scores(theta)
        assert isinstance(scores, KernelScores)

        def terms_of(chunk: Chunk) -> IndexTerms:
            table = scores.table_of(chunk)
            _, gradient, curvature = (
                each.ravel() for each in core.row_terms(kernel, table, theta, 2)
            )
            if kernel.weights:
                weights = chunk.product(kernel.weights)
                gradient = np.where(weights > 0, gradient, 0) * weights
                curvature = np.where(weights > 0, curvature, 0) * weights
            return IndexTerms(table.matrix(kernel.packing), gradient, curvature)

        identity = np.eye(len(theta))
        return IndexForm(terms_of, identity, identity, kernel.loss == "gaussian")

    def bandwidth_columns(self, theta: Array) -> Array:
        varies = [c == ONES or not self.sample.is_constant(c) for c in self.kernel.columns]
        return without_constants(super().bandwidth_columns(theta), varies)


class NormalLikelihood(Likelihood):
    """Least squares, with the error variance estimated afresh under a restriction."""

    def maximise(self, start: Array | None, maxiter: int = MAXITER, tol: float = TOL) -> Optimum:
        # One step solves the normal equations and the next refines them, so no pilot helps.
        return super().maximise(self.start() if start is None else start, maxiter, tol)

    def model_meat(self, theta: Array) -> Array:
        variance = -2 * self.criterion(theta, False)[0] / self.sample.nobs
        return self.equations(theta).jacobian * variance

    def likelihood_ratio(self, fit: Fit[Any], restricted: float) -> float:
        # n log(restricted sum of squares / unrestricted one)
        return self.sample.nobs * math.log(restricted / fit.value) if fit.value < 0 else math.nan
