"""Firth's logit: the log-likelihood plus half the log-determinant of the information."""

from dataclasses import dataclass

import numpy as np

from fastlogit._base.likelihood.estimators import LIKELIHOOD_KEYS, MaximumLikelihood
from fastlogit._base.likelihood.specification import LikelihoodSpecification
from fastlogit._core import core
from fastlogit._data.sources.base import Chunk
from fastlogit._estimation.basis import cross_products
from fastlogit._estimation.likelihood import Likelihood, LikelihoodParts
from fastlogit._estimation.problem import Equations
from fastlogit._optimize.newton import (
    MAXITER,
    TOL,
    Optimum,
    join_derivatives,
    maximise,
    split_derivatives,
)
from fastlogit._saving.records import saved_as
from fastlogit._util.threads import add_each
from fastlogit._util.types import Array

# The penalty's exact Hessian costs n p^3. Past this it is left out, which only slows the search,
# and hardly at all, since so many rows outweigh the penalty.
_EXACT_WORK = 2e8


class FirthLikelihood(Likelihood):
    """The penalised problem. Its information is that of the plain likelihood.

    Let the information be L L', u = inv(L) z, h = u'u, v = p (1 - p), and w a row's weight.
    The penalty's gradient is L sum(w v (1 - 2p) h u) / 2. Its Hessian is L (A - T T') L' / 2, where
    A = sum(w v (1 - 6v) h u u'), and T is the three-way sum(w v (1 - 2p) u u u) as a matrix.
    """

    def maximise(self, start: Array | None, maxiter: int = MAXITER, tol: float = TOL) -> Optimum:
        return maximise(self.criterion, self.start() if start is None else start, maxiter, tol)

    def information_at(self, optimum: Optimum) -> Array:
        return super().equations(optimum.theta).jacobian

    def equations(self, theta: Array) -> Equations:
        return super().equations(theta)._replace(total=self.criterion(theta, False)[1:])

    def criterion(self, theta: Array, with_hessian: bool) -> Array:
        kernel = self.kernel
        source = self.sample.source
        size = len(theta)
        value, gradient, information = split_derivatives(kernel.sums(source, theta), size)
        if core.least_pivot(np.ascontiguousarray(information)) == 0:
            return join_derivatives(-np.inf, gradient, information if with_hessian else None)

        root = np.linalg.cholesky(information)
        center, scale, mix = kernel.packing
        whitening = np.linalg.inv(root) if mix is None else np.linalg.solve(root, mix)
        packing = (center, scale, np.ascontiguousarray(whitening))
        is_exact = with_hessian and source.rows * size**3 <= _EXACT_WORK

        def penalty_sums(chunk: Chunk) -> tuple[Array, ...]:
            u = chunk.table.matrix(packing)
            _, residuals, neg_hessians = core.row_terms(kernel, chunk.table, theta, 2)
            probability = chunk.column(kernel.outcomes[0]) - residuals[0]
            variance = neg_hessians[0, 0]
            leverage = np.einsum("ij,ij->i", u, u)
            weight = chunk.product(kernel.weights) * variance
            skew = weight * (1 - 2 * probability)
            first = np.einsum("i,ij->j", skew * leverage, u)
            if not is_exact:
                return (first,)
            second = cross_products(u, weight * (1 - 6 * variance) * leverage)
            third = np.array([cross_products(u, skew * column) for column in u.T])
            return first, second, third.reshape(size, -1)

        first, *higher = source.total(penalty_sums, kernel.cost, add_each)
        neg_hessian = information
        if is_exact:
            second, third = higher
            neg_hessian = information - root @ (second - third @ third.T) @ root.T / 2
        value += np.log(root.diagonal()).sum()
        gradient = gradient + root @ first / 2
        return join_derivatives(value, gradient, neg_hessian if with_hessian else None)


@saved_as("firth", **LIKELIHOOD_KEYS)
@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Firth(MaximumLikelihood):
    """The maximum of Firth's (1993) penalised likelihood."""

    maximises_likelihood = False

    def criterion(self, spec: LikelihoodSpecification, parts: LikelihoodParts) -> Likelihood:
        return FirthLikelihood(parts)
