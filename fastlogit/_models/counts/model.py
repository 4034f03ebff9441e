"""Models of counts."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Unpack

import numpy as np

from fastlogit import families
from fastlogit._base.likelihood.model import LikelihoodModel
from fastlogit._base.likelihood.results import MeanResults
from fastlogit._base.likelihood.specification import (
    Advice,
    ExtraParameters,
    LikelihoodSpecification,
    Scaling,
    bind_loss,
    likelihood_parameters,
    mean_offset,
)
from fastlogit._base.model import CommonKeywords, read_regression_sample
from fastlogit._base.specification import ModelSettings
from fastlogit._data.sample import Sample
from fastlogit._data.sources.base import Chunk
from fastlogit._estimation.basis import Basis, pilot_rows
from fastlogit._estimation.batch import BatchPlan
from fastlogit._estimation.coordinates import EXPONENTIAL
from fastlogit._inference.testing.restrictions import Tester
from fastlogit._models.glm.exponential import (
    MEAN_PREDICTIONS,
    ExponentialSettings,
    check_outcome,
    count_weightless,
    exponential_batch_plan,
    mean_response,
    sample_scales,
)
from fastlogit._optimize.multistart import ROUGH
from fastlogit._saving.records import saved_as
from fastlogit._util.errors import check_choice
from fastlogit._util.types import Array, Data
from fastlogit.families._density import Density, density_of

from .overdispersion import OverdispersionTester

_POISSON = density_of(families.Poisson())
_ALPHA = ExtraParameters(["alpha"], EXPONENTIAL)
# The Poisson fit that starts a negative binomial: its rows, more for each column, and its steps.
_PILOT_ROWS = 5000
_PILOT_ROWS_PER_COLUMN = 200
_PILOT_STEPS = 25
# alpha starts where it adds about this share to the variance or more, and no higher than this,
# since the likelihood is nearly flat in log(alpha) beyond either.
_LEAST_OVERDISPERSION = 0.1
_GREATEST_ALPHA = 100
_LEAST_MEAN = 1e-100


class CountResults(MeanResults):
    """A fitted `Poisson` or `NegativeBinomial`."""

    model: "Poisson | NegativeBinomial"

    @cached_property
    def _tester(self) -> Tester:
        has_alpha = isinstance(self._spec.settings, NegativeBinomialSettings)
        kind = OverdispersionTester if has_alpha else Tester
        return kind(self._problem, self._fit, self._covariance)


class Poisson(LikelihoodModel[CountResults], tag="poisson"):
    """Counts with the mean exposure exp(x'b + offset).

    Parameters
    ----------
    endog : array or series
        Not negative. It need not be whole: with a robust covariance this is Poisson
        pseudo-maximum likelihood.
    exog : array or frame
        The regressors, which are not copied. No constant is added; see `add_constant`.
    offset, exposure : array, optional
        Added to the linear predictor; the exposure as its logarithm.
    var_weights : array, optional
        A row's log-likelihood is multiplied by its weight.
    absorb : one or several columns of ids, optional
        Factors whose effects are fitted but not shown; they take the constant's place.
    freq_weights : array, optional
        How many observations each row stands for.
    sample_weights : array, optional
        Sampling weights, which imply a robust covariance.
    missing : {"raise", "drop"}
        What to do with rows that have a missing value.
    collinear : {"raise", "drop"}
        What to do with columns that earlier ones explain.
    """

    _results_class = CountResults
    _absorbs = True

    def __init__(
        self,
        endog: Data,
        exog: Data,
        offset: Data = None,
        exposure: Data = None,
        *,
        var_weights: Data = None,
        absorb: Data = None,
        **common: Unpack[CommonKeywords],
    ) -> None:
        vectors = {
            "endog": endog,
            "offset": offset,
            "exposure": exposure,
            "var_weights": var_weights,
        }
        inputs = self._inputs({"exog": exog}, vectors, common).absorbing(absorb, (0, math.inf))
        sample = read_regression_sample(inputs)
        settings = ExponentialSettings.checked(families.Poisson(), sample)
        self._spec = settings.build(sample, inputs.collinear)

    @classmethod
    def _batch_plan(cls) -> BatchPlan:
        return exponential_batch_plan(families.Poisson())

    def cdf(self, X: Data) -> Array:
        """Return each row's chance of a count no greater than its own.

        Parameters
        ----------
        X : float or array
            The logarithm of each row's mean.
        """
        from scipy.special import pdtr

        return pdtr(self.endog, np.exp(np.asarray(X, dtype=float)))

    def pdf(self, X: Data) -> Array:
        """Return each row's chance of its own count.

        Parameters
        ----------
        X : float or array
            The logarithm of each row's mean.
        """
        y = self.endog
        mean = np.exp(np.asarray(X, dtype=float))
        return np.exp(_POISSON.value(y, mean) + _POISSON.constant(y, np.ones(())))


def _start_from_poisson(spec: LikelihoodSpecification, start: Array) -> Array:
    """Fit a Poisson to some rows, and take alpha from its squared residuals."""
    sample = spec.sample
    rows = pilot_rows(sample.source, _PILOT_ROWS + _PILOT_ROWS_PER_COLUMN * sample.width)
    kernel = spec.kernel._replace(loss="poisson", predictors=spec.kernel.predictors[:1])
    poisson = kernel.maximise(rows, start[:-1], _PILOT_STEPS, ROUGH, spec.unit)
    if not poisson.converged:
        return start
    theta = np.append(poisson.theta, 0.0)
    (response,) = mean_response(spec)

    def moments(chunk: Chunk) -> Array:
        # E[((y - mean)^2 - y) / mean] = alpha mean
        y = chunk.column(sample.column("endog"))
        mean = response.values(chunk.table, theta)
        excess = ((y - mean) ** 2 - y) / np.maximum(mean, _LEAST_MEAN)
        return np.array([excess, mean]) @ chunk.product(kernel.weights)

    excess, total = rows.total(moments, kernel.cost)
    least = _LEAST_OVERDISPERSION / (1 + sample.mean("endog"))
    return np.append(poisson.theta, math.log(np.clip(excess / total, least, _GREATEST_ALPHA)))


def _alpha_diverged(theta: Array) -> str | None:
    if theta[-1] > 0:
        return None
    return (
        "alpha has run to 0, as the counts show no overdispersion. The other estimates are "
        "Poisson's, and alpha has no standard error."
    )


def _density_at(theta: Array) -> Density:
    return density_of(families.NegativeBinomial(alpha=math.exp(theta[-1])))


@saved_as("negative_binomial_settings", weightless="weightless")
@dataclass(frozen=True, eq=False, repr=False)
class NegativeBinomialSettings(ModelSettings[LikelihoodSpecification]):
    """Two linear predictors: the mean's logarithm, and alpha's."""

    weightless: float  # observations that count toward no degree of freedom

    def specify(self, sample: Sample, basis: Basis) -> LikelihoodSpecification:
        kernel = bind_loss("negative_binomial", sample, basis, extra=_ALPHA)
        parameters = likelihood_parameters(sample, basis, kernel, _ALPHA)
        poisson = sample_scales(_POISSON, sample)
        return LikelihoodSpecification(
            settings=self,
            sample=sample,
            basis=basis,
            kernel=kernel,
            parameters=parameters._replace(df_resid=parameters.df_resid - self.weightless),
            intercepts=[poisson.intercept - mean_offset(sample), 0.0],
            improve_start=_start_from_poisson,
            # Unlike Poisson's, a row's information levels off as its mean grows.
            scaling=Scaling(loss=min(poisson.criterion_unit, 1)),
            predictions=MEAN_PREDICTIONS,
            advice=Advice(last_diverged=_alpha_diverged),
            partial_density=_POISSON,  # the loss leaves out log(y!), as Poisson's does
            density_at=_density_at,
        )


class NegativeBinomial(LikelihoodModel[CountResults], tag="negative_binomial"):
    """Counts with the variance mean + alpha mean^2 (NB2); alpha is the last parameter.

    Parameters
    ----------
    endog : array or series
        Not negative.
    exog : array or frame
        The regressors, which are not copied. No constant is added; see `add_constant`.
    loglike_method : {"nb2"}
        Accepted for statsmodels' sake.
    offset, exposure : array, optional
        Added to the linear predictor; the exposure as its logarithm.
    var_weights : array, optional
        A row's log-likelihood is multiplied by its weight.
    freq_weights : array, optional
        How many observations each row stands for.
    sample_weights : array, optional
        Sampling weights, which imply a robust covariance.
    missing : {"raise", "drop"}
        What to do with rows that have a missing value.
    collinear : {"raise", "drop"}
        What to do with columns that earlier ones explain.
    """

    _results_class = CountResults

    def __init__(
        self,
        endog: Data,
        exog: Data,
        loglike_method: str = "nb2",
        offset: Data = None,
        exposure: Data = None,
        *,
        var_weights: Data = None,
        **common: Unpack[CommonKeywords],
    ) -> None:
        check_choice("loglike_method", loglike_method, ["nb2"])
        vectors = {
            "endog": endog,
            "offset": offset,
            "exposure": exposure,
            "var_weights": var_weights,
        }
        inputs = self._inputs({"exog": exog}, vectors, common)
        sample = read_regression_sample(inputs)
        check_outcome(sample, _POISSON)
        settings = NegativeBinomialSettings(count_weightless(sample))
        self._spec = settings.build(sample, inputs.collinear)
