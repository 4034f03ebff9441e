"""Least squares."""

from dataclasses import dataclass, replace
from typing import Unpack

from fastlogit._base.likelihood.estimators import LIKELIHOOD_KEYS, MaximumLikelihood
from fastlogit._base.likelihood.model import OPTIMISERS, FitConventions, LikelihoodModel
from fastlogit._base.likelihood.specification import LikelihoodSpecification
from fastlogit._base.model import CommonKeywords, read_regression_sample
from fastlogit._base.specification import ModelSettings
from fastlogit._data.inputs import Inputs
from fastlogit._data.sample import Sample
from fastlogit._estimation.basis import NO_CONSTANT, Basis
from fastlogit._estimation.batch import BatchPlan
from fastlogit._estimation.likelihood import Likelihood, LikelihoodParts, NormalLikelihood
from fastlogit._optimize.low_rank import axes
from fastlogit._saving.records import saved_as
from fastlogit._util.types import Array, Data
from fastlogit.families import Gaussian

from .exponential import ExponentialSettings, count_weightless, exponential_batch_plan, regress_ones
from .linear_results import LinearResults

# The columns span a constant if they leave less than this share of it unexplained.
_SPANS_CONSTANT = 1e-11


@saved_as("least_squares_settings", weightless="weightless", constant="constant")
@dataclass(frozen=True, eq=False, repr=False)
class LeastSquaresSettings(ModelSettings[LikelihoodSpecification]):
    """The Gaussian family, which also knows whether the columns span a constant."""

    weightless: float = 0
    constant: Array | None = None  # coefficients that give a constant, as dummies may

    def build(self, sample: Sample, collinear: str = "raise") -> LikelihoodSpecification:
        gaussian = ExponentialSettings(Gaussian(), self.weightless).build(sample, collinear)
        constant = _find_constant(gaussian.sample, gaussian.basis)
        assert isinstance(gaussian.settings, ExponentialSettings)
        return LeastSquaresSettings(gaussian.settings.weightless, constant)._adopt(gaussian)

    def specify(self, sample: Sample, basis: Basis) -> LikelihoodSpecification:
        return self._adopt(ExponentialSettings(Gaussian(), self.weightless).specify(sample, basis))

    def _adopt(self, gaussian: LikelihoodSpecification) -> LikelihoodSpecification:
        sample = gaussian.sample
        has_constant = self.constant is not None or sample.absorbed is not None
        df_model = sample.width + sample.absorbed_df - has_constant
        parameters = gaussian.parameters._replace(df_model=df_model)
        return replace(gaussian, settings=self, parameters=parameters)


def _find_constant(sample: Sample, basis: Basis) -> Array | None:
    if sample.absorbed is not None:
        return None
    (column,) = basis.constants
    if column != NO_CONSTANT:
        return basis.matrix @ axes(sample.width, [column])[:, 0]
    theta, unexplained = regress_ones(sample, basis)
    return basis.matrix @ theta if unexplained < _SPANS_CONSTANT else None


@saved_as("least_squares", **LIKELIHOOD_KEYS)
@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class LeastSquares(MaximumLikelihood):
    """The normal likelihood, whose tests estimate the error variance afresh."""

    def criterion(self, spec: LikelihoodSpecification, parts: LikelihoodParts) -> Likelihood:
        return NormalLikelihood(parts)


def _specify(inputs: Inputs) -> LikelihoodSpecification:
    sample = read_regression_sample(inputs)
    return LeastSquaresSettings(count_weightless(sample)).build(sample, inputs.collinear)


class WLS(LikelihoodModel[LinearResults], tag="wls"):
    """Weighted least squares, accurate however ill-conditioned the columns are.

    Parameters
    ----------
    endog : array or series
    exog : array or frame
        The regressors, which are not copied. No constant is added; see `add_constant`.
    weights : array, optional
        A row's error variance is divided by its weight.
    offset : array, optional
        Added to the linear predictor.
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

    _results_class = LinearResults
    _absorbs = True
    _conventions = FitConventions(
        dict.fromkeys([*OPTIMISERS, "pinv", "qr"], LeastSquares), nonrobust_use_t=True
    )

    def __init__(
        self,
        endog: Data,
        exog: Data,
        weights: Data = None,
        *,
        offset: Data = None,
        absorb: Data = None,
        **common: Unpack[CommonKeywords],
    ) -> None:
        vectors = {"endog": endog, "offset": offset, "var_weights": weights}
        self._spec = _specify(self._inputs({"exog": exog}, vectors, common).absorbing(absorb))

    @classmethod
    def _batch_plan(cls) -> BatchPlan:
        return exponential_batch_plan(Gaussian())._replace(is_least_squares=True)

    @property
    def k_constant(self) -> int:
        """1 if the columns, or absorbed effects, span a constant; else 0."""
        sample = self._spec.sample
        return sample.width + sample.absorbed_df - self._spec.parameters.df_model


class OLS(WLS, tag="ols"):
    """Ordinary least squares, accurate however ill-conditioned the columns are.

    Parameters
    ----------
    endog : array or series
    exog : array or frame
        The regressors, which are not copied. No constant is added; see `add_constant`.
    offset : array, optional
        Added to the linear predictor.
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

    def __init__(
        self,
        endog: Data,
        exog: Data,
        *,
        offset: Data = None,
        absorb: Data = None,
        **common: Unpack[CommonKeywords],
    ) -> None:
        vectors = {"endog": endog, "offset": offset}
        self._spec = _specify(self._inputs({"exog": exog}, vectors, common).absorbing(absorb))
