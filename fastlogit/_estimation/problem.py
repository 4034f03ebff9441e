"""The contract between models and inference: scores by chunk, and their summed derivative."""

from collections.abc import Callable, Sequence
from typing import Any, Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from fastlogit._data.sample import Sample
from fastlogit._data.sources.base import Chunk
from fastlogit._optimize.bounds import maximise_within, on_bounds
from fastlogit._optimize.multistart import ROUGH, Peak, distinct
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

from .basis import cross_products
from .coordinates import Coordinates
from .scores import KernelScores, Scores

Details = TypeVar("Details", covariant=True)
NewDetails = TypeVar("NewDetails")

TESTS = ("wald", "lr", "score", "lm", "c_alpha", "distance")
WEAK_TESTS = ("anderson_rubin", "kleibergen", "clr")  # that allow for weak identification
TESTS_WITHOUT_LR = tuple(test for test in TESTS if test != "lr")
TESTS_WITHOUT_WALD = tuple(test for test in TESTS if test != "wald")
# A second optimum is the better one only if its value is higher by this share; less is rounding.
_BETTER = 1e-7


class Equations(NamedTuple):
    """The estimating equations at one point."""

    total: Array  # the sum of the scores or moments, (m,)
    jacobian: Array  # minus its derivative, (m, p)
    weight: Array | None = None  # (m, m), if there may be more equations than parameters

    @property
    def neg_hessian(self) -> Array:
        """Minus the criterion's Hessian, without the terms that vanish in large samples."""
        if self.weight is None:
            return self.jacobian
        return self.jacobian.T @ self.weight @ self.jacobian

    @property
    def bread(self) -> Array:
        """The matrix that turns the total into a step toward the estimate, (p, m)."""
        inverse = invert_semidefinite(self.neg_hessian)
        return inverse if self.weight is None else inverse @ self.jacobian.T @ self.weight


class IndexTerms(NamedTuple):
    """Some rows of an `IndexForm`."""

    columns: Array  # (rows, K)
    gradient: Array  # each row's weighted gradient in its linear predictor
    curvature: Array  # minus the derivative of that


class IndexForm(NamedTuple):
    """Scores z g(x'theta), where z and x are combinations of the same columns."""

    terms_of: Callable[[Chunk], IndexTerms]
    instruments: Array  # (K, m)
    regressors: Array  # (K, p)
    is_least_squares: bool  # in one stage or two, so that the curvature is the row's weight


class Fit(NamedTuple, Generic[Details]):
    """An estimate in working coordinates. To first order its error is bread @ summed scores."""

    theta: Array
    value: float  # of the criterion
    bread: Array
    model_cov: Array | None  # the covariance if the model is right, where that has a meaning
    details: Details  # what else the estimator found, such as a weight matrix
    status: str = "converged"
    iterations: int = 0
    decrement: float = 0.0
    dispersion: float = 1.0
    notes: Sequence[str] = ()
    unidentified: Sequence[int] = ()  # public parameters with no variance
    rivals: Sequence[float] = ()  # the criterion at any other local optima that the search met
    effects: Array | None = None  # of the levels of absorbed factors

    @property
    def converged(self) -> bool:
        """Whether the estimate is a finite optimum."""
        return self.status == "converged"

    def with_notes(self, *notes: str) -> "Fit[Details]":
        """Return the fit with more notes for its summary."""
        return self._replace(notes=[*self.notes, *notes])


def fit_from(
    optimum: Optimum,
    bread: Array,
    model_cov: Array | None,
    details: NewDetails,
    dispersion: float = 1.0,
) -> Fit[NewDetails]:
    """Return the fit at which the solver stopped."""
    return Fit(
        theta=optimum.theta,
        value=optimum.value,
        bread=bread,
        model_cov=model_cov,
        details=details,
        status=optimum.status,
        iterations=optimum.iterations,
        decrement=optimum.decrement,
        dispersion=dispersion,
        rivals=optimum.rivals,
    )


class ScoreVariance(Protocol):
    """An estimator of the variance of summed scores: the meat of a sandwich, or GMM's weight."""

    @property
    def kind(self) -> str:
        """Its name, such as "nonrobust", "HC0" or "cluster"."""

    @property
    def is_hc(self) -> bool:
        """Whether it allows for heteroskedasticity, and for no dependence between rows."""

    @property
    def clusters(self) -> int | None:
        """The number of clusters, if it has any."""

    def meat(self, problem: "Problem", theta: Array) -> Array:
        """Return the variance of a problem's summed scores."""

    def meat_of(self, problem: "Problem", scores: Scores) -> Array:
        """Return the same from scores that are at hand."""

    def smooth(self, problem: "Problem", u: Array) -> Array:
        """Return K u, where the meat of the scores S is S' K S."""


