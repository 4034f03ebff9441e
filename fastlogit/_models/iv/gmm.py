"""Linear GMM: two-step, iterated and continuously updated."""

from typing import Any, Unpack

from fastlogit._base.failure import report_search
from fastlogit._base.model import CommonKeywords, read_regression_sample
from fastlogit._estimation.moments import read_weight
from fastlogit._inference.covariance.choice import read_linearmodels_covariance
from fastlogit._inference.covariance.sandwich import estimate_covariance
from fastlogit._optimize.newton import MAXITER, TOL, check_settings
from fastlogit._util.errors import check_count
from fastlogit._util.progress import with_one_bar
from fastlogit._util.types import Array, Data

from .estimators import IVEstimator, LinearCUE, LinearGMM
from .gmm_results import IVGMMResults
from .model import IVModel
from .specification import build_iv

_WEIGHT_KEYWORDS = ("clusters", "kernel", "bandwidth", "optimal_bw")


class _GMMKeywords(CommonKeywords, total=False):
    clusters: Data
    kernel: str
    bandwidth: float | None
    optimal_bw: bool


class IVGMM(IVModel, tag="iv_gmm"):
    """Efficient linear GMM for y = exog'a + endog'b + u.

    A formula reads ``"y ~ 1 + x + [e ~ z]"``. As in linearmodels, it implies no intercept.

    Parameters
    ----------
    dependent : array or series
    exog : array, frame or None
        The exogenous regressors, with any constant. Here and below, a pandas categorical
        becomes dummies for all levels but the first.
    endog : array or frame, optional
        The endogenous regressors.
    instruments : array or frame, optional
        The instruments that are not among `exog`.
    weights : array, optional
        Inversely proportional to each row's variance.
    weight_type : {"robust", "unadjusted", "clustered", "kernel"}
        How the moments' covariance is estimated. It does not set the one that `fit` reports.
    clusters : one or two columns of ids
        For "clustered".
    kernel, bandwidth, optimal_bw
        For "kernel". An automatic bandwidth is chosen once, at the first step.
    center : bool
        Subtract the moments' mean before estimating that covariance. The default is False.
    debiased : bool
        Correct that covariance for the degrees of freedom.
    freq_weights : array, optional
        How many observations each row stands for.
    sample_weights : array, optional
        Sampling weights, which imply a robust covariance.
    missing : {"raise", "drop"}
        What to do with rows that have a missing value.
    collinear : {"raise", "drop"}
        What to do with columns that earlier ones explain.
    """

    _results_class = IVGMMResults
    _centers_by_default = False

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
        **common: Unpack[_GMMKeywords],
    ) -> None:
        config = {name: value for name, value in common.items() if name in _WEIGHT_KEYWORDS}
        others = {name: value for name, value in common.items() if name not in config}
        inputs = self._iv_inputs(dependent, exog, endog, instruments, weights, others)
        sample = read_regression_sample(inputs)
        weighting = read_linearmodels_covariance(sample, weight_type, debiased, config)
        if weighting.kind in ("HC2", "HC3") or weighting.adjustment:
            raise ValueError(f"{weighting.name} is not offered as a weight")
        center = self._centers_by_default if center is None else bool(center)
        self._spec = build_iv(sample, inputs.collinear, weighting._replace(center=center))

    @with_one_bar
    def _fit_by(
        self, estimator: IVEstimator, start: Array | None, cov_type: str, cov_config: dict[str, Any]
    ) -> IVGMMResults:
        spec = self._spec
        center = bool(cov_config.pop("center", False))
        settings = read_linearmodels_covariance(
            spec.sample, cov_type, estimator.debiased, cov_config
        )
        fit = report_search(estimator.estimate(spec, start))
        problem = estimator.problem(spec, fit)
        covariance = estimate_covariance(problem, fit, settings._replace(center=center))
        return IVGMMResults(self, estimator, fit, covariance, estimator.debiased or None)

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
        cov_type : {"robust", "unadjusted", "clustered", "kernel"}
            linearmodels' names. Those of `Results.get_robustcov_results` work too.
        **cov_config
            The covariance's settings, as keywords or in `cov_kwds`. "clustered" takes `clusters`.
            "kernel" takes `kernel` and `bandwidth`, which is the last lag with a weight for all
            kernels but the quadratic spectral one.
        center : bool
            Subtract the moments' mean before estimating the covariance.
        debiased : bool
            Correct for the degrees of freedom, and use Student's t.
        """
        if initial_weight is not None:
            initial_weight = read_weight(initial_weight, self._spec.settings.instruments.shape[1])
        estimator = LinearGMM(
            debiased=bool(debiased),
            steps=check_count("iter_limit", iter_limit),
            tol=tol,
            initial_weight=initial_weight,
        )
        return self._fit_by(estimator, None, cov_type, cov_config)


class IVGMMCUE(IVGMM, tag="iv_cue"):
    """Continuously updated GMM (Hansen, Heaton and Yaron, 1996) for y = exog'a + endog'b + u.

    A formula reads ``"y ~ 1 + x + [e ~ z]"``. As in linearmodels, it implies no intercept.

    Parameters
    ----------
    dependent : array or series
    exog : array, frame or None
        The exogenous regressors, with any constant. Here and below, a pandas categorical
        becomes dummies for all levels but the first.
    endog : array or frame, optional
        The endogenous regressors.
    instruments : array or frame, optional
        The instruments that are not among `exog`.
    weights : array, optional
        Inversely proportional to each row's variance.
    weight_type : {"robust", "unadjusted", "clustered", "kernel"}
        How the moments' covariance is estimated. It does not set the one that `fit` reports.
    clusters : one or two columns of ids
        For "clustered".
    kernel, bandwidth, optimal_bw
        For "kernel". An automatic bandwidth is chosen once, at the first step.
    center : bool
        Subtract the moments' mean before estimating that covariance. The default is True.
    debiased : bool
        Correct that covariance for the degrees of freedom.
    freq_weights : array, optional
        How many observations each row stands for.
    sample_weights : array, optional
        Sampling weights, which imply a robust covariance.
    missing : {"raise", "drop"}
        What to do with rows that have a missing value.
    collinear : {"raise", "drop"}
        What to do with columns that earlier ones explain.
    """

    _centers_by_default = True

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
        maxiter : int
        tol : float
            The bound on the Newton decrement, which is about what J could still fall by.
        cov_type : {"robust", "unadjusted", "clustered", "kernel"}
            linearmodels' names. Those of `Results.get_robustcov_results` work too.
        **cov_config
            The covariance's settings, as keywords or in `cov_kwds`. "clustered" takes `clusters`.
            "kernel" takes `kernel` and `bandwidth`, which is the last lag with a weight for all
            kernels but the quadratic spectral one.
        center : bool
            Subtract the moments' mean before estimating the covariance.
        debiased : bool
            Correct for the degrees of freedom, and use Student's t.
        """
        check_settings(maxiter, tol)
        start = None if starting is None else self._spec.coordinates.working(starting, "starting")
        estimator = LinearCUE(debiased=bool(debiased), maxiter=maxiter, tol=tol)
        return self._fit_by(estimator, start, cov_type, cov_config)
