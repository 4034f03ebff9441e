"""The specification of a model whose outcome is in a linear exponential family."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fastlogit._base.likelihood.deviance import weighted_sum
from fastlogit._base.likelihood.specification import (
    Advice,
    LikelihoodSpecification,
    Scaling,
    bind_loss,
    event_probability,
    likelihood_parameters,
    linear_predictor,
    mean_offset,
)
from fastlogit._base.predicting import make_response
from fastlogit._base.specification import ModelSettings, Predictions
from fastlogit._data.sample import Sample
from fastlogit._data.scan import MINIMUM
from fastlogit._data.sources.base import Chunk
from fastlogit._estimation.basis import Basis
from fastlogit._estimation.batch import BatchPlan, FittedSamples, Start, Support
from fastlogit._estimation.kernel import Kernel
from fastlogit._estimation.rank import choose_basis
from fastlogit._estimation.response import Response
from fastlogit._optimize.newton import invert_semidefinite
from fastlogit._saving.records import saved_as
from fastlogit._util.errors import DataError
from fastlogit._util.types import Array
from fastlogit.families import Family
from fastlogit.families._density import Density, density_of

from .starts import other_starts

# A starting mean must lie inside the link's range. One that is not positive becomes this share of
# the outcome's spread, and all are kept this far from the range's ends.
_SMALL_MEAN = 1e-3
_LEAST_MEAN = 1e-100
_BELOW_UPPER_END = 1 - 1e-9
# A fitted mean is at the edge of its range within this share of the outcome's mean, or of 1.
_NEAR_EDGE = 1e-6
# The losses whose observed and expected Hessians are the same.
_CANONICAL = ("logit", "gaussian", "poisson")


def compiled_loss(density: Density, has_shares: bool) -> tuple[str, dict[str, Any]]:
    """Return the loss and its kernel's fields; the common cases have faster losses of their own."""
    if density.power is None:
        link = type(density.link).__name__.lower()
        if not has_shares:
            return link, {"levels": 2}
        # The logit's loss takes shares as they are. The others mix their two outcomes' losses.
        return link, {} if link == "logit" else {"levels": 2, "transform": "fractional"}
    if density.name == "Gaussian" and density.power == 1:
        return "gaussian", {}
    if density.name == "Poisson" and density.power == 0:
        return "poisson", {}
    return "glm", {"options": [density.power, density.variance_power, density.excess]}


def starting_scales(density: Density, mean: Any, spread: Any) -> Start:
    """Return the start and scales for an outcome's mean and spread, or for arrays of those."""
    is_linear = density.is_gaussian and density.power == 1
    if not is_linear:
        positive = np.where(mean > 0, mean, _SMALL_MEAN * spread)
        mean = np.clip(positive, _LEAST_MEAN, density.upper * _BELOW_UPPER_END)
    eta = density.link(mean)
    if density.power is None:
        return Start(eta)
    # Under the log link the predictor has no units; under a power it has the mean's to that power.
    eta_unit = np.abs(eta) if density.power else 1.0
    if density.is_gaussian:
        return Start(eta, spread if is_linear else eta_unit, spread**2)
    return Start(eta, eta_unit, mean**2 / density.variance(mean))


def sample_scales(density: Density, sample: Sample) -> Start:
    """Return `starting_scales` for a sample's outcome."""
    size = sample.total("trials") if "trials" in sample.vectors else sample.rows
    found = starting_scales(density, sample.total("endog") / size, sample.spread("endog"))
    return Start(float(found.intercept), float(found.eta_unit), float(found.criterion_unit))


def check_outcome(sample: Sample, density: Density) -> None:
    """Refuse an outcome or trials that the family does not allow."""
    name = sample.describe("endog")
    if "trials" in sample.vectors:
        sample.require_within("endog", 0, math.inf, "must not be negative")

        def exceeding(chunk: Chunk) -> int:
            successes = chunk.column(sample.column("endog"))
            return int(np.count_nonzero(successes > chunk.column(sample.column("trials"))))

        if sample.source.total(exceeding, 4):
            raise DataError(f"{name} exceeds the trials in some rows")
    else:
        rule = f"must lie in [{density.lower:g}, {density.upper:g}]"
        sample.require_within("endog", density.lower, density.upper, rule)
    if density.excludes_zero and sample.minimum("endog") == 0:
        raise DataError(f"{name} must be positive for the {density.name} family, but holds 0")
    if density.lower == 0 and sample.maximum("endog") == 0:
        raise DataError(f"{name} is 0 in every row, so there is nothing to explain")
    if "exposure" in sample.vectors and density.power != 0:
        raise ValueError("exposure needs the log link")


def count_weightless(sample: Sample) -> float:
    """Return how many observations have a precision of zero, and so no degree of freedom."""
    if not sample.precisions or sample.statistics[MINIMUM, sample.precisions].min() > 0:
        return 0

    def count(chunk: Chunk) -> float:
        return float(chunk.product(sample.frequencies) @ (chunk.product(sample.precisions) == 0))

    return sample.source.total(count, 4)


def regress_ones(sample: Sample, basis: Basis) -> tuple[Array, float]:
    """Regress 1 on the columns; return theta and the share left unexplained."""
    width = sample.width
    kernel = Kernel("gaussian", basis.packing, [range(width)], [width], sample.weights)
    ones = sample.source.select([1.0 if j == width else j for j in range(sample.table_width)])
    value, gradient, neg_hessian = kernel.derivatives(ones, np.zeros(width))
    theta = invert_semidefinite(neg_hessian) @ gradient
    return theta, 1 + gradient @ theta / (2 * value)


