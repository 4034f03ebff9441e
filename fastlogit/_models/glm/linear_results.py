"""Results of least squares."""

import math
from typing import Any

import numpy as np

from fastlogit._base.likelihood_results import MeanResults
from fastlogit._base.results import stored
from fastlogit._inference.distributions import critical_value
from fastlogit._inference.effects.prediction import Prediction
from fastlogit._inference.testing.result import TestResult
from fastlogit._util.types import Array, Labelled


class LinearPrediction(Prediction):
    """A `Prediction` that also has intervals for a new observation of weight 1."""

    def __init__(self, results: Any, *arguments: Any) -> None:
        super().__init__(results, *arguments)
        self.se_obs = np.sqrt(self.se**2 + results.scale)

    def conf_int(self, alpha: float = 0.05, obs: bool = False) -> Array:
        """Return limits for the mean, or with `obs` for a new observation."""
        if not obs:
            return super().conf_int(alpha)
        half = critical_value(alpha, self._df) * self.se_obs
        return np.column_stack([self.predicted - half, self.predicted + half])

    def _figures(self, alpha: float) -> dict[str, Array]:
        limits = self.conf_int(alpha, obs=True)
        return super()._figures(alpha) | {
            "obs_ci_lower": limits[:, :1],
            "obs_ci_upper": limits[:, 1:],
        }


def all_but_constant(constant: Array | None, size: int) -> Array:
    """Return restrictions under which the regressors add up to a constant, or else to 0."""
    if constant is None:
        return np.eye(size)
    pivot = np.abs(constant).argmax()
    return np.delete(
        np.eye(size) - np.outer(constant / constant[pivot], np.eye(size)[pivot]), pivot, 0
    )


class LinearResults(MeanResults):
    """A fitted least-squares model."""

    _prediction = LinearPrediction
    _prediction_columns = ("mean", "mean_se", "mean_ci_lower", "mean_ci_upper")

    @property
    def ssr(self) -> float:
        """The weighted sum of squared residuals."""
        return max(-2 * self._fit.value, 0.0)

    _lack_of_fit = ssr

    @property
    def centered_tss(self) -> float:
        """The weighted sum of squares about the mean."""
        return -2 * self._null_value

    @stored
    def uncentered_tss(self) -> float:
        """The weighted sum of squares about 0."""
        return -2 * self.model._value(0 * self._fit.theta)

    @property
    def ess(self) -> float:
        """The sum of squares explained: about the mean if there is a constant, else about 0."""
        return (self.centered_tss if self.model.k_constant else self.uncentered_tss) - self.ssr

    @property
    def scale(self) -> float:
        """The error variance, `ssr` over `df_resid`."""
        return self._fit.options["scale"]

    mse_resid = scale

    @property
    def _error_variance(self) -> float | None:
        return self.scale if self._kind == "nonrobust" else None

    @property
    def rsquared(self) -> float:
        """The share of the sum of squares that is explained."""
        return self.ess / (self.ess + self.ssr) if self.ess + self.ssr > 0 else math.nan

    @property
    def rsquared_adj(self) -> float:
        """R-squared, adjusted for the degrees of freedom."""
        spare = self.df_resid
        return 1 - (1 - self.rsquared) * (spare + self.df_model) / spare if spare else math.nan

    def _overall(self) -> TestResult:
        return self.f_test(all_but_constant(self.model._constant, len(self._values)))

    @property
    def fvalue(self) -> float:
        """The F statistic for all slopes being 0, under the fit's covariance."""
        return self._overall().statistic if self.df_model else math.nan

    @property
    def f_pvalue(self) -> float:
        """The p-value of `fvalue`."""
        return self._overall().pvalue if self.df_model else math.nan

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

    def _facts(self) -> list[tuple[str, Any]]:
        return [
            ("Df residuals", self.df_resid),
            ("R-squared", self.rsquared),
            ("Adj. R-squared", self.rsquared_adj),
            ("F statistic", self.fvalue),
            ("F p-value", f"{self.f_pvalue:.4g}"),
            ("Log-likelihood", self.llf),
            ("AIC", self.aic),
            ("BIC", self.bic),
        ]
