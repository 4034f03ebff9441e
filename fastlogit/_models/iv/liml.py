"""Limited-information maximum likelihood, and the other k-class estimators."""

import math
from dataclasses import dataclass
from numbers import Real
from typing import Any, Unpack

import numpy as np

from fastlogit._base.model import CommonKeywords, read_regression_sample
from fastlogit._base.results import Report
from fastlogit._estimation.problem import Fit, IndexForm
from fastlogit._inference.covariance.choice import read_linearmodels_covariance
from fastlogit._inference.covariance.sandwich import estimate_covariance
from fastlogit._inference.testing.overidentification import overidentification_test
from fastlogit._inference.testing.result import TestResult, chi2_or_f_test
from fastlogit._optimize.newton import invert_semidefinite
from fastlogit._saving.records import saved_as
from fastlogit._util.errors import DataError
from fastlogit._util.progress import with_one_bar
from fastlogit._util.types import Array, Data

from .estimators import IVDetails, IVEstimator
from .model import IVModel
from .problem import ModelMoments
from .results import IVResults
from .specification import IVSpecification, KClassChoice, build_iv
from .weak import net_of_exog


def liml_kappa(moments: ModelMoments) -> float:
    """Return the least ratio of sums of squares: net of exog, over net of all instruments."""
    both, excluded, _ = net_of_exog(moments)
    on_instruments = moments.columns.products(both, excluded)
    least_share = max(np.linalg.eigvalsh(on_instruments @ on_instruments.T)[0], 0)
    return float(1 / (1 - least_share))


class _KClassMoments(ModelMoments):
    """The moments of two-stage least squares, whose scores linearmodels' sandwich uses too."""

    offered_tests = ("wald",)  # the others would be those of that estimator

    def __init__(self, spec: IVSpecification, root: Array, debiased: bool) -> None:
        super().__init__(spec, root, debiased)
        choice = spec.settings.k_class
        assert choice is not None
        sample = spec.sample
        kappa = liml_kappa(self) if choice.kappa is None else choice.kappa
        self.kappa = kappa - choice.fuller / (sample.nobs - sample.absorbed_df - self.z.shape[1])
        self.first_stage = self.weight @ self.columns.products(self.z, self.x)

    @property
    def own_instruments(self) -> Array:
        """(I - kappa M) X, as combinations of z and x."""
        plain = np.eye(self.x.shape[1])
        return np.vstack([self.kappa * self.first_stage, (1 - self.kappa) * plain])

    def index_form(self, theta: Array) -> IndexForm:
        form = super().index_form(theta)
        return form._replace(instruments=self.own_instruments, is_least_squares=False)


@saved_as("k_class", debiased="debiased")
@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class KClass(IVEstimator):
    """The solution of X'(I - kappa M)(y - X b) = 0, where M leaves what the instruments do."""

    def problem(self, spec: IVSpecification, fit: Fit[IVDetails]) -> _KClassMoments:
        return _KClassMoments(spec, fit.details.root, self.debiased)

    def estimate(self, spec: IVSpecification, start: Array | None = None) -> Fit[IVDetails]:
        root = spec.root()
        moments = _KClassMoments(spec, root, self.debiased)
        columns = moments.columns
        instruments = np.hstack([moments.z, moments.x]) @ moments.own_instruments
        products = columns.products(instruments, moments.x)
        inverse = invert_semidefinite((products + products.T) / 2)
        if not np.isfinite(inverse).all():
            raise DataError(f"kappa = {moments.kappa:g} is too large for these instruments")
        theta = inverse @ columns.products(instruments, moments.y)
        nobs = spec.sample.nobs
        divisor = nobs - moments.df_used if self.debiased else nobs
        return Fit(
            theta=theta,
            value=moments.criterion(theta, False)[0],
            bread=inverse @ moments.first_stage.T,
            model_cov=inverse * moments.residual_squares(theta) / divisor,
            details=IVDetails(root),
            iterations=1,
            effects=spec.effects(theta),
        )


