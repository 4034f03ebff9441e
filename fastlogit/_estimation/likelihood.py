"""A compiled likelihood as an estimation problem."""

import math
from collections.abc import Callable

import numpy as np

from fastlogit._core import core
from fastlogit._data.sample import WEIGHTS, Sample
from fastlogit._data.sources.base import Chunk
from fastlogit._inference.covariance.settings import outer_products
from fastlogit._optimize.newton import MAXITER, TOL, Optimum, split_derivatives
from fastlogit._util.types import Array

from .coordinates import Coordinates
from .kernel import ONES, Kernel
from .leverage import adjusted_slopes
from .problem import Equations, Fit, Problem, Scores


class Likelihood(Problem):
    """Maximum likelihood, with the observed, expected or outer-product information."""

    def __init__(
        self,
        sample: Sample,
        kernel: Kernel,
        coordinates: Coordinates,
        information: str,
        start: Callable[[], Array],
        unit: float,
        dispersion: float,
    ) -> None:
        self.sample, self.kernel, self.coordinates = sample, kernel, coordinates
        self.information, self.start = information, start
        self.unit, self.dispersion = unit, dispersion

    @property
    def cost(self) -> float:  # type: ignore[override]
        return 2 * self.kernel.cost

    def maximise(self, start: Array | None, maxiter: int = MAXITER, tol: float = TOL) -> Optimum:
        """Return the estimate. Without a start, a subsample improves the model's own."""
        theta = self.start() if start is None else start
        source = self.sample.source
        return self.kernel.maximise(source, theta, maxiter, tol, self.unit, start is None)

    def check_recipe(self, kind: str) -> None:
        if self.information == "opg" and kind != "nonrobust":
            raise ValueError(
                "a robust covariance needs information='observed' or 'expected': with 'opg' the "
                "sandwich would collapse into a covariance that is not robust"
            )

    def restricted_starts(self, fit: Fit) -> list[Array]:
        # A parameter that has run off sits where the likelihood is too flat to lead it back.
        return [fit.theta if fit.status == "converged" else self.start()]

    def criterion(self, theta: Array, with_hessian: bool) -> Array:
        return self.kernel.sums(self.sample.source, theta, with_hessian)

    def information_at(self, optimum: Optimum) -> Array:
        """Return the information at an optimum, without another pass if it is the observed one."""
        if self.information == "observed":
            return optimum.neg_hessian
        return self.equations(optimum.theta).jacobian

    def equations(self, theta: Array) -> Equations:
        kernel = self.kernel._replace(expected=self.information == "expected")
        _, gradient, information = split_derivatives(
            kernel.sums(self.sample.source, theta), len(theta)
        )
        if self.information == "opg":
            information = outer_products(self, self.scores(theta), WEIGHTS[:2]) / self.dispersion
        return Equations(gradient, information)

    def model_meat(self, theta: Array) -> Array:
        return self.equations(theta).jacobian * self.dispersion

    def likelihood_ratio(self, fit: Fit, restricted: float) -> float:
        return super().likelihood_ratio(fit, restricted) / self.dispersion

    def scores(self, theta: Array) -> Scores:
        kernel = self.kernel
        return lambda chunk: core.scores(kernel, chunk.table, theta)

    def leverage_scores(self, theta: Array, power: float) -> Scores:
        kernel = self.kernel._replace(expected=self.information == "expected")
        bread, frequency = self.equations(theta).bread, self.sample.column("freq_weights")
        own_weights = [column for column in kernel.weights if column != frequency]

        def scores(chunk: Chunk) -> Array:
            packed = np.column_stack(
                [chunk.table.matrix(kernel.packing), np.ones(len(chunk.table))]
            )
            blocks = [packed[:, index] for index in kernel.predictors]
            _, slopes, curves = core.row_terms(kernel, chunk.table, theta, 2)
            weight = chunk.product(kernel.weights)
            curves = np.where(weight > 0, curves * chunk.product(own_weights), 0)
            slopes = adjusted_slopes(blocks, bread, slopes, curves, power) * weight
            return np.hstack([z * slope[:, None] for z, slope in zip(blocks, slopes, strict=True)])

        return scores

    def bandwidth_columns(self, theta: Array) -> Array:
        columns = [column for index in self.kernel.predictors for column in index]
        varies = [c == ONES or not self.sample.is_constant(c) for c in columns]
        return without_constants(super().bandwidth_columns(theta), varies)


class LeastSquares(Likelihood):
    """The normal likelihood, with the error variance estimated afresh under a restriction."""

    def maximise(self, start: Array | None, maxiter: int = MAXITER, tol: float = TOL) -> Optimum:
        # One step solves the normal equations and the next refines them, so no pilot helps.
        return super().maximise(self.start() if start is None else start, maxiter, tol)

    def model_meat(self, theta: Array) -> Array:
        variance = -2 * self.criterion(theta, False)[0] / self.sample.nobs
        return self.equations(theta).jacobian * variance

    def likelihood_ratio(self, fit: Fit, restricted: float) -> float:
        return self.sample.nobs * math.log(restricted / fit.value) if fit.value < 0 else math.nan


def without_constants(columns: Array, varies: list[bool]) -> Array:
    """Leave out the intercepts' scores, as Andrews (1991) advises, unless nothing else is left."""
    return columns[:, varies] if any(varies) else columns
