"""Results of a system of grouped logits."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from fastlogit._base.predicting_results import PredictingResults
from fastlogit._base.results import Report
from fastlogit._estimation.problem import Fit
from fastlogit._inference.testing.result import TestResult, chi2_or_f_test
from fastlogit._models.glm.grouped_estimators import zero_cell_notes
from fastlogit._util.errors import check_share
from fastlogit._util.types import Array, Data, Labelled

from .logit_estimator import LogOddsGLS
from .problem import SystemDetails
from .specification import SystemSpecification, restriction_notes

if TYPE_CHECKING:
    from .sur_logit import SURLogit, SURLogitSettings

# A point meets the restrictions to this share of each parameter's scale. The scale of one that
# they fix is this share of its value.
_MEETS = 1e-6
_FIXED_SCALE = 1e-8
_LEAST_SCALE = 1e-300


@dataclass(frozen=True)
class ConfidenceRegion:
    """The parameters b for which (b - center)' matrix (b - center) is at most `bound`.

    Attributes
    ----------
    center, matrix : array
    bound : float
    """

    center: Array
    matrix: Array
    bound: float
    _span: Array  # the directions that imposed restrictions leave free

    def contains(self, params: Data) -> bool:
        """Tell whether a point lies in the region.

        Parameters
        ----------
        params : array
        """
        gap = np.ravel(params) - self.center
        scale = np.abs(self._span).max(axis=1) + _FIXED_SCALE * np.abs(self.center) + _LEAST_SCALE
        projected = self._span @ np.linalg.lstsq(self._span / scale[:, None], gap / scale)[0]
        meets_restrictions = (np.abs(gap - projected) <= _MEETS * scale).all()
        return bool(meets_restrictions and gap @ self.matrix @ gap <= self.bound)

    __contains__ = contains


class SURLogitResults(PredictingResults):
    """A fitted `SURLogit`. Predictions have a column for each equation."""

    model: "SURLogit"
    _spec: SystemSpecification
    _settings: "SURLogitSettings"
    _estimator: LogOddsGLS
    _fit: Fit[SystemDetails]

    @property
    def sigma(self) -> Labelled:
        """The covariance of the weighted residuals; None under the binomial covariance."""
        sigma = self._fit.details.sigma
        names = self._settings.equations
        return None if sigma is None else self._spec.labels.framed(sigma.copy(), names, names)

    @property
    def scale(self) -> float:
        """The generalised sum of squared residuals over `df_resid`; near 1 if the model fits."""
        return -2 * self._fit.value / self.df_resid if self.df_resid > 0 else np.nan

    @property
    def _f_denominator(self) -> float:
        # A robust covariance has the residuals' size in it already.
        return self.scale if self._covariance.settings.kind == "nonrobust" else 1.0

    def f_test(self, r_matrix: Any) -> TestResult:
        """Return Zellner's F test: Wald's statistic over its restrictions and over `scale`.

        Parameters
        ----------
        r_matrix : str, (R, r) or callable
            Equations such as ``"p_x = q_x"``; or ``R @ params = r``; or a function of the
            parameters that is zero under the null.
        """
        wald = super().f_test(r_matrix)
        statistic = wald.statistic / self._f_denominator
        return chi2_or_f_test("F test", wald.null, statistic, wald.df, wald.df_denom, wald.reason)

    def confidence_region(self, alpha: float = 0.05) -> ConfidenceRegion:
        """Return the ellipsoid of all parameters that `f_test` accepts.

        Parameters
        ----------
        alpha : float
            The region has level 1 - alpha.
        """
        from scipy.special import fdtri

        check_share("alpha", alpha)
        span = self._spec.coordinates.matrix
        free = span.shape[1]
        to_theta = np.linalg.pinv(span)
        matrix = to_theta.T @ np.linalg.solve(self._covariance.matrix, to_theta)
        bound = free * self._f_denominator * fdtri(free, self._student_df, 1 - alpha)
        return ConfidenceRegion(self._params.copy(), matrix, float(bound), span)

    @property
    def _title(self) -> str:
        return f"System of logits, with the {self._estimator.covariance} covariance"

    def _report(self, alpha: float) -> Report:
        notes = restriction_notes(self._spec) + zero_cell_notes(
            self._settings.extreme_shares, "half"
        )
        lines = [("Df residuals", self.df_resid), ("Scale", self.scale), *self._overall_test()]
        return Report(fit_lines=lines, model_notes=notes)
