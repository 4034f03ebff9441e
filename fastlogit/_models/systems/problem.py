"""Generalised least squares for a system of equations on the same rows."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fastlogit._core import core
from fastlogit._data.sources.base import Chunk
from fastlogit._estimation.basis import cross_products
from fastlogit._estimation.gram import gram
from fastlogit._estimation.kernel import Kernel
from fastlogit._estimation.problem import TESTS_WITHOUT_LR, Equations, Fit, Problem, fit_from
from fastlogit._estimation.scores import Scores, given_scores
from fastlogit._optimize.newton import invert_semidefinite, join_derivatives, split_derivatives
from fastlogit._saving.records import saved_as
from fastlogit._util.errors import CollinearityError, DataError, listing
from fastlogit._util.types import Array

from .specification import SystemSpecification

# Gives a chunk's outcomes (rows, equations), and their precision: one matrix, or one for each row.
Observe = Callable[[Chunk], tuple[Array, Array]]

# Residuals are collinear if some 1 - R^2 among them is below this, or if one's standard deviation
# is this share of its outcome's spread.
_COLLINEAR = 1e-12


@saved_as("system_details", sigma="sigma")
class SystemDetails(NamedTuple):
    """The covariance of the residuals across equations that a fit used, if it used one."""

    sigma: Array | None


def precision_of(spec: SystemSpecification, sigma: Array, spreads: Array | float) -> Array:
    """Return the inverse of the residuals' covariance."""
    if (
        core.least_pivot(sigma) < _COLLINEAR
        or (sigma.diagonal() < (_COLLINEAR * spreads) ** 2).any()
    ):
        raise DataError(
            f"the residuals of {listing(spec.settings.equations)} are collinear: an equation fits "
            "perfectly, the outcomes add up, or there are too few rows. Leave an equation out."
        )
    return invert_semidefinite(sigma)


class SystemProblem(Problem):
    """Minus half the sum over rows of e' precision e."""

    offered_tests = TESTS_WITHOUT_LR

    def __init__(
        self,
        spec: SystemSpecification,
        observe: Observe,
        precision: Array | None = None,
        sigma: Array | None = None,
    ) -> None:
        """Take `precision` if all rows share it, and the errors' `sigma` unless its inverse."""
        sample = spec.sample
        sizes = [len(design.kept) for design in sample.designs.values()]
        super().__init__(
            sample,
            spec.coordinates,
            cost=2 * sample.width + len(sizes) ** 2,
            unit=sample.mean_weight * (1 if sigma is None else sigma.diagonal().max()),
        )
        self.packing = spec.basis.packing
        spans = [design.columns for design in sample.designs.values()]
        self.kernel = Kernel("given", self.packing, spans, weights=sample.weights)
        self.working = spec.working
        self.observe = observe
        self.precision = precision
        self.sigma = sigma
        self.equation = np.repeat(np.arange(len(sizes)), sizes)  # of each column

    def _residuals(self, chunk: Chunk, theta: Array) -> tuple[Array, Array]:
        """Return the residuals (rows, equations), and those times their precision."""
        y, precision = self.observe(chunk)
        coefficients = self.working.linear(theta)
        fitted = [
            core.row_terms(
                Kernel("identity", self.packing, [span]), chunk.table, coefficients[span], 0
            )[0]
            for span in self.kernel.predictors
        ]
        errors = y - np.transpose(fitted)
        return errors, (errors[:, None] @ precision)[:, 0]

    def scores(self, theta: Array) -> Scores:
        return given_scores(
            self.kernel, lambda chunk: self._residuals(chunk, theta)[1].T, self.working.matrix
        )

    @cached_property
    def _gram(self) -> Array:
        """The cross products of all equations' columns."""
        return gram(self.sample.source, self.packing, self.sample.weights)

    def _products_with(self, matrix: Array) -> Array:
        """Return X' (matrix kron I) X, for a matrix across the equations."""
        products = self._gram * matrix[np.ix_(self.equation, self.equation)]
        return self.working.matrix.T @ products @ self.working.matrix

    @cached_property
    def neg_hessian(self) -> Array:
        """X' precision X, which does not depend on theta."""
        if self.precision is not None:
            return self._products_with(self.precision)

        def products(chunk: Chunk) -> Array:
            # Each column of a row's Cholesky factor gives one transformed row of X.
            _, precisions = self.observe(chunk)
            roots = np.ascontiguousarray(np.linalg.cholesky(precisions).T)
            weights = self.sample.weights
            return np.sum(
                [core.score_sums(self.kernel, chunk.table, root, True, weights) for root in roots],
                0,
            )

        source = self.sample.source
        sums = source.total(products, self.kernel.cost_on(source))
        _, _, matrix = split_derivatives(sums, self.kernel.size)
        return self.working.matrix.T @ matrix @ self.working.matrix

    def criterion(self, theta: Array, with_hessian: bool) -> Array:
        def sums(chunk: Chunk) -> Array:
            errors, scaled = self._residuals(chunk, theta)
            found = core.score_sums(self.kernel, chunk.table, np.ascontiguousarray(scaled.T), False)
            found[0] = -np.einsum("ij,ij,i", errors, scaled, chunk.product(self.sample.weights)) / 2
            return found

        source = self.sample.source
        total = source.total(sums, self.kernel.cost_on(source, with_hessian=False))
        gradient = total[1:] @ self.working.matrix
        return join_derivatives(total[0], gradient, self.neg_hessian if with_hessian else None)

    def equations(self, theta: Array) -> Equations:
        return Equations(self.criterion(theta, False)[1:], self.neg_hessian)

    def model_meat(self, theta: Array) -> Array:
        return self.neg_hessian if self.sigma is None else self._products_with(self.sigma)

    def solve(self, sigma: Array | None) -> Fit[SystemDetails]:
        """Return the fit, which records `sigma`. Newton's method refines the normal equations."""
        if not core.least_pivot(np.ascontiguousarray(self.neg_hessian)):
            raise CollinearityError(
                "the rows that have some weight do not identify the coefficients"
            )
        bread = invert_semidefinite(self.neg_hessian)
        optimum = self.maximise(bread @ self.equations(np.zeros(len(bread))).total)
        model_cov = bread @ self.model_meat(optimum.theta) @ bread
        return fit_from(optimum, bread, model_cov, SystemDetails(sigma))

    def residual_covariance(self, theta: Array) -> Array:
        """Return the mean products of residuals, each times the root of its own precision."""
        sample = self.sample

        def products(chunk: Chunk) -> Array:
            errors, _ = self._residuals(chunk, theta)
            if self.precision is None:
                _, precisions = self.observe(chunk)
                errors = errors * np.sqrt(precisions.diagonal(axis1=1, axis2=2))
            return cross_products(errors, chunk.product(sample.weights))

        return sample.source.total(products, self.cost) / (sample.mean_weight * sample.rows)
