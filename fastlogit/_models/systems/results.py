"""Results of systems of equations."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fastlogit._base.linearmodels import LinearmodelsResults
from fastlogit._base.predicting_results import PredictingResults
from fastlogit._data.columns import label
from fastlogit._inference.testing.result import TestResult, chi2_or_f_test
from fastlogit._util.errors import check_share
from fastlogit._util.types import Array, Data, Labelled


def _labelled_sigma(results: Any) -> Labelled:
    sigma, names = results._fit.options["sigma"], results.model._labels
    return label(sigma.copy(), names, names) if results._sample.labelled else sigma.copy()


class SURResults(LinearmodelsResults):
    """A fitted linear system. Predictions have a column for each equation."""

    @property
    def sigma(self) -> Labelled:
        """The residuals' covariance that the estimate used."""
        return _labelled_sigma(self)

    @property
    def fitted_values(self) -> Labelled:
        """The predictions."""
        return self.predict()

    @property
    def resids(self) -> Labelled:
        """The residuals."""
        return self.model._read(self.model._vector_columns("outcome")) - self.predict()


@dataclass(frozen=True)
class ConfidenceRegion:
    """The parameters b for which (b - center)' matrix (b - center) is at most `bound`."""

    center: Array
    matrix: Array
    bound: float
    _span: Array  # the directions that imposed restrictions leave free

    def contains(self, params: Data) -> bool:
        """Tell whether some parameters lie in the region."""
        gap = np.ravel(params) - self.center
        size = np.abs(self._span).max(axis=1) + 1e-8 * np.abs(self.center) + 1e-300
        inside = self._span @ np.linalg.lstsq(self._span / size[:, None], gap / size)[0]
        meets_restrictions = (np.abs(gap - inside) <= 1e-6 * size).all()
        return bool(meets_restrictions and gap @ self.matrix @ gap <= self.bound)

    __contains__ = contains


class SURLogitResults(PredictingResults):
    """A fitted system of logits. Predictions have a column for each equation."""

    @property
    def sigma(self) -> Labelled:
        """The covariance of the weighted residuals; None under the binomial covariance."""
        return None if self._fit.options["sigma"] is None else _labelled_sigma(self)

    @property
    def scale(self) -> float:
        """The generalised sum of squared residuals over `df_resid`; near 1 if the model fits."""
        return -2 * self._fit.value / self.df_resid if self.df_resid > 0 else np.nan

    @property
    def _divisor(self) -> float:
        return self.scale if self._kind == "nonrobust" else 1.0

    def f_test(self, r_matrix: Any) -> TestResult:
        """Return Zellner's F test: Wald's statistic over its restrictions and over `scale`."""
        wald = super().f_test(r_matrix)
        return chi2_or_f_test(
            "F test", wald.null, wald.statistic / self._divisor, wald.df, wald.df_denom, wald.reason
        )

    def confidence_region(self, alpha: float = 0.05) -> ConfidenceRegion:
        """Return the ellipsoid of all parameters that `f_test` accepts at level alpha."""
        from scipy.special import fdtri

        check_share("alpha", alpha)
        span, size = self.model._coordinates.matrix, len(self._fit.theta)
        back = np.linalg.pinv(span)
        bound = size * self._divisor * fdtri(size, self._student_df, 1 - alpha)
        matrix = back.T @ np.linalg.solve(self._covariance.matrix, back)
        return ConfidenceRegion(self._values.copy(), matrix, float(bound), span)

    def _facts(self) -> list[tuple[str, Any]]:
        return [("Df residuals", self.df_resid), ("Scale", self.scale)]
