"""GMM for a user's moment conditions."""

from collections.abc import Mapping
from dataclasses import asdict
from functools import cached_property
from typing import Any, Unpack

from fastlogit._base.results import Report, Results
from fastlogit._data.sample import Sample
from fastlogit._estimation.moments import read_weight
from fastlogit._estimation.problem import Fit
from fastlogit._inference.covariance.choice import read_covariance
from fastlogit._inference.covariance.hac import HAC
from fastlogit._inference.covariance.settings import CovarianceSettings
from fastlogit._inference.testing.overidentification import j_lines, overidentification_test
from fastlogit._inference.testing.result import TestResult
from fastlogit._inference.testing.stock_wright import StockWrightTester
from fastlogit._optimize.newton import MAXITER, TOL
from fastlogit._util.errors import DataError, check_choice
from fastlogit._util.types import Array, Data

from .functions import Function
from .gmm_estimator import GMMDetails, UserGMM
from .model import UserKeywords, UserModel
from .search import read_search

_TITLES = {
    "one_step": "One-step",
    "two_step": "Two-step",
    "iterated": "Iterated",
    "cue": "Continuously updated",
}


class GMMResults(Results):
    """A fitted `GMM`."""

    model: "GMM"
    _estimator: UserGMM
    _fit: Fit[GMMDetails]

    @cached_property
    def _tester(self) -> StockWrightTester:
        return StockWrightTester(self._problem, self._fit, self._covariance)

    @property
    def _moment_count(self) -> int:
        return self._fit.bread.shape[1]

    @property
    def j_stat(self) -> TestResult:
        """Hansen's test of the surplus moment conditions."""
        return overidentification_test(
            "Hansen's J test",
            -2 * self._fit.value,
            self._moment_count - len(self._params),
            is_efficient=self._estimator.method != "one_step",
            converged=self.converged,
            invariant=self._fit.details.is_invariant,
        )

    @property
    def weight_matrix(self) -> Array:
        """The weight of the mean moments at the estimate."""
        weight = self._fit.details.final_weight
        assert weight is not None
        return weight * self.nobs

    @property
    def _title(self) -> str:
        return f"{_TITLES[self._estimator.method]} GMM"

    def _report(self, alpha: float) -> Report:
        lines = [*super()._report(alpha).fit_lines, ("Moments", self._moment_count)]
        return Report(fit_lines=lines + j_lines(self.j_stat))


def _check_moments(values: Array, size: int) -> None:
    rows, count = values.shape
    if not size <= count <= rows:
        raise DataError(
            f"moments gives {count} conditions, which must be at least the {size} "
            f"parameters and at most the {rows} rows"
        )


def _read_weighting(sample: Sample, weight: Any, groups: Data, is_cue: bool) -> CovarianceSettings:
    keywords = {} if groups is None else {"groups": groups}
    if isinstance(weight, HAC):
        if weight.prewhiten and is_cue:
            raise ValueError("CUE cannot prewhiten, as the filter would move with the parameters")
        return read_covariance(sample, "HAC", asdict(weight) | keywords, "HC0")
    if len(getattr(weight, "shape", ())) == 2:
        return read_covariance(sample, "pairs", {"weights": weight} | keywords, "HC0")
    check_choice("weight, unless a fastlogit.HAC or a matrix,", weight, ("robust", "cluster"))
    if weight == "cluster":
        return read_covariance(sample, "cluster", {"use_correction": False} | keywords, "HC0")
    return read_covariance(sample, "HC0", keywords, "HC0")


class GMM(UserModel, tag="gmm"):
    """The generalised method of moments, for conditions E[moments(params, row)] = 0.

    Parameters
    ----------
    moments : callable
        ``moments(params, data)`` in NumPy, which gives a row of conditions for each observation;
        or a function of one row, marked `rowwise`.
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

    _role = "moments"
    _results_class = GMMResults

    def __init__(
        self,
        moments: Function,
        data: Data,
        start: Data,
        *,
        jacobian: Function | None = None,
        **common: Unpack[UserKeywords],
    ) -> None:
        self._spec = self._specify(moments, data, start, jacobian, common, _check_moments)

    def fit(
        self,
        method: str = "two_step",
        weight: str | HAC | Data = "robust",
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
        weight : "robust", "cluster", HAC or (n, n) matrix
            How the moments' covariance is estimated, both for the weight and for the standard
            errors. An automatic bandwidth is chosen once, after the first step. A matrix, dense
            or sparse, weights the product of each two rows' moments.
        center : bool
            Subtract the moments' mean for that covariance.
        groups : column of ids, optional
            For "cluster".
        initial_weight : array, optional
            The first step's weight, by default the identity.
        bounds : sequence or mapping of (lower, upper), optional
            None is no bound.
        starts : int or sequence of arrays, optional
            Further starts, or how many to try in all. The best optimum is kept. By default the
            search chooses further starts itself; 1 keeps to the model's own.
        maxiter : int
        tol : float
            The bound on the Newton decrement.
        cov_type : {"HC0", "HC1", "cluster", "CR3", "HAC", "pairs"}, optional
            Another covariance for the standard errors.
        cov_kwds : mapping, optional
            The covariance's settings, such as `groups` or `maxlags`.
            `Results.get_robustcov_results` lists them.
        disp
            Accepted for statsmodels' sake; nothing is printed.
        """
        spec = self._spec
        check_choice("method", method, _TITLES)
        weighting = _read_weighting(spec.sample, weight, groups, method == "cue")
        weighting = weighting._replace(center=bool(center))
        settings = None
        if cov_type or cov_kwds:
            settings = read_covariance(spec.sample, cov_type, cov_kwds, "HC0")
        if initial_weight is not None:
            count = spec.supplied.function.values(spec.settings.start).shape[1]
            initial_weight = read_weight(initial_weight, count) / spec.sample.nobs
        search = read_search(spec, bounds, starts, maxiter, tol)
        estimator = UserGMM(
            search=search, method=method, weighting=weighting, initial_weight=initial_weight
        )
        model, fit = self._estimate(estimator)
        return model._results_of(
            GMMResults, estimator, fit, settings or fit.details.weighting or weighting
        )