class Problem:
    """An estimator on one sample, in working coordinates."""

    offered_tests: tuple[str, ...] = TESTS
    # The tests that neither units nor the wording of a hypothesis can change.
    invariant_tests: tuple[str, ...] = TESTS_WITHOUT_WALD
    has_moments = False  # its equations are a weighted set of moments, and no gradient
    penalty_hessian: Array | float = 0.0  # the part of the Jacobian that belongs to no row

    def __init__(
        self,
        sample: Sample,
        coordinates: Coordinates,
        cost: float,
        unit: float = 1.0,
        bounds: Array | None = None,
        other_starts: Sequence[Array] = (),
    ) -> None:
        self.sample = sample
        self.coordinates = coordinates
        self.cost = cost  # of a row's scores, in values touched
        self.unit = unit  # the criterion's scale relative to a log-likelihood
        self.bounds = bounds  # a row of lower and one of upper limits on theta
        self.other_starts = other_starts  # to try, beside the estimate, for a restricted estimate

    @property
    def df_used(self) -> int:
        """The degrees of freedom that the estimate uses, for small-sample corrections."""
        return self.coordinates.matrix.shape[1] + self.sample.absorbed_df

    @property
    def is_concave(self) -> bool:
        """Whether the criterion can be taken to have one maximum, under any linear restriction."""
        return True

    @property
    def efficient_for(self) -> str | None:
        """The kind of covariance whose inverse is the criterion's weight, if any."""
        return None

    def criterion(self, theta: Array, with_hessian: bool) -> Array:
        """Return what the estimator maximises, as a `newton.Objective` does."""
        raise NotImplementedError

    def derivatives(self, theta: Array) -> tuple[float, Array, Array]:
        """Return the same apart, with minus the Hessian in any form that saves work."""
        return split_derivatives(self.criterion(theta, True), len(theta))

    def equations(self, theta: Array) -> Equations:
        """Return the summed scores and their derivative."""
        raise NotImplementedError

    def scores(self, theta: Array) -> Scores:
        """Return a function that gives a chunk's weighted scores, (rows, m)."""
        raise NotImplementedError

    @property
    def objectives(self) -> list[Objective]:
        """Forms of the criterion to try in turn; all but the last have a rough, cheap Hessian."""
        return [self.criterion]

    def maximise(self, start: Array, maxiter: int = MAXITER, tol: float = TOL) -> Optimum:
        """Return the estimate."""
        return maximise_within(self.objectives, self.bounds, start, maxiter, tol, self.unit)

    def other_peaks(self, theta: Array, directions: Array) -> list[Peak]:
        """Seek local maxima that differ from theta along some orthonormal columns.

        A concave criterion has no others. The result is sorted, with the highest first.
        """
        return []

    def is_higher(self, value: float, than: float) -> bool:
        """Tell whether one value of the criterion beats another by more than rounding."""
        return value > than + _BETTER * (abs(than) + self.unit)

    def highest(self, optima: Sequence[Optimum], lower: Sequence[Peak] = ()) -> Optimum:
        """Return the highest maximum, with its rivals; or if none was reached, the highest end."""
        maxima = [each for each in optima if each.is_usable]
        best = (maxima or optima)[0]
        for other in maxima or optima:
            if self.is_higher(other.value, best.value):
                best = other
        peaks = distinct([*(Peak(each.theta, each.value) for each in maxima), *lower])
        return best._replace(rivals=tuple(p.value for p in peaks if not p.is_at(best.theta)))

    def best(
        self, starts: Sequence[Array], maxiter: int, tol: float, explore: bool = True
    ) -> Optimum:
        """Return the highest of the optima from several starts, and with `explore` any others."""
        first = self.maximise(starts[0], maxiter, tol)
        rough = [self.maximise(start, maxiter, max(tol, ROUGH)) for start in starts[1:]]
        peaks = distinct(Peak(each.theta, each.value) for each in [first, *rough] if each.is_usable)
        # A user who allows few iterations is asking for no more than those.
        if explore and (peaks or maxiter >= MAXITER):
            center = peaks[0].theta if peaks else starts[0]
            peaks = distinct([*peaks, *self.other_peaks(center, np.eye(len(center)))])
        # Each peak that might be the best is refined, and counts only if that succeeds.
        refined = []
        lower = []
        for peak in peaks:
            if first.is_usable and not self.is_higher(peak.value, first.value):
                lower.append(peak)
            elif (found := self.maximise(peak.theta, maxiter, tol)).is_usable:
                refined.append(found)
        return self.highest([first, *refined], lower)

    def fit_at(
        self, optimum: Optimum, details: NewDetails, weight: Array | None = None
    ) -> Fit[NewDetails]:
        """Return the fit at an optimum. Its bread may use another weight than the criterion."""
        total, jacobian, own_weight = self.equations(optimum.theta)
        if weight is None:
            weight = own_weight
        # A parameter on a bound is taken as fixed, and without a weight so is its equation.
        free = np.ones(len(optimum.theta), bool)
        if optimum.status == "boundary" and self.bounds is not None:
            free = ~on_bounds(optimum.theta, self.bounds)
        used = free if weight is None else np.ones(len(total), bool)
        equations = Equations(total[used], jacobian[np.ix_(used, free)], weight)
        bread = np.zeros(jacobian.T.shape)
        bread[np.ix_(free, used)] = equations.bread
        fit = fit_from(optimum, bread, None, details)
        return fit._replace(unidentified=np.flatnonzero(~free).tolist())

    def restricted_starts(self, fit: Fit[Any]) -> list[Array]:
        """Return the points from which to seek a restricted estimate."""
        return [fit.theta, *self.other_starts]

    def first_order(self, theta: Array) -> Equations:
        """Return equations whose weighted total is the criterion's gradient."""
        return self.equations(theta)

    def model_meat(self, theta: Array) -> Array:
        """Return the variance of the summed scores if the model is right."""
        return self.equations(theta).jacobian

    def likelihood_ratio(self, fit: Fit[Any], restricted: float) -> float:
        """Return the LR statistic, given the criterion at a restricted estimate."""
        return 2 * (fit.value - restricted)

    def leverage_scores(self, theta: Array, power: float) -> Scores:
        """Return scores divided by (1 - leverage) to a power."""
        raise ValueError("HC2 and HC3 need each row's leverage, which this model does not define")

    def index_form(self, theta: Array) -> IndexForm | None:
        """Return the scores in a form that shows each row's Jacobian, if they have one."""
        return None

    def bandwidth_columns(self, theta: Array) -> Array:
        """Return the map from working scores to those that choose a bandwidth."""
        jacobian = self.coordinates.jacobian(theta)
        is_square = len(jacobian) == len(theta)
        return np.linalg.inv(jacobian) if is_square else np.linalg.pinv(jacobian)

    def working_weight(self, weight: Array) -> Array:
        """Return a user's weight matrix for the working equations."""
        return weight

    def guide(self, theta: Array) -> "Problem | None":
        """Return a tamer problem whose restricted estimate is a good start, if one is needed."""
        return None

    def distance(self, theta: Array, variance: ScoreVariance) -> "Problem":
        """Return the problem whose criterion gives the distance statistic under a covariance."""
        return ScoreDistance(self, invert_semidefinite(variance.meat(self, theta)))


