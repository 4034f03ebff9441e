"""The generalised method of moments, for any source of moments."""

import copy
from typing import Self

import numpy as np

from fastlogit._core import core
from fastlogit._inference.covariance.settings import CovarianceSettings
from fastlogit._optimize.bounds import with_numerical_hessian
from fastlogit._optimize.newton import Objective, Optimum, invert_semidefinite
from fastlogit._util.errors import DataError
from fastlogit._util.types import Array

from .problem import TESTS, Equations, Fit, Problem, quadratic_form


class MomentProblem(Problem):
    """Minus half of g' W g, for the summed moments g.

    A subclass supplies `scores` and `sums`. Without a `weight`, W is the inverse of the moments'
    covariance by the recipe `weighting`, updated at every theta.
    """

    offered_tests = tuple(test for test in TESTS if test != "lr")
    weight: Array | None = None
    weighting: CovarianceSettings | None = None  # if the weight is, or came from, that inverse

    def sums(self, theta: Array, factors: Array | None = None) -> tuple[Array, Array]:
        """Return g, and minus its derivative with each row multiplied by its factor."""
        raise NotImplementedError

    def weighted(self, weight: Array | None, weighting: CovarianceSettings | None) -> Self:
        """Return the same moments under another weight."""
        other = copy.copy(self)
        other.weight, other.weighting = weight, weighting
        other.efficient_for = None if weighting is None else weighting.kind
        other.unit = self.unit if weighting is None else 1.0
        return other

    def efficient_weight(self, theta: Array, recipe: CovarianceSettings) -> Array:
        """Return the inverse of the moments' covariance."""
        meat = recipe.meat(self, theta)
        clusters = recipe.clusters
        if clusters is not None and clusters <= len(meat):
            raise DataError(
                f"the weight matrix is singular: {len(meat)} moments need more than "
                f"{clusters} clusters"
            )
        if core.least_pivot(np.ascontiguousarray(meat)) < 1e-13:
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
        total, weight = rows.sum(axis=0), core.invert(self.weighting.meat_of(self, theta, scores))
        if weight is None:
            return Equations(total * np.nan, np.zeros((len(total), len(theta))), np.eye(len(total)))
        factors = 1 - self.weighting.smooth(self, theta, rows @ (weight @ total))
        return Equations(total, self.sums(theta, factors)[1], weight)

    def gauss_newton(self, theta: Array, with_hessian: bool) -> Array:
        """Return the criterion, with a curvature that needs first derivatives only."""
        with np.errstate(all="ignore"):
            return quadratic_form(self.first_order(theta), with_hessian)

    def criterion(self, theta: Array, with_hessian: bool) -> Array:
        return with_numerical_hessian(self.gauss_newton, theta, with_hessian)

    @property
    def objectives(self) -> list[Objective]:
        return [self.gauss_newton, self.criterion]

    def restricted_starts(self, fit: Fit) -> list[Array]:
        return [fit.theta, *fit.options.get("starts", ())]

    def guide(self, theta: Array) -> Problem | None:
        if self.weight is not None:
            return None
        return self.weighted(self.equations(theta).weight, self.weighting)

    def distance(self, theta: Array, recipe: CovarianceSettings) -> Problem:
        own = self.efficient_for
        # A weight that allows for dependence also serves under a covariance that does not.
        if own == recipe.kind or (
            own is not None and own != "nonrobust" and recipe.kind[:2] == "HC"
        ):
            return self
        if self.weight is None:
            return self.weighted(None, recipe)
        return self.weighted(self.efficient_weight(theta, recipe), recipe)

    def iterate(
        self,
        theta: Array,
        recipe: CovarianceSettings,
        steps: int,
        close: float,
        maxiter: int,
        tol: float,
    ) -> tuple[Optimum, Array]:
        """Update the weight and the estimate in turn, until the change's Wald distance is small.

        Return the last optimum, which counts the steps as its iterations, and its weight.
        """
        for step in range(1, steps + 1):
            weight = self.efficient_weight(theta, recipe)
            optimum = self.weighted(weight, recipe).maximise(theta, maxiter, tol)
            change, theta = optimum.theta - theta, optimum.theta
            if not optimum.is_usable or (
                steps > 1 and change @ optimum.neg_hessian @ change <= close
            ):
                return optimum._replace(iterations=step), weight
        return optimum._replace(
            iterations=step, status=optimum.status if steps == 1 else "maxiter"
        ), weight
