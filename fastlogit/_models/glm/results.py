"""Results of generalised linear models."""

from typing import TYPE_CHECKING

import numpy as np

from fastlogit._base.likelihood.deviance import deviance, pearson_chi2
from fastlogit._base.likelihood.results import MeanResults
from fastlogit._base.results import Report, stored
from fastlogit._inference.effects.prediction import Headings
from fastlogit._util.tables import Line
from fastlogit._util.types import Array, Labelled

from .exponential import ExponentialSettings

if TYPE_CHECKING:
    from .grouped import GroupedLogit
    from .model import GLM

# statsmodels' headings for the predictions of least squares and of a GLM.
MEAN_HEADINGS = Headings("mean", "mean_se", "mean_ci_lower", "mean_ci_upper")


class GLMResults(MeanResults):
    """A fitted `GLM`."""

    model: "GLM | GroupedLogit"
    _settings: ExponentialSettings
    _prediction_headings = MEAN_HEADINGS

    @property
    def scale(self) -> float:
        """The dispersion."""
        return self._fit.dispersion

    @stored("deviance")
    def deviance(self) -> float:
        """Twice the log-likelihood that a perfect fit would gain, at a dispersion of 1."""
        return deviance(self._spec, self._value)

    @stored("null_deviance")
    def null_deviance(self) -> float:
        """The deviance with a constant alone."""
        return deviance(self._spec, self._null_value)

    @stored("pearson_chi2")
    def pearson_chi2(self) -> float:
        """The sum of the squared Pearson residuals."""
        return pearson_chi2(self._spec, self._fit.theta)

    @property
    def llr(self) -> float:
        """The deviance that the regressors remove, over the dispersion."""
        with np.errstate(divide="ignore", invalid="ignore"):  # an exact fit has no dispersion
            return float(np.divide(2 * (self._value - self._null_value), self.scale))

    @property
    def fittedvalues(self) -> Labelled:
        """The predicted means."""
        return self.predict()

    @property
    def mu(self) -> Array:
        """The predicted means, as an array."""
        return np.asarray(self.predict())

    @property
    def resid_deviance(self) -> Labelled:
        """The same as `resid_dev`."""
        return self.resid_dev

    def _report(self, alpha: float) -> Report:
        family = self._settings.family
        model_lines: list[Line] = [
            ("Family", type(family).__name__),
            ("Link", str(family.link).removesuffix("()")),
        ]
        if levels := self._spec.sample.vectors["endog"].levels:
            model_lines.append(("Event", str(levels[1])))
        fit_lines: list[Line] = [
            ("Converged", self.converged),
            ("Deviance", self.deviance),
            ("Pearson chi2", self.pearson_chi2),
            ("Df residuals", self.df_resid),
            ("Scale", self.scale),
            *self._overall_test(),
        ]
        if not self._estimator.is_quasi_likelihood(self._spec):
            fit_lines += [("Log-likelihood", self.llf), ("AIC", self.aic), ("BIC", self.bic)]
        return Report(model_lines, fit_lines)
