"""Results of models fitted by maximum likelihood."""

import math
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from fastlogit._base.predicting import responses_for
from fastlogit._base.predicting_results import PredictingResults
from fastlogit._base.results import Report, overall_lines, stored
from fastlogit._core import core
from fastlogit._data.sample import ABSENT
from fastlogit._data.sources.base import Chunk
from fastlogit._estimation.absorbed.profile import ProfileLikelihood
from fastlogit._estimation.problem import Fit
from fastlogit._estimation.response import Response
from fastlogit._inference.distributions import upper_tail
from fastlogit._inference.effects.absorbed import AbsorbedAverages
from fastlogit._inference.effects.levels import is_linear
from fastlogit._inference.effects.prediction import predict_rows
from fastlogit._inference.testing.result import chi2_or_f_test
from fastlogit._util.tables import Line
from fastlogit._util.types import Array, Labelled

from .deviance import LEAST_VARIANCE, deviance, log_likelihood, outcome_share, saturated_values
from .estimators import MaximumLikelihood
from .specification import LikelihoodSpecification

if TYPE_CHECKING:
    from .model import LikelihoodModel


class LikelihoodResults(PredictingResults):
    """A fitted likelihood model: everything in `PredictingResults`, with measures of fit."""

    model: "LikelihoodModel[LikelihoodResults]"
    _spec: LikelihoodSpecification
    _estimator: MaximumLikelihood

    @stored("kernel_value")
    def _value(self) -> float:
        """The sum of the model's loss at the estimate."""
        if self._estimator.maximises_likelihood:
            return self._fit.value
        return self._spec.value(self._fit.theta)

    @stored("null_kernel_value")
    def _null_value(self) -> float:
        """Its greatest sum with constants alone."""
        return self.model._spec.null_value()

    def _log_likelihood(self, value: float) -> float:
        spec = self._spec
        dispersion = self._fit.dispersion
        if spec.kernel.loss == "gaussian" and self._estimator.scale is None:
            # As in statsmodels and R, the variance is then its maximum likelihood estimate.
            dispersion = deviance(spec, value) / (self.df_resid + self._problem.df_used)
        if self._estimator.estimates_dispersion(spec):
            # It is a weighted sum over a count of rows, so it grows with the sampling weights.
            dispersion /= self._spec.sample.mean_sampling_weight
        return log_likelihood(spec, value, dispersion)

    def _information_criterion(self, penalty: float) -> float:
        """Return -2 llf plus a penalty for each parameter.

        Sampling weights are scaled to a mean of 1, and each parameter counts by its design effect:
        its robust variance over the model's own (Lumley and Scott, 2015).
        """
        count: float = self._problem.df_used
        if "sample_weights" in self._spec.sample.vectors:
            count = self._design_effects + self._spec.sample.absorbed_df
        return penalty * count - 2 * self.llf / self._spec.sample.mean_sampling_weight

    @property
    def _design_effects(self) -> float:
        """The sum of the design effects, for weights scaled to a mean of 1."""
        fit = self._fit
        trace = np.trace(np.linalg.solve(fit.bread, self._covariance.matrix)) / fit.dispersion
        is_estimated = self._estimator.estimates_dispersion(self._spec)
        return float(trace if is_estimated else trace / self._spec.sample.mean_sampling_weight)

    @stored("llf")
    def llf(self) -> float:
        """The log-likelihood."""
        return self._log_likelihood(self._value)

    @stored("llnull")
    def llnull(self) -> float:
        """The log-likelihood with constants alone, keeping any offset and weights."""
        return self._log_likelihood(self._null_value)

    @property
    def llr(self) -> float:
        """The likelihood-ratio statistic against the model with constants alone."""
        return 2 * (self.llf - self.llnull)

    @property
    def llr_pvalue(self) -> float:
        """The p-value of `llr`."""
        return float(upper_tail(max(self.llr, 0), self.df_model)) if self.df_model else math.nan

    @property
    def prsquared(self) -> float:
        """McFadden's pseudo R-squared."""
        return 1 - self.llf / self.llnull

    @property
    def aic(self) -> float:
        """Akaike's information criterion; with `sample_weights`, its design-based form."""
        return self._information_criterion(2)

    @property
    def bic(self) -> float:
        """Schwarz's information criterion; with `sample_weights`, adjusted as `aic` is."""
        return self._information_criterion(math.log(self.nobs))

    @property
    def fittedvalues(self) -> Labelled:
        """The linear predictor without offsets, as in statsmodels' discrete models."""
        sample = self._spec.sample
        linear = responses_for(self._spec, "linear")
        offset = sample.column("offset")
        source = self.model._spec.sample.source
        if offset != ABSENT:
            source = source.select([0.0 if j == offset else j for j in range(sample.table_width)])
        if self._fit.effects is not None:
            source = sample.plus_effects([offset], self._fit.effects, source)
        responses = [each.with_kernel(offsets=[offset], exposure=ABSENT) for each in linear]
        return predict_rows(responses, source, self._fit.theta, sample.by_row)

    def _absorbed_averages(self, response: Response) -> AbsorbedAverages | None:
        problem = self._problem
        if not isinstance(problem, ProfileLikelihood) or is_linear(response.kernel):
            return None
        settings = self._covariance.settings
        if settings.adjustment:
            raise NotImplementedError(
                f"average effects with absorbed effects have no {settings.name} errors. Use "
                "get_robustcov_results('cluster', groups=...) first."
            )
        return AbsorbedAverages(problem, self._fit, settings, self._working_estimate.df)

    def _all_rows(self) -> Chunk:
        return self._spec.sample.source.in_memory("a residual for each row").chunk()

    @property
    def resid_generalized(self) -> Labelled:
        """The derivative of each row's log-likelihood in its first linear predictor."""
        table = self._all_rows().table
        _, gradients, _ = core.row_terms(self._spec.kernel, table, self._fit.theta, 1)
        return self._spec.sample.by_row(gradients[0])

    def _fit_under(self, kind: str) -> tuple[MaximumLikelihood, Fit[Any]]:
        estimator = self._estimator
        fit = self._fit
        information = self.model._conventions.information(kind)
        if estimator.information_given or estimator.information == information:
            return estimator, fit
        estimator = replace(estimator, information=information)
        bread = estimator.problem(self.model._spec, fit).equations(fit.theta).bread
        return estimator, fit._replace(bread=bread, model_cov=bread * fit.dispersion)

    def _overall_test(self) -> list[Line]:
        # The LR test assumes that the likelihood is right, which a robust covariance doubts.
        is_likelihood = self.cov_type == "nonrobust" and self._estimator.maximises_likelihood
        if not (is_likelihood and self._spec.has_constants and self.df_model):
            return super()._overall_test()
        return overall_lines("LR", chi2_or_f_test("", "", max(self.llr, 0), self.df_model))

    def _report(self, alpha: float) -> Report:
        lines: list[Line] = [("Converged", self.converged), ("Log-likelihood", self.llf)]
        if self._spec.has_constants and self.df_model:
            lines += [("Null log-likelihood", self.llnull), ("Pseudo R-squared", self.prsquared)]
        lines += [*self._overall_test(), ("AIC", self.aic), ("BIC", self.bic)]
        return Report(fit_lines=lines)


