"""Results of instrumental-variables models."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from fastlogit._base.linearmodels import LinearmodelsResults
from fastlogit._base.predicting import predict
from fastlogit._base.results import Report, overall_lines
from fastlogit._base.specification import NewData
from fastlogit._estimation.problem import WEAK_TESTS, Fit
from fastlogit._inference.covariance.settings import HC0, CovarianceSettings
from fastlogit._inference.testing.hypothesis import all_but_constant
from fastlogit._inference.testing.overidentification import overidentification_test
from fastlogit._inference.testing.result import TestResult, chi2_or_f_test
from fastlogit._util.errors import listing
from fastlogit._util.types import Array, Data, Labelled

from .estimators import IVDetails, IVEstimator
from .exogeneity import Exogeneity, ExogeneityTests, orthogonality_test
from .first_stage import REMEDIES, WEAK_F, FirstStage
from .problem import LinearMoments, ModelMoments
from .specification import IVSpecification, combinations_of, names_of
from .weak import WeakInstrumentTester

if TYPE_CHECKING:
    from .model import IVModel

Variables = str | Sequence[Any] | None


class IVResults(LinearmodelsResults):
    """A fitted linear model with instruments, and its specification tests."""

    model: "IVModel"
    _spec: IVSpecification
    _estimator: IVEstimator
    _fit: Fit[IVDetails]
    _problem: ModelMoments

    @cached_property
    def _tester(self) -> WeakInstrumentTester:
        return WeakInstrumentTester(self._spec, self._problem, self._fit, self._covariance)

    def _invertible(self, method: str) -> list[Any] | None:
        return names_of(self._spec.sample, "endog") or None if method in WEAK_TESTS else None

    @property
    def _mean_weight(self) -> float:
        """The mean weight of an observation, which linearmodels scales to 1."""
        sample = self._spec.sample
        return sample.mean_weight * sample.rows / sample.nobs

    def _sum_of_squares(self, combination: Array) -> float:
        working = self._problem.columns.squares(combination)
        return working * self._spec.outcome_unit**2 / self._mean_weight

    @property
    def resid_ss(self) -> float:
        """The sum of squared residuals, with weights scaled to a mean of 1."""
        return self._sum_of_squares(self._problem.residual(self._fit.theta))

    @property
    def total_ss(self) -> float:
        """The outcome's sum of squares, about any constant or absorbed effects."""
        moments = self._problem
        return self._sum_of_squares(moments.columns.residuals(moments.y, self._spec.constant))

    @property
    def model_ss(self) -> float:
        """`total_ss` less `resid_ss`."""
        return self.total_ss - self.resid_ss

    @property
    def has_constant(self) -> bool:
        """Whether the regressors span a constant."""
        return self._spec.settings.constant is not None

    @property
    def rsquared(self) -> float:
        """The share of `total_ss` that is explained; with instruments it can be negative."""
        return self.model_ss / self.total_ss if self.total_ss else math.nan

    @property
    def rsquared_adj(self) -> float:
        """R-squared, adjusted for the degrees of freedom."""
        df_total = self.nobs - self.has_constant - self._spec.sample.absorbed_df
        return 1 - (1 - self.rsquared) * df_total / self.df_resid

    @property
    def s2(self) -> float:
        """The error variance: `resid_ss` over n, or over `df_resid` if debiased."""
        return self.resid_ss / (self.df_resid if self.debiased else self.nobs)

    @property
    def _error_variance(self) -> float | None:
        return (
            self.s2 * self._mean_weight if self._covariance.settings.kind == "nonrobust" else None
        )

    @property
    def kappa(self) -> float:
        """Always 1, the k-class value of two-stage least squares."""
        return 1.0

    @property
    def f_statistic(self) -> TestResult:
        """The Wald test that all slopes are zero; an F test if debiased."""
        slopes = all_but_constant(self._spec.settings.constant, len(self._params))
        if len(slopes):
            return self.wald_test(slopes, use_f=self.debiased)
        reason = "the model has no slopes."
        return chi2_or_f_test("Wald test", "all slopes are zero", math.nan, 0, reason=reason)

    # Predictions

    def _predicted(
        self, exog: Data = None, endog: Data = None, data: Data = None, absorb: Data = None
    ) -> Labelled:
        has_formula = self.model.formula is not None
        if data is not None and (exog is not None or endog is not None or not has_formula):
            raise ValueError("data is for a model built from a formula, in place of exog and endog")
        given = next((each for each in (data, exog, endog) if each is not None), None)
        new = NewData(
            given, {"endog": endog, "absorb": absorb}, transform=has_formula and endog is None
        )
        return predict(self._spec, self._fit.theta, new)

    def predict(  # type: ignore[override]  # linearmodels' arguments
        self,
        exog: Data = None,
        endog: Data = None,
        *,
        data: Data = None,
        fitted: bool = True,
        idiosyncratic: bool = False,
        absorb: Data = None,
    ) -> Labelled:
        """Predict for new rows, or for those that were fitted.

        As in linearmodels, labelled predictions are a frame.

        Parameters
        ----------
        exog, endog : array or frame, optional
            New exogenous and endogenous regressors.
        data : frame, optional
            In place of those, new values of a formula's variables.
        fitted, idiosyncratic : bool
            For the rows that were fitted: give the fitted values, and the residuals.
        absorb : columns of ids, optional
            The new rows' levels of absorbed factors, unless `data` holds them.
        """
        is_new = any(each is not None for each in (exog, endog, data))
        if not (fitted or idiosyncratic) or (is_new and idiosyncratic):
            raise ValueError("ask for fitted or idiosyncratic values; new rows have only the first")
        columns = {}
        if fitted:
            columns["predictions" if is_new else "fitted_values"] = self._predicted(
                exog, endog, data, absorb
            )
        if idiosyncratic:
            columns["residual"] = self.resids
        parts = list(columns.values())
        if isinstance(parts[0], np.ndarray):
            return parts[0] if len(parts) == 1 else np.column_stack(parts)
        import pandas as pd

        return pd.DataFrame(columns)

    @property
    def fitted_values(self) -> Labelled:
        """The predictions for the rows that were fitted."""
        return self.predict()

    @property
    def resids(self) -> Labelled:
        """The residuals."""
        sample = self._spec.sample
        return sample.read([sample.column("dependent")])[:, 0] - self._predicted()

    @property
    def idiosyncratic(self) -> Labelled:
        """The same as `resids`."""
        return self.resids

    @property
    def wresids(self) -> Labelled:
        """The residuals times the roots of their weights, scaled to a mean of 1."""
        sample = self._spec.sample
        weights = sample.read(sample.precisions).prod(axis=1)
        return self.resids * np.sqrt(weights / weights.mean())

    # Tests of exogeneity

    def _tested(self, variables: Variables = None) -> list[int]:
        """Return the positions of some endogenous regressors among them all."""
        names = names_of(self._spec.sample, "endog")
        wanted = [variables] if isinstance(variables, str) else variables
        if wanted is None:
            wanted = names
        if not len(wanted) or not set(wanted) <= set(names):
            raise ValueError(f"the model's endogenous regressors are: {listing(names) or 'none'}")
        return [j for j, name in enumerate(names) if name in wanted]

    @cached_property
    def first_stage(self) -> FirstStage:
        """The strength of the instruments."""
        self._tested()  # refuses a model that has no endogenous regressor
        return FirstStage(self.model, self._problem, self._covariance.settings, self.debiased)

    def _exogeneity(self, variables: Variables = None) -> Exogeneity:
        sample = self._spec.sample
        tested = self._tested(variables)
        names = names_of(sample, "endog")
        verb = "is" if len(tested) == 1 else "are"
        null = f"{listing(names[j] for j in tested)} {verb} exogenous"
        return Exogeneity(self._problem, combinations_of(sample, "endog")[:, tested], null)

    @property
    def _robust_settings(self) -> CovarianceSettings:
        settings = self._covariance.settings
        return HC0 if settings.kind == "nonrobust" else settings.reset()

    def exogeneity_tests(self, variables: Variables = None) -> ExogeneityTests:
        """Return every test that some endogenous regressors are exogenous.

        The "robust" one uses the fit's covariance, or HC0 if that is not robust.

        Parameters
        ----------
        variables : name or list of names, optional
            The endogenous regressors to test; by default all.
        """
        is_complete = self._tested(variables) == self._tested()
        return self._exogeneity(variables).all(self._robust_settings, is_complete)

    def wu_hausman(self, variables: Variables = None) -> TestResult:
        """Return the Wu-Hausman F test of exogeneity, which is T2 of `exogeneity_tests`.

        Parameters
        ----------
        variables : name or list of names, optional
            The endogenous regressors to test; by default all.
        """
        return self._exogeneity(variables).wu_hausman()

    def durbin(self, variables: Variables = None) -> TestResult:
        """Return Durbin's test of exogeneity.

        Parameters
        ----------
        variables : name or list of names, optional
            The endogenous regressors to test; by default all.
        """
        return self._exogeneity(variables).durbin()

    @property
    def wooldridge_regression(self) -> TestResult:
        """The robust regression test of `exogeneity_tests`."""
        return self._exogeneity().regression(self._robust_settings)

    @property
    def wooldridge_score(self) -> TestResult:
        """Wooldridge's (1995) heteroskedasticity-robust score test of exogeneity."""
        setup = self._exogeneity()
        moments = self._problem
        columns = moments.columns
        ols_residual = columns.residuals(moments.y, moments.x)
        added = columns.residuals(setup.first_stage_residuals, moments.x)
        name = "Score test of exogeneity"
        return orthogonality_test(columns, ols_residual, added, HC0, name, setup.null)

    # Tests of the surplus instruments

    @property
    def _surplus(self) -> int:
        return self._problem.z.shape[1] - self._problem.x.shape[1]

    def _two_stage(self) -> LinearMoments:
        moments = self._problem
        return LinearMoments(moments.columns, moments.y, moments.x, moments.z)

    def _sargan_estimate(self) -> Array:
        return self._two_stage().solve().theta

    @property
    def sargan(self) -> TestResult:
        """Sargan's test of the surplus instruments, for independent errors of one variance."""
        moments = self._two_stage()
        theta = self._sargan_estimate()
        explained = -2 * moments.criterion(theta, False)[0]
        statistic = self.nobs * explained / moments.residual_squares(theta)
        return overidentification_test("Sargan's test", statistic, self._surplus)

    @property
    def basmann(self) -> TestResult:
        """Basmann's form of `sargan`."""
        sargan = self.sargan.statistic
        statistic = sargan * (self.df_resid - self._surplus) / (self.nobs - sargan)
        return overidentification_test("Basmann's test", statistic, self._surplus)

    def _two_step_j(self, settings: CovarianceSettings) -> TestResult:
        moments = self._two_stage()
        theta = moments.solve().theta
        optimum, _ = moments.iterate(theta, settings.fitted_to(moments, theta))
        return overidentification_test("Hansen's J test", -2 * optimum.value, self._surplus)

    @property
    def j_stat(self) -> TestResult:
        """Hansen's test of the surplus instruments, by two-step GMM with the fit's covariance."""
        return self._two_step_j(self._covariance.settings.uncorrected())

    @property
    def wooldridge_overid(self) -> TestResult:
        """Hansen's test with a weight that allows for heteroskedasticity alone."""
        return self._two_step_j(HC0)

    @property
    def _title(self) -> str:
        return (
            "Two-stage least squares" if "endog" in self._spec.sample.designs else "Least squares"
        )

    def _report(self, alpha: float) -> Report:
        name = "R-squared" if self._spec.sample.absorbed is None else "Within R-squared"
        lines = [(name, self.rsquared), *overall_lines("Wald", self.f_statistic)]
        notes = []
        for role, title in (("endog", "Endogenous"), ("instruments", "Instruments")):
            if names := names_of(self._spec.sample, role):
                notes.append(f"{title}: {listing(names)}.")
        has_endog = "endog" in self._spec.sample.designs
        if has_endog and (strength := self.first_stage.cragg_donald_f) < WEAK_F:
            notes.append(
                f"The instruments are weak (first-stage F = {strength:.3g}), "
                f"so these p-values and intervals can mislead. {REMEDIES}"
            )
        return Report(fit_lines=lines, model_notes=notes)
