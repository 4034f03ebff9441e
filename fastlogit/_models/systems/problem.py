"""Generalised least squares for a system of equations on the same rows."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from fastlogit._data.sample import Sample
from fastlogit._data.sources.base import Chunk
from fastlogit._estimation.basis import Basis, cross_products, gram
from fastlogit._estimation.coordinates import Coordinates
from fastlogit._estimation.problem import TESTS, Equations, Problem, Scores
from fastlogit._optimize.newton import join_derivatives
from fastlogit._util.types import Array

# Gives a chunk's outcomes (rows, equations), and their precision: one matrix, or one a row.
Observe = Callable[[Chunk], tuple[Array, Array]]


class SystemProblem(Problem):
    """Minus half the sum over rows of e' precision e; `working` maps theta to coefficients."""

    offered_tests = tuple(test for test in TESTS if test != "lr")

    def __init__(
        self,
        sample: Sample,
        basis: Basis,
        coordinates: Coordinates,
        working: Coordinates,
        observe: Observe,
        precision: Array | None = None,
        sigma: Array | None = None,
    ) -> None:
        """Take `precision` if all rows share it, and the errors' `sigma` unless its inverse."""
        self.sample, self.packing, self.coordinates = sample, basis.packing, coordinates
        self.working, self.observe, self.precision, self.sigma = working, observe, precision, sigma
        sizes = [len(design.kept) for design in sample.designs.values()]
        self.equation = np.repeat(np.arange(len(sizes)), sizes)  # of each column
        self.cost = 2 * sample.width + len(sizes) ** 2
        self.unit = sample.mean_weight * (1 if sigma is None else sigma.diagonal().max())

    def residuals(self, chunk: Chunk, theta: Array) -> tuple[Array, Array, Array]:
        """Return the packed columns, the residuals, and those times precision and weight."""
        z, (y, precision) = chunk.table.matrix(self.packing), self.observe(chunk)
        members = self.equation[:, None] == np.arange(y.shape[1])
        errors = y - z @ (members * self.working.linear(theta)[:, None])
        weighted = (errors[:, None] @ precision)[:, 0] * chunk.product(self.sample.weights)[:, None]
        return z, errors, weighted

    def scores(self, theta: Array) -> Scores:
        def scores(chunk: Chunk) -> Array:
            z, _, weighted = self.residuals(chunk, theta)
            return (z * weighted[:, self.equation]) @ self.working.matrix

        return scores

    def _expanded(self, matrix: Array) -> Array:
        products = self.gram * matrix[np.ix_(self.equation, self.equation)]
        return self.working.matrix.T @ products @ self.working.matrix

    @cached_property
    def gram(self) -> Array:
        """The cross products of all equations' columns."""
        return gram(self.sample.source, self.packing, self.sample.weights)

    @cached_property
    def neg_hessian(self) -> Array:
        """X' precision X, which does not depend on theta."""
        if self.precision is not None:
            return self._expanded(self.precision)

        def products(chunk: Chunk) -> Array:
            z, roots = chunk.table.matrix(self.packing), np.linalg.cholesky(self.observe(chunk)[1])
            weight = chunk.product(self.sample.weights)
            return sum(cross_products(z * root[self.equation].T, weight) for root in roots.T)  # type: ignore[return-value]

        free = self.working.matrix
        return free.T @ self.sample.source.total(products, self.cost) @ free

    def criterion(self, theta: Array, with_hessian: bool) -> Array:
        def sums(chunk: Chunk) -> Array:
            z, errors, weighted = self.residuals(chunk, theta)
            gradient = np.einsum("ij,ij->j", z, weighted[:, self.equation])
            return join_derivatives(-(errors * weighted).sum() / 2, gradient @ self.working.matrix)

        total = self.sample.source.total(sums, self.cost)
        return join_derivatives(total[0], total[1:], self.neg_hessian if with_hessian else None)

    def equations(self, theta: Array) -> Equations:
        return Equations(self.criterion(theta, False)[1:], self.neg_hessian)

    def model_meat(self, theta: Array) -> Array:
        return self.neg_hessian if self.sigma is None else self._expanded(self.sigma)
