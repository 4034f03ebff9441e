"""Linear GMM: two-step, iterated and continuously updated."""

from typing import Any

import numpy as np

from fastlogit._base.diagnosis import report_failure
from fastlogit._base.testing import read_weight
from fastlogit._estimation.problem import Fit
from fastlogit._inference.covariance.settings import (
    estimate_covariance,
    read_linearmodels_covariance,
)
from fastlogit._optimize.newton import MAXITER, TOL, Optimum, check_settings
from fastlogit._util.errors import check_count
from fastlogit._util.types import Array, Data

from .model import IVModel
from .problem import LinearMoments
from .results import IVGMMResults

_WEIGHT_KEYWORDS = ("clusters", "kernel", "bandwidth", "optimal_bw")
_CANDIDATES, _SEARCHES = 48, 3


class IVGMM(IVModel):
    """Efficient linear GMM.

    Parameters
    ----------
    dependent, exog, endog, instruments, weights, freq_weights, sample_weights, missing, collinear
        As in `IVModel`.
    weight_type : {"robust", "unadjusted", "clustered", "kernel"}
        How the moments' covariance is estimated. It does not set the covariance that `fit` reports.
    clusters, kernel, bandwidth
        Its settings, as in `IV2SLS.fit`. An automatic bandwidth is chosen once, at the first step.
    center : bool
        Subtract the moments' mean first. The default is False, but True for `IVGMMCUE`.
    debiased : bool
        Correct that covariance for the degrees of freedom.
    """

    _centers = False

    def __init__(
        self,
        dependent: Data,
        exog: Data,
        endog: Data = None,
        instruments: Data = None,
        *,
        weights: Data = None,
        weight_type: str = "robust",
        center: bool | None = None,
        debiased: bool = False,
        **common: Any,
    ) -> None:
        config = {name: common.pop(name) for name in _WEIGHT_KEYWORDS if name in common}
        super().__init__(dependent, exog, endog, instruments, weights=weights, **common)
        recipe = read_linearmodels_covariance(self._sample, weight_type, debiased, config)
        if recipe.kind in ("HC2", "HC3"):
            raise ValueError(f"{recipe.kind} is not offered as a weight")
        recipe.options["center"] = self._centers if center is None else bool(center)
        self._settings["weighting"] = recipe

    def _problem(self, options: dict[str, Any]) -> LinearMoments:
        problem = super()._problem(options)
        if "weight" in options:
            problem = problem.weighted(options["weight"], options["weighting"])
            problem.stored = options.get("products")
        return problem

    def _estimate(self, options: dict[str, Any], start: Array | None) -> Fit:
        options = {name: options[name] for name in ("debiased", "steps", "tol", "initial")}
        options["root"] = self._root
        problem, recipe = self._problem(options), self._settings["weighting"].fresh()
        if options["initial"] is not None:
            problem.weight = problem.working_weight(options["initial"])
        optimum, weight = problem.maximise(problem.x[0]), problem.weight
        problem.debiased = False
        if options["steps"] > 1:
            optimum, weight = problem.iterate(
                optimum.theta, recipe, options["steps"] - 1, options["tol"], 1, TOL
            )
            optimum = optimum._replace(iterations=optimum.iterations + 1)
        options |= {"weight": weight, "weighting": recipe if options["steps"] > 1 else None}
        return self._problem(options).fit_at(optimum, options)

    def _refit(self, fit: Fit, start: Array | None) -> Fit:
        return self._estimate(fit.options, start)

    def _results(
        self, options: dict[str, Any], start: Array | None, cov_type: str, config: dict[str, Any]
    ) -> IVGMMResults:
        center = config.pop("center", False)
        recipe = read_linearmodels_covariance(self._sample, cov_type, options["debiased"], config)
        recipe.options["center"] = bool(center)
        fit = self._estimate(options, start)
        if fit.status != "converged":
            report_failure(fit)
        return IVGMMResults(
            self,
            fit,
            estimate_covariance(self._problem(fit.options), fit, recipe),
            options["debiased"],
        )

    def fit(
        self,
        *,
        iter_limit: int = 2,
        tol: float = 1e-4,
        initial_weight: Data = None,
        cov_type: str = "robust",
        debiased: bool = False,
        **cov_config: Any,
    ) -> IVGMMResults:
        """Estimate the coefficients.

        Parameters
        ----------
        iter_limit : int
            The most steps. 2 gives two-step GMM; more iterate until the estimate settles.
        tol : float
            It has settled once the Wald distance between two steps is below this.
        initial_weight : array, optional
            The first step's weight; by default that step is two-stage least squares.
        cov_type, debiased, **cov_config
            As in `IV2SLS.fit`; also `center`.
        """
        if initial_weight is not None:
            initial_weight = read_weight(initial_weight, self._settings["z"].shape[1])
        options = {
            "steps": check_count("iter_limit", iter_limit),
            "tol": tol,
            "initial": initial_weight,
        }
        return self._results(options | {"debiased": bool(debiased)}, None, cov_type, cov_config)

    def _title(self, options: dict[str, Any]) -> str:
        return f"Linear GMM, {({1: 'one-step', 2: 'two-step'}).get(options['steps'], 'iterated')}"


