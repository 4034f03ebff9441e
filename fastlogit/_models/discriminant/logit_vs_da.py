"""Lo's (1985) test of discriminant analysis against logit."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from fastlogit._core import Table, core
from fastlogit._data.sources.base import Chunk
from fastlogit._inference.covariance.settings import outer_products
from fastlogit._inference.testing.contrast import contrast
from fastlogit._inference.testing.restrictions import Invalid, quadratic
from fastlogit._inference.testing.result import TestResult, chi2_or_f_test
from fastlogit._models.binary.model import Logit
from fastlogit._optimize.newton import MAXITER, TOL
from fastlogit._studies.batch import BINARY, batch_kernel
from fastlogit._util import threads
from fastlogit._util.errors import DataError, check_choice, check_count
from fastlogit._util.progress import progress_bar
from fastlogit._util.replications import generator, read_seed
from fastlogit._util.summary import Summary, TextTable, header_table, number
from fastlogit._util.types import Array, Data

from .model import DiscriminantAnalysis

# From this many rows for each feature on, the chi-square law is close enough.
_LARGE_SAMPLE = 5000
_NULL = "the features are normal within each class, with one covariance"


@dataclass(repr=False, eq=False)
class LogitVsDA(TestResult):
    """The result of `logit_vs_da`: a `TestResult` with both fits.

    Attributes
    ----------
    method : str
        The form that was used.
    logit, da : results
    mahalanobis : float
        The distance between the classes.
    efficiency : float
        Efron's efficiency of logit, if the null holds.
    replications, failed, seed : int or None
        Of the bootstrap. Draws that were separated have failed, and do not count.
    """

    method: str = ""
    logit: Any = None
    da: Any = None
    mahalanobis: float = math.nan
    efficiency: float = math.nan
    replications: int | None = None
    failed: int | None = None
    seed: int | None = None

    def _advice(self) -> str:
        if not self.valid:
            return f"No verdict: {self.reason}"
        if self.pvalue < 0.05:
            return (
                "The slopes differ by more than chance explains (at the 5% level), so the null is "
                "rejected. Use the logit estimates: the discriminant ones are inconsistent."
            )
        return (
            "The slopes agree (at the 5% level), so there is no evidence against discriminant "
            f"analysis. If the null holds, logit has {self.efficiency:.0%} of its efficiency; "
            "logit stays consistent if the features are not normal."
        )

    def summary(self) -> Summary:
        """Return both estimates side by side, and what follows from the test."""
        facts = [("Statistic", self.statistic), ("p-value", f"{self.pvalue:.4g}")]
        facts += [("Form", self.method), ("Degrees of freedom", self.df)]
        facts += [
            ("Mahalanobis distance", self.mahalanobis),
            ("Logit's efficiency", self.efficiency),
        ]
        if self.replications:
            facts += [("Bootstrap draws", self.replications), ("Separated, left out", self.failed)]
        columns = [column for fit in (self.logit, self.da) for column in fit._estimates[:2]]
        rows = [["", "logit", "std err", "DA", "std err"]]
        for name, row in zip(self.da.model._names, np.transpose(columns).tolist(), strict=True):
            rows.append([name, *map(number, row)])
        return Summary(
            self.name,
            [header_table(facts), TextTable(rows)],
            [f"Null: {self.null}.", self._advice()],
        )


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
        Two classes.
    features : array or frame
        Without a constant column.
    method : {"auto", "lo", "influence", "bootstrap"}
        "lo" scales the contrast by the difference of the two covariances, which with several
        features is seldom positive definite. "influence" scales it by the spread of the
        difference of the influence functions. "bootstrap" refers that statistic to draws from
        the fitted normal model. "auto" is the bootstrap below 5,000 rows for each feature,
        and "influence" from there on.
    seed, replications : int
        For the bootstrap.
    missing : {"raise", "drop"}
    """
    check_choice("method", method, ("auto", "lo", "influence", "bootstrap"))
    check_count("replications", replications, 19)
    model = DiscriminantAnalysis(endog, features, missing=missing)
    if len(model._levels) != 2:
        raise DataError(f"the test compares two classes, but there are {len(model._levels)}")
    da, logit = model.fit(), Logit._assemble(model._sample, model._basis, {}).fit()
    rows, k = model._sample.rows, model.df_model
    if method == "auto":
        method = "bootstrap" if rows < _LARGE_SAMPLE * k else "influence"
    statistic, reason = _statistic(logit, da, method)
    test = chi2_or_f_test("Logit against discriminant analysis", _NULL, statistic, k, reason=reason)
    result = LogitVsDA(**vars(test), method=method, logit=logit, da=da)
    result.mahalanobis, result.efficiency = da.mahalanobis, da.efficiency
    if method == "bootstrap" and result.valid:
        result.seed, result.replications = read_seed(seed), replications
        share = np.asarray(da.priors)[1]
        draws = null_statistics(rows, k, result.mahalanobis, share, replications, result.seed)
        draws = draws[np.isfinite(draws)]
        result.failed, result.distribution = replications - len(draws), "bootstrap"
        result.pvalue = float(1 + (draws >= statistic).sum()) / (1 + len(draws))
        if len(draws) < 19:
            result.pvalue, result.reason = math.nan, "nearly all bootstrap draws were separated."
    return result


def _statistic(logit: Any, da: Any, method: str) -> tuple[float, str | None]:
    if not logit.converged:
        return math.nan, "the logit has no finite estimate, so there is nothing to compare."
    gap, cov = (logit._fit.theta - da._fit.theta)[1:], logit._fit.model_cov
    if method == "lo":
        statistic, rank, reason = contrast(gap, cov[1:, 1:], da._fit.model_cov[1:, 1:])
        if reason is None and rank == len(gap):
            return statistic, None
        return math.nan, (
            "the difference of the two covariances is not positive definite, as is usual with "
            "several features. Use method='influence' or method='bootstrap'."
        )
    scores, problem = logit._tester.problem.scores(logit._fit.theta), da._tester.problem

    def difference(chunk: Chunk) -> Array:
        return (scores(chunk) @ cov - problem.influence(chunk))[:, 1:]

    try:
        return quadratic(gap, outer_products(problem, difference, ())), None
    except Invalid:
        return math.nan, "the two estimators coincide in some direction."


def influence_statistics(y: Array, x: Array) -> Array:
    """Return the influence statistic of each of many samples; NaN for a separated one."""
    table, out = Table([np.ones(()), x, y], y.shape[1], True), np.empty((len(y), 2))
    batch = core.Batch(batch_kernel(BINARY, x.shape[2] + 1), table, BINARY.support, MAXITER, TOL)
    batch.contrasts(0, len(y), out)
    return out[:, 1]


def null_statistics(
    rows: int, k: int, distance: float, share: float, count: int, seed: int
) -> Array:
    """Draw the statistic under the null. Affine maps leave it unchanged, so the covariance is I."""
    size = max(1, 2**16 // (rows * k))
    with progress_bar(count, "draws", rows * k * count > 1e8) as bar:

        def draw(first: int) -> list[Array]:
            rng, samples = generator(seed, first), min(size, count - first)
            y, x = rng.random((samples, rows)) < share, rng.standard_normal((samples, k, rows))
            x[:, 0] += distance * y
            bar.update(samples)
            return [influence_statistics(y, x.mT)]

        return np.concatenate(threads.total(draw, range(0, count, size)))
