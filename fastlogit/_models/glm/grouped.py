"""The logit for groups of trials."""

from collections.abc import Mapping
from functools import partial
from typing import Any, Unpack

from fastlogit._base.likelihood.distribution import LinkDistribution
from fastlogit._base.likelihood.estimators import MaximumLikelihood
from fastlogit._base.likelihood.model import (
    OPTIMISERS,
    FitArguments,
    FitConventions,
    LikelihoodModel,
)
from fastlogit._base.model import CommonKeywords, read_regression_sample
from fastlogit._base.results import Report, stored
from fastlogit._data.formula.parse import FormulaData
from fastlogit._inference.testing.result import TestResult, chi2_or_f_test
from fastlogit._optimize.newton import MAXITER, TOL
from fastlogit._util.errors import DataError, check_choice, refuse_keywords
from fastlogit._util.types import Data
from fastlogit.families import Binomial

from .exponential import ExponentialSettings
from .grouped_estimators import (
    ZERO_CELLS,
    MinimumChiSquare,
    MinimumLogitChiSquare,
    count_extreme_groups,
    zero_cell_notes,
)
from .results import GLMResults


class GroupedResults(GLMResults):
    """A fitted `GroupedLogit`. Its predictions are probabilities."""

    model: "GroupedLogit"

    @property
    def _berkson(self) -> MinimumLogitChiSquare:
        """The fit's own estimator if it is Berkson's, or else that with its defaults."""
        if isinstance(self._estimator, MinimumLogitChiSquare):
            return self._estimator
        return MinimumLogitChiSquare(added_trials=1)

    @stored("logit_chi2")
    def logit_chi2(self) -> float:
        """Berkson's weighted sum of squared errors in the log-odds."""
        problem = self._berkson.problem_at(self._spec)
        return float(-2 * problem.criterion(self._fit.theta, False)[0])

    def goodness_of_fit(self, statistic: str = "pearson") -> TestResult:
        """Test the model against one probability for each group.

        Parameters
        ----------
        statistic : {"pearson", "deviance", "logit"}
            Each needs several trials in a group.
        """
        check_choice("statistic", statistic, ("pearson", "deviance", "logit"))
        sample = self._spec.sample
        df = self.df_resid
        if statistic == "logit":
            value = self.logit_chi2
            if self._berkson.zero_cells == "drop":
                df -= self._berkson.extreme_groups
        else:
            value = self.pearson_chi2 if statistic == "pearson" else self.deviance
        reason = None
        if df <= 0:
            reason = "the model has as many parameters as there are groups."
        elif sample.maximum("trials") <= 1:
            reason = "with one trial in each group the statistic is not chi-square."
        elif "sample_weights" in sample.vectors:
            reason = "with sampling weights the statistic is not chi-square."
        name = f"Goodness of fit ({statistic})"
        return chi2_or_f_test(name, "the logit fits every group", value, df, reason=reason)

    @property
    def _title(self) -> str:
        if isinstance(self._estimator, MinimumChiSquare):
            return "Grouped logit by minimum chi-square"
        if isinstance(self._estimator, MinimumLogitChiSquare):
            return "Grouped logit by minimum logit chi-square"
        return "Grouped logit by maximum likelihood"

    def _report(self, alpha: float) -> Report:
        lines = [
            (label, value) for label, value in super()._report(alpha).fit_lines if label != "Scale"
        ]
        lines.append(("Pearson p-value", f"{self.goodness_of_fit().pvalue:.4g}"))
        notes = zero_cell_notes(self._berkson.extreme_groups, self._berkson.zero_cells)
        return Report(fit_lines=lines, closing_notes=notes)


