"""Results of generalised linear models and of the grouped logit."""

from typing import Any

import numpy as np

from fastlogit._base.likelihood_results import MeanResults
from fastlogit._base.results import stored
from fastlogit._data.scan import MAXIMUM
from fastlogit._inference.testing.result import TestResult, chi2_or_f_test
from fastlogit._util.errors import check_choice
from fastlogit._util.types import Labelled


class GLMResults(MeanResults):
    """A fitted generalised linear model."""

    _prediction_columns = ("mean", "mean_se", "mean_ci_lower", "mean_ci_upper")

    @property
    def scale(self) -> float:
        """The dispersion."""
        return self._fit.options["scale"]

    @stored
    def deviance(self) -> float:
        """Twice the log-likelihood that a perfect fit would gain, at a dispersion of 1."""
        return self.model._deviance(self._value)

    @stored
    def null_deviance(self) -> float:
        """The deviance with a constant alone."""
        return self.model._deviance(self._null_value)

    @stored
    def pearson_chi2(self) -> float:
        """The sum of the squared Pearson residuals."""
        return self.model._pearson(self._fit.theta)

    @property
    def llr(self) -> float:
        """The deviance that the regressors remove, over the dispersion."""
        return 2 * (self._value - self._null_value) / self.scale

    @property
    def _lack_of_fit(self) -> float:
        return self.deviance

    @property
    def fittedvalues(self) -> Labelled:
        """The predicted means."""
        return self.predict()

    @property
    def mu(self) -> Labelled:
        """The predicted means, as an array."""
        return np.asarray(self.predict())

    @property
    def resid_deviance(self) -> Labelled:
        """The same as `resid_dev`."""
        return self.resid_dev

    def _facts(self) -> list[tuple[str, Any]]:
        return [
            ("Converged", self.converged),
            ("Log-likelihood", self.llf),
            ("Deviance", self.deviance),
            ("Pearson chi2", self.pearson_chi2),
            ("Df residuals", self.df_resid),
            ("Scale", self.scale),
            ("AIC", self.aic),
            ("BIC", self.bic),
        ]


class GroupedResults(GLMResults):
    """A fitted grouped logit. Its predictions are probabilities."""

    @stored
    def logit_chi2(self) -> float:
        """Berkson's weighted sum of squared errors in the log-odds."""
        options = {"zero_cells": "half"} | self._fit.options | {"method": "min_logit_chi2"}
        return float(-2 * self.model._problem(options).criterion(self._fit.theta, False)[0])

    @property
    def _minimised(self) -> str:
        return {"mle": "deviance", "min_chi2": "pearson"}.get(self._fit.options["method"], "logit")

    @property
    def _lack_of_fit(self) -> float:
        return self.goodness_of_fit(self._minimised).statistic

    def goodness_of_fit(self, statistic: str = "pearson") -> TestResult:
        """Test the model against one probability for each group.

        `statistic` is "pearson", "deviance" or "logit". Each needs several trials in a group.
        """
        names = {"pearson": "pearson_chi2", "deviance": "deviance", "logit": "logit_chi2"}
        check_choice("statistic", statistic, names)
        options, df = self._fit.options, self.df_resid
        if statistic == "logit" and options.get("zero_cells") == "drop":
            df -= options["extreme"]
        reason = None
        if df <= 0:
            reason = "the model has as many parameters as there are groups."
        elif self._sample.statistics[MAXIMUM, self._sample.column("trials")] <= 1:
            reason = "with one trial in each group the statistic is not chi-square."
        elif "sample_weights" in self._sample.vectors:
            reason = "with sampling weights the statistic is not chi-square."
        value = getattr(self, names[statistic])
        return chi2_or_f_test(
            f"Goodness of fit ({statistic})", "the logit fits every group", value, df, reason=reason
        )

    def _facts(self) -> list[tuple[str, Any]]:
        facts = [fact for fact in super()._facts() if fact[0] != "Scale"]
        return [*facts, ("Pearson p-value", f"{self.goodness_of_fit().pvalue:.4g}")]

    def _notes(self) -> list[str]:
        options = self._fit.options
        return super()._notes() + zero_cell_notes(
            options.get("extreme", 0), options.get("zero_cells")
        )


def zero_cell_notes(count: int, treatment: str | None) -> list[str]:
    """Say what was done with shares of 0 or 1."""
    done = "left out" if treatment == "drop" else "given half a success and half a failure more"
    return [f"{count} group(s) with a share of 0 or 1 were {done}."] if count else []
