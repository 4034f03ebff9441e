"""Seemingly unrelated linear regressions."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Unpack

import numpy as np

from fastlogit._base.failure import report_search
from fastlogit._base.linearmodels import LinearEstimator, LinearmodelsResults
from fastlogit._base.model import CommonKeywords, model_from, read_regression_sample
from fastlogit._base.predicting import PredictingModel
from fastlogit._base.results import Report
from fastlogit._data.formula.parse import FormulaData
from fastlogit._data.sample import Sample
from fastlogit._data.sources.base import Chunk
from fastlogit._estimation.problem import Fit
from fastlogit._estimation.rank import choose_basis
from fastlogit._inference.covariance.choice import read_linearmodels_covariance
from fastlogit._inference.covariance.sandwich import estimate_covariance
from fastlogit._saving.records import saved_as
from fastlogit._util.errors import check_choice, check_count
from fastlogit._util.progress import with_one_bar
from fastlogit._util.types import Array, Labelled

from .problem import SystemDetails, SystemProblem, precision_of
from .specification import (
    SystemSettings,
    SystemSpecification,
    linear_predictors,
    named_formulas,
    read_equations,
    restricted,
    restriction_notes,
    role,
)


def _spreads(sample: Sample, equations: list[str]) -> Array:
    return np.array([sample.spread(role(name, "outcome")) for name in equations])


def _sizes(sample: Sample) -> Array:
    return np.array([len(design.kept) for design in sample.designs.values()])


@saved_as("sur_settings", equations="equations", restrictions="restrictions")
@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class SURSettings(SystemSettings):
    """Linear equations, each scaled by its own outcome."""

    predicted: ClassVar = {"mean": linear_predictors, "linear": linear_predictors}

    def build(self, sample: Sample, collinear: str = "raise") -> SystemSpecification:
        sample, basis = choose_basis(sample, collinear)
        spreads = np.repeat(_spreads(sample, self.equations), _sizes(sample))
        return self.specify(sample, basis.stretched(spreads))


def _problem(spec: SystemSpecification, method: str, sigma: Array) -> SystemProblem:
    outcomes = spec.columns("outcome")
    if method == "gls":
        precision = precision_of(spec, sigma, _spreads(spec.sample, spec.settings.equations))
    else:
        precision = np.eye(len(sigma))

    def observe(chunk: Chunk) -> tuple[Array, Array]:
        return chunk.table.select(outcomes).matrix(), precision

    return SystemProblem(spec, observe, precision, None if method == "gls" else sigma)


@saved_as("sur", debiased="debiased", method="method", iter_limit="iter_limit", tol="tol")
@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class SystemLeastSquares(LinearEstimator[SystemSpecification, SystemDetails]):
    """Ordinary least squares, and then generalised least squares if that is the method."""

    method: str
    iter_limit: int  # 0 if the covariance is estimated only once
    tol: float

    def estimate(self, spec: SystemSpecification, start: Array | None = None) -> Fit[SystemDetails]:
        sample = spec.sample
        sigma = np.diag(_spreads(sample, spec.settings.equations) ** 2)  # only sets the scale
        problem = _problem(spec, "ols", sigma)
        fit = problem.solve(sigma)
        factor = np.sqrt(sample.nobs / (sample.nobs - _sizes(sample))) if self.debiased else 1.0
        for iteration in range(1, max(self.iter_limit, 1) + 1):
            before = fit.theta
            sigma = problem.residual_covariance(before) * np.outer(factor, factor)
            problem = _problem(spec, self.method, sigma)
            fit = problem.solve(sigma)._replace(iterations=iteration)
            if not self.iter_limit or np.abs(fit.theta - before).max() < self.tol:
                return fit
        return fit._replace(status="maxiter")

    def problem(self, spec: SystemSpecification, fit: Fit[SystemDetails]) -> SystemProblem:
        assert fit.details.sigma is not None
        return _problem(spec, self.method, fit.details.sigma)


class SURResults(LinearmodelsResults):
    """A fitted `SUR`. Predictions have a column for each equation."""

    model: "SUR"
    _spec: SystemSpecification
    _estimator: SystemLeastSquares

    @property
    def sigma(self) -> Labelled:
        """The residuals' covariance that the estimate used."""
        names = self._spec.settings.equations
        return self._spec.labels.framed(self._fit.details.sigma.copy(), names, names)

    @property
    def fitted_values(self) -> Labelled:
        """The predictions."""
        return self.predict()

    @property
    def resids(self) -> Labelled:
        """The residuals."""
        return self._spec.sample.read(self._spec.columns("outcome")) - self.predict()

    @property
    def _title(self) -> str:
        return f"Seemingly unrelated regressions by {self._estimator.method.upper()}"

    def _report(self, alpha: float) -> Report:
        lines = [("Converged", self.converged), *self._overall_test()]
        return Report(fit_lines=lines, model_notes=restriction_notes(self._spec))


