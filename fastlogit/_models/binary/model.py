"""Models of a yes-or-no outcome."""

import math
from dataclasses import dataclass
from functools import partial
from typing import ClassVar, Unpack

from fastlogit._base.likelihood.distribution import LinkDistribution
from fastlogit._base.likelihood.estimators import MaximumLikelihood
from fastlogit._base.likelihood.model import OPTIMISERS, FitConventions, LikelihoodModel
from fastlogit._base.likelihood.specification import (
    Advice,
    LikelihoodSpecification,
    bind_loss,
    event_probability,
    likelihood_parameters,
    linear_predictor,
    mean_offset,
)
from fastlogit._base.model import CommonKeywords, read_regression_sample
from fastlogit._base.specification import ModelSettings, Predictions
from fastlogit._data.inputs import LevelKind
from fastlogit._data.sample import Sample
from fastlogit._estimation.basis import Basis
from fastlogit._estimation.batch import BatchPlan, Support
from fastlogit._saving.records import saved_as
from fastlogit._util.types import Data
from fastlogit.families import Binomial
from fastlogit.families._density import density_of

from .firth import Firth
from .results import BinaryResults

# A share is kept this far from 0 and 1, so that its start is finite.
_LEAST_SHARE = 1e-9
# A probit coefficient is about this times a logit's: the ratio of the two standard deviations.
_PROBIT_PER_LOGIT = 0.55

_PREDICTIONS = Predictions({"mean": event_probability, "linear": linear_predictor})
_ADVICE = Advice(remedy='Drop or merge the columns, or use Logit with fit(method="firth").')
_BINOMIAL = density_of(Binomial())


def starting_intercept(link: str, share: float) -> float:
    """Return the linear predictor at which a link gives about this probability."""
    share = min(max(share, _LEAST_SHARE), 1 - _LEAST_SHARE)
    if link == "cloglog":
        return math.log(-math.log1p(-share))
    if link == "loglog":
        return -math.log(-math.log(share))
    log_odds = math.log(share / (1 - share))
    return _PROBIT_PER_LOGIT * log_odds if link == "probit" else log_odds


@saved_as("binary_settings", link="link")
@dataclass(frozen=True, eq=False, repr=False)
class BinarySettings(ModelSettings[LikelihoodSpecification]):
    """P(y = 1) = F(x'b + offset), where the link names the compiled loss of F."""

    link: str

    def specify(self, sample: Sample, basis: Basis) -> LikelihoodSpecification:
        kernel = bind_loss(self.link, sample, basis, levels=2)
        intercept = starting_intercept(self.link, sample.mean("endog")) - mean_offset(sample)
        return LikelihoodSpecification(
            settings=self,
            sample=sample,
            basis=basis,
            kernel=kernel,
            partial_density=None,
            parameters=likelihood_parameters(sample, basis, kernel),
            intercepts=[intercept],
            predictions=_PREDICTIONS,
            advice=_ADVICE,
            density_at=lambda theta: _BINOMIAL,
        )


class BinaryModel(LinkDistribution, LikelihoodModel[BinaryResults]):
    """The base class of the four binary models, which differ only in their link."""

    _results_class = BinaryResults
    _absorbs = True
    _link: ClassVar[str]

    def __init__(
        self,
        endog: Data,
        exog: Data,
        offset: Data = None,
        *,
        absorb: Data = None,
        **common: Unpack[CommonKeywords],
    ) -> None:
        kind: LevelKind = "share" if self._link == "logit" else "binary"
        vectors = {"endog": endog, "offset": offset}
        inputs = self._inputs({"exog": exog}, vectors, common, {"endog": kind})
        inputs = inputs.absorbing(absorb, (0, 1))
        sample = read_regression_sample(inputs)
        self._spec = BinarySettings(self._link).build(sample, inputs.collinear)

    @property
    def _distribution(self) -> str:
        return self._link

    @classmethod
    def _batch_plan(cls) -> BatchPlan:
        if cls._link == "logit":
            return BatchPlan("logit", Support(0, 1, is_whole=False), "from 0 to 1")
        return BatchPlan(cls._link, Support(0, 1, is_whole=True), "0 or 1")


class Logit(BinaryModel, tag="logit"):
    """Logistic regression: P(y = 1) = 1 / (1 + exp(-x'b)).

    ``fit(method="firth")`` maximises Firth's (1993) penalised likelihood, which has a finite
    maximum even under separation.

    Parameters
    ----------
    endog : array or series
        Two levels of any type, of which the later in sorted or categorical order is the event.
        Or shares between 0 and 1.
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

    _link = "logit"
    _conventions = FitConventions(
        dict.fromkeys(OPTIMISERS, MaximumLikelihood)
        | {"firth": partial(Firth, follows_weights=True)}
    )


class Probit(BinaryModel, tag="probit"):
    """Probit regression: P(y = 1) = Phi(x'b).

    Parameters
    ----------
    endog : array or series
        Two levels of any type, of which the later in sorted or categorical order is the event.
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

    _link = "probit"


class CLogLog(BinaryModel, tag="cloglog"):
    """Complementary log-log regression: P(y = 1) = 1 - exp(-exp(x'b)).

    Parameters
    ----------
    endog : array or series
        Two levels of any type, of which the later in sorted or categorical order is the event.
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

    _link = "cloglog"


class LogLog(BinaryModel, tag="loglog"):
    """The Gumbel model: P(y = 1) = exp(-exp(-x'b)).

    Parameters
    ----------
    endog : array or series
        Two levels of any type, of which the later in sorted or categorical order is the event.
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

    _link = "loglog"