class IVLIMLResults(IVResults):
    """A fitted `IVLIML`."""

    _problem: _KClassMoments

    @property
    def kappa(self) -> float:
        """The k-class value that was used."""
        return float(self._problem.kappa)

    @property
    def anderson_rubin(self) -> TestResult:
        """Anderson and Rubin's LR test of the surplus instruments; for coefficients see `test`."""
        statistic = self.nobs * math.log(liml_kappa(self._problem))
        return overidentification_test("Anderson and Rubin's LR test", statistic, self._surplus)

    @property
    def basmann_f(self) -> TestResult:
        """The F form of `anderson_rubin`."""
        test = self.anderson_rubin
        df_denom = self.df_resid - self._surplus
        statistic = (liml_kappa(self._problem) - 1) * df_denom / max(self._surplus, 1)
        return chi2_or_f_test(
            "Basmann's F test", test.null, statistic, self._surplus, df_denom, test.reason
        )

    def _sargan_estimate(self) -> Array:
        return self._fit.theta

    @property
    def _title(self) -> str:
        choice = self._spec.settings.k_class
        assert choice is not None
        if choice.kappa is not None:
            return "k-class estimator"
        return f"Fuller's LIML ({choice.fuller:g})" if choice.fuller else "LIML"

    def _report(self, alpha: float) -> Report:
        report = super()._report(alpha)
        return report._replace(fit_lines=[("kappa", f"{self.kappa:.6f}"), *report.fit_lines])


def _read_number(name: str, value: Any) -> float:
    if not (isinstance(value, Real) and math.isfinite(value)):
        raise ValueError(f"{name} must be a finite number, not {value!r}")
    return float(value)


class IVLIML(IVModel, tag="iv_liml"):
    """Limited-information maximum likelihood, which weak instruments bias less than 2SLS.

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
    fuller : float
        Fuller's (1977) constant: kappa falls by this over n less the number of instruments.
        1 gives nearly unbiased estimates, which unlike LIML's have a finite variance.
    kappa : float, optional
        A fixed k-class value in place of LIML's: 0 gives OLS, and 1 gives 2SLS.
    absorb : one or several columns of ids, optional
        Factors whose effects are fitted but not shown; they take the constant's place.
    freq_weights : array, optional
        How many observations each row stands for.
    sample_weights : array, optional
        Sampling weights, which imply a robust covariance.
    missing : {"raise", "drop"}
        What to do with rows that have a missing value.
    collinear : {"raise", "drop"}
        What to do with columns that earlier ones explain.
    """

    _results_class = IVLIMLResults
    _absorbs = True

    def __init__(
        self,
        dependent: Data,
        exog: Data,
        endog: Data = None,
        instruments: Data = None,
        *,
        weights: Data = None,
        fuller: float = 0,
        kappa: float | None = None,
        absorb: Data = None,
        **common: Unpack[CommonKeywords],
    ) -> None:
        choice = KClassChoice(
            None if kappa is None else _read_number("kappa", kappa), _read_number("fuller", fuller)
        )
        if choice.fuller < 0:
            raise ValueError(f"fuller must not be negative, but is {fuller!r}")
        inputs = self._iv_inputs(dependent, exog, endog, instruments, weights, common)
        inputs = inputs.absorbing(absorb)
        self._spec = build_iv(read_regression_sample(inputs), inputs.collinear, k_class=choice)

    @with_one_bar
    def fit(
        self, *, cov_type: str = "robust", debiased: bool = False, **cov_config: Any
    ) -> IVLIMLResults:
        """Estimate the coefficients.

        Parameters
        ----------
        cov_type : {"robust", "unadjusted", "clustered", "kernel"}
            linearmodels' names. Those of `Results.get_robustcov_results` work too.
        **cov_config
            The covariance's settings, as for `IV2SLS.fit`.
        debiased : bool
            Correct for the degrees of freedom, and use Student's t.
        """
        settings = read_linearmodels_covariance(self._spec.sample, cov_type, debiased, cov_config)
        estimator = KClass(debiased=bool(debiased))
        fit = estimator.estimate(self._spec)
        covariance = estimate_covariance(estimator.problem(self._spec, fit), fit, settings)
        return IVLIMLResults(self, estimator, fit, covariance, estimator.debiased or None)
