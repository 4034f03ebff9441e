"""Models of counts."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from fastlogit import families
from fastlogit._base.likelihood_results import MeanResults
from fastlogit._data.sources.base import Chunk
from fastlogit._estimation.basis import pilot_rows
from fastlogit._estimation.batch import BatchPlan
from fastlogit._estimation.coordinates import EXPONENTIAL
from fastlogit._estimation.kernel import Kernel
from fastlogit._models.glm.exponential import ExponentialModel, batch_plan
from fastlogit._util.errors import check_choice
from fastlogit._util.types import Array, Data


class Poisson(ExponentialModel):
    """Counts with the mean exposure exp(x'b + offset).

    Parameters
    ----------
    endog : array or series
        Not negative. It need not be whole: with a robust covariance this is Poisson
        pseudo-maximum likelihood.
    exog : array or frame
    offset, exposure : array, optional
    var_weights : array, optional
        A row's log-likelihood is multiplied by its weight.
    freq_weights, sample_weights, missing, collinear
        As for `Logit`.
    """

    _results = MeanResults

    def __init__(
        self,
        endog: Data,
        exog: Data,
        offset: Data = None,
        exposure: Data = None,
        *,
        var_weights: Data = None,
        **common: Any,
    ) -> None:
        vectors = {
            "endog": endog,
            "offset": offset,
            "exposure": exposure,
            "var_weights": var_weights,
        }
        self._read_data({"exog": exog}, vectors, common, family=families.Poisson()._state())

    @classmethod
    def _batch_plan(cls) -> BatchPlan:
        return batch_plan(families.Poisson())


class NegativeBinomial(ExponentialModel):
    """Counts with the variance mean + alpha mean^2 (NB2); alpha is the last parameter.

    The arguments are those of `Poisson`. `loglike_method` can only be "nb2".
    """

    _results = MeanResults
    _tail, _tail_names = EXPONENTIAL, ("alpha",)

    def __init__(
        self,
        endog: Data,
        exog: Data,
        loglike_method: str = "nb2",
        offset: Data = None,
        exposure: Data = None,
        *,
        var_weights: Data = None,
        **common: Any,
    ) -> None:
        check_choice("loglike_method", loglike_method, ["nb2"])
        vectors = {
            "endog": endog,
            "offset": offset,
            "exposure": exposure,
            "var_weights": var_weights,
        }
        # The kernel leaves out the same term as Poisson's does.
        self._read_data({"exog": exog}, vectors, common, family=families.Poisson()._state())

    @cached_property
    def _kernel(self) -> Kernel:  # type: ignore[override]
        return self._make_kernel("negative_binomial")

    @property
    def _unit(self) -> float:
        return self._sample.mean_weight * min(self._scales[2], 1)

    def _intercepts(self) -> list[float]:
        return [*super()._intercepts(), 0.0]

    def _start(self) -> Array:
        """Fit a Poisson to some rows, and take alpha from its squared residuals."""
        start, rows = (
            super()._start(),
            pilot_rows(self._sample.source, 200 * self._sample.width + 5000),
        )
        kernel = self._kernel._replace(loss="poisson", predictors=self._kernel.predictors[:1])
        poisson = kernel.maximise(rows, start[:-1], 25, 1e-2, self._unit)
        if not poisson.converged:
            return start
        (response,), start[:-1] = self._responses("mean"), poisson.theta

        def moments(chunk: Chunk) -> Array:
            y, mean = self._outcome(chunk), response.values(chunk.table, start)
            return np.array(
                [((y - mean) ** 2 - y) / np.maximum(mean, 1e-100), mean]
            ) @ chunk.product(kernel.weights)

        excess, total = rows.total(moments, kernel.cost)
        start[-1] = math.log(np.clip(excess / total, 0.1 / (1 + self._scales[2]), 100))
        return start

    def _family_at(self, theta: Array) -> families.Family:
        return families.NegativeBinomial(alpha=math.exp(theta[-1]))

    def _saturated(self, y: Array, theta: Array) -> Array:
        family, one = self._family_at(theta), np.ones(())
        return family._saturated(y) + family._constant(y, one) - self._family._constant(y, one)

    def _last_ran_off(self, theta: Array) -> str | None:
        if theta[-1] > 0:
            return None
        return (
            "alpha has run to 0, as the counts show no overdispersion. The other estimates are "
            "Poisson's, and alpha has no standard error."
        )
