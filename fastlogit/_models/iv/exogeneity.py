"""The tests of Durbin, Wu and Hausman, after Nakamura and Nakamura (1981)."""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from fastlogit._inference.covariance.settings import CovarianceSettings
from fastlogit._inference.testing.contrast import contrast
from fastlogit._inference.testing.restrictions import Invalid, quadratic
from fastlogit._inference.testing.result import TestResult, chi2_or_f_test
from fastlogit._util.summary import Summary, TextTable, number
from fastlogit._util.types import Array

from .problem import LinearMoments


class ExogeneityTests(Mapping[str, TestResult]):
    """A mapping from T1, T2, T3, T4, durbin, hausman, regression and robust to their results."""

    def __init__(self, tests: dict[str, TestResult], remarks: dict[str, str]) -> None:
        self._tests, self._remarks = tests, remarks

    def __getitem__(self, name: str) -> TestResult:
        return self._tests[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._tests)

    def __len__(self) -> int:
        return len(self._tests)

    def summary(self) -> Summary:
        """Return one table, which shows the statistics that are the same test."""
        rows = [["", "statistic", "law", "p-value", ""]]
        for name, test in self.items():
            rows.append(
                [
                    name,
                    number(test.statistic),
                    test.dist_name,
                    f"{test.pvalue:.4f}",
                    self._remarks[name],
                ]
            )
        notes = [
            f"Null: {self['T2'].null}. All but the last assume independent errors of one variance."
        ]
        notes += [
            f"{name} is invalid: {test.reason}" for name, test in self.items() if not test.valid
        ]
        return Summary("Tests of exogeneity", [TextTable(rows)], notes)

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()


class Exogeneity:
    """Two-stage least squares with and without some regressors among the instruments."""

    def __init__(self, moments: LinearMoments, tested: Array, null: str) -> None:
        self.free, self.null = moments.having(moments.y, moments.x, moments.z), null
        # These first-stage residuals lose rank if the regressors obey an identity.
        self.news = moments.orthonormal(moments.partial(tested, moments.z))
        self.held = moments.having(moments.y, moments.x, np.hstack([moments.z, self.news]))
        self.thetas = self.free.solve(), self.held.solve()
        fits = zip((self.free, self.held), self.thetas, strict=True)
        (self.q1, self.q3), (projected, self.q4) = (
            (-2 * fit.criterion(theta, False)[0], fit.squares(fit.residual(theta)))
            for fit, theta in fits
        )
        self.q_star, self.df = projected - self.q1, self.news.shape[1]
        self.nobs, self.spare = moments.sample.nobs, moments.sample.nobs - moments.x.shape[1]

    def _ratio(self, name: str, squares: float, freedom: float, as_f: bool) -> TestResult:
        if not (freedom > 0 and squares > 1e-24 * self.free.squares(self.free.y)):
            return chi2_or_f_test(
                name, self.null, math.nan, self.df, reason="no residual variation is left."
            )
        ratio = self.q_star / (squares / freedom)
        return chi2_or_f_test(
            name, self.null, ratio / self.df if as_f else ratio, self.df, freedom if as_f else None
        )

    def wu_hausman(self) -> TestResult:
        """Return Wu's T2."""
        return self._ratio(
            "Wu-Hausman test (T2)", self.q4 - self.q_star, self.spare - self.df, True
        )

    def durbin(self) -> TestResult:
        """Return Durbin's statistic, without a correction for degrees of freedom."""
        return self._ratio("Durbin's test", self.q4, self.nobs, False)

    def _t1(self) -> TestResult:
        if surplus := self.free.z.shape[1] - self.free.x.shape[1]:
            return self._ratio("Wu's T1", self.q1, surplus, True)
        reason = "the model is just identified, and T1 needs surplus instruments."
        return chi2_or_f_test("Wu's T1", self.null, math.nan, self.df, 0, reason)

    def _hausman(self) -> TestResult:
        fits = zip((self.free, self.held), self.thetas, strict=True)
        covs = [
            np.linalg.inv(fit.equations(theta).neg_hessian) * self.q3 / self.spare
            for fit, theta in fits
        ]
        statistic, df, reason = contrast(self.thetas[0] - self.thetas[1], *covs)
        return chi2_or_f_test("Hausman's contrast", self.null, statistic, df, reason=reason)

    def regression(self, recipe: CovarianceSettings) -> TestResult:
        """Add the first-stage residuals to the equation, and test their coefficients."""
        wider = self.held.having(self.held.y, np.hstack([self.held.x, self.news]), self.held.z)
        wider.debiased = True
        theta, is_plain = wider.solve(), recipe.kind == "nonrobust"
        name = (
            "Regression test of exogeneity" if is_plain else "Robust regression test of exogeneity"
        )
        bread = wider.equations(theta).bread[-self.df :]
        try:
            if self.spare <= self.df or (recipe.clusters or math.inf) <= self.df:
                raise Invalid("there are too few rows or clusters.")
            statistic = quadratic(theta[-self.df :], bread @ recipe.meat(wider, theta) @ bread.T)
        except Invalid as error:
            return chi2_or_f_test(name, self.null, math.nan, self.df, reason=str(error))
        if is_plain:
            return chi2_or_f_test(
                name, self.null, statistic / self.df, self.df, self.spare - self.df
            )
        return chi2_or_f_test(name, self.null, statistic, self.df)

    def all(self, robust: CovarianceSettings, is_complete: bool) -> ExogeneityTests:
        """Return every test; `is_complete` says that no regressor stays endogenous."""
        tests = {
            "T1": self._t1(),
            "T2": self.wu_hausman(),
            "T3": self._ratio("Wu's T3", self.q3, self.spare, False),
            "T4": self._ratio("Wu's T4", self.q4, self.spare, False),
            "durbin": self.durbin(),
            "hausman": self._hausman(),
            "regression": self.regression(CovarianceSettings("nonrobust")),
            "robust": self.regression(robust),
        }
        remarks = [
            "",
            "Wu-Hausman" + " = regression" * is_complete,
            "= hausman",
            "hausman, OLS variance" if is_complete else "hausman, null variance",
            "T4 times n / (n - k)",
            "= T3",
            "= T2" if is_complete else "",
            f"regression, {robust.alias or robust.kind}",
        ]
        return ExogeneityTests(tests, dict(zip(tests, remarks, strict=True)))


def score_test(
    moments: LinearMoments, y: Array, z: Array, recipe: CovarianceSettings, name: str, null: str
) -> TestResult:
    """Test that some combinations z are uncorrelated with a combination y."""
    problem, theta = moments.having(y, z[:, :0], z), np.zeros(0)
    try:
        meat = recipe.meat(problem, theta)
        if (recipe.clusters or math.inf) <= z.shape[1]:
            raise Invalid("there are too few clusters.")
        return chi2_or_f_test(name, null, quadratic(problem.sums(theta)[0], meat), z.shape[1])
    except Invalid as error:
        return chi2_or_f_test(name, null, math.nan, z.shape[1], reason=str(error))
