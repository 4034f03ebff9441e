"""Results of instrumental-variables models."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from fastlogit._base.linearmodels import LinearmodelsResults
from fastlogit._data.columns import label
from fastlogit._inference.covariance.settings import CovarianceSettings
from fastlogit._inference.testing.result import TestResult, chi2_or_f_test
from fastlogit._models.custom.results import overidentification
from fastlogit._models.glm.linear_results import all_but_constant
from fastlogit._util.errors import listing
from fastlogit._util.types import Data, Labelled

from .exogeneity import Exogeneity, ExogeneityTests, score_test
from .first_stage import FirstStage
from .problem import LinearMoments

Variables = str | Sequence[Any] | None


class IVResults(LinearmodelsResults):
    """A fitted linear model with instruments, and its specification tests."""

    @property
    def _moments(self) -> LinearMoments:
        return self.model._problem(self._fit.options)

    def _in_own_units(self, combination: Any) -> float:
        sample = self._sample
        mean_weight = sample.mean_weight * sample.rows / sample.nobs
        return self._moments.squares(combination) * self.model._outcome_unit**2 / mean_weight

    @property
    def resid_ss(self) -> float:
        """The sum of squared residuals, with weights scaled to a mean of 1."""
        return self._in_own_units(self._moments.residual(self._fit.theta))

    @property
    def total_ss(self) -> float:
        """The outcome's sum of squares, about its mean if the model has a constant."""
        moments = self._moments
        return self._in_own_units(moments.partial(moments.y, self.model._constant_combination))

    @property
    def model_ss(self) -> float:
        """`total_ss` less `resid_ss`."""
        return self.total_ss - self.resid_ss

    @property
    def has_constant(self) -> bool:
        """Whether the regressors span a constant."""
        return self.model._settings["constant"] is not None

    @property
    def rsquared(self) -> float:
        """The share of `total_ss` that is explained; with instruments it can be negative."""
        return self.model_ss / self.total_ss if self.total_ss else math.nan

    @property
    def rsquared_adj(self) -> float:
        """R-squared, adjusted for the degrees of freedom."""
        return 1 - (1 - self.rsquared) * (self.nobs - self.has_constant) / self.df_resid

    @property
    def s2(self) -> float:
        """The error variance: `resid_ss` over n, or over `df_resid` if debiased."""
        return self.resid_ss / (self.df_resid if self.debiased else self.nobs)

    @property
    def _error_variance(self) -> float | None:
        sample = self._sample
        return (
            self.s2 * sample.mean_weight * sample.rows / sample.nobs
            if self._kind == "nonrobust"
            else None
        )

    @property
    def f_statistic(self) -> TestResult:
        """The Wald test that all slopes are zero; an F test if debiased."""
        slopes = all_but_constant(self.model._settings["constant"], len(self._values))
        if not len(slopes):
            return chi2_or_f_test(
                "Wald test", "all slopes are zero", math.nan, 0, reason="the model has no slopes."
            )
        return self.wald_test(slopes, use_f=self.debiased)

    def _predicted(self, exog: Data, endog: Data, data: Data) -> Labelled:
        if data is not None and (
            exog is not None or endog is not None or self.model.formula is None
        ):
            raise ValueError("data is for a model built from a formula, in place of exog and endog")
        given = next((each for each in (data, exog, endog) if each is not None), None)
        is_formula = self.model.formula is not None and endog is None
        return self.model._predict(self._fit.theta, given, is_formula, "mean", {"endog": endog})

    def predict(  # type: ignore[override]
        self,
        exog: Data = None,
        endog: Data = None,
        *,
        data: Data = None,
        fitted: bool = True,
        idiosyncratic: bool = False,
    ) -> Labelled:
        """Predict from new regressors or a formula's new data, or for the rows that were fitted.

        As in linearmodels, labelled predictions are a frame. For the rows that were fitted, it
        has the fitted values if `fitted`, and the residuals if `idiosyncratic`.
        """
        is_new = any(each is not None for each in (exog, endog, data))
        if not (fitted or idiosyncratic) or (is_new and idiosyncratic):
            raise ValueError("ask for fitted or idiosyncratic values; new rows have only the first")
        name = "predictions" if is_new else "fitted_values"
        columns = {name: self._predicted(exog, endog, data)} if fitted else {}
        if idiosyncratic:
            columns["residual"] = self.resids
        parts = list(columns.values())
        if isinstance(parts[0], np.ndarray):
            return parts[0] if len(parts) == 1 else np.column_stack(parts)
        import pandas as pd

        return pd.DataFrame(columns)

    @property
    def idiosyncratic(self) -> Labelled:
        """The same as `resids`."""
        return self.resids

    @property
    def fitted_values(self) -> Labelled:
        """The predictions for the rows that were fitted."""
        return self.predict()

    @property
    def resids(self) -> Labelled:
        """The residuals."""
        y = self.model._read([self._sample.column("dependent")])[:, 0]
        return y - self._predicted(None, None, None)

    @property
    def wresids(self) -> Labelled:
        """The residuals times the roots of their weights, scaled to a mean of 1."""
        weights = self.model._read(list(self._sample.precisions)).prod(axis=1)
        return self.resids * np.sqrt(weights / weights.mean())

    @cached_property
    def first_stage(self) -> FirstStage:
        """The strength of the instruments."""
        self._tested(None)
        return FirstStage(self)

    def _tested(self, variables: Variables) -> list[int]:
        names = self.model._design_names("endog")
        wanted = (
            names if variables is None else [variables] if isinstance(variables, str) else variables
        )
        if not len(wanted) or not set(wanted) <= set(names):
            raise ValueError(f"the model's endogenous regressors are: {listing(names) or 'none'}")
        return [j for j, name in enumerate(names) if name in wanted]

    def _exogeneity(self, variables: Variables) -> Exogeneity:
        tested, names = self._tested(variables), self.model._design_names("endog")
        null = (
            f"{listing(names[j] for j in tested)} {'is' if len(tested) == 1 else 'are'} exogenous"
        )
        return Exogeneity(self._moments, self.model._combinations("endog")[:, tested], null)

    @property
    def _robust_recipe(self) -> CovarianceSettings:
        return (
            CovarianceSettings("HC0")
            if self._kind == "nonrobust"
            else self._covariance.recipe.fresh()
        )

    def exogeneity_tests(self, variables: Variables = None) -> ExogeneityTests:
        """Return every test that some endogenous regressors, by default all, are exogenous.

        The "robust" one uses the fit's covariance, or HC0 if that is not robust.
        """
        is_complete = len(self._tested(variables)) == len(self._tested(None))
        return self._exogeneity(variables).all(self._robust_recipe, is_complete)

    def wu_hausman(self, variables: Variables = None) -> TestResult:
        """Return T2 of `exogeneity_tests`."""
        return self._exogeneity(variables).wu_hausman()

    def durbin(self, variables: Variables = None) -> TestResult:
        """Return Durbin's test of `exogeneity_tests`."""
        return self._exogeneity(variables).durbin()

    @property
    def wooldridge_regression(self) -> TestResult:
        """The robust regression test of `exogeneity_tests`."""
        return self._exogeneity(None).regression(self._robust_recipe)

    @property
    def wooldridge_score(self) -> TestResult:
        """Wooldridge's (1995) heteroskedasticity-robust score test of exogeneity."""
        setup, moments = self._exogeneity(None), self._moments
        residual, news = (moments.partial(part, moments.x) for part in (moments.y, setup.news))
        return score_test(
            moments,
            residual,
            news,
            CovarianceSettings("HC0"),
            "Score test of exogeneity",
            setup.null,
        )

    @property
    def _surplus(self) -> int:
        return self._fit.bread.shape[1] - len(self._values)

    @property
    def _two_stage(self) -> LinearMoments:
        moments = self._moments
        return moments.having(moments.y, moments.x, moments.z)

    @property
    def sargan(self) -> TestResult:
        """Sargan's test of the surplus instruments, for independent errors of one variance."""
        moments = self._two_stage
        optimum = moments.maximise(self._fit.theta)
        squares = moments.squares(moments.residual(optimum.theta))
        return overidentification(
            "Sargan's test", -2 * self.nobs * optimum.value / squares, self._surplus
        )

    @property
    def basmann(self) -> TestResult:
        """Basmann's form of `sargan`."""
        sargan = self.sargan.statistic
        statistic = sargan * (self.df_resid - self._surplus) / (self.nobs - sargan)
        return overidentification("Basmann's test", statistic, self._surplus)

    @property
    def kappa(self) -> float:
        """Always 1, the k-class value of two-stage least squares."""
        return 1.0

    def _hansen(self, recipe: CovarianceSettings) -> TestResult:
        moments = self._two_stage
        optimum = moments.iterate(moments.solve(), recipe, 1, 0, 1, 1)[0]
        return overidentification("Hansen's J test", -2 * optimum.value, self._surplus)

    @property
    def j_stat(self) -> TestResult:
        """Hansen's test of the surplus instruments, by two-step GMM with the fit's covariance."""
        recipe = self._covariance.recipe.fresh(use_correction=False)
        return self._hansen(CovarianceSettings("HC0") if recipe.kind[:2] == "HC" else recipe)

    @property
    def wooldridge_overid(self) -> TestResult:
        """Hansen's test with a weight that allows for heteroskedasticity alone."""
        return self._hansen(CovarianceSettings("HC0"))

    def _facts(self) -> list[tuple[str, Any]]:
        overall = self.f_statistic
        return [
            ("R-squared", self.rsquared),
            (f"Slopes, {overall.dist_name}", overall.statistic),
            ("Slopes' p-value", f"{overall.pvalue:.4g}"),
        ]


