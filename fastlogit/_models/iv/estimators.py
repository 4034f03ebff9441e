"""Two-stage least squares, and linear GMM: two-step, iterated and continuously updated."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fastlogit._base.linearmodels import LinearEstimator
from fastlogit._estimation.problem import Fit
from fastlogit._inference.covariance.settings import CovarianceSettings
from fastlogit._saving.records import saved_as
from fastlogit._util.errors import CollinearityError
from fastlogit._util.types import Array

from .problem import ModelMoments, MomentProducts
from .specification import IVSpecification

# A resampled fit is unidentified if its least canonical correlation is below this.
_UNCORRELATED = 1e-8


@saved_as(
    "iv_details",
    root="root",
    weight="weight",
    weighting="weighting",
    products="products",
    starts="starts",
)
class IVDetails(NamedTuple):
    """What a linear fit keeps, so that its tests need the rows as seldom as can be."""

    root: Array
    weight: Array | None = None  # of GMM's last step; None for 2SLS and for CUE
    weighting: CovarianceSettings | None = None  # what gave that weight, or what CUE updates by
    products: MomentProducts | None = None
    starts: Sequence[Array] = ()  # to try for a restricted estimate


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class IVEstimator(LinearEstimator[IVSpecification, IVDetails]):
    """An estimator of a linear model with instruments."""

    def problem(self, spec: IVSpecification, fit: Fit[IVDetails]) -> ModelMoments:
        details = fit.details
        moments = ModelMoments(spec, details.root, self.debiased, details.starts)
        if details.weight is None and details.weighting is None:
            return moments
        return moments.weighted(details.weight, details.weighting).with_products(details.products)


@saved_as("two_stage_least_squares", debiased="debiased")
@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class TwoStageLeastSquares(IVEstimator):
    """GMM with the weight inv(Z'Z)."""

    def estimate(self, spec: IVSpecification, start: Array | None = None) -> Fit[IVDetails]:
        root = spec.root()
        moments = ModelMoments(spec, root)
        # The model checked its own rows, but a bootstrap sample may have lost rank.
        columns = moments.columns
        least = np.linalg.svd(columns.products(moments.z, moments.x), compute_uv=False)[-1]
        if not least > _UNCORRELATED * columns.squares(moments.x[:, 0]):
            raise CollinearityError("the instruments do not identify the coefficients")
        fit = moments.fit_at(moments.solve(), IVDetails(root))
        return fit._replace(effects=spec.effects(fit.theta))


def _weighting(spec: IVSpecification, moments: ModelMoments, theta: Array) -> CovarianceSettings:
    """Return the model's weighting, with any bandwidth chosen once, at the first step."""
    assert spec.settings.weighting is not None
    return spec.settings.weighting.reset().fitted_to(moments, theta)


@saved_as(
    "linear_gmm", debiased="debiased", steps="steps", tol="tol", initial_weight="initial_weight"
)
@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class LinearGMM(IVEstimator):
    """Some steps, each weighted by the inverse of the moments' covariance at the one before."""

    steps: int
    tol: float  # on the Wald distance between two steps
    initial_weight: Array | None

    def estimate(self, spec: IVSpecification, start: Array | None = None) -> Fit[IVDetails]:
        root = spec.root()
        moments = ModelMoments(spec, root)
        if self.initial_weight is not None:
            moments = moments.weighted(moments.working_weight(self.initial_weight))
        optimum = moments.solve()
        if self.steps == 1:
            return moments.fit_at(optimum, IVDetails(root, moments.weight))
        weighting = _weighting(spec, moments, optimum.theta)
        optimum, weight = moments.iterate(optimum.theta, weighting, self.steps - 1, self.tol)
        optimum = optimum._replace(iterations=optimum.iterations + 1)
        return moments.fit_at(optimum, IVDetails(root, weight, weighting), weight)


@saved_as("linear_cue", debiased="debiased", maxiter="maxiter", tol="tol")
@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class LinearCUE(IVEstimator):
    """The continuously updated estimator, by Newton's method from several starts."""

    maxiter: int
    tol: float

    def estimate(self, spec: IVSpecification, start: Array | None = None) -> Fit[IVDetails]:
        root = spec.root()
        moments = ModelMoments(spec, root)
        two_stage = moments.solve().theta
        weighting = _weighting(spec, moments, two_stage)
        two_step, _ = moments.iterate(two_stage, weighting)
        products = moments.find_products(two_stage, weighting)
        updated = moments.weighted(None, weighting).with_products(products)

        starts = [two_step.theta] if start is None else [two_step.theta, start]
        # Without surplus instruments the two-step estimate has the least possible value, 0.
        has_surplus = moments.z.shape[1] > len(two_stage)
        optimum = updated.best(starts, self.maxiter, self.tol, explore=has_surplus)
        return updated.fit_at(optimum, IVDetails(root, None, weighting, products, starts))
