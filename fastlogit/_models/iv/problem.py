"""Moments z (y - x'theta), where y, x and z are combinations of a table's packed columns."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from fastlogit._core import core
from fastlogit._data.sample import Sample
from fastlogit._data.sources.base import Chunk, MemorySource
from fastlogit._data.sparse import joined
from fastlogit._estimation.basis import Packing
from fastlogit._estimation.coordinates import Coordinates
from fastlogit._estimation.gram import gram, is_large_and_sparse
from fastlogit._estimation.kernel import Kernel
from fastlogit._estimation.leverage import NO_LEVERAGE, one_less_leverage
from fastlogit._estimation.moments import MomentProblem
from fastlogit._estimation.problem import (
    Equations,
    IndexForm,
    IndexTerms,
    ScoreVariance,
    outer_products,
    without_constants,
)
from fastlogit._estimation.scores import KernelScores, Scores, given_scores
from fastlogit._inference.covariance.settings import CovarianceSettings
from fastlogit._optimize.multistart import Peak, climb
from fastlogit._optimize.newton import MAXITER, TOL, Objective, Optimum, invert_semidefinite
from fastlogit._saving.records import saved_as
from fastlogit._util.types import Array

from .cue_starts import scattered_starts
from .products import products_covariance
from .specification import IVSpecification

# Past this many stacked products, storing their covariance costs more than passes over the rows.
MOST_PRODUCTS = 800
# A direction is in a span if its singular value is this large beside the largest.
_IN_SPAN = 1e-8


class PackedColumns(NamedTuple):
    """A sample's packed columns. A combination of them is a vector of their coefficients."""

    sample: Sample
    packing: Packing
    root: Array  # R, where R'R is their weighted cross products
    is_sparse: bool  # rows are worked on as entries, and never as dense combinations

    @classmethod
    def of(cls, sample: Sample, packing: Packing, root: Array) -> "PackedColumns":
        """Return the columns of a sample, which may have lost its rows."""
        source = sample.row_source
        return cls(
            sample, packing, root, source is not None and is_large_and_sparse(source, len(root))
        )

    @property
    def kernel(self) -> Kernel:
        """The kernel whose value is a combination."""
        return Kernel(
            "identity", self.packing, [range(len(self.root))], weights=self.sample.weights
        )

    def squares(self, combination: Array) -> float:
        """Return a combination's weighted sum of squares."""
        return float(np.sum((self.root @ combination) ** 2))

    def products(self, left: Array, right: Array) -> Array:
        """Return the weighted cross products of some combinations with others."""
        return (self.root @ left).T @ (self.root @ right)

    def gram_with(self, chunk: Chunk, factors: Array) -> Array:
        """Return the columns' weighted cross products, with one more weight of either sign."""
        weights = [*self.sample.weights, chunk.table.width]
        parts = [
            gram(
                MemorySource(joined(chunk.table, np.maximum(sign * factors, 0))),
                self.packing,
                weights,
            )
            for sign in (1, -1)
        ]
        return parts[0] - parts[1]

    def residuals(self, combinations: Array, on: Array) -> Array:
        """Return the residuals of some combinations on others."""
        return combinations - on @ np.linalg.lstsq(self.root @ on, self.root @ combinations)[0]

    def orthonormal(self, combinations: Array) -> Array:
        """Return a basis of the span of some combinations that are of about the same size."""
        _, lengths, axes = np.linalg.svd(self.root @ combinations, full_matrices=False)
        kept = lengths > _IN_SPAN * lengths.max(initial=0)
        return combinations @ axes[kept].T / lengths[kept]

    def read(self, chunk: Chunk, combinations: Array) -> Array:
        """Return a chunk's values of some combinations (no more than the columns), one a row."""
        count = combinations.shape[1]
        if self.is_sparse:
            linear = self.kernel
            table = chunk.table
            rows = [core.row_terms(linear, table, each.copy(), 0)[0] for each in combinations.T]
            return np.reshape(rows, (count, len(table)))
        mix = np.zeros(self.root.shape)
        mix[:count] = combinations.T
        center, scale, _ = self.packing
        return chunk.table.matrix((center, scale, mix)).T[:count]


@saved_as("moment_products", totals="totals", covariance="covariance", origin="origin")
class MomentProducts(NamedTuple):
    """The products of z with (the residual at an origin, x). Every moment is linear in these."""

    totals: Array
    covariance: Array
    origin: Array