class GroupedLogit(LinkDistribution, LikelihoodModel[GroupedResults], tag="grouped_logit"):
    """Successes out of trials in each group, with the probability 1 / (1 + exp(-x'b)).

    A group is one observation. With a formula, give ``trials="name"``.

    Parameters
    ----------
    successes, trials : array or series
    exog : array or frame
        The regressors, which are not copied. No constant is added; see `add_constant`.
    offset : array, optional
        Added to the linear predictor.
    freq_weights : array, optional
        How many observations each row stands for.
    sample_weights : array, optional
        Sampling weights, which imply a robust covariance.
    missing : {"raise", "drop"}
        What to do with rows that have a missing value.
    collinear : {"raise", "drop"}
        What to do with columns that earlier ones explain.
    """

    _results_class = GroupedResults
    _conventions = FitConventions(
        methods={
            **dict.fromkeys(OPTIMISERS, MaximumLikelihood),
            "min_chi2": MinimumChiSquare,
            "min_logit_chi2": partial(MinimumLogitChiSquare, added_trials=1),
        },
        nonrobust_information="expected",
        robust_information="expected",
    )

    def __init__(
        self,
        successes: Data,
        trials: Data,
        exog: Data,
        offset: Data = None,
        **common: Unpack[CommonKeywords],
    ) -> None:
        if trials is None:
            raise TypeError("GroupedLogit needs trials")
        vectors = {"endog": successes, "offset": offset, "trials": trials}
        inputs = self._inputs({"exog": exog}, vectors, common)
        sample = read_regression_sample(inputs)
        self._spec = ExponentialSettings.checked(Binomial(), sample).build(sample, inputs.collinear)

    @classmethod
    def _formula_arguments(
        cls, formula: Any, data: FormulaData, keywords: dict[str, Any]
    ) -> list[Any]:
        successes, exog = super()._formula_arguments(formula, data, keywords)
        return [successes, keywords.pop("trials", None), exog]

    @property
    def _distribution(self) -> str:
        return "logit"

    def fit(
        self,
        start_params: Data = None,
        method: str = "newton",
        maxiter: int = MAXITER,
        *,
        zero_cells: str | None = None,
        tol: float = TOL,
        cov_type: str | None = None,
        cov_kwds: Mapping[str, Any] | None = None,
        information: str | None = None,
        use_t: bool | None = None,
        disp: Any = False,
        full_output: Any = True,
        **unknown: Any,
    ) -> GroupedResults:
        """Estimate the parameters by Newton's method.

        Parameters
        ----------
        start_params : array, optional
        method : {"mle", "min_chi2", "min_logit_chi2"}
            Maximum likelihood (also by any of statsmodels' optimiser names), the minimum of
            Pearson's statistic, or Berkson's weighted regression of the observed log-odds.
        maxiter : int
        zero_cells : {"half", "drop", "raise"}, optional
            For "min_logit_chi2", as a share of 0 or 1 has no log-odds: add half a success and half
            a failure to those groups (the default), leave them out, or refuse them.
        tol : float
            The bound on the Newton decrement: about twice the likelihood still to be gained.
        cov_type : {"nonrobust", "HC0" to "HC3", "cluster", "CR2", "CR3", "HAC", "pairs"}, optional
            The default is "nonrobust", or "HC0" with `sample_weights`.
        cov_kwds : mapping, optional
            The covariance's settings, such as `groups` or `maxlags`.
            `Results.get_robustcov_results` lists them.
        information : {"expected", "observed", "opg"}, optional
            The information matrix behind the covariance; by default "expected".
        use_t : bool, optional
            Use Student's t for p-values and intervals.
        disp, full_output
            Accepted for statsmodels' sake; nothing is printed, and `mle_retvals` is always there.
        """
        method = self._conventions.read_method(method)
        make_estimator = self._conventions.methods[method]
        refuse_keywords(unknown, self.fit, "fit")
        if method == "min_logit_chi2":
            zero_cells = "half" if zero_cells is None else zero_cells
            check_choice("zero_cells", zero_cells, ZERO_CELLS)
            extreme = count_extreme_groups(self._spec)
            if extreme and zero_cells == "raise":
                raise DataError(f"{extreme} groups have a share of 0 or 1, which has no log-odds")
            make_estimator = partial(make_estimator, zero_cells=zero_cells, extreme_groups=extreme)
        elif zero_cells is not None:
            raise TypeError("fit has no keyword 'zero_cells', unless method='min_logit_chi2'")
        given = FitArguments(start_params, maxiter, tol, cov_type, cov_kwds, information, use_t)
        return self._fit_by(make_estimator, given)
