"""The pseudo-likelihood of a user's mean, and its one or two steps."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from fastlogit._core import core
from fastlogit._estimation.problem import TESTS_WITHOUT_LR, Equations, Fit
from fastlogit._estimation.scores import Scores
from fastlogit._optimize.bounds import with_numerical_hessian
from fastlogit._optimize.newton import Objective, join_derivatives
from fastlogit._saving.records import saved_as
from fastlogit._util.errors import DataError
from fastlogit._util.types import Array
from fastlogit.families import NegativeBinomial
from fastlogit.families._density import Density, density_of

from .problem import UserProblem
from .search import Search, UserEstimator
from .specification import MeanSettings, UserSpecification

# The residuals' covariance is singular if some 1 - R^2 among them is below this.
_SINGULAR = 1e-12


def mean_settings(spec: UserSpecification) -> MeanSettings:
    """Return the family and the outcome's description."""
    assert spec.settings.mean is not None
    return spec.settings.mean


def outcomes_of(spec: UserSpecification) -> Array:
    """Return the outcomes in all rows given, (rows, outcomes)."""
    assert spec.supplied.outcomes is not None
    return spec.supplied.outcomes


@saved_as(
    "pseudo_ml_details",
    row_keys=("precision", "alpha"),
    spread="spread",
    nuisance="nuisance",
    whitening="whitening",
    precision="precision",
    alpha="alpha",
)
class MeanDetails(NamedTuple):
    """The scale of the first step's criterion, and the variance that a second step uses."""

    spread: float
    nuisance: Any = None  # as users see it
    whitening: Array | None = None  # makes several outcomes uncorrelated; None in the first step
    precision: Any = None  # divides the family's variance, by row or for all
    alpha: Any = None  # replaces the variance's coefficient of the squared mean


class _RowTerms(NamedTuple):
    jacobians: Array  # of the whitened means, (rows, outcomes, p)
    inverse_variance: Array  # (rows, outcomes)
    scores: Array  # (rows, p)


class UserMean(UserProblem):
    """A pseudo-likelihood from a linear exponential family, for a user's mean.

    Its Jacobian leaves out the mean's second derivatives, which makes the score tests invariant.
    """

    invariant_tests = ("lr", "score", "lm", "c_alpha")

    def __init__(self, spec: UserSpecification, search: Search, details: MeanDetails) -> None:
        is_first_step = details.whitening is None
        unit = spec.sample.mean_weight * (details.spread if is_first_step else 1)
        super().__init__(spec, search, unit)
        family, _, count = mean_settings(spec)
        self.density = density_of(family)
        self.whitening = np.eye(count) if details.whitening is None else details.whitening
        self.precision = 1.0 if details.precision is None else details.precision
        self.alpha = details.alpha
        self.has_dispersion = self.density.has_dispersion and is_first_step
        if self.has_dispersion and count > 1:
            self.offered_tests = TESTS_WITHOUT_LR

    def _outcomes_and_means(self, theta: Array) -> tuple[Array, Array]:
        return outcomes_of(self.spec) @ self.whitening, self.spec.values(theta) @ self.whitening

    def _row_terms(self, theta: Array) -> _RowTerms:
        y, mean = self._outcomes_and_means(theta)
        jacobians = np.einsum("igp,gh->ihp", self.spec.row_jacobians(theta), self.whitening)
        inverse_variance = self.precision / self.density.variance(mean, self.alpha)
        scores = np.einsum("igp,ig->ip", jacobians, inverse_variance * (y - mean))
        return _RowTerms(jacobians, inverse_variance, scores)

    def _information(self, terms: _RowTerms) -> Array:
        """Return the sum of J' V^-1 J over the rows."""
        weights = self.spec.rows.weights()
        used = self.spec.rows.used
        jacobians = terms.jacobians[used].reshape(-1, terms.jacobians.shape[-1])
        factors = (terms.inverse_variance * weights[:, None])[used].reshape(-1, 1)
        return jacobians.T @ (jacobians * factors)

    def value(self, theta: Array) -> float:
        y, mean = self._outcomes_and_means(theta)
        return self.spec.rows.total(self.precision * self.density.value(y, mean, self.alpha)).sum()

    def scoring(self, theta: Array, with_hessian: bool) -> Array:
        """Return the criterion with the expected Hessian."""
        rows = self.spec.rows
        with np.errstate(all="ignore"):
            value = self.value(theta)
            terms = self._row_terms(theta)
            information = self._information(terms) if with_hessian else None
            return join_derivatives(value, rows.total(terms.scores), information)

    def criterion(self, theta: Array, with_hessian: bool) -> Array:
        return with_numerical_hessian(self.scoring, theta, with_hessian)

    @property
    def objectives(self) -> list[Objective]:
        return [self.scoring, self.criterion]

    def equations(self, theta: Array) -> Equations:
        terms = self._row_terms(theta)
        return Equations(self.spec.rows.total(terms.scores), self._information(terms))

    def scores(self, theta: Array) -> Scores:
        return self.by_chunk(self._row_terms(theta).scores)

    def residual_products(self, theta: Array) -> Array:
        """Return the mean products of the Pearson residuals."""
        rows = self.spec.rows
        y, mean = self._outcomes_and_means(theta)
        residuals = (y - mean) / np.sqrt(self.density.variance(mean))
        return rows.total(residuals[:, None] * residuals[..., None]) / rows.weights().sum()

    def model_meat(self, theta: Array) -> Array:
        terms = self._row_terms(theta)
        if self.has_dispersion:
            root = np.linalg.cholesky(self.residual_products(theta))
            terms = terms._replace(jacobians=np.einsum("igp,gh->ihp", terms.jacobians, root))
        return self._information(terms)

    def likelihood_ratio(self, fit: Fit[Any], restricted: float) -> float:
        if not self.has_dispersion:
            return super().likelihood_ratio(fit, restricted)
        if self.density.is_gaussian:  # the normal likelihood, with its variance estimated afresh
            return self.sample.nobs * math.log(restricted / fit.value)
        return super().likelihood_ratio(fit, restricted) / self.residual_products(fit.theta).item()


