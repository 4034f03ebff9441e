"""How strongly the instruments move the endogenous regressors."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from fastlogit._data.columns import label
from fastlogit._inference.covariance.settings import CovarianceSettings
from fastlogit._inference.testing.result import TestResult, chi2_or_f_test
from fastlogit._util.summary import Summary, TextTable, number
from fastlogit._util.types import Array, Labelled

from .exogeneity import score_test

_NULL = "the instruments leave some combination of the endogenous regressors unidentified"


class FirstStage:
    """The regressions of the endogenous regressors on all instruments."""

    def __init__(self, results: Any) -> None:
        self._results, self._model = results, results.model
        self._moments = moments = results._tester.problem
        exog, self._endog, instruments = map(
            self._model._combinations, ("exog", "endog", "instruments")
        )
        self._names = self._model._design_names("endog")
        self._net = moments.partial(self._endog, exog)
        self._excluded = moments.orthonormal(moments.partial(instruments, exog))
        self._spare = results.nobs - moments.z.shape[1]

    @cached_property
    def individual(self) -> dict[Any, Any]:
        """Each regression's results, under the fit's kind of covariance."""
        results = self._results
        return {
            name: self._model._first_stage(j)._fit_with(
                results._covariance.recipe.fresh(), results.debiased
            )
            for j, name in enumerate(self._names)
        }

    def _partial_rsquared(self) -> Array:
        root = self._moments.root
        explained = ((root @ self._excluded).T @ (root @ self._net)) ** 2
        return explained.sum(axis=0) / ((root @ self._net) ** 2).sum(axis=0)

    def _f(self, rsquared: Any) -> Any:
        return rsquared / (1 - rsquared) * self._spare / self._excluded.shape[1]

    @property
    def partial_f(self) -> Labelled:
        """The classical F statistic of the excluded instruments, for each regressor."""
        return label(self._f(self._partial_rsquared()), self._names)

    @cached_property
    def diagnostics(self) -> Labelled:
        """R-squared, its partial and Shea's (1997) forms, and a test of the excluded instruments.

        As in linearmodels, that test is an F under a nonrobust covariance, and else a chi-square.
        """
        import pandas as pd

        moments, count, size = self._moments, self._excluded.shape[1], self._moments.z.shape[1]
        columns = np.hstack([self._model._combinations("exog"), self._endog])
        plain, fitted = (
            (np.linalg.pinv(moments.root @ x) ** 2).sum(axis=1)[-len(self._names) :]
            for x in (columns, columns - moments.partial(columns, moments.z))
        )
        tests = [
            fit.wald_test(np.eye(size)[-count:], use_f=fit._kind == "nonrobust")
            for fit in self.individual.values()
        ]
        figures = {
            "rsquared": [fit.rsquared for fit in self.individual.values()],
            "partial.rsquared": self._partial_rsquared(),
            "shea.rsquared": plain / fitted,
            "f.stat": [test.statistic for test in tests],
            "f.pval": [test.pvalue for test in tests],
            "f.dist": [test.dist_name for test in tests],
        }
        return pd.DataFrame(figures, index=self._names)

    @cached_property
    def _weakest(self) -> tuple[float, Array, Array]:
        """The least squared canonical correlation, its regressor, and its spare instruments."""
        root, net = self._moments.root, self._moments.orthonormal(self._net)
        left, correlations, right = np.linalg.svd((root @ self._excluded).T @ (root @ net))
        return correlations[-1] ** 2, net @ right[-1], self._excluded @ left[:, len(right) - 1 :]

    @property
    def cragg_donald_f(self) -> float:
        """The first-stage F of the worst-instrumented combination of regressors."""
        return float(self._f(self._weakest[0]))

    @property
    def cragg_donald(self) -> TestResult:
        """Cragg and Donald's (1993) rank test, for independent errors of one variance."""
        statistic = self.cragg_donald_f * self._excluded.shape[1]
        return chi2_or_f_test("Cragg-Donald rank test", _NULL, statistic, self._weakest[2].shape[1])

    @property
    def rank_test(self) -> TestResult:
        """Kleibergen and Paap's (2006) LM test of rank, under the fit's kind of covariance.

        A large p-value means that the instruments may not tell the regressors apart.
        """
        recipe = self._results._covariance.recipe.fresh(use_correction=False)
        recipe = CovarianceSettings("HC0") if recipe.kind[:2] == "HC" else recipe
        return score_test(
            self._moments, *self._weakest[1:], recipe, "Kleibergen-Paap rank test", _NULL
        )

    kleibergen_paap = rank_test

    @property
    def summary(self) -> Summary:
        """A printable report, with or without a call."""
        table = self.diagnostics.assign(f=self.partial_f)[
            ["partial.rsquared", "shea.rsquared", "f", "f.stat", "f.dist", "f.pval"]
        ]
        rows = [["", "partial R2", "Shea's R2", "partial F", "test", "law", "p-value"]]
        rows += [
            [name, *map(number, row)]
            for name, row in zip(self._names, table.to_numpy().tolist(), strict=True)
        ]
        rank = self.rank_test
        notes = [
            f"Joint rank test (Kleibergen-Paap): {rank.statistic:.4g}, {rank.dist_name}, p = "
            f"{rank.pvalue:.4g}. Cragg-Donald F: {self.cragg_donald_f:.4g}."
        ]
        if rank.pvalue > 0.05 or math.isnan(rank.pvalue):
            notes.append(f"It cannot be ruled out that {_NULL}.")
        return Summary("First stage", [TextTable(rows)], notes)

    def __repr__(self) -> str:
        return self.summary.as_text()

    def _repr_html_(self) -> str:
        return self.summary.as_html()
