"""CR2 (Bell and McCaffrey, 2002), with the degrees of freedom of Pustejovsky and Tipton (2018).

Each cluster's residuals e are multiplied by B^(-1/2), where B would be their covariance if the
errors were independent with variance 1. In coordinates where X'WX = I, B is I + U K U'.
Without weights, U = X and K = -I. With them, U = [X, WX] and K = [[X'W^2 X, -I], [-I, 0]].
So all that is needed of a cluster is U'U and U'e.
"""

from typing import NamedTuple

import numpy as np

from fastlogit._data.sources.base import Chunk
from fastlogit._estimation.problem import IndexForm, IndexTerms, Problem
from fastlogit._inference.covariance.clusters import Clustering
from fastlogit._util.types import Array

from .jackknife import LOST, involved
from .sums import cluster_grams

# An eigenvalue of U'U this small beside the largest is rounding error.
_NULL = 1e-13


def _reweighted(problem: Problem, form: IndexForm, columns: list[int], power: int) -> IndexForm:
    """Return the form with each row's weight times a further power of itself."""
    mean = problem.sample.mean_weight

    def terms_of(chunk: Chunk) -> IndexTerms:
        values, gradient, curvature = form.terms_of(chunk)
        weights = chunk.product(columns) / mean
        factors = np.where(weights > 0, weights, 1) ** power
        return IndexTerms(values, gradient * factors, curvature * factors)

    return form._replace(terms_of=terms_of)


class Satterthwaite(NamedTuple):
    """How much CR2 itself varies, from which a contrast's degrees of freedom follow.

    The adjusted scores of clusters g and h would have the covariance
    O_gh = shared_g K shared_h', plus own_g if g = h.
    """

    own: Array  # (G, p, p)
    shared: Array  # (G, p, r)
    kernel: Array  # K

    def of_each(self, contrasts: Array) -> Array:
        """Return the degrees of freedom of each row of weights on theta."""
        return np.array([self.of_all(row[None]) for row in contrasts])

    def of_all(self, contrasts: Array) -> float:
        """Return those of the Wishart matrix that varies as much as some contrasts' covariance.

        Scaled so that the sum of O_gg is I, its total variance is the sum over g and h of
        tr(O_gh^2) + tr(O_gh)^2.
        """
        count = len(contrasts)
        sizes = np.linalg.norm(contrasts, axis=1, keepdims=True)
        if not (sizes > 0).all():
            return np.nan
        contrasts = contrasts / sizes
        own = contrasts @ self.own @ contrasts.T
        shared = contrasts @ self.shared
        values, vectors = np.linalg.eigh((own + shared @ self.kernel @ shared.mT).sum(axis=0))
        if not values[0] > _NULL * values[-1]:
            return np.nan
        scaling = (vectors / np.sqrt(values)).T
        own = scaling @ own @ scaling.T
        shared = scaling @ shared
        between = shared @ self.kernel @ shared.mT

        def variance_of(blocks: Array) -> float:
            return float(np.sum(blocks * blocks.mT) + np.sum(np.einsum("gii->g", blocks) ** 2))

        variance = variance_of(between + own) - variance_of(between)
        for s in range(count):  # the sum over all pairs of clusters, without forming them
            sums = shared[:, s].T @ shared.transpose(1, 0, 2)
            left = self.kernel @ sums
            variance += np.sum(left * (left + self.kernel @ sums.mT).mT)
        return count * (count + 1) / variance


class _Sums(NamedTuple):
    """Each cluster's U'U and U'e. The last columns of U are W X."""

    grams: Array
    scores: Array
    kernel: Array
    basis: Array  # X is the fitted regressors, and any dummies, times this


def _sums(problem: Problem, form: IndexForm, clustering: Clustering) -> _Sums:
    sample = problem.sample
    weights = [column for column in sample.weights if column not in sample.frequencies]
    products, scores, instruments, regressors = cluster_grams(
        problem, form, clustering, eliminates=not weights
    )
    total = products.sum(axis=0)
    left = instruments.T @ total
    fitted = instruments @ np.linalg.solve(left @ instruments, left @ regressors)
    basis = np.linalg.inv(np.linalg.cholesky(fitted.T @ total @ fitted)).T
    x = fitted @ basis
    grams = x.T @ products @ x
    identity = np.eye(len(basis))
    if not weights:
        return _Sums(grams, scores @ x, -identity, basis)
    plain, squared = (
        cluster_grams(problem, _reweighted(problem, form, weights, power), clustering, False)
        for power in (-1, 1)
    )
    last = x.T @ squared.products @ x
    return _Sums(
        grams=np.block([[x.T @ plain.products @ x, grams], [grams, last]]),
        scores=np.hstack([plain.scores @ x, scores @ x]),
        kernel=np.block([[last.sum(axis=0), -identity], [-identity, 0 * identity]]),
        basis=basis,
    )


def bias_reduced(
    problem: Problem, theta: Array, clustering: Clustering
) -> tuple[Array, Satterthwaite, Array]:
    """Return CR2, what gives its degrees of freedom, and `LeaveOuts.is_lost`."""
    form = problem.index_form(theta)
    if form is None or not form.is_least_squares:
        raise ValueError("CR2 is for OLS, WLS and IV2SLS. Use cov_type='CR3'.")
    grams, scores, kernel, basis = _sums(problem, form, clustering)

    # U = P L for some orthonormal P, and then B^(-1/2) U = P (I + L K L')^(-1/2) L.
    values, vectors = np.linalg.eigh(grams)
    is_used = values > _NULL * values[:, -1:]
    roots = np.sqrt(np.where(is_used, values, 0))
    factor = (vectors * roots[:, None]).mT
    values, axes = np.linalg.eigh(np.eye(len(kernel)) + factor @ kernel @ factor.mT)
    is_kept = values > LOST
    inverse_root = axes / np.sqrt(np.where(is_kept, values, np.inf))[:, None] @ axes.mT

    weighted = factor[..., -len(basis) :]  # P'WX
    adjusted = inverse_root @ weighted @ basis[: len(theta)].T
    residuals = np.einsum("gji,gj->gi", vectors, scores) / np.where(is_used, roots, np.inf)  # P'e
    influences = np.einsum("gi,gip->gp", residuals, adjusted)
    degrees = Satterthwaite(adjusted.mT @ adjusted, adjusted.mT @ factor, kernel)
    # B v = 0 if v = W X c lies within the cluster, and then c = X'v.
    lost = factor[..., : len(basis)].mT @ (axes * ~is_kept[:, None])
    is_lost = involved(problem, theta, basis, lost)
    return influences.T @ influences, degrees, is_lost