def _outcome_spread(density: Density, y: Array) -> float:
    """Return the size of a row's criterion, in the outcome's units."""
    spread = y.var() if density.is_gaussian else y.mean() ** 2 / density.variance(y.mean())
    return float(spread or 1)


def _with_given_variance(
    first: UserMean, mean: Array, variance: Any, details: MeanDetails
) -> MeanDetails:
    spec = first.spec
    if callable(variance):
        variance = variance(mean[:, 0], spec.supplied.function.data)
    variance = np.asarray(variance, float).reshape(-1, 1)
    is_negative_binomial = isinstance(first.density.family, NegativeBinomial)
    floor = mean if is_negative_binomial else 0
    if (
        variance.shape != mean.shape
        or not (np.isfinite(variance) & (variance > floor))[spec.rows.used].all()
    ):
        raise DataError(
            "variance must be positive in each row of one outcome, and for the "
            "negative binomial above the mean"
        )
    if is_negative_binomial:
        return details._replace(alpha=(variance - mean) / mean**2)
    return details._replace(precision=first.density.variance(mean) / variance)


def _with_estimated_variance(first: UserMean, theta: Array, details: MeanDetails) -> MeanDetails:
    spec = first.spec
    if isinstance(first.density.family, NegativeBinomial):
        # The regression of (y - mean)^2 - mean on mean^2, with no constant.
        mean = spec.values(theta)
        excess = (outcomes_of(spec) - mean) ** 2 - mean
        alpha = (spec.rows.total(mean**2 * excess) / spec.rows.total(mean**4)).item()
        if alpha <= 0:
            raise DataError("the residuals show no overdispersion; use the Poisson family")
        return details._replace(alpha=alpha, nuisance=alpha)
    products = first.residual_products(theta)
    if core.least_pivot(np.ascontiguousarray(products)) < _SINGULAR:
        raise DataError(
            "the residuals' covariance is singular: an outcome fits perfectly, or they add up"
        )
    if len(products) == 1:
        return details._replace(precision=1 / products.item(), nuisance=products.item())
    return details._replace(
        whitening=np.linalg.inv(np.linalg.cholesky(products)).T, nuisance=products
    )


@saved_as(
    "pseudo_ml", row_keys=("variance",), search="search", method="method", variance="variance"
)
@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class PseudoLikelihood(UserEstimator[MeanDetails]):
    """Pseudo-maximum likelihood; for "qgpml" a second fit follows, at an estimated variance."""

    method: str
    variance: Any  # the user's own for the second step: values, or a function

    def problem(self, spec: UserSpecification, fit: Fit[MeanDetails]) -> UserMean:
        return UserMean(spec, self.search, fit.details)

    def estimate_from(self, spec: UserSpecification, starts: list[Array]) -> Fit[MeanDetails]:
        family, _, count = mean_settings(spec)
        details = MeanDetails(
            _outcome_spread(density_of(family), outcomes_of(spec)[spec.rows.used])
        )
        first = UserMean(spec, self.search, details)
        optimum = self.search.best(spec, first, starts)
        if self.method == "pml" or not optimum.is_usable:
            return first.fit_at(optimum, details)

        details = details._replace(whitening=np.eye(count))
        if self.variance is None:
            details = _with_estimated_variance(first, optimum.theta, details)
        else:
            details = _with_given_variance(
                first, spec.values(optimum.theta), self.variance, details
            )
        second = UserMean(spec, self.search, details)
        return second.fit_at(
            second.best([optimum.theta], self.search.maxiter, self.search.tol), details
        )
