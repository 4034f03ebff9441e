"""The contract between models and inference: scores by chunk, and their summed derivative."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from fastlogit._data.sample import Sample
from fastlogit._data.sources.base import Chunk
from fastlogit._optimize.bounds import maximise_within, on_bounds
from fastlogit._optimize.newton import (
    MAXITER,
    TOL,
    Objective,
    Optimum,
    invert_semidefinite,
    join_derivatives,
    split_derivatives,
)
from fastlogit._util.types import Array

from .coordinates import Coordinates

Scores = Callable[[Chunk], Array]
TESTS = ("wald", "lr", "score", "lm", "c_alpha", "distance")
# An optimum that only has to be compared with another, or to start a search, may be this rough.
ROUGH = 1e-2


class Equations(NamedTuple):
    """The estimating equations at one point."""

    total: Array  # the sum of the scores or moments, (m,)
    jacobian: Array  # minus its derivative, (m, p)
    weight: Array | None = None  # (m, m), if there may be more equations than parameters

    @property
    def neg_hessian(self) -> Array:
        """Minus the criterion's Hessian, without the terms that vanish in large samples."""
        return (
            self.jacobian if self.weight is None else self.jacobian.T @ self.weight @ self.jacobian
        )

    @property
    def bread(self) -> Array:
        """The matrix that turns the total into a step toward the estimate, (p, m)."""
        inverse = invert_semidefinite(self.neg_hessian)
        return inverse if self.weight is None else inverse @ self.jacobian.T @ self.weight


class Problem:
    """An estimator, in working coordinates."""

    sample: Sample
    coordinates: Coordinates
    cost: float  # of a row's scores, in values touched
    unit = 1.0  # the criterion's scale relative to a log-likelihood
    bounds: Array | None = None  # a row of lower and one of upper limits on theta
    offered_tests: tuple[str, ...] = TESTS
    efficient_for: str | None = None  # the kind of covariance whose inverse is the weight
    # The tests that neither units nor the wording of a hypothesis can change.
    invariant_tests: tuple[str, ...] = TESTS[1:]

    def criterion(self, theta: Array, with_hessian: bool) -> Array:
        """Return what the estimator maximises, as a `newton.Objective` does."""
        raise NotImplementedError

    def equations(self, theta: Array) -> Equations:
        """Return the summed scores and their derivative."""
        raise NotImplementedError

    def scores(self, theta: Array) -> Scores:
        """Return a function that gives a chunk's weighted scores, (rows, m)."""
        raise NotImplementedError

    def maximise(self, start: Array, maxiter: int = MAXITER, tol: float = TOL) -> Optimum:
        """Return the estimate."""
        return maximise_within(self.objectives, self.bounds, start, maxiter, tol, self.unit)

    def best(self, starts: Sequence[Array], maxiter: int, tol: float) -> Optimum:
        """Return the highest of the optima from several starts."""
        best = self.maximise(starts[0], maxiter, tol)
        for start in starts[1:]:
            rough = self.maximise(start, maxiter, max(tol, ROUGH))
            is_higher = rough.value > best.value + 1e-7 * (abs(best.value) + self.unit)
            if rough.is_usable and (is_higher or not best.is_usable):
                found = self.maximise(rough.theta, maxiter, tol)
                best = found if found.is_usable else best
        return best

    def fit_at(
        self, optimum: Optimum, options: dict[str, Any], weight: Array | None = None
    ) -> "Fit":
        """Return the record of an optimum. Its bread may use another weight than the criterion."""
        total, jacobian, own = self.equations(optimum.theta)
        free, weight = np.ones(len(optimum.theta), bool), own if weight is None else weight
        if optimum.status == "boundary" and self.bounds is not None:
            free = ~on_bounds(optimum.theta, self.bounds)
        used = free if weight is None else np.ones(len(total), bool)
        bread = np.zeros(jacobian.T.shape)
        bread[np.ix_(free, used)] = Equations(
            total[used], jacobian[np.ix_(used, free)], weight
        ).bread
        fit = Fit(optimum.theta, optimum.value, bread, None, options, *optimum[3:])
        fit.unidentified = np.flatnonzero(~free).tolist()
        return fit

    def check_recipe(self, kind: str) -> None:
        """Refuse a kind of covariance that has no meaning here."""

    def restricted_starts(self, fit: "Fit") -> list[Array]:
        """Return the points from which to seek a restricted estimate."""
        return [fit.theta]

    def first_order(self, theta: Array) -> Equations:
        """Return equations whose weighted total is the criterion's gradient."""
        return self.equations(theta)

    def model_meat(self, theta: Array) -> Array:
        """Return the variance of the summed scores if the model is right."""
        return self.equations(theta).jacobian

    def likelihood_ratio(self, fit: "Fit", restricted: float) -> float:
        """Return the LR statistic, given the criterion at a restricted estimate."""
        return 2 * (fit.value - restricted)

    def leverage_scores(self, theta: Array, power: float) -> Scores:
        """Return scores divided by (1 - leverage) to a power."""
        raise ValueError("HC2 and HC3 need each row's leverage, which this model does not define")

    def bandwidth_columns(self, theta: Array) -> Array:
        """Return the map from working scores to those that choose a bandwidth."""
        jacobian = self.coordinates.jacobian(theta)
        return np.linalg.inv(jacobian) if len(jacobian) == len(theta) else np.linalg.pinv(jacobian)

    def working_weight(self, weight: Array) -> Array:
        """Return a user's weight matrix for the working equations."""
        return weight

    @property
    def objectives(self) -> list[Objective]:
        """Forms of the criterion to try in turn; all but the last have a rough, cheap curvature."""
        return [self.criterion]

    def guide(self, theta: Array) -> "Problem | None":
        """Return a tamer problem whose restricted estimate is a good start, if one is needed."""
        return None

    def distance(self, theta: Array, recipe: Any) -> "Problem":
        """Return the problem whose criterion gives the distance statistic under a covariance."""
        return ScoreDistance(self, invert_semidefinite(recipe.meat(self, theta)))


class ScoreDistance(Problem):
    """Minus half a fixed quadratic form in another problem's gradient."""

    def __init__(self, problem: Problem, weight: Array) -> None:
        self.problem, self.weight = problem, weight

    def criterion(self, theta: Array, with_hessian: bool) -> Array:
        _, total, jacobian = split_derivatives(self.problem.criterion(theta, True), len(theta))
        return quadratic_form(Equations(total, jacobian, self.weight), with_hessian)


def quadratic_form(equations: Equations, with_hessian: bool) -> Array:
    """Return minus half of total' weight total, with its gradient and Gauss-Newton curvature."""
    total, jacobian, weight = equations
    assert weight is not None
    weighted = weight @ total
    return join_derivatives(
        -total @ weighted / 2, weighted @ jacobian, equations.neg_hessian if with_hessian else None
    )


@dataclass(slots=True)
class Fit:
    """An estimate in working coordinates. To first order its error is bread @ summed scores."""

    theta: Array
    value: float  # of the criterion
    bread: Array
    model_cov: Array | None  # the covariance if the model is right, where that has a meaning
    options: dict[str, Any]
    status: str = "converged"
    iterations: int = 0
    decrement: float = 0.0
    notes: list[str] = field(default_factory=list)
    unidentified: list[int] = field(default_factory=list)  # public parameters with no variance
