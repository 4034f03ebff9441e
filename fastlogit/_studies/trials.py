"""Fits of some of a model's regressors, and the figures by which selection compares them."""

import math
from typing import Any, NamedTuple

import numpy as np

from fastlogit._base.likelihood.estimators import MaximumLikelihood
from fastlogit._base.likelihood.results import LikelihoodResults
from fastlogit._base.likelihood.specification import LikelihoodSpecification
from fastlogit._base.model import Model, model_from, specification_of
from fastlogit._base.results import Results, fitted_of
from fastlogit._data.sample import Sample
from fastlogit._inference.covariance.sandwich import estimate_covariance
from fastlogit._models.glm.grouped import GroupedResults
from fastlogit._models.glm.grouped_estimators import MinimumChiSquare, MinimumLogitChiSquare
from fastlogit._models.glm.linear_results import LinearResults
from fastlogit._models.glm.results import GLMResults
from fastlogit._models.systems.problem import SystemProblem
from fastlogit._models.systems.specification import SystemSpecification, restricted
from fastlogit._util.errors import caught_warnings


class Trial(NamedTuple):
    """A fit of some regressors."""

    results: Results
    lack_of_fit: float  # what a better model would reduce, and a perfect one bring to zero
    aic: float
    bic: float

    def pvalue(self, columns: list[int]) -> float:
        """Test the coefficients of some columns, in every equation."""
        results = self.results
        spec = fitted_of(results).spec
        own = (
            spec.kernel.columns
            if isinstance(spec, LikelihoodSpecification)
            else spec.parameter_columns
        )
        restrictions = np.eye(len(own))[np.isin(own, columns)]
        use_f = results.use_t or isinstance(spec, SystemSpecification)
        return (results.f_test(restrictions) if use_f else results.test(restrictions)).pvalue


class Trials:
    """A model of all the candidates, and the options of its `fit`."""

    def __init__(self, model: Model, fit_options: dict[str, Any]) -> None:
        self.kind: Any = type(model)
        self.spec = specification_of(model)
        self.fit_options = fit_options

    def fit(self, sample: Sample) -> Any:
        """Fit the model of a sample, as the user would."""
        return model_from(self.kind, self.spec.settings.build(sample)).fit(**self.fit_options)

    def fit_of_all(self, purpose: str) -> Any:
        """Fit all the candidates together."""
        with caught_warnings():
            results = self.fit(self.spec.sample)
        if not (results.converged and results.df_resid > 0):
            raise ValueError(
                f"the model of all the candidates gives {purpose}, but has no estimate"
            )
        return results

    def trial(self, sample: Sample) -> Trial:
        """Fit the model of a sample, so that it can be compared with the others."""
        raise NotImplementedError


def _lack_of_fit(results: LikelihoodResults) -> float:
    if isinstance(results, LinearResults):
        return results.ssr
    if isinstance(results, GroupedResults):
        minimised: dict[type, str] = {MinimumChiSquare: "pearson", MinimumLogitChiSquare: "logit"}
        statistic = minimised.get(type(fitted_of(results).estimator), "deviance")
        return results.goodness_of_fit(statistic).statistic
    return results.deviance if isinstance(results, GLMResults) else -2 * results.llf


class LikelihoodTrials(Trials):
    """Trials of a model with one block of regressors."""

    dispersion: float | None = None  # that all trials of a quasi-likelihood share

    def _shared_dispersion(self) -> float:
        """Return that of the largest model, as each trial's own would reward a poor fit."""
        if self.dispersion is None:
            weight = self.spec.sample.mean_sampling_weight
            self.dispersion = self.fit_of_all("the dispersion").scale / weight
        return self.dispersion

    def trial(self, sample: Sample) -> Trial:
        results = self.fit(sample)
        spec, estimator, _, _ = fitted_of(results)
        assert isinstance(spec, LikelihoodSpecification)
        assert isinstance(estimator, MaximumLikelihood)
        compared = results
        if estimator.is_quasi_likelihood(spec):
            options = self.fit_options | {"scale": self._shared_dispersion()}
            with caught_warnings():
                compared = results.model.fit(**options | {"start_params": results.params})
        return Trial(results, _lack_of_fit(results), compared.aic, compared.bic)


class SystemTrials(Trials):
    """Trials of a system. All are weighted by the covariance from the fit of all candidates."""

    def __init__(self, model: Model, fit_options: dict[str, Any]) -> None:
        super().__init__(model, fit_options)
        if fit_options.get("restrictions") is not None or fit_options.get("method") == "ols":
            raise ValueError("stepwise takes neither restrictions nor method='ols' for a system")
        self.largest = self.fit_of_all("the covariance across equations")

    def _shares_slopes(self, sample: Sample) -> bool:
        has_slopes = not all(map(sample.is_constant, range(sample.width)))
        return has_slopes and bool(self.fit_options.get("common_slopes"))

    def fit(self, sample: Sample) -> Any:
        options = self.fit_options | {"common_slopes": self._shares_slopes(sample)}
        return model_from(self.kind, self.spec.settings.build(sample)).fit(**options)

    def trial(self, sample: Sample) -> Trial:
        _, estimator, largest, covariance = fitted_of(self.largest)
        spec = self.spec.settings.build(sample)
        assert isinstance(spec, SystemSpecification)
        spec = restricted(spec, None, self._shares_slopes(sample))
        problem = estimator.problem(spec, largest)
        assert isinstance(problem, SystemProblem)
        fit = problem.solve(largest.details.sigma)
        own = estimate_covariance(problem, fit, covariance.settings.reset())
        model = model_from(self.kind, spec)
        results = type(self.largest)(model, estimator, fit, own, self.largest.use_t)
        chi2 = -2 * fit.value / sample.mean_sampling_weight
        size = len(fit.theta)
        return Trial(results, chi2, chi2 + 2 * size, chi2 + math.log(sample.nobs) * size)