class LinearMoments(MomentProblem):
    """Linear GMM, by default with the weight of two-stage least squares."""

    products: MomentProducts | None = None  # these free the updated criterion of the rows
    demeans = False  # take the error variance about the residuals' mean, as Stata's GMM does
    is_two_stage = True  # it has its default weight

    def __init__(
        self,
        columns: PackedColumns,
        y: Array,
        x: Array,
        z: Array,
        debiased: bool = False,
        coordinates: Coordinates | None = None,
        other_starts: Sequence[Array] = (),
    ) -> None:
        width = len(columns.root)
        super().__init__(
            columns.sample,
            Coordinates(np.eye(x.shape[1])) if coordinates is None else coordinates,
            cost=width + width**2 / 32,
            unit=columns.sample.mean_weight,
            other_starts=other_starts,
        )
        self.columns = columns
        self.y = y
        self.x = x
        self.z = z
        self.debiased = debiased  # divide the error variance by the degrees of freedom
        self.weight = invert_semidefinite(columns.products(z, z))

    def residual(self, theta: Array) -> Array:
        """Return the combination that is the residual."""
        return self.y - self.x @ theta

    def residual_squares(self, theta: Array) -> float:
        """Return the weighted sum of squared residuals."""
        return self.columns.squares(self.residual(theta))

    def scores(self, theta: Array) -> Scores:
        residual_and_z = np.column_stack([self.residual(theta), self.z])
        columns = self.columns
        if columns.is_sparse:
            residual = residual_and_z[:, :1]
            return given_scores(columns.kernel, lambda chunk: columns.read(chunk, residual), self.z)
        weights = self.sample.weights

        def scores(chunk: Chunk) -> Array:
            values = columns.read(chunk, residual_and_z)
            values[1:] *= values[0] * chunk.product(weights) if weights else values[0]
            return values[1:].T

        return scores

    def sums(self, theta: Array, factors: Array | None = None) -> tuple[Array, Array]:
        total = self.columns.products(self.z, self.residual(theta))
        if factors is None:
            return total, self.columns.products(self.z, self.x)
        chunk = self.sample.source.in_memory("updating the weight").chunk()
        if self.columns.is_sparse:
            return total, self.z.T @ self.columns.gram_with(chunk, factors) @ self.x
        weighted = self.columns.read(chunk, self.z) * (factors * chunk.product(self.sample.weights))
        return total, weighted @ self.columns.read(chunk, self.x).T

    def model_meat(self, theta: Array) -> Array:
        return self._homoskedastic_covariance(self.residual(theta)[:, None])

    def _homoskedastic_covariance(self, left: Array) -> Array:
        """Return the covariance of z times some combinations, were the two independent."""
        sample = self.sample
        columns = self.columns
        squares = columns.products(left, left)
        if self.demeans:
            sums = sample.source.total(
                lambda chunk: columns.read(chunk, left) @ chunk.product(sample.weights), self.cost
            )
            weight = sample.source.total(lambda chunk: chunk.product(sample.weights).sum(), 4)
            squares = squares - np.outer(sums, sums) / weight
        divisor = sample.nobs - self.df_used if self.debiased else sample.nobs
        return np.kron(squares, columns.products(self.z, self.z)) / divisor

    def leverage_scores(self, theta: Array, power: float) -> Scores:
        if self.sample.absorbed is not None:
            raise ValueError(NO_LEVERAGE)
        columns = self.columns
        fitted = columns.orthonormal(self.x - columns.residuals(self.x, self.z))
        scores = self.scores(theta)
        own_weights = [c for c in self.sample.weights if c not in self.sample.frequencies]

        projection = fitted @ fitted.T

        def divisors(chunk: Chunk) -> Array:
            if isinstance(scores, KernelScores):
                leverage = core.predictor_covariances(scores.kernel, chunk.table, projection)[0, 0]
            else:
                leverage = (columns.read(chunk, fitted) ** 2).sum(axis=0)
            return one_less_leverage(leverage * chunk.product(own_weights)) ** power

        if isinstance(scores, KernelScores):
            residuals = scores.point
            return replace(scores, point=lambda chunk: residuals(chunk) / divisors(chunk))
        return lambda chunk: scores(chunk) / divisors(chunk)[:, None]

    def index_form(self, theta: Array) -> IndexForm:
        read = self.columns.read
        weights = self.sample.weights
        z = self.z
        residual_and_x = np.column_stack([self.residual(theta), self.x])

        def terms_of(chunk: Chunk) -> IndexTerms:
            residual, *x = read(chunk, residual_and_x)
            weight = chunk.product(weights)
            return IndexTerms(np.vstack([read(chunk, z), x]).T, weight * residual, weight)

        instruments, regressors = np.hsplit(np.eye(z.shape[1] + len(theta)), [z.shape[1]])
        return IndexForm(terms_of, instruments, regressors, self.is_two_stage)

    def bandwidth_columns(self, theta: Array) -> Array:
        return np.eye(self.z.shape[1])

    def weighted(self, weight: Array | None, weighting: ScoreVariance | None = None) -> Self:
        other = super().weighted(weight, weighting).with_products(None)
        other.is_two_stage = False
        return other

    def with_products(self, products: MomentProducts | None) -> Self:
        """Return the same problem with the products that belong to its `weighting`."""
        other = copy.copy(self)
        other.products = products
        return other

    def find_products(self, origin: Array, weighting: CovarianceSettings) -> MomentProducts | None:
        """Return the products' sums and covariance from one pass, if storing them pays."""
        left = np.column_stack([self.residual(origin), self.x])
        totals = self.columns.products(left, self.z)
        if weighting.kind == "nonrobust":
            covariance = self._homoskedastic_covariance(left)
        elif totals.size > MOST_PRODUCTS:
            return None
        else:
            covariance = products_covariance(self, left, self.z, weighting)
        return MomentProducts(*map(np.ascontiguousarray, (totals, covariance, origin)))

    def first_order(self, theta: Array) -> Equations:
        if self.products is None:
            return super().first_order(theta)
        totals, covariance, origin = self.products
        _, jacobian, variance = core.linear_cue(totals, covariance, theta - origin)
        return Equations(self.sums(theta)[0], jacobian, invert_semidefinite(variance))

    def equations(self, theta: Array) -> Equations:
        if self.products is None:
            return super().equations(theta)
        return Equations(*self.sums(theta), self.first_order(theta).weight)

    def criterion(self, theta: Array, with_hessian: bool) -> Array:
        if self.weight is not None:
            return self.gauss_newton(theta, with_hessian)
        if self.products is None:
            return super().criterion(theta, with_hessian)
        totals, covariance, origin = self.products
        sums, _, _ = core.linear_cue(totals, covariance, theta - origin)
        return sums if with_hessian else sums[: 1 + len(theta)]

    @property
    def objectives(self) -> list[Objective]:
        has_exact_hessian = self.weight is not None or self.products is not None
        return [self.criterion] if has_exact_hessian else super().objectives

    @property
    def is_concave(self) -> bool:
        return self.weight is not None

    def other_peaks(self, theta: Array, directions: Array) -> list[Peak]:
        if self.weight is not None:
            return []
        columns = self.columns
        span = np.column_stack([self.residual(theta), -self.x @ directions])
        on_instruments = columns.products(columns.orthonormal(self.z), span)

        def objective(_: Array, moves: Array) -> Array:
            points = theta + moves.reshape(-1, moves.shape[-1]) @ directions.T
            values = [-2 * self.criterion(point, False)[0] for point in points]
            return np.reshape(values, moves.shape[:-1])

        _, moves = scattered_starts(
            objective,
            explained=(on_instruments.T @ on_instruments)[None],
            total=columns.products(span, span)[None],
            instruments=self.z.shape[1],
            is_cheap=self.products is not None,
        )
        starts = theta + moves.reshape(-1, moves.shape[-1]) @ directions.T
        return climb(self.objectives[0], starts, directions, self.unit)

    def solve(self) -> Optimum:
        """Return the optimum at a fixed weight, by least squares on the whitened moments."""
        assert self.weight is not None
        total, jacobian = self.sums(np.zeros(self.x.shape[1]))
        root = np.linalg.cholesky(self.weight).T
        theta = np.linalg.lstsq(root @ jacobian, root @ total)[0]
        sums = self.criterion(theta, True)
        return Optimum(theta, sums, np.zeros_like(theta), "converged", iterations=1, decrement=0.0)

    def maximise(self, start: Array, maxiter: int = MAXITER, tol: float = TOL) -> Optimum:
        return super().maximise(start, maxiter, tol) if self.weight is None else self.solve()


