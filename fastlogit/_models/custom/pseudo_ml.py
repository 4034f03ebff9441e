"""Pseudo-maximum likelihood for a user's mean (Gourieroux, Monfort and Trognon, 1984)."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from fastlogit._core import Table, core
from fastlogit._data.columns import check_alignment, is_pandas, label, read_matrix
from fastlogit._estimation.problem import Fit
from fastlogit._inference.covariance.settings import read_covariance
from fastlogit._optimize.newton import MAXITER, TOL
from fastlogit._util.errors import DataError, check_choice
from fastlogit._util.types import Array, Data, Labelled
from fastlogit.families import Family, Gaussian, NegativeBinomial, _read_family

from .model import Function, UserModel
from .problems import UserMean
from .results import PseudoMLResults
from .rowwise import bind


class PseudoML(UserModel):
    """E[endog] = mean(params, row), estimated as if the outcome came from an exponential family.

    The estimate is consistent whatever the true distribution is.

    Parameters
    ----------
    endog : array, series or frame
        Several columns need the Gaussian family.
    mean : callable
    data, start, jacobian, freq_weights, sample_weights, missing
        As in `UserModel`.
    family : str or fastlogit.families.Family
        "gaussian", "poisson", "binomial", "gamma" or "negative_binomial". It has no link.
    """

    _role, _results = "mean", PseudoMLResults

    def __init__(
        self,
        endog: Data,
        mean: Function,
        data: Data,
        start: Data,
        family: Any = "gaussian",
        *,
        jacobian: Function | None = None,
        **common: Any,
    ) -> None:
        self._chosen = family = _read_family(family)
        if type(family.link) is not family._default_link:
            raise ValueError("PseudoML takes no link: write it into the mean")
        columns = read_matrix(endog, "endog")
        if is_pandas(data):
            check_alignment(
                {
                    "endog": columns,
                    "data": read_matrix(data.iloc[:, :0] if data.ndim == 2 else data, "data"),
                }
            )
        self._read_function(
            mean, data, start, jacobian, common, Table(columns.arrays, columns.rows).matrix()
        )
        names = columns.names if getattr(endog, "name", "") is not None else None
        self._settings |= {
            "family": family._state(),
            "outcome": ", ".join(map(str, names or "y")),
            "outcomes": columns.width,
        }

    def _check_values(self, values: Array, outcomes: Array | None, size: int) -> None:
        assert outcomes is not None
        (low, high), name = self._chosen._support, type(self._chosen).__name__
        if values.shape != outcomes.shape:
            raise DataError(
                f"mean must give a value for each of endog's, {outcomes.shape}, not {values.shape}"
            )
        if outcomes.shape[1] > 1 and not isinstance(self._chosen, Gaussian):
            raise DataError("several outcomes need the Gaussian family")
        if ((outcomes < low) | (outcomes > high)).any():
            raise DataError(f"the {name} family needs endog in [{low:g}, {high:g}]")
        if low == 0 and ((values <= low) | (values >= high)).any():
            raise DataError(
                f"the {name} family needs a mean in ({low:g}, {high:g}). Try another start."
            )

    @property
    def _family(self) -> Family:
        return _read_family(self._settings["family"])

    def _arguments(self, function: Function, data: Data, start: Data) -> tuple[Any, ...]:
        return self._user["outcomes"], function, data, start, self._family

    @property
    def _outcomes(self) -> Array:
        return self._user["outcomes"][self._sample.source.in_memory("residuals").table.positions]

    def _mean_of(self, params: Array, data: Data) -> Labelled:
        function = self._function()
        if data is not None:
            function = bind(function.function, data, self._names, self._role)
            function.check_shape(params)
        rows = (
            slice(None)
            if data is not None
            else self._sample.source.in_memory("predictions").table.positions
        )
        values = function.evaluate(params)[rows]
        return label(values, function.data.index[rows]) if is_pandas(function.data) else values

    def _problem(self, options: dict[str, Any]) -> UserMean:
        problem = self._bare(UserMean, options)
        problem.outcomes, problem.family = lambda: self._user["outcomes"], self._family
        problem.whiten = options.get("whiten", np.eye(self._settings["outcomes"]))
        problem.has_dispersion = problem.family._has_dispersion and "whiten" not in options
        problem.precision, problem.square = options.get("precision", 1.0), options.get("square")
        problem.unit *= 1 if "whiten" in options else options["spread"]
        return problem

    def _second_step(self, problem: UserMean, theta: Array, variance: Any) -> dict[str, Any]:
        """Return the family's nuisance parameters, as the first step's residuals suggest them."""
        family, y = self._family, self._user["outcomes"]
        mean, whiten = self._function().values(theta * problem.scale), np.eye(y.shape[1])
        if variance is not None:
            given = variance(mean[:, 0], self._function().data) if callable(variance) else variance
            given, floor = (
                np.asarray(given, float).reshape(-1, 1),
                isinstance(family, NegativeBinomial) * mean,
            )
            if (
                given.shape != y.shape
                or not (np.isfinite(given) & (given > floor))[self._used].all()
            ):
                raise DataError(
                    "variance must be positive in each row of one outcome, and for the "
                    "negative binomial above the mean"
                )
            if isinstance(family, NegativeBinomial):
                return {"whiten": whiten, "square": (given - mean) / mean**2, "nuisance": None}
            return {"whiten": whiten, "precision": family.variance(mean) / given, "nuisance": None}
        if isinstance(family, NegativeBinomial):
            alpha = (
                problem.total(mean**2 * ((y - mean) ** 2 - mean)) / problem.total(mean**4)
            ).item()
            if alpha <= 0:
                raise DataError("the residuals show no overdispersion; use the Poisson family")
            return {"whiten": whiten, "square": alpha, "nuisance": alpha}
        products = problem.residual_products(theta)
        if core.least_pivot(np.ascontiguousarray(products)) < 1e-12:
            raise DataError(
                "the residuals' covariance is singular: an outcome fits perfectly, or they add up"
            )
        if len(products) == 1:
            return {"whiten": whiten, "precision": 1 / products.item(), "nuisance": products.item()}
        return {"whiten": np.linalg.inv(np.linalg.cholesky(products)).T, "nuisance": products}

    def _estimate(self, options: dict[str, Any], starts: list[Array]) -> Fit:
        for learnt in ("whiten", "precision", "square"):
            options.pop(learnt, None)
        y = self._user["outcomes"][self._used]
        spread = (
            y.var()
            if isinstance(self._family, Gaussian)
            else y.mean() ** 2 / self._family.variance(y.mean())
        )
        options |= {"spread": float(spread or 1), "nuisance": None}
        problem = self._problem(options)
        optimum = self._search(problem, options, starts)
        if options["method"] == "qgpml" and optimum.is_usable:
            options |= self._second_step(problem, optimum.theta, options["variance"])
            problem = self._problem(options)
            optimum = self._search(problem, options, [optimum.theta])
        return problem.fit_at(optimum, options)

    def fit(
        self,
        method: str = "pml",
        *,
        variance: Callable[[Array, Data], Array] | Data = None,
        bounds: Any = None,
        starts: Any = None,
        maxiter: int = MAXITER,
        tol: float = TOL,
        cov_type: str | None = None,
        cov_kwds: Mapping[str, Any] | None = None,
        disp: Any = False,
    ) -> PseudoMLResults:
        """Estimate the parameters.

        Parameters
        ----------
        method : {"pml", "qgpml"}
            "qgpml" estimates the variance from a first fit, and fits again. If that variance is
            right it is efficient and its quasi-LR test valid, so its default covariance is
            "nonrobust"; that of "pml" is "HC0".
        variance : array or callable, optional
            For "qgpml": each row's variance, or a function of the first step's means and the
            data that gives it. By default it is the family's, with an estimated dispersion,
            alpha or covariance matrix.
        bounds, starts, maxiter, tol, cov_type, cov_kwds, disp
            As in `GMM.fit`.
        """
        check_choice("method", method, ("pml", "qgpml"))
        if variance is not None and method == "pml":
            raise TypeError("only method='qgpml' takes a variance")
        recipe = read_covariance(
            self._sample, cov_type, cov_kwds, "HC0" if method == "pml" else "nonrobust"
        )
        options = self._search_options(bounds, starts, maxiter, tol)
        model, fit = self._fitted(options | {"method": method, "variance": variance})
        return model._finish(fit, recipe)

    def _title(self, options: dict[str, Any]) -> str:
        return f"{self._settings['family']['name']} {options['method'].upper()}"
