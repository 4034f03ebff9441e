"""The bootstrap of a fitted model, as users see it."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from fastlogit._data.sample import Sample
from fastlogit._estimation.rank import undetermined_columns
from fastlogit._inference.bootstrap import bootstrap_draws, resampler
from fastlogit._inference.estimates import Estimates, limit_headings
from fastlogit._util.errors import (
    DataError,
    InferenceWarning,
    check_choice,
    check_count,
    check_share,
    listing,
    warn,
)
from fastlogit._util.replications import read_jobs, read_seed
from fastlogit._util.summary import ShownBySummary, Summary
from fastlogit._util.tables import Line, TextTable, header_table
from fastlogit._util.types import Array, Generator, Labelled

from .specification import Estimator, Specification

if TYPE_CHECKING:
    from .results import Results

# Below this many rows times parameters a fit's time goes to Python, where threads only collide.
_SMALL_FIT = 20_000


def _estimate_on(
    sample: Sample, spec: Specification, estimator: Estimator[Any, Any], start: Array
) -> Array | None:
    """Return the estimates from a drawn sample, with NaN for those that it cannot determine."""
    if sample.absorbed is not None:  # other groups may now be singletons, or have one outcome
        drawn = spec.settings.build(sample.with_values(sample.source))
        fit = estimator.estimate(drawn)
        return drawn.coordinates.public(fit.theta) if fit.converged else None
    undetermined = undetermined_columns(sample, spec.basis)
    if not undetermined:
        # The basis stays, so that the estimate is a start and theta keeps its meaning.
        fit = estimator.estimate(spec.settings.specify(sample, spec.basis), start)
        return spec.coordinates.public(fit.theta) if fit.converged else None

    names = spec.labels.names
    has_restrictions = len(start) < len(names)
    if has_restrictions or len(set(names)) < len(names):
        return None
    reduced = spec.settings.build(sample.with_values(sample.source), collinear="drop")
    fit = estimator.estimate(reduced)
    if not fit.converged:
        return None
    found = dict(zip(reduced.labels.names, reduced.coordinates.public(fit.theta), strict=True))
    # If a factor's base level is absent, the intercept and the other dummies change their meaning.
    is_changed = np.isin(spec.parameter_columns, undetermined) & (len(found) < len(names))
    return np.where(is_changed, np.nan, [found.get(name, np.nan) for name in names])


class Bootstrap(ShownBySummary):
    """Estimates from resampled data, as ``bootstrap`` returns them.

    Attributes
    ----------
    replications, failed, seed : int
        Replications that had no finite estimate have failed, and count in no figure. One that
        lacks the rows for some coefficients, as for an absent firm's dummy, counts for the others.
    """

    def __init__(
        self,
        results: "Results",
        replications: int,
        seed: Any,
        groups: list[Any],
        n_jobs: int | None,
        progress: bool,
    ) -> None:
        spec = results.model._spec
        size = len(results._params)
        if n_jobs is None and spec.sample.rows * size < _SMALL_FIT:
            n_jobs = 1
        threads = read_jobs(n_jobs)
        resample = resampler(spec.sample, groups)
        self.replications = check_count("replications", replications, 2)
        self.seed = read_seed(seed)
        self._results = results
        self._unit = "clusters" if groups else "rows"

        def estimate(rng: Generator) -> Array | None:
            return _estimate_on(resample(rng), spec, results._estimator, results._fit.theta)

        self._draws = bootstrap_draws(estimate, (replications, size), self.seed, threads, progress)
        self._good = self._draws[np.isfinite(self._draws).any(axis=1)]
        self.failed = replications - len(self._good)
        self._notes = []
        if self.failed:
            note = (
                f"{self.failed} of {replications} bootstrap replications failed, as by separation "
                "or collinearity, and are left out."
            )
            if len(self._good) < 2:
                raise DataError(note)
            self._notes.append(note)
            warn(note, InferenceWarning)
        if (is_partial := np.isnan(self._good).any(axis=0)).any():
            names = listing(spec.labels.names[j] for j in np.flatnonzero(is_partial))
            note = (
                f"Some replications lacked the rows that identify {names}. The figures for these "
                "rest on the other replications, and may understate their uncertainty."
            )
            self._notes.append(note)
            warn(note, InferenceWarning)

    def _by_parameter(
        self, statistic: Callable[[Array], Any], shape: tuple[int, ...] = ()
    ) -> Array:
        """Return a statistic of each parameter's draws; NaN if it has fewer than two."""
        columns = [column[~np.isnan(column)] for column in self._good.T]
        return np.array([statistic(c) if len(c) > 1 else np.full(shape, np.nan) for c in columns])

    @property
    def _errors(self) -> Array:
        return self._by_parameter(partial(np.std, ddof=1))

    @property
    def _bias(self) -> Array:
        return self._by_parameter(np.mean) - self._results._params

    @property
    def params(self) -> Labelled:
        """The original estimates."""
        return self._results.params

    @property
    def draws(self) -> Labelled:
        """Each replication's estimates, in a row that is NaN where it has none."""
        labels = self._results._spec.labels
        columns = labels.pandas_index() if labels.labelled else None
        return labels.framed(self._draws.copy(), None, columns)

    @property
    def bse(self) -> Labelled:
        """The standard deviations of the draws."""
        return self._results._spec.labels.by_parameter(self._errors)

    @property
    def bias(self) -> Labelled:
        """The mean of the draws less the original estimates."""
        return self._results._spec.labels.by_parameter(self._bias)

    def cov_params(self) -> Labelled:
        """Return the covariance of the draws; for each pair, of those that have both."""
        import pandas as pd

        return self._results._spec.labels.by_pair(
            pd.DataFrame(self._good).cov().to_numpy(copy=True)
        )

    def _limits(self, alpha: float, method: str) -> Array:
        check_share("alpha", alpha)
        check_choice("method", method, ("percentile", "basic", "normal"))
        params = self._results._params
        if method == "normal":
            return Estimates(params, self._errors).interval(alpha)
        limits = self._by_parameter(partial(np.quantile, q=[alpha / 2, 1 - alpha / 2]), (2,))
        return limits if method == "percentile" else 2 * params[:, None] - limits[:, ::-1]

    def conf_int(self, alpha: float = 0.05, method: str = "percentile") -> Labelled:
        """Return confidence intervals, as lower and upper columns.

        Parameters
        ----------
        alpha : float
            The intervals have level 1 - alpha.
        method : {"percentile", "basic", "normal"}
            The draws' quantiles, those reflected about the estimate, or multiples of `bse`.
        """
        return self._results._spec.labels.by_parameter(self._limits(alpha, method))

    def summary(self, alpha: float = 0.05, method: str = "percentile") -> Summary:
        """Return a printable report.

        Parameters
        ----------
        alpha : float
            The intervals have level 1 - alpha.
        method : {"percentile", "basic", "normal"}
            The kind of interval.
        """
        figures = [self._results._params, self._bias, self._errors, self._limits(alpha, method)]
        rows = [["", "coef", "bias", "std err", *limit_headings(alpha)]]
        names = self._results._spec.labels.names
        for name, row in zip(names, np.column_stack(figures).tolist(), strict=True):
            rows.append([str(name), *row])
        lines: list[Line] = [
            ("Replications", self.replications),
            ("Failed", self.failed),
            ("Resampled", self._unit),
            ("Intervals", method),
            ("Seed", str(self.seed)),
        ]
        return Summary("Bootstrap", [header_table(lines), TextTable(rows)], self._notes)