def _start_inside_range(spec: LikelihoodSpecification, start: Array) -> Array:
    """Without a constant the predictor starts at 0, perhaps out of range, so imitate a constant."""
    if spec.has_constants:
        return start
    return regress_ones(spec.sample, spec.basis)[0] * spec.intercepts[0]


def mean_response(spec: LikelihoodSpecification) -> list[Response]:
    """Predict the mean: the link's inverse at the first linear predictor."""
    density = spec.partial_density
    assert density is not None
    if density.power is None:
        return event_probability(spec)
    mean = make_response(spec, "mean", spec.kernel.predictors[:1], options=[density.power])
    return [mean._replace(is_probability=density.upper == 1)]


MEAN_PREDICTIONS = Predictions({"mean": mean_response, "linear": linear_predictor})


def _mean_at_edge(spec: LikelihoodSpecification, theta: Array) -> str | None:
    """Say so if a fitted mean has reached an end of its range, as a power link allows."""
    density = spec.partial_density
    assert density is not None
    if not density.can_reach_edge:
        return None
    (mean,) = mean_response(spec)
    near_zero = -math.inf  # the logarithm cannot reach 0
    if density.power:
        typical = density.link.inverse(sample_scales(density, spec.sample).intercept)
        near_zero = _NEAR_EDGE * float(typical)

    def at_edge(chunk: Chunk, y: Array) -> Array:
        values = mean.values(chunk.table, theta)
        return (values < near_zero) | (values > density.upper - _NEAR_EDGE)

    if not weighted_sum(spec, at_edge):
        return None
    return (
        f"A mean has reached the edge of its range, which the link {density.link} allows. "
        "Try another link."
    )


@saved_as("exponential_settings", family="family", weightless="weightless")
@dataclass(frozen=True, eq=False, repr=False)
class ExponentialSettings(ModelSettings[LikelihoodSpecification]):
    """One linear predictor, and a family with its link."""

    family: Family
    weightless: float = 0  # observations that count toward no degree of freedom

    @classmethod
    def checked(cls, family: Family, sample: Sample) -> "ExponentialSettings":
        """Return the settings for a sample, if it suits the family."""
        check_outcome(sample, density_of(family))
        return cls(family, count_weightless(sample))

    def build(self, sample: Sample, collinear: str = "raise") -> LikelihoodSpecification:
        sample, basis = choose_basis(sample, collinear)
        eta_unit = sample_scales(density_of(self.family), sample).eta_unit
        # Absorbing effects may have dropped some of the rows that were counted.
        settings = (
            self if sample.absorbed is None else replace(self, weightless=count_weightless(sample))
        )
        return settings.specify(sample, basis.stretched(eta_unit))

    def specify(self, sample: Sample, basis: Basis) -> LikelihoodSpecification:
        density = density_of(self.family)
        has_shares = "trials" in sample.vectors or sample.has_fractions("endog")
        loss, kernel_fields = compiled_loss(density, has_shares)
        kernel = bind_loss(loss, sample, basis, **kernel_fields)
        parameters = likelihood_parameters(sample, basis, kernel)
        start = sample_scales(density, sample)
        return LikelihoodSpecification(
            settings=self,
            sample=sample,
            basis=basis,
            kernel=kernel,
            parameters=parameters._replace(df_resid=parameters.df_resid - self.weightless),
            intercepts=[start.intercept - mean_offset(sample)],
            improve_start=_start_inside_range if loss == "glm" else None,
            other_starts=other_starts if loss == "glm" else None,
            scaling=Scaling(start.eta_unit, start.criterion_unit),
            predictions=MEAN_PREDICTIONS,
            advice=Advice(at_edge=_mean_at_edge),
            partial_density=density,
            density_at=lambda theta: density,
        )


def exponential_batch_plan(family: Family) -> BatchPlan:
    """Return how `fit_many` fits a family, with the expected information."""
    density = density_of(family)
    loss, kernel_fields = compiled_loss(density, has_shares=True)

    def start(y: Array) -> Start:
        half_range = (y.max(axis=1).astype(float) - y.min(axis=1)) / 2
        return starting_scales(density, y.mean(axis=1), np.where(half_range > 0, half_range, 1))

    def finish(fits: FittedSamples) -> tuple[Array, Array]:
        _, rows, width = fits.x.shape
        y = fits.y.astype(float)
        dispersion = np.ones(len(y))
        if density.has_dispersion:
            mean = density.link.inverse(np.einsum("rik,rk->ri", fits.x, fits.params) + fits.offset)
            dispersion = ((y - mean) ** 2 / density.variance(mean)).sum(axis=1) / (rows - width)
        # The normal log-likelihood is reported at the variance's maximum likelihood estimate.
        reported = dispersion * (rows - width) / rows if loss == "gaussian" else dispersion
        constants = density.constant(y, 1 / reported[:, None]).sum(axis=1)
        return fits.values / reported + constants, dispersion

    lowest = math.ulp(0) if density.excludes_zero else density.lower
    return BatchPlan(
        loss,
        Support(lowest, density.upper, is_whole=False),
        "positive" if density.excludes_zero else f"in [{density.lower:g}, {density.upper:g}]",
        kernel_fields | {"expected": loss not in _CANONICAL},
        start,
        finish,
    )