class MeanResults(LikelihoodResults):
    """A fitted model whose variance follows from its mean, with the usual residuals."""

    def _outcome_and_mean(self) -> tuple[Array, Array]:
        mean = np.asarray(self.predict())
        return outcome_share(self._spec.sample, self._all_rows()), mean

    def _root_weights(self) -> Array:
        return np.sqrt(self._all_rows().product(self._spec.sample.precisions))

    @property
    def resid_response(self) -> Labelled:
        """The outcome less its predicted mean."""
        y, mean = self._outcome_and_mean()
        return self._spec.sample.by_row(y - mean)

    @property
    def resid(self) -> Labelled:
        """The same as `resid_response`."""
        return self.resid_response

    @property
    def resid_pearson(self) -> Labelled:
        """The response residuals over their standard deviations, at a dispersion of 1."""
        assert self._spec.density_at is not None, "MeanResults need a density_at"
        y, mean = self._outcome_and_mean()
        variance = self._spec.density_at(self._fit.theta).variance(mean)
        spread = np.sqrt(np.maximum(variance, LEAST_VARIANCE))
        return self._spec.sample.by_row((y - mean) * self._root_weights() / spread)

    @property
    def resid_dev(self) -> Labelled:
        """The signed roots of each row's share of the deviance."""
        theta = self._fit.theta
        y, mean = self._outcome_and_mean()
        values, _, _ = core.row_terms(self._spec.kernel, self._all_rows().table, theta, 0)
        shortfall = np.maximum(saturated_values(self._spec, theta, y) - values, 0)
        roots = np.sqrt(2 * shortfall) * self._root_weights()
        return self._spec.sample.by_row(np.sign(y - mean) * roots)