class ModelMoments(LinearMoments):
    """A model's own moments, which know the user's instruments."""

    def __init__(
        self,
        spec: IVSpecification,
        root: Array,
        debiased: bool = False,
        other_starts: Sequence[Array] = (),
    ) -> None:
        settings = spec.settings
        super().__init__(
            PackedColumns.of(spec.rows, spec.basis.packing, root),
            spec.outcome,
            settings.regressors,
            settings.instruments,
            debiased,
            spec.coordinates,
            other_starts,
        )
        self.instrument_matrix = spec.instrument_matrix
        self.is_gmm = settings.weighting is not None
        self.demeans = self.is_gmm

    def working_weight(self, weight: Array) -> Array:
        to_users = np.linalg.inv(self.instrument_matrix)
        return to_users @ weight @ to_users.T

    def bandwidth_columns(self, theta: Array) -> Array:
        """Follow linearmodels: GMM looks at the standardised moments, and 2SLS at its scores."""
        if not self.is_gmm:
            _, jacobian, weight = self.equations(theta)
            to_scores = weight @ jacobian @ np.linalg.inv(self.coordinates.matrix)
            varies = [not self.sample.is_constant(j) for j in range(len(theta))]
            return without_constants(to_scores, varies)
        to_users = np.linalg.inv(self.instrument_matrix)
        total, _ = self.sums(theta)
        products = outer_products(self, self.scores(theta))
        centered = products - np.outer(total, total) / self.sample.rows
        return to_users / np.sqrt(np.diag(to_users.T @ centered @ to_users))
