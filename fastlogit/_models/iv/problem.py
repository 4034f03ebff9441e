"""Moments z (y - x'theta), where y, x and z are combinations of a table's packed columns."""

from dataclasses import replace
from typing import Self

import numpy as np

from fastlogit._core import core
from fastlogit._data.sample import Sample
from fastlogit._data.sources.base import Chunk
from fastlogit._estimation.basis import Packing
from fastlogit._estimation.coordinates import Coordinates
from fastlogit._estimation.leverage import spare_share
from fastlogit._estimation.moments import MomentProblem
from fastlogit._estimation.problem import Equations, Problem, Scores
from fastlogit._inference.covariance.settings import CovarianceSettings
from fastlogit._optimize.newton import MAXITER, TOL, Objective, Optimum, invert_semidefinite
from fastlogit._util.types import Array

# Past this many stacked products, storing their covariance costs more than passes over the rows.
MOST_PRODUCTS = 800


class LinearMoments(MomentProblem):
    """Linear GMM. `root` is a small matrix with the cross products of the packed columns."""

    # The sums and the covariance of z times (the residual at an origin, x), and that origin.
    stored: list[Array] | None = None
    debiased = False  # the error variance is divided by the degrees of freedom
    demeans = False  # and is taken about the residuals' mean, as Stata's GMM has it

    def __init__(
        self, sample: Sample, packing: Packing, root: Array, y: Array, x: Array, z: Array
    ) -> None:
        self.sample, self.packing, self.root = sample, packing, root
        self.y, self.x, self.z = y, x, z
        self.coordinates = Coordinates(np.eye(x.shape[1]))
        self.cost, self.unit = len(root) + len(root) ** 2 / 32, sample.mean_weight
        self.weight = invert_semidefinite((root @ z).T @ (root @ z))

    def having(self, y: Array, x: Array, z: Array) -> "LinearMoments":
        """Return two-stage least squares for other combinations of the same columns."""
        return LinearMoments(self.sample, self.packing, self.root, y, x, z)

    def residual(self, theta: Array) -> Array:
        """Return the combination that is the residual."""
        return self.y - self.x @ theta

    def squares(self, combination: Array) -> float:
        """Return a combination's weighted sum of squares."""
        return float(np.sum((self.root @ combination) ** 2))

    def partial(self, columns: Array, on: Array) -> Array:
        """Return the residuals of some combinations on others."""
        return columns - on @ np.linalg.lstsq(self.root @ on, self.root @ columns)[0]

    def orthonormal(self, columns: Array) -> Array:
        """Return a basis of the span of some combinations that are of about the same size."""
        _, lengths, axes = np.linalg.svd(self.root @ columns, full_matrices=False)
        kept = lengths > 1e-8 * lengths.max(initial=0)
        return columns @ axes[kept].T / lengths[kept]

    def _read(self, chunk: Chunk, combinations: Array) -> Array:
        """Return combinations of a chunk's columns, no more than those are, one in each row."""
        mix = np.zeros(self.root.shape)
        mix[: combinations.shape[1]] = combinations.T
        return chunk.table.matrix((*self.packing[:2], mix)).T[: combinations.shape[1]]

    def scores(self, theta: Array) -> Scores:
        both, weights = np.column_stack([self.residual(theta), self.z]), self.sample.weights

        def scores(chunk: Chunk) -> Array:
            values = self._read(chunk, both)
            values[1:] *= values[0] * chunk.product(weights) if weights else values[0]
            return values[1:].T

        return scores

    def sums(self, theta: Array, factors: Array | None = None) -> tuple[Array, Array]:
        z = (self.root @ self.z).T
        if factors is None:
            return z @ (self.root @ self.residual(theta)), z @ (self.root @ self.x)
        chunk = self.sample.source.in_memory("updating the weight").chunk()
        weighted = self._read(chunk, self.z) * (factors * chunk.product(self.sample.weights))
        return self.sums(theta)[0], weighted @ self._read(chunk, self.x).T

    def model_meat(self, theta: Array) -> Array:
        return self._homoskedastic(self.residual(theta)[:, None], len(theta))

    def _homoskedastic(self, columns: Array, size: int) -> Array:
        left, right, sample = self.root @ columns, self.root @ self.z, self.sample
        squares = left.T @ left
        if self.demeans:
            sums = sample.source.total(
                lambda c: self._read(c, columns) @ c.product(sample.weights), self.cost
            )
            weight = sample.source.total(lambda chunk: chunk.product(sample.weights).sum(), 4)
            squares = squares - np.outer(sums, sums) / weight
        return np.kron(squares, right.T @ right) / (sample.nobs - size * self.debiased)

    def leverage_scores(self, theta: Array, power: float) -> Scores:
        fitted, scores = self.orthonormal(self.x - self.partial(self.x, self.z)), self.scores(theta)
        own = [c for c in self.sample.weights if c != self.sample.column("freq_weights")]

        def adjusted(chunk: Chunk) -> Array:
            leverage = (self._read(chunk, fitted) ** 2).sum(axis=0) * chunk.product(own)
            return scores(chunk) / spare_share(leverage)[:, None] ** power

        return adjusted

    def bandwidth_columns(self, theta: Array) -> Array:
        return np.eye(self.z.shape[1])

    def weighted(self, weight: Array | None, weighting: CovarianceSettings | None) -> Self:
        other = super().weighted(weight, weighting)
        other.stored = self.stored if weight is None and weighting is self.weighting else None
        return other

    def store_products(self, origin: Array) -> None:
        """Make each later evaluation of the updated criterion free of the rows, if that pays."""
        recipe, left = self.weighting, np.column_stack([self.residual(origin), self.x])
        assert recipe is not None
        totals, mean = (self.root @ left).T @ (self.root @ self.z), None
        if recipe.options.get("center") and "freq_weights" not in self.sample.vectors:
            # The mean is known here, which spares the recipe a pass to find it.
            mean = totals / self.sample.nobs
            recipe = replace(recipe, options=recipe.options | {"center": False})
        if recipe.kind == "nonrobust":
            products = self._homoskedastic(left, len(origin))
        elif totals.size <= MOST_PRODUCTS:
            products = recipe.meat(_Products(self, left, mean), origin)
        else:
            return
        self.stored = [np.ascontiguousarray(part) for part in (totals, products, origin)]

    def _updated(self, theta: Array) -> tuple[Array, Array, Array]:
        assert self.stored is not None
        totals, products, origin = self.stored
        return core.linear_cue(totals, products, theta - origin)

    def first_order(self, theta: Array) -> Equations:
        if self.stored is None:
            return super().first_order(theta)
        _, jacobian, variance = self._updated(theta)
        return Equations(self.sums(theta)[0], jacobian, invert_semidefinite(variance))

    def equations(self, theta: Array) -> Equations:
        if self.stored is None:
            return super().equations(theta)
        return Equations(*self.sums(theta), self.first_order(theta).weight)

    def criterion(self, theta: Array, with_hessian: bool) -> Array:
        if self.weight is not None:
            return self.gauss_newton(theta, with_hessian)
        if self.stored is None:
            return super().criterion(theta, with_hessian)
        return self._updated(theta)[0][: None if with_hessian else 1 + len(theta)]

    @property
    def objectives(self) -> list[Objective]:
        is_exact = self.weight is not None or self.stored is not None
        return [self.criterion] if is_exact else super().objectives

    def solve(self) -> Array:
        """Return the estimate at a fixed weight, by least squares on the whitened moments."""
        total, jacobian, weight = self.equations(np.zeros(self.x.shape[1]))
        root = np.linalg.cholesky(weight).T  # type: ignore[arg-type]
        return np.linalg.lstsq(root @ jacobian, root @ total)[0]

    def maximise(self, start: Array, maxiter: int = MAXITER, tol: float = TOL) -> Optimum:
        if self.weight is None:
            return super().maximise(start, maxiter, tol)
        theta = self.solve()
        return Optimum(theta, self.criterion(theta, True), 0 * theta, "converged", 1, 0.0)


class _Products(Problem):
    """The products of some combinations with every instrument, less a mean, as if moments."""

    def __init__(self, moments: LinearMoments, left: Array, mean: Array | None) -> None:
        self.moments, self.left, self.mean, self.sample = moments, left, mean, moments.sample
        self.cost = 5 * left.shape[1] * moments.z.shape[1]

    def scores(self, theta: Array) -> Scores:
        moments, left, mean, weights = self.moments, self.left, self.mean, self.sample.weights

        def scores(chunk: Chunk) -> Array:
            outer = moments._read(chunk, left) * chunk.product(weights)
            products = outer[:, None] * moments._read(chunk, moments.z)
            if mean is not None:
                products -= mean[..., None]
            return products.reshape(-1, len(chunk.table)).T

        return scores