class IVGMMCUE(IVGMM):
    """Continuously updated GMM (Hansen, Heaton and Yaron, 1996), with the arguments of `IVGMM`."""

    _centers = True

    def _estimate(self, options: dict[str, Any], start: Array | None) -> Fit:
        options = {name: options[name] for name in ("debiased", "maxiter", "tol")} | {
            "root": self._root
        }
        first, recipe = self._problem(options), self._settings["weighting"].fresh()
        origin = first.solve()
        two_step = first.iterate(origin, recipe, 1, 0, 1, TOL)[0].theta
        problem = first.weighted(None, recipe)
        problem.debiased = False
        problem.store_products(origin)
        starts = [two_step] + ([] if start is None else [start])
        if problem.z.shape[1] > len(origin):
            starts += self._scattered_starts(problem, origin)
        optimum: Optimum = problem.best(starts, options["maxiter"], options["tol"])
        options |= {
            "weight": None,
            "weighting": recipe,
            "products": problem.stored,
            "starts": starts[:2],
        }
        return problem.fit_at(optimum, options)

    def _scattered_starts(self, problem: LinearMoments, origin: Array) -> list[Array]:
        """Return the most promising of many points, as the objective can have local minima.

        The regressors are orthonormal, exogenous ones first, so a Cauchy step in the last
        coefficients is about uniform over the directions that the residual can take.
        """
        count = len(self._columns_of("endog"))
        spread = np.sqrt(
            problem.squares(problem.residual(origin)) / problem.squares(problem.x[:, 0])
        )
        draws = np.random.default_rng(0).normal(
            size=(_CANDIDATES if problem.stored else 8, count + 1)
        )
        points = np.tile(origin, (len(draws), 1))
        points[:, len(origin) - count :] += spread * draws[:, 1:] / draws[:, :1]
        return sorted(
            points,
            key=lambda point: -np.nan_to_num(problem.criterion(point, False)[0], nan=-np.inf),
        )[:_SEARCHES]

    def fit(
        self,
        *,
        starting: Data = None,
        display: Any = False,
        maxiter: int = MAXITER,
        tol: float = TOL,
        cov_type: str = "robust",
        debiased: bool = False,
        **cov_config: Any,
    ) -> IVGMMResults:
        """Estimate the coefficients by Newton's method, from several starts.

        Parameters
        ----------
        starting : array, optional
            One more start.
        display
            Accepted for linearmodels' sake; nothing is printed.
        maxiter, tol
            As in `Logit.fit`.
        cov_type, debiased, **cov_config
            As in `IVGMM.fit`.
        """
        check_settings(maxiter, tol)
        start = None if starting is None else self._coordinates.working(starting, "starting")
        return self._results(
            {"debiased": bool(debiased), "maxiter": maxiter, "tol": tol},
            start,
            cov_type,
            cov_config,
        )

    def _title(self, options: dict[str, Any]) -> str:
        return "Linear GMM, continuously updated"
