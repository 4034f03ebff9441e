"""The generalised method of moments, for any source of moments."""

import copy
from typing import Self

import numpy as np

from fastlogit._core import core
from fastlogit._optimize.bounds import with_numerical_hessian
from fastlogit._optimize.newton import MAXITER, TOL, Objective, Optimum, invert_semidefinite
from fastlogit._util.errors import DataError
from fastlogit._util.types import Array, Data

from .problem import TESTS_WITHOUT_LR, Equations, Problem, ScoreVariance, quadratic_form

# The moments' covariance is singular if some 1 - R^2 among them is below this.
_SINGULAR = 1e-13
# A user's weight, scaled to a unit diagonal, may be this asymmetric, and needs this eigenvalue.
_ASYMMETRY = 1e-6
_LEAST_EIGENVALUE = 1e-14


class MomentProblem(Problem):
    """Minus half of g' W g, for the summed moments g.

    A subclass supplies `scores` and `sums`. Without a `weight`, W is the inverse of the moments'
    covariance as `weighting` estimates it, updated at every theta.
    """

    offered_tests = TESTS_WITHOUT_LR
    has_moments = True
    weight: Array | None = None
    weighting: ScoreVariance | None = None  # if the weight is, or came from, that inverse

    def sums(self, theta: Array, factors: Array | None = None) -> tuple[Array, Array]:
        """Return g, and minus its derivative with each row multiplied by its factor."""
        raise NotImplementedError

    def weighted(self, weight: Array | None, weighting: ScoreVariance | None = None) -> Self:
        """Return the same moments under another weight."""
        other = copy.copy(self)
        other.weight = weight
        other.weighting = weighting
        if weighting is not None:  # the criterion is then on the scale of a log-likelihood
            other.unit = 1.0
        return other

    @property
    def efficient_for(self) -> str | None:
        return None if self.weighting is None else self.weighting.kind

    def efficient_weight(self, theta: Array, variance: ScoreVariance) -> Array:
        """Return the inverse of the moments' covariance."""
        meat = variance.meat(self, theta)
        if variance.clusters is not None and variance.clusters <= len(meat):
            raise DataError(
                f"the weight matrix is singular: {len(meat)} moments need more than "
                f"{variance.clusters} clusters"
            )
        if core.least_pivot(np.ascontiguousarray(meat)) < _SINGULAR:
            raise DataError(
                "the weight matrix is singular, or not positive definite: a moment repeats others, "
                "or is zero in every row, as with a dummy for a single row or a perfect fit"
            )
        return invert_semidefinite(meat)

    def equations(self, theta: Array) -> Equations:
        weight = self.weight
        if weight is None:
            assert self.weighting is not None
            weight = invert_semidefinite(self.weighting.meat(self, theta))
        return Equations(*self.sums(theta), weight)

    def first_order(self, theta: Array) -> Equations:
        """Under updating, clear the Jacobian of its correlation with g (Kleibergen, 2005)."""
        if self.weight is not None:
            return self.equations(theta)
        assert self.weighting is not None
        scores = self.scores(theta)
        rows = scores(self.sample.source.in_memory("updating the weight").chunk())
        total = rows.sum(axis=0)
        weight = core.invert(self.weighting.meat_of(self, scores))
        if weight is None:  # a NaN criterion makes the line search step back
            return Equations(total * np.nan, np.zeros((len(total), len(theta))), np.eye(len(total)))
        factors = 1 - self.weighting.smooth(self, rows @ (weight @ total))
        _, jacobian = self.sums(theta, factors)
        return Equations(total, jacobian, weight)

    def gauss_newton(self, theta: Array, with_hessian: bool) -> Array:
        """Return the criterion, with a Hessian that needs first derivatives only."""
        with np.errstate(all="ignore"):
            return quadratic_form(self.first_order(theta), with_hessian)

    def criterion(self, theta: Array, with_hessian: bool) -> Array:
        return with_numerical_hessian(self.gauss_newton, theta, with_hessian)

    @property
    def objectives(self) -> list[Objective]:
        return [self.gauss_newton, self.criterion]

    def guide(self, theta: Array) -> Problem | None:
        if self.weight is not None:
            return None
        return self.weighted(self.equations(theta).weight, self.weighting)

    def distance(self, theta: Array, variance: ScoreVariance) -> Problem:
        # A weight that allows for dependence also serves under a covariance that does not.
        is_robust = self.efficient_for not in (None, "nonrobust")
        if self.efficient_for == variance.kind or (is_robust and variance.is_hc):
            return self
        if self.weight is None:
            return self.weighted(None, variance)
        return self.weighted(self.efficient_weight(theta, variance), variance)

    def iterate(
        self,
        theta: Array,
        variance: ScoreVariance,
        steps: int = 1,
        settled: float = 0.0,
        maxiter: int = MAXITER,
        tol: float = TOL,
    ) -> tuple[Optimum, Array]:
        """Update the weight and the estimate in turn, until a change's Wald distance is `settled`.

        Return the last optimum, which counts the steps as its iterations, and its weight.
        """
        for step in range(1, steps + 1):
            weight = self.efficient_weight(theta, variance)
            optimum = self.weighted(weight, variance).maximise(theta, maxiter, tol)
            optimum = optimum._replace(iterations=step)
            change = optimum.theta - theta
            theta = optimum.theta
            if steps == 1 or not optimum.is_usable:
                return optimum, weight
            if change @ optimum.neg_hessian @ change <= settled:
                return optimum, weight
        return optimum._replace(status="maxiter"), weight


def read_weight(weight: Data, size: int) -> Array:
    """Return a user's weight matrix, if it is symmetric and positive definite."""
    matrix = np.atleast_2d(np.array(weight, dtype=float))
    if matrix.shape != (size, size):
        raise DataError(f"the weight matrix must be {size} by {size}, not {matrix.shape}")
    if np.isfinite(matrix).all() and (matrix.diagonal() > 0).all():
        spread = np.sqrt(matrix.diagonal())
        scaled = matrix / spread / spread[:, None]
        is_symmetric = np.abs(scaled - scaled.T).max() < _ASYMMETRY
        if is_symmetric and np.linalg.eigvalsh(scaled)[0] > _LEAST_EIGENVALUE:
            return (matrix + matrix.T) / 2
    raise DataError("the weight matrix is singular, or not symmetric and positive definite")
