"""Seemingly unrelated linear regressions."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fastlogit._base.diagnosis import report_failure
from fastlogit._data.formula.parse import FormulaData
from fastlogit._estimation.basis import Basis
from fastlogit._estimation.problem import Fit
from fastlogit._estimation.response import Response
from fastlogit._inference.covariance.settings import (
    estimate_covariance,
    read_linearmodels_covariance,
)
from fastlogit._util.errors import check_choice, check_count
from fastlogit._util.types import Array

from .model import SystemModel, named_formulas, read_equations
from .problem import SystemProblem
from .results import SURResults


class SUR(SystemModel):
    """Zellner's (1962) system of linear equations whose errors are correlated within a row.

    Parameters are named ``equation_regressor``. `from_formula` takes a mapping from names to
    formulas, which as in linearmodels have an intercept only if they say ``1 +``.

    Parameters
    ----------
    equations : mapping
        From each name to ``(dependent, exog)``.
    freq_weights, sample_weights, missing, collinear
        As for `Logit`.
    """

    def __init__(self, equations: Mapping[Any, Any], **common: Any) -> None:
        read = read_equations(equations, ("dependent", "exog"))
        designs = {f"{name}'s exog": exog for name, (_, exog) in read.items()}
        vectors = {f"{name}'s outcome": y for name, (y, _) in read.items()}
        self._read_data(designs, vectors, common, equations=list(read))

    @classmethod
    def _formula_arguments(
        cls, formula: Any, data: FormulaData, keywords: dict[str, Any]
    ) -> list[Any]:
        sides = {name: data.parse(text, intercept=False) for name, text in named_formulas(formula)}
        return [{name: (*data.outcomes(y, 1), data.request(x)) for name, (y, x) in sides.items()}]

    @property
    def _spreads(self) -> Array:
        return np.array([self._sample.spread(f"{name}'s outcome") for name in self._labels])

    def _choose_basis(self, collinear: str) -> Basis:
        basis = super()._choose_basis(collinear)
        for design, spread in zip(self._sample.designs.values(), self._spreads, strict=True):
            basis.stretch(design.columns, spread)
        return basis

    def _responses(self, which: str) -> list[Response]:
        check_choice("which", which, ("mean", "linear"))
        return self._linear_responses()

    def _problem(self, options: dict[str, Any]) -> SystemProblem:
        sigma, outcomes = options["sigma"], self._vector_columns("outcome")
        is_gls = options["method"] == "gls"
        precision = self._precision(sigma, self._spreads) if is_gls else np.eye(len(sigma))
        return self._system(
            lambda chunk: (chunk.table.select(outcomes).matrix(), precision),
            precision,
            None if is_gls else sigma,
        )

    def _estimate(self, options: dict[str, Any]) -> Fit:
        fit = self._solve(options | {"method": "ols", "sigma": np.diag(self._spreads**2)})
        nobs, sizes = self._sample.nobs, [len(d.kept) for d in self._sample.designs.values()]
        factor = np.sqrt(nobs / (nobs - np.array(sizes))) if options["debiased"] else np.ones(1)
        for count in range(1, (options["iter_limit"] or 1) + 1):
            sigma = self._residual_covariance(fit) * np.outer(factor, factor)
            before, fit = fit, self._solve(options | {"sigma": sigma})
            fit.iterations, change = count, fit.theta - before.theta
            if not options["iter_limit"] or np.abs(change).max() < options["tol"]:
                return fit
        fit.status = "maxiter"
        return fit

    def _refit(self, fit: Fit, start: Array | None) -> Fit:
        return self._estimate(fit.options)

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
        cov_type, **cov_config
            As in `IV2SLS.fit`. "unadjusted" gives the classical errors.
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
        model = self._restricted(restrictions, common_slopes)
        recipe = read_linearmodels_covariance(self._sample, cov_type, debiased, cov_config)
        limit = check_count("iter_limit", iter_limit) if iterate else 0
        fit = model._estimate(
            {"method": method or "gls", "debiased": debiased, "iter_limit": limit, "tol": tol}
        )
        if fit.status != "converged":
            report_failure(fit)
        return SURResults(
            model, fit, estimate_covariance(model._problem(fit.options), fit, recipe), debiased
        )

    def _title(self, options: dict[str, Any]) -> str:
        return f"Seemingly unrelated regressions by {options['method'].upper()}"
