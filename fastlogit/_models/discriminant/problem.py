"""Discriminant analysis as an estimation problem, and Efron's efficiency."""

import math
from typing import NamedTuple

import numpy as np

from fastlogit._data.sample import Sample
from fastlogit._data.sources.base import Chunk
from fastlogit._estimation.basis import Packing
from fastlogit._estimation.coordinates import Coordinates
from fastlogit._estimation.likelihood import without_constants
from fastlogit._estimation.problem import Equations, Problem, Scores
from fastlogit._optimize.newton import invert_semidefinite, join_derivatives
from fastlogit._util.errors import check_share
from fastlogit._util.types import Array


class ClassMoments(NamedTuple):
    """The sufficient statistics, of the working columns."""

    counts: Array
    means: Array
    covariance: Array


class DiscriminantProblem(Problem):
    """The quadratic criterion whose scores are the estimate's influence functions."""

    offered_tests = ("wald", "distance")

    def __init__(
        self,
        sample: Sample,
        coordinates: Coordinates,
        packing: Packing,
        moments: ClassMoments,
        estimate: tuple[Array, Array],
        estimates_priors: bool,
    ) -> None:
        self.sample, self.coordinates, self.packing = sample, coordinates, packing
        self.moments, self.estimates_priors = moments, estimates_priors
        self.theta, self.cov = estimate
        self.information, self.cost = invert_semidefinite(self.cov), len(self.theta) + 8

    def criterion(self, theta: Array, with_hessian: bool) -> Array:
        total = self.equations(theta).total
        return join_derivatives(
            total @ (theta - self.theta) / 2, total, self.information if with_hessian else None
        )

    def equations(self, theta: Array) -> Equations:
        return Equations(self.information @ (self.theta - theta), self.information)

    def influence(self, chunk: Chunk) -> Array:
        """Return each row's weighted contribution to the estimate's error."""
        counts, means, covariance = self.moments
        code = chunk.column(self.sample.column("endog")).astype(np.intp)
        deviation = chunk.table.matrix(self.packing)[:, 1:] - means[code]
        inverse = np.linalg.inv(covariance)
        whitened = deviation @ inverse
        # A row moves its own class's share and mean, and the covariance that all share.
        own = np.column_stack(
            [self.estimates_priors - (whitened * means[code]).sum(axis=1), whitened]
        )
        own /= counts[code, None]
        parts = []
        for j in range(1, len(counts)):
            beta, middle = inverse @ (means[j] - means[0]), (means[j] + means[0]) / 2
            pooled = beta - whitened * (deviation @ beta)[:, None]
            pooled = np.column_stack([-pooled @ middle, pooled]) / counts.sum()
            parts.append(own * (1.0 * (code == j) - (code == 0))[:, None] + pooled)
        return np.hstack(parts) * chunk.product(self.sample.weights)[:, None]

    def scores(self, theta: Array) -> Scores:
        return lambda chunk: self.influence(chunk) @ self.information

    def bandwidth_columns(self, theta: Array) -> Array:
        varies = [j % self.sample.width > 0 for j in range(len(theta))]
        return without_constants(super().bandwidth_columns(theta), varies)


def efron_efficiency(distance: float, prior: float = 0.5) -> float:
    """Return the asymptotic efficiency of logit relative to discriminant analysis.

    This is Efron's (1975) efficiency for the direction of the boundary between two normal
    classes. At equal priors it is also that for the error rate, in any number of dimensions.

    Parameters
    ----------
    distance : float
        The Mahalanobis distance between the classes (not squared).
    prior : float
        The probability of either class.
    """
    from scipy import integrate

    check_share("prior", prior)
    if not 0 <= distance < math.inf:
        raise ValueError(f"distance must be finite and not negative, not {distance!r}")
    logs = math.log(prior), math.log1p(-prior)

    def integrand(x: float) -> float:
        mixture = np.logaddexp(logs[0] + distance * x / 2, logs[1] - distance * x / 2)
        return math.exp(-x * x / 2 - mixture)

    area = sum(
        integrate.quad(integrand, *half, epsabs=0)[0] for half in [(-np.inf, 0), (0, np.inf)]
    )
    spread = 1 + prior * (1 - prior) * distance**2
    return spread * math.exp(-(distance**2) / 8) * area / math.sqrt(2 * math.pi)
