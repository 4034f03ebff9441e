"""y = x'b + offset + sigma e, with a standard normal e, seen only between two limits."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import ClassVar

import numpy as np

from fastlogit._base.likelihood.specification import (
    Advice,
    ExtraParameters,
    LikelihoodSpecification,
    Scaling,
    bind_loss,
    likelihood_parameters,
    linear_predictor,
    mean_offset,
)
from fastlogit._base.predicting import make_response
from fastlogit._base.specification import ModelSettings, NewData, Predictions
from fastlogit._data.sample import Sample
from fastlogit._data.sources.base import MemorySource
from fastlogit._estimation.basis import Basis
from fastlogit._estimation.coordinates import EXPONENTIAL
from fastlogit._estimation.kernel import PILOT_THINNING
from fastlogit._estimation.rank import choose_basis
from fastlogit._estimation.response import Response
from fastlogit._optimize.newton import invert_semidefinite
from fastlogit._saving.records import saved_as
from fastlogit._util.errors import DataError
from fastlogit._util.types import Array

LIMITS = ("lower", "upper")
# Stands for no limit; unlike infinity it lets the scan's sums stay finite.
UNLIMITED = 1e100

_SIGMA = ExtraParameters(["sigma"], EXPONENTIAL)
# The option of the loss "limited_response" for each kind of prediction.
_QUANTITIES = {"uncensored": 0, "truncated": 1, "censored": 2}
# Past this many rows, and more for each parameter, the start reads only part of them.
_MANY_ROWS = 50_000
_MANY_ROWS_PER_PARAMETER = 2000
# The starting variance is at least this share of the outcome's squared spread.
_LEAST_VARIANCE = 1e-12
# sigma has run to an end of its range if its logarithm is this far from that of the spread.
_LOG_SIGMA_AT_ZERO = -15
_LOG_SIGMA_AT_INFINITY = 2


def _start_from_least_squares(spec: LikelihoodSpecification, start: Array) -> Array:
    """Fit least squares as if there were no limits, to part of a large sample."""
    sample = spec.sample
    is_large = sample.rows > _MANY_ROWS + _MANY_ROWS_PER_PARAMETER * len(start)
    # A part would miss a factor's rare levels.
    can_thin = isinstance(sample.source, MemorySource) and not spec.kernel.is_scattered_on(
        sample.source
    )
    every = PILOT_THINNING if is_large and can_thin else 1
    squares = spec.kernel._replace(
        loss="gaussian", predictors=spec.kernel.predictors[:1], outcomes=spec.kernel.outcomes[:1]
    )
    value, gradient, neg_hessian = squares.derivatives(sample.source, start[:-1], every)
    step = invert_semidefinite(neg_hessian) @ gradient
    if not np.isfinite(step).all():
        return start
    variance = -(2 * value + gradient @ step) * every / (sample.rows * sample.mean_weight)
    variance = max(variance, _LEAST_VARIANCE * spec.scaling.eta**2)
    return np.append(start[:-1] + step, math.log(variance) / 2)


def _sigma_at_edge(spec: LikelihoodSpecification, theta: Array) -> str | None:
    log_ratio = theta[-1] - math.log(spec.scaling.eta)
    if log_ratio < _LOG_SIGMA_AT_ZERO:
        return "sigma has run to 0, as the regressors fit the outcome exactly."
    if log_ratio > _LOG_SIGMA_AT_INFINITY:
        return (
            "sigma has run to infinity: between the limits the outcome is flatter than any normal."
        )
    return None


def _limited_response(quantity: str, spec: LikelihoodSpecification) -> list[Response]:
    kernel = spec.kernel
    options = [_QUANTITIES[quantity]]
    response = make_response(
        spec, "limited_response", kernel.predictors, outcomes=kernel.outcomes, options=options
    )
    if quantity == "uncensored":  # the loss gives this probability's logarithm
        response = response.with_kernel(transform="exp")._replace(is_probability=True)
    return [response]


def _with_fitted_limits(sample: Sample, new: NewData) -> NewData:
    """Give new rows the sample's own limits, unless they come with theirs."""
    columns = dict(new.columns)
    for role in LIMITS:
        vector = sample.vectors[role]
        is_in_formula = vector.terms is not None and new.transform
        if role in columns or is_in_formula:
            continue
        if not sample.is_constant(vector.column):
            raise DataError(f"{role} varies by row, so pass it for the new rows too")
        columns[role] = sample.minimum(role)
    return new._replace(columns=columns)


class LimitedSettings(ModelSettings[LikelihoodSpecification]):
    """Two linear predictors: the latent mean, and the logarithm of sigma."""

    loss: ClassVar[str]
    default_prediction: ClassVar[str]

    def build(self, sample: Sample, collinear: str = "raise") -> LikelihoodSpecification:
        sample, basis = choose_basis(sample, collinear)
        return self.specify(sample, basis.stretched(sample.spread("endog")))

    def specify(self, sample: Sample, basis: Basis) -> LikelihoodSpecification:
        kernel = bind_loss(self.loss, sample, basis, ("endog", *LIMITS), _SIGMA)
        spread = sample.spread("endog")
        kinds: dict[str, Callable[[LikelihoodSpecification], list[Response]]] = {
            "mean": partial(_limited_response, self.default_prediction),
            "linear": linear_predictor,
            "latent": linear_predictor,
            **{quantity: partial(_limited_response, quantity) for quantity in _QUANTITIES},
        }
        return LikelihoodSpecification(
            settings=self,
            sample=sample,
            basis=basis,
            kernel=kernel,
            partial_density=None,
            parameters=likelihood_parameters(sample, basis, kernel, _SIGMA),
            intercepts=[sample.mean("endog") - mean_offset(sample), math.log(spread / 2)],
            improve_start=_start_from_least_squares,
            scaling=Scaling(eta=spread),
            predictions=Predictions(kinds, LIMITS, _with_fitted_limits),
            advice=Advice(at_edge=_sigma_at_edge),
        )


@saved_as("tobit_settings", censored_below="censored_below", censored_above="censored_above")
@dataclass(frozen=True, eq=False, repr=False)
class TobitSettings(LimitedSettings):
    """An outcome beyond a limit is recorded as the limit."""

    loss = "tobit"
    default_prediction = "censored"

    censored_below: int
    censored_above: int


@saved_as("truncated_settings")
@dataclass(frozen=True, eq=False, repr=False)
class TruncatedSettings(LimitedSettings):
    """A row whose outcome is beyond a limit is not seen."""

    loss = "truncated"
    default_prediction = "truncated"
