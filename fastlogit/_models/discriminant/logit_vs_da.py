"""Lo's (1985) test of discriminant analysis against logit."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fastlogit._base.model import model_from, specification_of
from fastlogit._base.results import Fitted, fitted_of
from fastlogit._base.specification import Specification
from fastlogit._data.outcomes import class_totals
from fastlogit._data.sources.base import Chunk
from fastlogit._estimation.problem import outer_products
from fastlogit._inference.testing.contrast import contrast
from fastlogit._inference.testing.restrictions import InvalidTestError, quadratic
from fastlogit._inference.testing.result import TestResult, chi2_or_f_test
from fastlogit._models.binary.model import BinarySettings, Logit
from fastlogit._models.binary.results import BinaryResults
from fastlogit._models.choice.multinomial import MNLogit, MultinomialResults, MultinomialSettings
from fastlogit._util.errors import check_choice, check_count
from fastlogit._util.replications import read_seed
from fastlogit._util.summary import Summary
from fastlogit._util.tables import Line, TextTable, header_table
from fastlogit._util.types import Array, Data, Labelled

from .model import DiscriminantAnalysis
from .null_draws import null_statistics, standard_means
from .problem import DiscriminantProblem
from .results import DiscriminantResults

_NULL = "the features are normal within each class, with one covariance"
# From this many rows for each slope on, the chi-square distribution is close enough.
_LARGE_SAMPLE = 5000
# The level at which the summary gives its advice, and the fewest draws that can reject at it.
_LEVEL = 0.05
_FEWEST_DRAWS = 19


@dataclass(repr=False, eq=False, kw_only=True)
class LogitVsDA(TestResult):
    """The result of `logit_vs_da`: a `TestResult` with both fits.

    Attributes
    ----------
    method : str
        The form that was used.
    logit : BinaryResults or MultinomialResults
    da : DiscriminantResults
    mahalanobis : float or array
        The distance between the classes, or for more than two a matrix of distances.
    efficiency : float or None
        Efron's efficiency of logit, if the null holds. None for more than two classes.
    replications, failed, seed : int or None
        Of the bootstrap. Draws that were separated have failed, and do not count.
    """

    method: str
    logit: BinaryResults | MultinomialResults
    da: DiscriminantResults
    mahalanobis: Labelled
    efficiency: float | None
    replications: int | None = None
    failed: int | None = None
    seed: int | None = None

    def _advice(self) -> str:
        if not self.valid:
            return f"No verdict: {self.reason}"
        if self.pvalue < _LEVEL:
            return (
                "The slopes differ by more than chance explains (at the 5% level), so the null is "
                "rejected. Use the logit estimates: the discriminant ones are inconsistent."
            )
        loss = "is less efficient"
        if self.efficiency is not None:
            loss = f"has {self.efficiency:.0%} of its efficiency"
        return (
            "The slopes agree (at the 5% level), so there is no evidence against discriminant "
            f"analysis. If the null holds, logit {loss}; "
            "logit stays consistent if the features are not normal."
        )

    def summary(self) -> Summary:
        """Return both estimates side by side, and what follows from the test."""
        lines: list[Line] = [
            ("Statistic", self.statistic),
            ("p-value", f"{self.pvalue:.4g}"),
            ("Form", self.method),
            ("Degrees of freedom", self.df),
        ]
        if self.efficiency is not None:
            lines.append(("Mahalanobis distance", self.mahalanobis))
            lines.append(("Logit's efficiency", self.efficiency))
        if self.replications:
            lines += [("Bootstrap draws", self.replications), ("Separated, left out", self.failed)]
        columns = [self.logit.params, self.logit.bse, self.da.params, self.da.bse]
        figures = np.column_stack([np.ravel(np.asarray(each), order="F") for each in columns])
        rows = [["", "logit", "std err", "DA", "std err"]]
        for name, row in zip(fitted_of(self.da).spec.labels.names, figures.tolist(), strict=True):
            rows.append([name, *row])
        tables = [header_table(lines), TextTable(rows)]
        return Summary(self.name, tables, [f"Null: {self.null}.", self._advice()])


def logit_vs_da(
    endog: Data,
    features: Data,
    method: str = "auto",
    seed: Any = None,
    *,
    replications: int = 999,
    missing: str = "raise",
) -> LogitVsDA:
    """Test whether discriminant analysis is consistent, by comparing its slopes with logit's.

    Parameters
    ----------
    endog : array or series
        Two or more classes. For more than two the logit is the multinomial one.
    features : array or frame
        Without a constant column.
    method : {"auto", "lo", "influence", "bootstrap"}
        "lo" scales the contrast by the difference of the two covariances, which with several
        features is seldom positive definite. "influence" scales it by the spread of the
        difference of the influence functions. "bootstrap" refers that statistic to draws from
        the fitted normal model. "auto" is the bootstrap below 5,000 rows for each slope,
        and "influence" from there on.
    seed, replications : int
        For the bootstrap.
    missing : {"raise", "drop"}
        What to do with rows that have a missing value.
    """
    check_choice("method", method, ("auto", "lo", "influence", "bootstrap"))
    check_count("replications", replications, _FEWEST_DRAWS)
    model = DiscriminantAnalysis(endog, features, missing=missing)
    spec = specification_of(model)
    da = model.fit()
    logit = _fit_logit(spec)
    if method == "auto":
        method = "bootstrap" if spec.sample.rows < _LARGE_SAMPLE * model.df_model else "influence"

    reason = None
    try:
        statistic = _statistic(fitted_of(logit), fitted_of(da), method)
    except InvalidTestError as error:
        statistic = math.nan
        reason = str(error)
    name = "Logit against discriminant analysis"
    test = chi2_or_f_test(name, _NULL, statistic, model.df_model, reason=reason)
    result = LogitVsDA(
        **vars(test),
        method=method,
        logit=logit,
        da=da,
        mahalanobis=da.mahalanobis,
        efficiency=da.efficiency if len(da.classes) == 2 else None,
    )
    if method == "bootstrap" and result.valid:
        return _bootstrapped(result, spec.sample.rows, replications, read_seed(seed))
    return result


def _fit_logit(spec: Specification) -> BinaryResults | MultinomialResults:
    """Fit the logit in the same basis, so that both estimates have the same working coordinates."""
    if len(spec.sample.levels("endog")) == 2:
        return model_from(Logit, BinarySettings("logit").specify(spec.sample, spec.basis)).fit()
    settings = MultinomialSettings(0, class_totals(spec.sample, "endog"))
    return model_from(MNLogit, settings.specify(spec.sample, spec.basis)).fit()


def _statistic(logit: Fitted, da: Fitted, method: str) -> float:
    """Return the quadratic form in the difference of the slopes."""
    if not logit.fit.converged:
        raise InvalidTestError("the logit has no finite estimate, so there is nothing to compare.")
    is_slope = np.arange(len(logit.fit.theta)) % logit.spec.sample.width > 0
    gap = (logit.fit.theta - da.fit.theta)[is_slope]
    logit_cov = logit.covariance.matrix
    if method == "lo":
        slopes = np.ix_(is_slope, is_slope)
        statistic, rank, reason = contrast(gap, logit_cov[slopes], da.covariance.matrix[slopes])
        if reason is not None or rank < len(gap):
            raise InvalidTestError(
                "the difference of the two covariances is not positive definite, as is usual with "
                "several features. Use method='influence' or method='bootstrap'."
            )
        return statistic

    logit_scores = logit.problem().scores(logit.fit.theta)
    problem = DiscriminantProblem(da.spec, da.fit, estimates_priors=True)

    def influence_gap(chunk: Chunk) -> Array:
        return (logit_scores(chunk) @ logit_cov - problem.influence(chunk))[:, is_slope]

    try:
        return quadratic(gap, outer_products(problem, influence_gap))
    except InvalidTestError:
        raise InvalidTestError("the two estimators coincide in some direction.") from None


def _bootstrapped(result: LogitVsDA, rows: int, replications: int, seed: int) -> LogitVsDA:
    """Return the result with its p-value from draws under the null."""
    counts, means, covariance = fitted_of(result.da).fit.details
    standard = standard_means(means, covariance)
    draws = null_statistics(rows, standard, counts / counts.sum(), replications, seed)
    draws = draws[np.isfinite(draws)]
    result = replace(
        result,
        distribution="bootstrap",
        pvalue=float(1 + (draws >= result.statistic).sum()) / (1 + len(draws)),
        replications=replications,
        failed=replications - len(draws),
        seed=seed,
    )
    if len(draws) < _FEWEST_DRAWS:
        return replace(result, pvalue=math.nan, reason="nearly all bootstrap draws were separated.")
    return result
