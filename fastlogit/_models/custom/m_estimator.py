"""M-estimators: the minimum of the mean of a user's objective."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Unpack

import numpy as np

from fastlogit._base.results import Report, Results
from fastlogit._estimation.moments import MomentProblem
from fastlogit._estimation.problem import Equations, Fit, Problem, ScoreVariance
from fastlogit._estimation.scores import Scores
from fastlogit._inference.covariance.choice import read_covariance
from fastlogit._inference.covariance.settings import HC0
from fastlogit._optimize import derivatives
from fastlogit._optimize.bounds import with_numerical_hessian
from fastlogit._optimize.newton import MAXITER, TOL, join_derivatives
from fastlogit._saving.records import saved_as
from fastlogit._util.errors import DataError
from fastlogit._util.types import Array, Data

from .functions import Function, spread_of
from .model import UserKeywords, UserModel
from .problem import UserProblem
from .search import UserEstimator, read_search
from .specification import UserSpecification

# The step in theta for differences of the gradient, which may itself come from differences.
_HESSIAN_STEP = 2e-3


class UserObjective(UserProblem):
    """Minus the sum of a user's objective."""

    invariant_tests = ("lr", "distance")

    def value(self, theta: Array) -> float:
        return -self.spec.rows.total(self.spec.values(theta))[0]

    def _value_and_gradient(self, theta: Array, with_hessian: bool) -> Array:
        rows = self.spec.rows
        value = self.value(theta)
        if not np.isfinite(value):  # the solver steps back, and reads no gradient
            return join_derivatives(value, theta)
        return join_derivatives(value, -self.spec.jacobian(theta, rows.weights())[0])

    def criterion(self, theta: Array, with_hessian: bool) -> Array:
        return with_numerical_hessian(self._value_and_gradient, theta, with_hessian)

    def gradient(self, theta: Array) -> Array:
        """Return the criterion's gradient."""
        return self._value_and_gradient(theta, False)[1:]

    def neg_hessian(self, theta: Array, factors: Array | None = None) -> Array:
        """Return the sum of the objective's second derivatives, each row times its factor."""
        weights = self.spec.rows.weights(factors)
        steps = np.full(len(theta), _HESSIAN_STEP)
        second = derivatives.jacobian(
            lambda at: self.spec.jacobian(at, weights)[0], theta, steps, False
        )
        return (second + second.T) / 2

    def equations(self, theta: Array) -> Equations:
        return Equations(self.gradient(theta), self.neg_hessian(theta))

    def scores(self, theta: Array) -> Scores:
        return self.by_chunk(-self.spec.row_jacobians(theta)[:, 0])

    def distance(self, theta: Array, variance: ScoreVariance) -> Problem:
        return _ScoreMoments(self).weighted(None, HC0 if variance.kind == "nonrobust" else variance)


class _ScoreMoments(MomentProblem):
    """An objective's gradient as moments. With an updated weight, no parameterisation matters."""

    def __init__(self, objective: UserObjective) -> None:
        super().__init__(
            objective.sample, objective.coordinates, objective.cost, bounds=objective.bounds
        )
        self.objective = objective

    def scores(self, theta: Array) -> Scores:
        return self.objective.scores(theta)

    def sums(self, theta: Array, factors: Array | None = None) -> tuple[Array, Array]:
        return self.objective.gradient(theta), self.objective.neg_hessian(theta, factors)

    def guide(self, theta: Array) -> Problem:
        return self.objective


@saved_as("objective_details", spread="spread")
class ObjectiveDetails(NamedTuple):
    """What gives the criterion its scale."""

    spread: float  # of the rows' objective at the start


@saved_as("m_estimation", search="search")
@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class MEstimation(UserEstimator[ObjectiveDetails]):
    """The minimum of the summed objective."""

    def _problem(self, spec: UserSpecification, details: ObjectiveDetails) -> UserObjective:
        return UserObjective(spec, self.search, spec.sample.mean_weight * details.spread)

    def problem(self, spec: UserSpecification, fit: Fit[ObjectiveDetails]) -> UserObjective:
        return self._problem(spec, fit.details)

    def estimate_from(self, spec: UserSpecification, starts: list[Array]) -> Fit[ObjectiveDetails]:
        details = ObjectiveDetails(spread_of(spec.values(starts[0])[spec.rows.used]).item())
        problem = self._problem(spec, details)
        return problem.fit_at(self.search.best(spec, problem, starts), details)


class MEstimatorResults(Results):
    """A fitted `MEstimator`."""

    model: "MEstimator"

    @property
    def objective(self) -> float:
        """The mean of the objective at the estimate."""
        sample = self._spec.sample
        return -self._fit.value / (sample.rows * sample.mean_weight)

    def _report(self, alpha: float) -> Report:
        return Report(
            fit_lines=[*super()._report(alpha).fit_lines, ("Mean objective", self.objective)]
        )


def _check_objective(values: Array, size: int) -> None:
    if values.shape[1] != 1:
        raise DataError(f"objective must give one number for each row, not {values.shape[1]}")


class MEstimator(UserModel, tag="m_estimator"):
    """The parameters that minimise the mean of an objective over the rows.

    Parameters
    ----------
    objective : callable
        ``objective(params, data)`` in NumPy, which gives a number for each observation; or a
        function of one row, marked `rowwise`. It must be smooth.
    data
        Passed to the function.
    start : array, mapping or series
        Starting values. Their labels name the parameters, which a NumPy function can then
        index by name; the default names are theta0, theta1 and so on.
    jacobian : callable, optional
        Each row's derivatives, with the parameter on the last axis. Without it they come from
        the complex step if the function allows that, else from central differences.
    freq_weights : array or a column's name, optional
        How many observations each row stands for.
    sample_weights : array or a column's name, optional
        Sampling weights, which imply a robust covariance.
    missing : {"raise", "drop"}
        What to do with rows for which the function is NaN at the start.
    """

    _role = "objective"
    _results_class = MEstimatorResults

    def __init__(
        self,
        objective: Function,
        data: Data,
        start: Data,
        *,
        jacobian: Function | None = None,
        **common: Unpack[UserKeywords],
    ) -> None:
        self._spec = self._specify(objective, data, start, jacobian, common, _check_objective)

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
        """Estimate the parameters.

        Parameters
        ----------
        bounds : sequence or mapping of (lower, upper), optional
            None is no bound.
        starts : int or sequence of arrays, optional
            Further starts, or how many to try in all. The best optimum is kept. By default the
            search chooses further starts itself; 1 keeps to the model's own.
        maxiter : int
        tol : float
            The bound on the Newton decrement.
        cov_type : {"HC0", "HC1", "cluster", "HAC", "nonrobust"}, optional
            The default is "HC0". "nonrobust" asserts that the objective is minus a
            log-likelihood, and so allows the LR test.
        cov_kwds : mapping, optional
            The covariance's settings, such as `groups` or `maxlags`.
            `Results.get_robustcov_results` lists them.
        disp
            Accepted for statsmodels' sake; nothing is printed.
        """
        settings = read_covariance(self._spec.sample, cov_type, cov_kwds, "HC0")
        estimator = MEstimation(search=read_search(self._spec, bounds, starts, maxiter, tol))
        model, fit = self._estimate(estimator)
        return model._results_of(MEstimatorResults, estimator, fit, settings)