class IVGMMResults(IVResults):
    """A linear model fitted by GMM."""

    @property
    def j_stat(self) -> TestResult:
        """Hansen's test of the surplus instruments, at the fit's own weight."""
        is_efficient = self._fit.options["weighting"] is not None
        return overidentification(
            "Hansen's J test", -2 * self._fit.value, self._surplus, is_efficient, self.converged
        )

    @property
    def iterations(self) -> int:
        """The number of GMM steps, or of the optimiser's for CUE."""
        return self._fit.iterations

    @property
    def weight_type(self) -> str:
        """The kind of weight matrix."""
        return self.model._settings["weighting"].alias or self.model._settings["weighting"].kind

    @property
    def weight_matrix(self) -> Labelled:
        """The weight of the mean moments, in the instruments' own units."""
        model, sample = self.model, self._sample
        change = (
            model._instrument_matrix
            * sample.mean_weight
            * sample.rows
            / sample.nobs
            / model._outcome_unit
        )
        matrix = self.nobs * change @ self._moments.equations(self._fit.theta).weight @ change.T
        names = model._design_names("exog") + model._design_names("instruments")
        return label(matrix, names, names) if sample.labelled else matrix

    def c_stat(self, variables: Variables = None) -> TestResult:
        """Test exogeneity by the difference of two J statistics that share one covariance."""
        setup, recipe = self._exogeneity(variables), self.model._settings["weighting"].fresh()
        held, weight = setup.held.iterate(setup.thetas[1], recipe, 1, 0, 1, 1)
        own = slice(setup.free.z.shape[1])
        free = setup.free.weighted(np.linalg.inv(np.linalg.inv(weight)[own, own]), recipe)
        return chi2_or_f_test(
            "C test", setup.null, 2 * (free.maximise(held.theta).value - held.value), setup.df
        )

    def _facts(self) -> list[tuple[str, Any]]:
        j = self.j_stat
        own = [("Weight", self.weight_type), ("Converged", self.converged)]
        return (
            own
            + super()._facts()
            + [("Hansen's J", j.statistic), ("J's p-value", f"{j.pvalue:.4g}")] * j.valid
        )