class SUR(PredictingModel, tag="sur"):
    """Zellner's (1962) system of linear equations whose errors are correlated within a row.

    Parameters are named ``equation_regressor``. `from_formula` takes a mapping from names to
    formulas, which as in linearmodels have an intercept only if they say ``1 +``.

    Parameters
    ----------
    equations : mapping
        From each name to ``(dependent, exog)``.
    freq_weights : array, optional
        How many observations each row stands for.
    sample_weights : array, optional
        Sampling weights, which imply a robust covariance.
    missing : {"raise", "drop"}
        What to do with rows that have a missing value.
    collinear : {"raise", "drop"}
        What to do with columns that earlier ones explain.
    """

    _spec: SystemSpecification
    _results_class = SURResults

    def __init__(self, equations: Mapping[Any, Any], **common: Unpack[CommonKeywords]) -> None:
        read = read_equations(equations, ("dependent", "exog"))
        designs = {role(name, "exog"): exog for name, (_, exog) in read.items()}
        vectors = {role(name, "outcome"): y for name, (y, _) in read.items()}
        inputs = self._inputs(designs, vectors, common)
        sample = read_regression_sample(inputs)
        self._spec = SURSettings(equations=list(read)).build(sample, inputs.collinear)

    @classmethod
    def _formula_arguments(
        cls, formula: Any, data: FormulaData, keywords: dict[str, Any]
    ) -> list[Any]:
        equations = {}
        for name, text in named_formulas(formula):
            left, right = data.parse(text, intercept=False)
            equations[name] = (*data.outcomes(left, 1), data.request(right))
        return [equations]

    @with_one_bar
    def fit(
        self,
        method: str | None = None,
        *,
        iterate: bool = False,
        iter_limit: int = 1000,
        tol: float = 1e-10,
        cov_type: str = "robust",
        debiased: bool = False,
        restrictions: Any = None,
        common_slopes: bool = False,
        **cov_config: Any,
    ) -> SURResults:
        """Estimate the system.

        Parameters
        ----------
        method : {"gls", "ols"}
            "gls", the default, weights by the covariance of the least-squares residuals.
        iterate, iter_limit, tol
            Update that covariance until the scaled coefficients change by less than `tol`.
        cov_type : {"robust", "unadjusted", "clustered", "kernel"}
            linearmodels' names. Those of `Results.get_robustcov_results` work too.
        **cov_config
            The covariance's settings, as keywords or in `cov_kwds`. "clustered" takes `clusters`.
            "kernel" takes `kernel` and `bandwidth`, which is the last lag with a weight for all
            kernels but the quadratic spectral one.
        debiased : bool
            Divide the residuals' products by the degrees of freedom, not by n.
        restrictions : str or (R, r), optional
            Linear restrictions to impose.
        common_slopes : bool
            Make regressors of one name share their slope across the equations.
        """
        check_choice("method", method, (None, "gls", "ols"))
        if iterate and method == "ols":
            raise ValueError("iterate needs method='gls'")
        spec = restricted(self._spec, restrictions, common_slopes)
        settings = read_linearmodels_covariance(spec.sample, cov_type, debiased, cov_config)
        estimator = SystemLeastSquares(
            debiased=bool(debiased),
            method=method or "gls",
            iter_limit=check_count("iter_limit", iter_limit) if iterate else 0,
            tol=tol,
        )
        fit = report_search(estimator.estimate(spec))
        covariance = estimate_covariance(estimator.problem(spec, fit), fit, settings)
        model = self if spec is self._spec else model_from(type(self), spec)
        return SURResults(model, estimator, fit, covariance, estimator.debiased or None)
