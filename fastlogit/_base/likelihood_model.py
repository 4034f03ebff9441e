"""The frame of every model with a compiled likelihood."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from fastlogit._core import core
from fastlogit._data.scan import MINIMUM, TOTAL
from fastlogit._data.sources.base import Chunk
from fastlogit._estimation.basis import Basis
from fastlogit._estimation.coordinates import Coordinates, Reparameterisation
from fastlogit._estimation.kernel import ONES, Kernel
from fastlogit._estimation.likelihood import Likelihood
from fastlogit._estimation.penalties import RidgeLikelihood
from fastlogit._estimation.problem import Fit
from fastlogit._estimation.response import Response
from fastlogit._inference.covariance.settings import estimate_covariance, read_covariance
from fastlogit._optimize.derivatives import jacobian
from fastlogit._optimize.newton import (
    MAXITER,
    TOL,
    Optimum,
    check_settings,
    invert_semidefinite,
    split_derivatives,
)
from fastlogit._util.errors import DataError, check_choice, refuse_keywords
from fastlogit._util.types import Array, Data
from fastlogit.families import Family

from .diagnosis import diagnose
from .likelihood_results import LikelihoodResults
from .predicting_model import PredictingModel

# statsmodels' optimisers all seek the same maximum, so each of these names means "mle".
_OPTIMISERS = (
    "mle",
    "newton",
    "bfgs",
    "lbfgs",
    "nm",
    "cg",
    "ncg",
    "powell",
    "minimize",
    "basinhopping",
    "irls",
)


class LikelihoodModel(PredictingModel):
    """A model whose rows depend on the parameters through one or more linear indices.

    A subclass reads its data, then supplies `_kernel`, `_intercepts` and `_responses`.
    """

    _results: ClassVar[type[LikelihoodResults]] = LikelihoodResults
    _methods: ClassVar[tuple[str, ...]] = ()  # estimators other than maximum likelihood
    _synonyms: ClassVar[tuple[str, ...]] = ()  # statsmodels' further names for it
    _tail: Reparameterisation | None = None  # of the parameters that multiply no regressor
    _tail_names: Sequence[str] = ()
    _remedy = "Drop or merge the columns, or leave out the rows that they predict."
    _kernel: Kernel

    def _make_kernel(
        self, family: str, outcomes: Sequence[str] = ("endog",), **more: Any
    ) -> Kernel:
        """Bind a family to the sample, by default with one index and then the tail."""
        sample = self._sample
        more.setdefault("predictors", [range(sample.width)] + [(ONES,)] * len(self._tail_names))
        more.setdefault("offsets", (sample.column("offset"),))
        return Kernel(
            family,
            self._basis.packing,
            outcomes=[sample.vectors[role].column for role in outcomes],
            weights=sample.weights,
            exposure=sample.column("exposure"),
            trials=sample.column("trials"),
            **more,
        )

    @cached_property
    def _columns(self) -> list[int]:
        """The column that each parameter multiplies."""
        return [column for index in self._kernel.predictors for column in index]

    @cached_property
    def _names(self) -> list[Any]:  # type: ignore[override]
        names = self._sample.column_names()
        return [names[c] for c in self._columns if c != ONES] + list(self._tail_names)

    @cached_property
    def _coordinates(self) -> Coordinates:  # type: ignore[override]
        return Coordinates(self._coefficient_matrix(), self._tail)

    def _coefficient_matrix(self) -> Array:
        """Return the map from theta to the coefficients of the user's own columns."""
        predictors = self._kernel.predictors
        if len(predictors) == 1:
            return self._basis.matrix
        matrix, start = np.eye(len(self._columns)), 0
        for index in predictors:
            at = slice(start, start := start + len(index))
            if ONES not in index:
                matrix[at, at] = self._basis.matrix[np.ix_(index, index)]
        return matrix

    def _intercepts(self) -> list[float]:
        """Return about each index's value in the model of constants alone."""
        raise NotImplementedError

    def _start(self) -> Array:
        """Return a starting theta."""
        start, position = np.zeros(len(self._columns)), 0
        for index, intercept in zip(self._kernel.predictors, self._intercepts(), strict=True):
            for constant in (ONES, *self._basis.constants):
                if constant in index:
                    height = 1 if constant == ONES else self._constant_height(constant)
                    start[position + index.index(constant)] = intercept / height
            position += len(index)
        return start

    def _constant_height(self, column: int) -> float:
        return float(self._basis.scale[column] * self._sample.statistics[MINIMUM, column])

    def _mean_offset(self) -> float:
        """Return about what offset and exposure add to the index, for a start to allow for."""
        sample, shift = self._sample, 0.0
        if "offset" in sample.vectors:
            shift += sample.fact(TOTAL, "offset") / sample.rows
        if "exposure" in sample.vectors:
            shift += math.log(sample.fact(TOTAL, "exposure") / sample.rows)
        return shift

    def _responses(self, which: str) -> list[Response]:
        check_choice("which", which, ["mean", "linear"])
        if which == "linear":
            return [self._response("identity", self._kernel.predictors[:1])]
        return [self._probability(level, code) for code, level in enumerate(self._levels)]

    def _probability(self, name: Any, *outcome: float) -> Response:
        """Return the likelihood of one outcome, which is its probability."""
        kernel = self._kernel
        response = self._response(
            kernel.loss,
            kernel.predictors,
            name,
            outcomes=kernel.outcomes,
            offsets=kernel.offsets,
            options=kernel.options,
            transform="exp",
        )
        return response._replace(
            fixed=dict(zip(kernel.outcomes, outcome, strict=True)), is_probability=True
        )

    @property
    def _levels(self) -> list[Any]:
        return self._sample.vectors["endog"].levels or [0, 1]

    def _last_ran_off(self, theta: Array) -> str | None:
        """Say what it means that the last parameter has run off, if the others survive that."""
        return None

    def _edge(self, theta: Array) -> str | None:
        """Say so if a failed fit lies at an edge of the model where no parameter is estimated."""
        return None

    def _problem(self, options: dict[str, Any], kind: type[Likelihood] = Likelihood) -> Likelihood:
        information = options["information"]
        kind = RidgeLikelihood if "penalty" in options else kind
        kernel, scale = self._kernel_for(options), options.get("scale", 1.0)
        problem = kind(
            self._sample, kernel, self._coordinates, information, self._start, self._unit, scale
        )
        if isinstance(problem, RidgeLikelihood):
            problem.penalty = options["penalty"]
        return problem

    def _kernel_for(self, options: dict[str, Any]) -> Kernel:
        """Return the criterion that a fit's method maximises."""
        return self._kernel

    @property
    def _unit(self) -> float:
        """About the kernel's scale, relative to a log-likelihood."""
        return self._sample.mean_weight

    def _dispersion(self, optimum: Optimum, options: dict[str, Any]) -> float:
        """Return what the kernel's values are divided by to give a log-likelihood."""
        return 1.0

    def _own_options(self, options: dict[str, Any], keywords: dict[str, Any]) -> None:
        """Move the keywords of `fit` that only this model takes into the options."""

    def _information(self, cov_type: str) -> str:
        """Return the default information matrix."""
        return "observed"

    def _fit_for(self, fit: Fit, cov_type: str) -> Fit:
        information = self._information(cov_type)
        if fit.options["information_given"] or fit.options["information"] == information:
            return fit
        options = fit.options | {"information": information}
        bread = self._problem(options).equations(fit.theta).bread
        return replace(fit, bread=bread, model_cov=bread * options["scale"], options=options)

    def _uses_t(self, cov_type: str) -> bool:
        return False

    def fit(
        self,
        start_params: Data = None,
        method: str = "newton",
        maxiter: int = MAXITER,
        *,
        tol: float = TOL,
        cov_type: str | None = None,
        cov_kwds: Mapping[str, Any] | None = None,
        information: str | None = None,
        use_t: bool | None = None,
        disp: Any = False,
        full_output: Any = True,
        **unknown: Any,
    ) -> Any:
        """Estimate the parameters by Newton's method.

        Parameters
        ----------
        start_params : array, optional
        method : str
            Any of statsmodels' optimiser names gives the maximum likelihood estimate.
            A model's docstring lists its other estimators.
        maxiter : int
        tol : float
            The bound on the Newton decrement, which is about twice the likelihood
            still to be gained.
        cov_type, cov_kwds : optional
            The covariance and its settings, as in `Results.get_robustcov_results`. The default
            is "nonrobust", or "HC0" with `sample_weights`.
        information : {"observed", "expected", "opg"}
            The information matrix behind the covariance; by default "observed", except in `GLM`.
        use_t : bool
            Use Student's t for p-values and intervals.
        disp, full_output
            Accepted for statsmodels' sake; nothing is printed, and `mle_retvals` is always there.

        Returns
        -------
        LikelihoodResults
        """
        method = method.lower() if isinstance(method, str) else method
        check_choice("method", method, _OPTIMISERS + self._synonyms + self._methods)
        check_choice("information", information, (None, "observed", "expected", "opg"))
        check_settings(maxiter, tol)
        recipe = read_covariance(self._sample, cov_type, cov_kwds, "nonrobust")
        options = {
            "method": method if method in self._methods else "mle",
            "information": information or self._information(recipe.kind),
            "information_given": information is not None,
        }
        self._own_options(options, unknown)
        refuse_keywords(unknown, self.fit, "fit")
        start = None
        if start_params is not None:
            start = self._coordinates.working(start_params, "start_params")
        problem = self._problem(options)
        problem.check_recipe(recipe.kind)
        fit = self._estimate(problem, options, start, maxiter, tol)
        use_t = self._uses_t(recipe.kind) if use_t is None else bool(use_t)
        return self._results(self, fit, estimate_covariance(problem, fit, recipe), use_t)

    def _refit(self, fit: Fit, start: Array | None) -> Fit:
        return self._estimate(self._problem(fit.options), dict(fit.options), start, MAXITER, TOL)

    def _estimate(
        self,
        problem: Likelihood,
        options: dict[str, Any],
        start: Array | None,
        maxiter: int,
        tol: float,
    ) -> Fit:
        optimum = problem.maximise(start, maxiter, tol)
        if optimum.status == "not finite":
            cause = "Is the offset too large?" if start is None else "Try other start_params."
            raise DataError(f"the likelihood is not finite at the starting values. {cause}")
        options["scale"] = problem.dispersion = self._dispersion(optimum, options)
        bread = invert_semidefinite(problem.information_at(optimum))
        fit = Fit(
            optimum.theta, optimum.value, bread, bread * options["scale"], options, *optimum[3:]
        )
        if not optimum.converged:
            diagnose(self, optimum, fit)
        return fit

    @property
    def df_model(self) -> int:
        """The number of coefficients, less one for each equation's constant."""
        predictors = [index for index in self._kernel.predictors if ONES not in index]
        return sum(map(len, predictors)) - (0 if self._implied_constant else len(predictors))

    @property
    def df_resid(self) -> float:
        """The number of observations less that of coefficients."""
        return self._sample.nobs - sum(column != ONES for column in self._columns)

    @property
    def _nests_null(self) -> bool:
        return min(self._basis.constants) >= 0

    def _likelihood_scale(self, value: float, options: dict[str, Any]) -> float:
        """Return the dispersion at which a fit's log-likelihood is reported."""
        return 1.0

    def _loglike(self, value: float, scale: float) -> float:
        """Return the log-likelihood that goes with the kernel's value and a dispersion."""
        return value

    def _outcome(self, chunk: Chunk) -> Array:
        """Return the outcome on the scale of its mean."""
        y, trials = chunk.column(self._sample.column("endog")), self._sample.column("trials")
        return y if trials < 0 else y / np.where(n := chunk.column(trials), n, 1)

    def _family_at(self, theta: Array) -> Family:
        """Return the exponential family of a model of the mean."""
        raise NotImplementedError

    def _saturated(self, y: Array, theta: Array) -> Array:
        """Return the kernel's value where the mean equals the outcome."""
        return self._family_at(theta)._saturated(y)

    def _value(self, theta: Array) -> float:
        return float(self._kernel.sums(self._sample.source, theta, False)[0])

    def _null_value(self) -> float:
        """Fit constants alone, in a pass that reads no regressor."""
        # Column 0 becomes the constant, at the height that the model's own has.
        height, width = self._index_unit(), self._sample.statistics.shape[1]
        source = self._sample.source.select([height, *range(1, width)])
        predictors = [
            [ONES] if ONES in index else [0] * (not self._implied_constant)
            for index in self._kernel.predictors
        ]
        pairs = zip(predictors, self._intercepts(), strict=True)
        start = np.array([value / (1 if c else height) for index, value in pairs for c in index])
        kernel = self._kernel._replace(
            packing=(np.zeros(1), np.ones(1), None), predictors=predictors
        )
        return kernel.maximise(source, start, MAXITER, TOL, self._unit).value

    def _index_unit(self) -> float:
        """Return about how much the first index varies, if it is in the outcome's units."""
        return 1.0

    def _choose_basis(self, collinear: str) -> Basis:
        basis, unit = super()._choose_basis(collinear), self._index_unit()
        if unit != 1:
            basis.stretch(range(self._sample.width), unit)
        return basis

    def loglike(self, params: Data) -> float:
        """Return the log-likelihood at any parameters, and a dispersion of 1."""
        return self._loglike(self._value(self._coordinates.working(params)), 1.0)

    def loglikeobs(self, params: Data) -> Array:
        """Return each row's weighted log-likelihood."""
        chunk, kernel = self._sample.source.in_memory("loglikeobs").chunk(), self._kernel
        values = core.row_terms(kernel, chunk.table, self._coordinates.working(params), 0)[0]
        return values * chunk.product(kernel.weights) + self._row_constants(chunk, 1.0)

    def _row_constants(self, chunk: Chunk, scale: float) -> Array | float:
        """Return the weighted terms of the log-likelihood that the kernel leaves out."""
        return 0.0

    def score(self, params: Data) -> Array:
        """Return the gradient of the log-likelihood."""
        theta = self._coordinates.working(params)
        gradient = self._kernel.sums(self._sample.source, theta, False)[1:]
        return np.linalg.solve(self._coordinates.jacobian(theta).T, gradient)

    def loglike_and_score(self, params: Data) -> tuple[float, Array]:
        """Return `loglike` and `score`."""
        return self.loglike(params), self.score(params)

    def score_obs(self, params: Data) -> Array:
        """Return each row's weighted gradient."""
        theta = self._coordinates.working(params)
        table = self._sample.source.in_memory("score_obs").table
        inverse = np.linalg.inv(self._coordinates.jacobian(theta))
        return core.scores(self._kernel, table, theta) @ inverse

    def hessian(self, params: Data) -> Array:
        """Return the second derivatives of the log-likelihood."""
        theta = self._coordinates.working(params)
        _, gradient, neg_hessian = split_derivatives(
            self._kernel.sums(self._sample.source, theta), len(theta)
        )
        inverse = np.linalg.inv(self._coordinates.jacobian(theta))
        if self._tail is not None:
            bends = jacobian(self._coordinates.jacobian, theta, np.full(len(theta), 1e-4), False)
            neg_hessian = neg_hessian + np.tensordot(gradient @ inverse, bends, 1)
        return -inverse.T @ neg_hessian @ inverse
