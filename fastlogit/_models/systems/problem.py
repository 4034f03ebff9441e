"""Generalised least squares for a system of equations on the same rows."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fastlogit._core import core
from fastlogit._data.sources.base import Chunk
from fastlogit._estimation.basis import cross_products, gram
from fastlogit._estimation.problem import (
    TESTS_WITHOUT_LR,
    Equations,
    Fit,
    Problem,
    Scores,
    fit_from,
)
from fastlogit._optimize.newton import invert_semidefinite, join_derivatives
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
        self.working = spec.working
        self.observe = observe
        self.precision = precision
        self.sigma = sigma
        self.equation = np.repeat(np.arange(len(sizes)), sizes)  # of each column

    def _residuals(self, chunk: Chunk, theta: Array) -> tuple[Array, Array, Array]:
        """Return the packed columns, the residuals, and those times precision and weight."""
        z = chunk.table.matrix(self.packing)
        y, precision = self.observe(chunk)
        is_in_equation = self.equation[:, None] == np.arange(y.shape[1])
        errors = y - z @ (is_in_equation * self.working.linear(theta)[:, None])
        weighted = (errors[:, None] @ precision)[:, 0] * chunk.product(self.sample.weights)[:, None]
        return z, errors, weighted

    def scores(self, theta: Array) -> Scores:
        def scores(chunk: Chunk) -> Array:
            z, _, weighted = self._residuals(chunk, theta)
            return (z * weighted[:, self.equation]) @ self.working.matrix

        return scores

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
            z = chunk.table.matrix(self.packing)
            _, precisions = self.observe(chunk)
            roots = np.linalg.cholesky(precisions)
            weight = chunk.product(self.sample.weights)
            return np.sum(
                [cross_products(z * root[self.equation].T, weight) for root in roots.T], 0
            )

        free = self.working.matrix
        return free.T @ self.sample.source.total(products, self.cost) @ free

    def criterion(self, theta: Array, with_hessian: bool) -> Array:
        def sums(chunk: Chunk) -> Array:
            z, errors, weighted = self._residuals(chunk, theta)
            gradient = np.einsum("ij,ij->j", z, weighted[:, self.equation])
            return join_derivatives(-(errors * weighted).sum() / 2, gradient @ self.working.matrix)

        total = self.sample.source.total(sums, self.cost)
        return join_derivatives(total[0], total[1:], self.neg_hessian if with_hessian else None)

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
            _, errors, _ = self._residuals(chunk, theta)
            if self.precision is None:
                _, precisions = self.observe(chunk)
                errors = errors * np.sqrt(precisions.diagonal(axis1=1, axis2=2))
            return cross_products(errors, chunk.product(sample.weights))

        return sample.source.total(products, self.cost) / (sample.mean_weight * sample.rows)
