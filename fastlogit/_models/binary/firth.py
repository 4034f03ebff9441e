"""Firth's logit: the log-likelihood plus half the log-determinant of the information."""

import numpy as np

from fastlogit._core import core
from fastlogit._data.sources.base import Chunk
from fastlogit._estimation.basis import cross_products
from fastlogit._estimation.likelihood import Likelihood
from fastlogit._estimation.problem import Equations
from fastlogit._optimize.newton import (
    MAXITER,
    TOL,
    Optimum,
    join_derivatives,
    maximise,
    split_derivatives,
)
from fastlogit._util.threads import add_each
from fastlogit._util.types import Array

# The penalty's exact Hessian costs n p^3. Past this it is left out, which only slows the search,
# and hardly at all, since so many rows outweigh the penalty.
_EXACT_WORK = 2e8


class FirthLikelihood(Likelihood):
    """The penalised problem. Its information is that of the plain likelihood."""

    def maximise(self, start: Array | None, maxiter: int = MAXITER, tol: float = TOL) -> Optimum:
        return maximise(self.criterion, self.start() if start is None else start, maxiter, tol)

    def information_at(self, optimum: Optimum) -> Array:
        return super().equations(optimum.theta).jacobian

    def equations(self, theta: Array) -> Equations:
        return super().equations(theta)._replace(total=self.criterion(theta, False)[1:])

    def criterion(self, theta: Array, with_hessian: bool) -> Array:
        kernel, source, p = self.kernel, self.sample.source, len(theta)
        value, gradient, information = split_derivatives(kernel.sums(source, theta), p)
        if core.least_pivot(np.ascontiguousarray(information)) == 0:
            return join_derivatives(-np.inf, gradient, information if with_hessian else None)
        root = np.linalg.cholesky(information)
        center, scale, mix = kernel.packing
        whitening = np.linalg.inv(root) if mix is None else np.linalg.solve(root, mix)
        whitened = (center, scale, np.ascontiguousarray(whitening))
        exact = with_hessian and source.rows * p**3 <= _EXACT_WORK

        def penalty_terms(chunk: Chunk) -> tuple[Array, ...]:
            # With u = inv(root) z and v = p(1 - p), the information is sum of w v u u' = I.
            u = chunk.table.matrix(whitened)
            _, slope, curve = core.row_terms(kernel, chunk.table, theta, 2)
            variance, leverage = curve[0, 0], np.einsum("ij,ij->i", u, u)
            weight = chunk.product(kernel.weights) * variance
            tilt = weight * (1 - 2 * (chunk.column(kernel.outcomes[0]) - slope[0]))
            first = np.einsum("i,ij->j", tilt * leverage, u)
            if not exact:
                return (first,)
            third = np.array([cross_products(u, tilt * column) for column in u.T])
            return first, cross_products(u, weight * (1 - 6 * variance) * leverage), third

        first, *rest = source.total(penalty_terms, kernel.cost, add_each)
        if exact:
            second, third = rest[0], rest[1].reshape(p, -1)
            information = information - root @ (second - third @ third.T) @ root.T / 2
        value += np.log(root.diagonal()).sum()
        return join_derivatives(
            value, gradient + root @ first / 2, information if with_hessian else None
        )
