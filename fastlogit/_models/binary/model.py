"""Models of a yes-or-no outcome."""

import math
from functools import cached_property
from typing import Any, ClassVar

from fastlogit._base.likelihood_model import LikelihoodModel
from fastlogit._base.likelihood_results import BinaryResults
from fastlogit._data.scan import TOTAL
from fastlogit._estimation.batch import BatchPlan
from fastlogit._estimation.kernel import Kernel
from fastlogit._estimation.likelihood import Likelihood
from fastlogit._estimation.response import Response
from fastlogit._util.types import Array, Data
from fastlogit.families import Binomial, Family

from .firth import FirthLikelihood


def binary_index(link: str, share: float) -> float:
    """Return the index at which a link gives about this probability."""
    share = min(max(share, 1e-9), 1 - 1e-9)
    if link == "cloglog":
        return math.log(-math.log1p(-share))
    if link == "loglog":
        return -math.log(-math.log(share))
    return math.log(share / (1 - share)) * (0.55 if link == "probit" else 1)


class BinaryModel(LikelihoodModel):
    """P(y = 1) = F(x'b + offset).

    Parameters
    ----------
    endog : array or series
        Two levels of any type. The later one, in sorted or categorical order, is the event.
    exog : array or frame
        The regressors, which are not copied. No constant is added; see `add_constant`.
    offset : array, optional
        Added to the index.
    freq_weights, sample_weights : array, optional
        How many observations each row stands for; or sampling weights, which imply a robust
        covariance.
    missing, collinear : {"raise", "drop"}
        What to do with rows that have a missing value, and columns that earlier ones explain.
    """

    _link: ClassVar[str]
    _results = BinaryResults
    _remedy = 'Drop or merge the columns, or use Logit with fit(method="firth").'

    def __init__(self, endog: Data, exog: Data, offset: Data = None, **common: Any) -> None:
        kind = "share" if self._link == "logit" else "binary"
        self._read_data({"exog": exog}, {"endog": endog, "offset": offset}, common, {"endog": kind})

    @classmethod
    def _batch_plan(cls) -> BatchPlan:
        takes_shares = cls._link == "logit"
        return BatchPlan(
            cls._link, (0, 1, not takes_shares), "from 0 to 1" if takes_shares else "0 or 1"
        )

    @property
    def _is_fractional(self) -> bool:
        return self._sample.vectors["endog"].levels is None

    @cached_property
    def _kernel(self) -> Kernel:  # type: ignore[override]
        return self._make_kernel(self._link, levels=2)

    def _intercepts(self) -> list[float]:
        share = self._sample.fact(TOTAL, "endog") / self._sample.rows
        return [binary_index(self._link, share) - self._mean_offset()]

    def _responses(self, which: str) -> list[Response]:
        return [self._probability(None, 1)] if which == "mean" else super()._responses(which)

    def _family_at(self, theta: Array) -> Family:
        return Binomial()

    def _facts(self) -> list[tuple[str, Any]]:
        return [("Event", "share" if self._is_fractional else str(self._levels[1]))]

    def _notes(self) -> list[str]:
        fractional = "The outcome is a share, so this is a quasi-likelihood: use robust errors."
        return super()._notes() + [fractional] * self._is_fractional


class Logit(BinaryModel):
    """Logistic regression: P(y = 1) = 1 / (1 + exp(-x'b)).

    The arguments are those of `BinaryModel`; `endog` may also hold shares between 0 and 1.
    ``fit(method="firth")`` maximises Firth's (1993) penalised likelihood, which has a finite
    maximum even under separation.
    """

    _link = "logit"
    _methods = ("firth",)

    def _problem(self, options: dict[str, Any], kind: type[Likelihood] = Likelihood) -> Likelihood:
        return super()._problem(options, FirthLikelihood if options["method"] == "firth" else kind)

    def _title(self, options: dict[str, Any]) -> str:
        return "Firth logit results" if options["method"] == "firth" else "Logit results"


class Probit(BinaryModel):
    """Probit regression: P(y = 1) = Phi(x'b). The arguments are those of `BinaryModel`."""

    _link = "probit"


class CLogLog(BinaryModel):
    """P(y = 1) = 1 - exp(-exp(x'b)). The arguments are those of `BinaryModel`."""

    _link = "cloglog"


class LogLog(BinaryModel):
    """P(y = 1) = exp(-exp(-x'b)), the Gumbel model. The arguments are those of `BinaryModel`."""

    _link = "loglog"
