"""How strongly the instruments move the endogenous regressors."""

import math
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from fastlogit._base.results import fitted_of
from fastlogit._data.columns import label
from fastlogit._inference.covariance.settings import CovarianceSettings
from fastlogit._inference.testing.result import TestResult, chi2_or_f_test
from fastlogit._util.summary import Summary
from fastlogit._util.tables import TextTable
from fastlogit._util.types import Array, Labelled

from .exogeneity import orthogonality_test
from .problem import LinearMoments
from .specification import columns_of, combinations_of, names_of

if TYPE_CHECKING:
    from .model import IVModel
    from .results import IVResults

_NULL = "the instruments leave some combination of the endogenous regressors unidentified"
# The summary warns unless the rank test rejects at this level.
_LEVEL = 0.05
WEAK_F = 10  # Staiger and Stock's (1997) rule of thumb
REMEDIES = (
    "test and confidence_set allow for that with method='anderson_rubin', 'kleibergen' or 'clr'."
)


class _Weakest(NamedTuple):
    """The combination of endogenous regressors that the instruments explain least."""

    rsquared: float  # the least squared canonical correlation
    regressor: Array
    instruments: Array  # the combinations that the other regressors do not use up


class FirstStage:
    """The regressions of the endogenous regressors on all instruments, from ``first_stage``."""

    def __init__(
        self, model: "IVModel", moments: LinearMoments, settings: CovarianceSettings, debiased: bool
    ) -> None:
        sample = moments.sample
        columns = moments.columns
        self._model = model
        self._moments = moments
        self._settings = settings
        self._debiased = debiased
        self._names = names_of(sample, "endog")
        # The endogenous regressors and the excluded instruments, net of the exogenous regressors.
        exog = combinations_of(sample, "exog")
        self._endog = columns.residuals(combinations_of(sample, "endog"), exog)
        excluded = columns.residuals(combinations_of(sample, "instruments"), exog)
        self._excluded = columns.orthonormal(excluded)

    @cached_property
    def individual(self) -> "dict[Any, IVResults]":
        """Each regression's results, under the fit's kind of covariance."""
        columns = columns_of(self._moments.sample, "endog")
        return {
            name: self._model._fit_first_stage(column, self._settings.reset(), self._debiased)
            for name, column in zip(self._names, columns, strict=True)
        }

    def _partial_rsquared(self) -> Array:
        columns = self._moments.columns
        explained = (columns.products(self._excluded, self._endog) ** 2).sum(axis=0)
        return explained / columns.products(self._endog, self._endog).diagonal()

    def _shea_rsquared(self) -> Array:
        """Return each coefficient's variance by OLS over that by 2SLS, at one error variance."""
        moments = self._moments
        regressors = combinations_of(moments.sample, "exog", "endog")
        fitted = regressors - moments.columns.residuals(regressors, moments.z)

        def variances(combinations: Array) -> Array:
            inverse = np.linalg.pinv(moments.columns.root @ combinations)
            return (inverse**2).sum(axis=1)[-len(self._names) :]

        return variances(regressors) / variances(fitted)

    def _classical_f(self, rsquared: Any) -> Any:
        sample = self._moments.sample
        df_resid = sample.nobs - sample.absorbed_df - self._moments.z.shape[1]
        return rsquared / (1 - rsquared) * df_resid / self._excluded.shape[1]

    @property
    def partial_f(self) -> Labelled:
        """The classical, not robust, F statistic of the excluded instruments for each regressor."""
        return label(self._classical_f(self._partial_rsquared()), self._names)

    @cached_property
    def _corrected_fits(self) -> "list[IVResults]":
        """The regressions under the fit's covariance, corrected as Stata does."""
        settings = self._settings.reset()
        if settings.kind == "HC0":
            settings = settings._replace(kind="HC1")
        elif settings.kind in ("cluster", "HAC", "pairs"):
            settings = settings._replace(use_correction=True, df_correction=True)
        columns = columns_of(self._moments.sample, "endog")
        return [self._model._fit_first_stage(column, settings, True) for column in columns]

    def _f_tests(self) -> list[TestResult]:
        excluded = np.eye(self._moments.z.shape[1])[-self._excluded.shape[1] :]
        return [fit.wald_test(excluded, use_f=True) for fit in self._corrected_fits]

    @property
    def effective_f(self) -> Labelled:
        """Montiel Olea and Pflueger's (2013) F, which measures the bias of 2SLS under any errors.

        It is pi'Z'Z pi / tr(Var(pi) Z'Z). Its theory is for one endogenous regressor.
        """
        count = self._excluded.shape[1]
        figures = []
        for results in self._corrected_fits:
            # Its working regressors are orthonormal, with the excluded instruments last.
            _, _, fit, covariance = fitted_of(results)
            slopes = fit.theta[-count:]
            figures.append(slopes @ slopes / covariance.matrix.diagonal()[-count:].sum())
        return label(np.array(figures), self._names)

    @property
    def robust_f(self) -> Labelled:
        """The same F under the fit's kind of covariance, with its small-sample correction."""
        return label(np.array([test.statistic for test in self._f_tests()]), self._names)

    @cached_property
    def diagnostics(self) -> Labelled:
        """R-squared, its partial and Shea's (1997) forms, and a test of the excluded instruments.

        As in linearmodels, that test is an F under a nonrobust covariance, and else a chi-square.
        """
        import pandas as pd

        excluded = np.eye(self._moments.z.shape[1])[-self._excluded.shape[1] :]
        use_f = self._settings.kind == "nonrobust"
        tests = [fit.wald_test(excluded, use_f=use_f) for fit in self.individual.values()]
        figures = {
            "rsquared": [fit.rsquared for fit in self.individual.values()],
            "partial.rsquared": self._partial_rsquared(),
            "shea.rsquared": self._shea_rsquared(),
            "f.stat": [test.statistic for test in tests],
            "f.pval": [test.pvalue for test in tests],
            "f.dist": [test.dist_name for test in tests],
        }
        return pd.DataFrame(figures, index=self._names)

    @cached_property
    def _weakest(self) -> _Weakest:
        columns = self._moments.columns
        endog = columns.orthonormal(self._endog)
        left, correlations, right = np.linalg.svd(columns.products(self._excluded, endog))
        unused = self._excluded @ left[:, len(right) - 1 :]
        return _Weakest(correlations[-1] ** 2, endog @ right[-1], unused)

    @property
    def cragg_donald_f(self) -> float:
        """The first-stage F of the worst-instrumented combination of regressors."""
        return float(self._classical_f(self._weakest.rsquared))

    @property
    def cragg_donald(self) -> TestResult:
        """Cragg and Donald's (1993) rank test, for independent errors of one variance."""
        statistic = self.cragg_donald_f * self._excluded.shape[1]
        df = self._weakest.instruments.shape[1]
        return chi2_or_f_test("Cragg-Donald rank test", _NULL, statistic, df)

    @property
    def rank_test(self) -> TestResult:
        """Kleibergen and Paap's (2006) LM test of rank, under the fit's kind of covariance.

        A large p-value means that the instruments may not tell the regressors apart.
        """
        return orthogonality_test(
            self._moments.columns,
            self._weakest.regressor,
            self._weakest.instruments,
            self._settings.uncorrected(),
            "Kleibergen-Paap rank test",
            _NULL,
        )

    kleibergen_paap = rank_test

    @property
    def summary(self) -> Summary:
        """A printable report, with or without a call."""
        tests = self._f_tests()
        columns = {
            "partial R2": self._partial_rsquared(),
            "Shea's R2": self._shea_rsquared(),
            "classical F": self._classical_f(self._partial_rsquared()),
        }
        if self._settings.kind != "nonrobust":
            columns["robust F"] = np.array([test.statistic for test in tests])
            columns["effective F"] = np.asarray(self.effective_f)
        rows = [["", *columns, "distribution", "p-value"]]
        figures = np.column_stack(list(columns.values())).tolist()
        for name, row, test in zip(self._names, figures, tests, strict=True):
            rows.append([str(name), *row, test.dist_name, f"{test.pvalue:.4f}"])
        rank = self.rank_test
        notes = []
        if self._settings.kind != "nonrobust":
            notes.append(
                f"The p-value is the robust F's, for the covariance {self._settings.name!r} with "
                "its small-sample correction. The classical F assumes independent errors of one "
                "variance."
            )
        notes += [
            f"Joint rank test (Kleibergen-Paap): {rank.statistic:.4g}, {rank.dist_name}, p = "
            f"{rank.pvalue:.4g}. Cragg-Donald F: {self.cragg_donald_f:.4g}."
        ]
        if rank.pvalue > _LEVEL or math.isnan(rank.pvalue):
            notes.append(f"It cannot be ruled out that {_NULL}. {REMEDIES}")
        elif min(self.cragg_donald_f, *self.effective_f) < WEAK_F:
            notes.append(f"An F below {WEAK_F} marks weak instruments. {REMEDIES}")
        return Summary("First stage", [TextTable(rows)], notes)

    def __repr__(self) -> str:
        return self.summary.as_text()

    def _repr_html_(self) -> str:
        return self.summary.as_html()
