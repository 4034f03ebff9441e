"""The tests of Durbin, Wu and Hausman, after Nakamura and Nakamura (1981)."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from fastlogit._inference.covariance.sandwich import Covariance, sandwich
from fastlogit._inference.covariance.settings import NONROBUST, CovarianceSettings
from fastlogit._inference.testing.contrast import contrast
from fastlogit._inference.testing.restrictions import (
    InvalidTestError,
    few_cluster_f_test,
    quadratic,
)
from fastlogit._inference.testing.result import TestResult, chi2_or_f_test
from fastlogit._util.summary import ShownBySummary, Summary
from fastlogit._util.tables import TextTable
from fastlogit._util.types import Array

from .problem import LinearMoments, PackedColumns

# A sum of squared residuals below this share of the outcome's own is rounding.
_NO_VARIATION = 1e-24


class ExogeneityTests(ShownBySummary, Mapping[str, TestResult]):
    """A mapping from T1, T2, T3, T4, durbin, hausman, regression and robust to their results."""

    def __init__(self, tests: dict[str, TestResult], remarks: dict[str, str]) -> None:
        self._tests = tests
        self._remarks = remarks

    def __getitem__(self, name: str) -> TestResult:
        return self._tests[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._tests)

    def __len__(self) -> int:
        return len(self._tests)

    def summary(self) -> Summary:
        """Return one table, which shows the statistics that are the same test."""
        rows: list[list[Any]] = [["", "statistic", "distribution", "p-value", ""]]
        for name, test in self.items():
            figures = [test.statistic, test.dist_name, f"{test.pvalue:.4f}"]
            rows.append([name, *figures, self._remarks[name]])
        null = self["T2"].null
        notes = [f"Null: {null}. All but the last assume independent errors of one variance."]
        notes += [
            f"{name} is invalid: {test.reason}" for name, test in self.items() if not test.valid
        ]
        return Summary("Tests of exogeneity", [TextTable(rows)], notes)


class Exogeneity:
    """Two-stage least squares without some regressors among the instruments, and with them.

    The first fit is consistent in any case, and the second efficient under the null. In Wu's
    notation, Q1 is the first's criterion, Q* is what the second's exceeds that by, and Q3 and Q4
    are their sums of squared residuals.
    """

    def __init__(self, moments: LinearMoments, tested: Array, null: str) -> None:
        columns = moments.columns
        self.null = null
        # These lose rank if the regressors obey an identity.
        self.first_stage_residuals = columns.orthonormal(columns.residuals(tested, moments.z))
        more_instruments = np.hstack([moments.z, self.first_stage_residuals])
        self.consistent = LinearMoments(columns, moments.y, moments.x, moments.z)
        self.efficient = LinearMoments(columns, moments.y, moments.x, more_instruments)
        consistent = self.consistent.solve()
        efficient = self.efficient.solve()
        self.consistent_optimum = consistent
        self.efficient_optimum = efficient

        self.q1 = -2 * consistent.value
        self.q_star = -2 * efficient.value - self.q1
        self.q3 = self.consistent.residual_squares(consistent.theta)
        self.q4 = self.efficient.residual_squares(efficient.theta)
        self.df = self.first_stage_residuals.shape[1]
        self.nobs = moments.sample.nobs
        self.df_resid = moments.sample.nobs - moments.df_used

    def _ratio(self, name: str, squares: float, divisor: float, as_f: bool = False) -> TestResult:
        """Refer Q* over the variance squares / divisor to chi-square, or to F."""
        total = self.consistent.columns.squares(self.consistent.y)
        if not (divisor > 0 and squares > _NO_VARIATION * total):
            reason = "no residual variation is left."
            return chi2_or_f_test(name, self.null, math.nan, self.df, reason=reason)
        ratio = self.q_star / (squares / divisor)
        if as_f:
            return chi2_or_f_test(name, self.null, ratio / self.df, self.df, divisor)
        return chi2_or_f_test(name, self.null, ratio, self.df)

    def wu_hausman(self) -> TestResult:
        """Return Wu's T2."""
        squares = self.q4 - self.q_star
        return self._ratio("Wu-Hausman test (T2)", squares, self.df_resid - self.df, as_f=True)

    def durbin(self) -> TestResult:
        """Return Durbin's statistic, without a correction for degrees of freedom."""
        return self._ratio("Durbin's test", self.q4, self.nobs)

    def _t1(self) -> TestResult:
        if surplus := self.consistent.z.shape[1] - self.consistent.x.shape[1]:
            return self._ratio("Wu's T1", self.q1, surplus, as_f=True)
        reason = "the model is just identified, and T1 needs surplus instruments."
        return chi2_or_f_test("Wu's T1", self.null, math.nan, self.df, 0, reason)

    def _hausman(self) -> TestResult:
        variance = self.q3 / self.df_resid
        larger = np.linalg.inv(self.consistent_optimum.neg_hessian) * variance
        smaller = np.linalg.inv(self.efficient_optimum.neg_hessian) * variance
        gap = self.consistent_optimum.theta - self.efficient_optimum.theta
        statistic, df, reason = contrast(gap, larger, smaller)
        return chi2_or_f_test("Hausman's contrast", self.null, statistic, df, reason=reason)

    def regression(self, settings: CovarianceSettings) -> TestResult:
        """Add the first-stage residuals to the equation, and test their coefficients."""
        is_robust = settings.kind != "nonrobust"
        name = (
            "Robust regression test of exogeneity" if is_robust else "Regression test of exogeneity"
        )
        try:
            statistic, covariance = self._regression_statistic(settings)
        except InvalidTestError as error:
            return chi2_or_f_test(name, self.null, math.nan, self.df, reason=str(error))
        if is_robust:
            wald = chi2_or_f_test(name, self.null, statistic, self.df)
            tested = np.eye(len(covariance.matrix))[-self.df :]
            return few_cluster_f_test(wald, tested, covariance) if settings.adjustment else wald
        return chi2_or_f_test(
            name, self.null, statistic / self.df, self.df, self.df_resid - self.df
        )

    def _regression_statistic(self, settings: CovarianceSettings) -> tuple[float, Covariance]:
        too_few = InvalidTestError("there are too few rows or clusters.")
        if self.df_resid <= self.df:
            raise too_few
        efficient = self.efficient
        regressors = np.hstack([efficient.x, self.first_stage_residuals])
        wider = LinearMoments(
            efficient.columns, efficient.y, regressors, efficient.z, debiased=True
        )
        theta = wider.solve().theta
        settings = settings.fitted_to(wider, theta)
        if settings.clusters is not None and settings.clusters <= self.df:
            raise too_few
        covariance = sandwich(wider, theta, wider.equations(theta).bread, settings)
        last = slice(-self.df, None)
        return quadratic(theta[last], covariance.matrix[last, last]), covariance

    def all(self, robust: CovarianceSettings, is_complete: bool) -> ExogeneityTests:
        """Return every test; `is_complete` says that no regressor stays endogenous."""
        tests = {
            "T1": self._t1(),
            "T2": self.wu_hausman(),
            "T3": self._ratio("Wu's T3", self.q3, self.df_resid),
            "T4": self._ratio("Wu's T4", self.q4, self.df_resid),
            "durbin": self.durbin(),
            "hausman": self._hausman(),
            "regression": self.regression(NONROBUST),
            "robust": self.regression(robust),
        }
        remarks = {
            "T1": "",
            "T2": "Wu-Hausman = regression" if is_complete else "Wu-Hausman",
            "T3": "= hausman",
            "T4": "hausman, OLS variance" if is_complete else "hausman, null variance",
            "durbin": "T4 times n / (n - k)",
            "hausman": "= T3",
            "regression": "= T2" if is_complete else "",
            "robust": f"regression, {robust.name}",
        }
        return ExogeneityTests(tests, remarks)


def orthogonality_test(
    columns: PackedColumns, y: Array, z: Array, settings: CovarianceSettings, name: str, null: str
) -> TestResult:
    """Test, by the score form, that some combinations z are uncorrelated with a combination y."""
    moments = LinearMoments(columns, y, z[:, :0], z)
    theta = np.zeros(0)
    df = z.shape[1]
    settings = settings.fitted_to(moments, theta)
    try:
        if settings.clusters is not None and settings.clusters <= df:
            raise InvalidTestError("there are too few clusters.")
        statistic = quadratic(moments.sums(theta)[0], settings.meat(moments, theta))
    except InvalidTestError as error:
        return chi2_or_f_test(name, null, math.nan, df, reason=str(error))
    return chi2_or_f_test(name, null, statistic, df)
