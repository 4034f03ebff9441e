"""GMM for a user's moment conditions, and M-estimators."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

from fastlogit._base.testing import read_weight
from fastlogit._estimation.problem import ROUGH, Fit
from fastlogit._inference.covariance.hac import HAC
from fastlogit._inference.covariance.settings import CovarianceSettings, read_covariance
from fastlogit._optimize.newton import MAXITER, TOL
from fastlogit._util.errors import DataError, check_choice
from fastlogit._util.types import Array, Data

from .functions import spread_of
from .model import Function, UserModel
from .problems import UserMoments, UserObjective
from .results import GMMResults, MEstimatorResults

_TITLES = {
    "one_step": "One-step",
    "two_step": "Two-step",
    "iterated": "Iterated",
    "cue": "Continuously updated",
}


class GMM(UserModel):
    """The generalised method of moments, for conditions E[moments(params, row)] = 0.

    `moments` gives a row of them for each observation. The other arguments are as in `UserModel`.
    """

    _role, _results = "moments", GMMResults

    def __init__(
        self,
        moments: Function,
        data: Data,
        start: Data,
        *,
        jacobian: Function | None = None,
        **common: Any,
    ) -> None:
        self._read_function(moments, data, start, jacobian, common)

    def _check_values(self, values: Array, outcomes: Array | None, size: int) -> None:
        if not size <= values.shape[1] <= len(values):
            raise DataError(
                f"moments gives {values.shape[1]} conditions, which must be at least the {size} "
                f"parameters and at most the {len(values)} rows"
            )

    def _problem(self, options: dict[str, Any]) -> UserMoments:
        problem = self._bare(UserMoments, options).weighted(options["weight"], options["weighting"])
        problem.unit = options["unit"]
        problem.invariant_tests = ("distance", "score", "lm") * options["is_invariant"]
        return problem

    def _estimate(self, options: dict[str, Any], starts: list[Array]) -> Fit:
        method, recipe, size = options["method"], options["recipe"].fresh(), len(starts[0])
        problem = self._bare(UserMoments, options)
        rows = problem.scores(starts[0])(self._sample.source.in_memory("GMM").chunk())
        squares, weight = (rows**2).sum(axis=0), options["initial"]
        is_automatic = isinstance(recipe.options.get("bandwidth"), str)
        # Unless it chooses the bandwidth, CUE's first step only provides a start.
        is_start = method == "cue" and not is_automatic
        if weight is None:
            # Where this weight cannot change the estimate, it may as well balance the moments.
            is_free = (
                is_start or (len(squares) == size and method != "one_step")
            ) and squares.all()
            weight = np.diag(1 / squares) if is_free else np.eye(len(squares)) / self._sample.nobs
        problem.weight, problem.unit = (
            weight,
            float(weight.diagonal() @ squares / len(squares)) or 1.0,
        )
        tol = ROUGH if is_start else options["tol"]
        optimum, final = self._search(problem, options | {"tol": tol}, starts), None
        options |= {
            "weight": weight,
            "weighting": None,
            "unit": problem.unit,
            "recipe_used": recipe,
        }
        if method != "one_step":
            first = optimum
            steps = 10 * options["maxiter"] if method == "iterated" else 1
            optimum, weight = problem.iterate(
                first.theta, recipe, steps, 1e-16, options["maxiter"], tol
            )
            optimum = (
                optimum
                if first.is_usable or method != "two_step"
                else optimum._replace(status=first.status)
            )
            options |= {
                "weight": None if method == "cue" else weight,
                "weighting": recipe,
                "unit": 1.0,
            }
        options["is_invariant"] = is_start
        problem = self._problem(options)
        if method == "cue":
            others = [first.theta, *starts[1:]] * (len(squares) > size)
            optimum = self._search(problem, options, [optimum.theta, *others])
        if method != "one_step":
            final = problem.efficient_weight(optimum.theta, recipe)
        options["final_weight"] = final if options["weight"] is None else options["weight"]
        return problem.fit_at(optimum, options, final)

    def _weighting(
        self, weight: Any, groups: Data, center: bool, is_cue: bool
    ) -> CovarianceSettings:
        if isinstance(weight, HAC):
            if weight.prewhiten and is_cue:
                raise ValueError(
                    "CUE cannot prewhiten, as the filter would move with the parameters"
                )
            kind, settings = "HAC", asdict(weight)
        else:
            check_choice("weight, unless a fastlogit.HAC,", weight, ("robust", "cluster"))
            kind, settings = (
                ("HC0", {}) if weight == "robust" else ("cluster", {"use_correction": False})
            )
        recipe = read_covariance(
            self._sample, kind, settings | ({} if groups is None else {"groups": groups}), "HC0"
        )
        recipe.options["center"] = bool(center)
        return recipe

    def fit(
        self,
        method: str = "two_step",
        weight: str | HAC = "robust",
        center: bool = False,
        *,
        groups: Data = None,
        initial_weight: Data = None,
        bounds: Any = None,
        starts: Any = None,
        maxiter: int = MAXITER,
        tol: float = TOL,
        cov_type: str | None = None,
        cov_kwds: Mapping[str, Any] | None = None,
        disp: Any = False,
    ) -> GMMResults:
        """Estimate the parameters.

        Parameters
        ----------
        method : {"one_step", "two_step", "iterated", "cue"}
            Only "cue", the continuously updated estimator, does not depend on units.
        weight : "robust", "cluster" or HAC
            How the moments' covariance is estimated, both for the weight and for the standard
            errors. An automatic bandwidth is chosen once, after the first step.
        center : bool
            Subtract the moments' mean for that covariance.
        groups : column of ids, optional
            For "cluster".
        initial_weight : array, optional
            The first step's weight, by default the identity.
        bounds : sequence or mapping of (lower, upper), optional
            None is no bound.
        starts : int or sequence of arrays, optional
            Further starts, or how many to try in all. The best optimum is kept.
        maxiter, tol, disp
            As in `Logit.fit`.
        cov_type, cov_kwds : optional
            Another covariance for the standard errors.
        """
        check_choice("method", method, _TITLES)
        recipe = self._weighting(weight, groups, center, method == "cue")
        other = (
            read_covariance(self._sample, cov_type, cov_kwds, "HC0")
            if cov_type or cov_kwds
            else None
        )
        if initial_weight is not None:
            count = self._function().values(self._settings["start"]).shape[1]
            initial_weight = read_weight(initial_weight, count) / self._sample.nobs
        options = self._search_options(bounds, starts, maxiter, tol)
        model, fit = self._fitted(
            options | {"method": method, "recipe": recipe, "initial": initial_weight}
        )
        return model._finish(fit, other or fit.options["recipe_used"])

    def _title(self, options: dict[str, Any]) -> str:
        return f"{_TITLES[options['method']]} GMM"


class MEstimator(UserModel):
    """The parameters that minimise the mean of ``objective(params, row)``, which must be smooth.

    The other arguments are those of `UserModel`.
    """

    _role, _results = "objective", MEstimatorResults

    def __init__(
        self,
        objective: Function,
        data: Data,
        start: Data,
        *,
        jacobian: Function | None = None,
        **common: Any,
    ) -> None:
        self._read_function(objective, data, start, jacobian, common)

    def _check_values(self, values: Array, outcomes: Array | None, size: int) -> None:
        if values.shape[1] != 1:
            raise DataError(f"objective must give one number for each row, not {values.shape[1]}")

    def _problem(self, options: dict[str, Any]) -> UserObjective:
        problem = self._bare(UserObjective, options)
        problem.unit *= options["spread"]
        return problem

    def _estimate(self, options: dict[str, Any], starts: list[Array]) -> Fit:
        values = self._function().values(starts[0] * self._settings["scale"])[self._used]
        options["spread"] = spread_of(values).item()
        problem = self._problem(options)
        return problem.fit_at(self._search(problem, options, starts), options)

    def fit(
        self,
        *,
        bounds: Any = None,
        starts: Any = None,
        maxiter: int = MAXITER,
        tol: float = TOL,
        cov_type: str | None = None,
        cov_kwds: Mapping[str, Any] | None = None,
        disp: Any = False,
    ) -> MEstimatorResults:
        """Estimate the parameters; the keywords are as in `GMM.fit` and `Logit.fit`.

        The default covariance is "HC0". "nonrobust" asserts that the objective is minus a
        log-likelihood, and so allows the LR test.
        """
        recipe = read_covariance(self._sample, cov_type, cov_kwds, "HC0")
        model, fit = self._fitted(self._search_options(bounds, starts, maxiter, tol))
        return model._finish(fit, recipe)