class ScoreDistance(Problem):
    """Minus half a fixed quadratic form in another problem's gradient."""

    def __init__(self, problem: Problem, weight: Array) -> None:
        super().__init__(problem.sample, problem.coordinates, problem.cost)
        self.problem = problem
        self.weight = weight

    def criterion(self, theta: Array, with_hessian: bool) -> Array:
        _, total, jacobian = split_derivatives(self.problem.criterion(theta, True), len(theta))
        return quadratic_form(Equations(total, jacobian, self.weight), with_hessian)


def quadratic_form(equations: Equations, with_hessian: bool) -> Array:
    """Return -total' weight total / 2, with its gradient and the Gauss-Newton Hessian."""
    total, jacobian, weight = equations
    assert weight is not None
    weighted = weight @ total
    neg_hessian = equations.neg_hessian if with_hessian else None
    return join_derivatives(-total @ weighted / 2, weighted @ jacobian, neg_hessian)


def outer_products(problem: Problem, scores: Scores, divisors: Sequence[int] = ()) -> Array:
    """Return the sum over rows of s s', each divided by the product of some weights' columns."""
    if isinstance(scores, KernelScores):
        return scores.outer_products(problem.sample.source, divisors)

    def products(chunk: Chunk) -> Array:
        if not divisors:
            return cross_products(scores(chunk))
        weight = chunk.product(divisors)
        return cross_products(scores(chunk), 1 / np.where(weight > 0, weight, np.inf))

    return problem.sample.source.total(products, problem.cost)


def without_constants(columns: Array, varies: list[bool]) -> Array:
    """Leave out the intercepts' scores, as Andrews (1991) advises, unless nothing else is left."""
    return columns[:, varies] if any(varies) else columns
