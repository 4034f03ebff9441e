"""Results of the models of one binary outcome."""

from typing import TYPE_CHECKING, Self

import numpy as np

from fastlogit._base.likelihood.results import MeanResults
from fastlogit._base.likelihood.specification import LikelihoodSpecification
from fastlogit._base.model import specification_of
from fastlogit._base.predicting import responses_for
from fastlogit._base.results import Report
from fastlogit._data.sources.base import Chunk
from fastlogit._estimation.response import Response
from fastlogit._inference.covariance.sandwich import estimate_covariance
from fastlogit._inference.effects.absorbed import AbsorbedAverages
from fastlogit._util.errors import check_count, check_share
from fastlogit._util.types import Array

from .bias import BiasCorrected, BiasTerms
from .firth import Firth

if TYPE_CHECKING:
    from .model import BinaryModel, BinarySettings

_LARGE_GROUPS = 100  # observations for each absorbed effect, at which its bias is about 1%


class BinaryResults(MeanResults):
    """A fitted `Logit`, `Probit`, `CLogLog` or `LogLog`."""

    model: "BinaryModel"
    _settings: "BinarySettings"

    def pred_table(self, threshold: float = 0.5) -> Array:
        """Return weighted counts of actual outcomes (rows) against predicted ones (columns).

        Parameters
        ----------
        threshold : float
            The event is predicted where its probability is above this.
        """
        check_share("threshold", threshold)
        (response,) = responses_for(self._spec, "mean")
        sample = self._spec.sample
        theta = self._fit.theta

        def counts(chunk: Chunk) -> Array:
            y = chunk.column(sample.column("endog"))
            predicted = response.values(chunk.table, theta) > threshold
            weight = chunk.product(sample.population_weights)
            return np.array([np.bincount(predicted, weight * share, 2) for share in (1 - y, y)])

        return sample.source.total(counts, response.kernel.cost)

    def bias_corrected(self, lags: int = 0) -> Self:
        """Return the fit corrected for the bias that comes of estimating absorbed effects.

        This is Fernández-Val and Weidner's (2016) analytical correction, for logit and probit.
        The result's `marginal_effects` are corrected too.

        Parameters
        ----------
        lags : int
            0 if the regressors are strictly exogenous. With a lagged outcome among them, try 1 to
            4. The first absorbed factor is then the individual, whose rows must be in time order.
        """
        spec = specification_of(self.model)
        assert isinstance(spec, LikelihoodSpecification)
        sample = spec.sample
        lags = check_count("lags", lags, 0)
        refusals = {
            "absorbed effects": sample.absorbed is None,
            "a logit or a probit": self._settings.link not in ("logit", "probit"),
            "an outcome of two levels, not a share": sample.vectors["endog"].levels is None,
            "a fit without sample_weights": "sample_weights" in sample.vectors,
            "a fit without freq_weights, if it has lags": lags and sample.weights,
            "a fit that has converged": not self.converged,
            "a fit that is not corrected yet": isinstance(self._estimator, BiasCorrected),
        }
        for need, is_lacking in refusals.items():
            if is_lacking:
                raise ValueError(f"bias_corrected needs {need}")
        estimator = BiasCorrected(information="expected", information_given=True, lags=lags)
        fit = estimator.corrected(spec, self._fit)
        settings = self._covariance.settings.reset()
        covariance = estimate_covariance(estimator.problem(spec, fit), fit, settings)
        return type(self)(self.model, estimator, fit, covariance, self.use_t)

    def _absorbed_averages(self, response: Response) -> AbsorbedAverages | None:
        averages = super()._absorbed_averages(response)
        if averages is None or not isinstance(self._estimator, BiasCorrected):
            return averages
        terms = BiasTerms(averages.problem, self._fit.theta, self._estimator.lags)
        return averages._replace(bias=terms.of_effects)

    def _bias_notes(self) -> list[str]:
        sample = self._spec.sample
        if sample.absorbed is None or isinstance(self._estimator, BiasCorrected):
            return []
        size = sample.nobs / sample.absorbed_df
        if size >= _LARGE_GROUPS:
            return []
        remedies = "Use bias_corrected(), or for a logit with one factor ConditionalLogit."
        if self._settings.link not in ("logit", "probit"):
            remedies = "Logit and Probit offer bias_corrected()."
        return [
            f"With {size:.1f} observations for each absorbed effect, the slopes are biased away "
            f"from 0, by about one part in that number. {remedies}"
        ]

    @property
    def _title(self) -> str:
        if isinstance(self._estimator, Firth):
            return "Firth logit results"
        return "Logit results" if self._settings.link == "logit" else super()._title

    def _report(self, alpha: float) -> Report:
        report = super()._report(alpha)._replace(closing_notes=self._bias_notes())
        levels = self._spec.sample.vectors["endog"].levels
        if levels is not None:
            return report._replace(model_lines=[("Event", str(levels[1]))])
        note = "The outcome is a share, so this is a quasi-likelihood: use robust errors."
        return report._replace(model_lines=[("Event", "share")], model_notes=[note])
