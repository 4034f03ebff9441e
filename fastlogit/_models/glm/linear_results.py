"""Results of least squares."""

import math
from functools import cached_property
from typing import TYPE_CHECKING, cast

import numpy as np

from fastlogit._base.likelihood.results import MeanResults
from fastlogit._base.likelihood.specification import LikelihoodSpecification
from fastlogit._base.model import specification_of
from fastlogit._base.results import Report, overall_lines, stored
from fastlogit._base.specification import NewData
from fastlogit._estimation.absorbed.within import within
from fastlogit._inference.effects.prediction import LinearPrediction
from fastlogit._inference.testing.hypothesis import all_but_constant
from fastlogit._inference.testing.result import TestResult, chi2_or_f_test
from fastlogit._optimize import low_rank
from fastlogit._util.types import Data, Labelled

from .results import MEAN_HEADINGS

if TYPE_CHECKING:
    from .linear import WLS, LeastSquaresSettings


class LinearResults(MeanResults):
    """A fitted `OLS` or `WLS`."""

    model: "WLS"
    _settings: "LeastSquaresSettings"
    _prediction_headings = MEAN_HEADINGS

    @property
    def ssr(self) -> float:
        """The weighted sum of squared residuals."""
        return max(-2 * self._fit.value, 0.0)

    @property
    def centered_tss(self) -> float:
        """The weighted sum of squares about the mean."""
        return -2 * self._null_value

    @stored("uncentered_tss")
    def uncentered_tss(self) -> float:
        """The weighted sum of squares about 0."""
        # The model's own specification has no fitted effects in its offset.
        spec = cast(LikelihoodSpecification, specification_of(self.model))
        return -2 * spec.value(np.zeros_like(self._fit.theta))

    @property
    def ess(self) -> float:
        """The sum of squares explained: about the mean if there is a constant, else about 0."""
        return (self.centered_tss if self.model.k_constant else self.uncentered_tss) - self.ssr

    @property
    def scale(self) -> float:
        """The error variance, `ssr` over `df_resid`."""
        return self._fit.dispersion

    mse_resid = scale

    @property
    def _error_variance(self) -> float | None:
        return self.scale if self._covariance.settings.kind == "nonrobust" else None

    @property
    def rsquared(self) -> float:
        """The share of the sum of squares that is explained."""
        total = self.ess + self.ssr
        return self.ess / total if total > 0 else math.nan

    @stored("rsquared_within")
    def _rsquared_within(self) -> float:
        sample = specification_of(self.model).sample
        if sample.absorbed is None:
            return math.nan
        total = within(sample).products[-1, -1]
        return float(1 - self.ssr / total) if total > 0 else math.nan

    @property
    def rsquared_within(self) -> float:
        """The share that the slopes explain of what absorbed effects leave; else `rsquared`."""
        return self.rsquared if self._spec.sample.absorbed is None else self._rsquared_within

    @property
    def rsquared_adj(self) -> float:
        """R-squared, adjusted for the degrees of freedom."""
        if not self.df_resid:
            return math.nan
        return 1 - (1 - self.rsquared) * (self.df_resid + self.df_model) / self.df_resid

    @cached_property
    def _slopes_test(self) -> TestResult:
        has_offset = "offset" in self._spec.sample.vectors
        is_classical = self._error_variance is not None and self._error_variance > 0
        if len(self._params) > low_rank.LARGE and is_classical and not has_offset:
            # The sums of squares give the same statistic, without a matrix of restrictions.
            ratio = self.ess / self.df_model / self.scale
            return chi2_or_f_test("F test", "all slopes = 0", ratio, self.df_model, self.df_resid)
        return self.f_test(all_but_constant(self._settings.constant, len(self._params)))

    @property
    def fvalue(self) -> float:
        """The F statistic for all slopes being 0, under the fit's covariance."""
        return self._slopes_test.statistic if self.df_model else math.nan

    @property
    def f_pvalue(self) -> float:
        """The p-value of `fvalue`."""
        return self._slopes_test.pvalue if self.df_model else math.nan

    @property
    def fittedvalues(self) -> Labelled:
        """The predictions."""
        return self.predict()

    @property
    def wresid(self) -> Labelled:
        """The residuals times the roots of their weights."""
        return super().resid_pearson

    @property
    def resid_pearson(self) -> Labelled:
        """The weighted residuals over their estimated standard deviation."""
        return self.wresid / math.sqrt(self.scale)

    def get_prediction(
        self,
        exog: Data = None,
        transform: bool = True,
        *,
        which: str = "mean",
        average: bool = False,
        **columns: Data,
    ) -> LinearPrediction:
        """Predict with standard errors, and intervals for the mean and for a new observation.

        Parameters
        ----------
        exog : array, frame or mapping, optional
            The new regressors, or for a formula its variables. By default the rows fitted.
        transform : bool
            Pass the data through the formula. If False, `exog` holds the formula's columns.
        which : {"mean", "linear"}
            The two are the same here.
        average : bool
            Give the mean over the rows.
        **columns
            An `offset`, if the model has one.
        """
        request = self._prediction_request(NewData(exog, columns, transform), which, average)
        return LinearPrediction(request, self.scale)

    def _report(self, alpha: float) -> Report:
        lines = [
            ("Df residuals", self.df_resid),
            ("R-squared", self.rsquared),
            ("Adj. R-squared", self.rsquared_adj),
            *([("Within R-squared", self.rsquared_within)] if self._spec.sample.absorbed else []),
            *(overall_lines("Wald", self._slopes_test) if self.df_model else []),
            ("Log-likelihood", self.llf),
            ("AIC", self.aic),
            ("BIC", self.bic),
        ]
        return Report(fit_lines=lines)
