"""The bootstrap of a fitted model."""

from typing import Any

import numpy as np

from fastlogit._data.columns import label
from fastlogit._util.errors import (
    DataError,
    InferenceWarning,
    check_choice,
    check_count,
    check_share,
    warn,
)
from fastlogit._util.replications import read_seed, replicate
from fastlogit._util.summary import Summary, TextTable, header_table, number
from fastlogit._util.types import Array, Labelled

from .estimates import Estimates
from .resampling import resampler


class Bootstrap:
    """Estimates from resampled data, from `Results.bootstrap`.

    Attributes
    ----------
    replications, failed, seed : int
        Replications that had no finite estimate have failed, and count in no figure.
    """

    def __init__(
        self, results: Any, replications: int, seed: Any, groups: list[Any], **running: Any
    ) -> None:
        model, resample = results.model, resampler(results._sample, groups)
        self.replications, self.seed = check_count("replications", replications, 2), read_seed(seed)
        self._results, self._unit = results, "clusters" if groups else "rows"

        def refit(rng: np.random.Generator) -> Array | None:
            again = model._assemble(resample(rng), model._basis, model._settings)
            fit = again._refit(results._fit, results._fit.theta)
            return model._coordinates.public(fit.theta) if fit.status == "converged" else None

        self._draws = np.full((replications, len(results._values)), np.nan)
        for row, run in zip(
            self._draws, replicate(refit, replications, self.seed, **running), strict=True
        ):
            if run.error is not None and not isinstance(run.error, ValueError):
                raise run.error
            if run.value is not None:
                row[:] = run.value
        self._good = self._draws[np.isfinite(self._draws).all(axis=1)]
        self.failed = replications - len(self._good)
        note = (
            f"{self.failed} of {replications} bootstrap replications failed, as by separation or "
            "collinearity, and are left out."
        )
        if len(self._good) < 2:
            raise DataError(note)
        self._notes = [note] * bool(self.failed)
        if self.failed:
            warn(note, InferenceWarning)

    @property
    def params(self) -> Labelled:
        """The original estimates."""
        return self._results.params

    @property
    def draws(self) -> Labelled:
        """Each replication's estimates, in a row that is NaN if it failed."""
        if not self._results._sample.labelled:
            return self._draws.copy()
        return label(self._draws.copy(), None, self._results.model._index())

    @property
    def bse(self) -> Labelled:
        """The standard deviations of the draws."""
        return self._results._by_parameter(self._good.std(axis=0, ddof=1))

    @property
    def bias(self) -> Labelled:
        """The mean of the draws less the original estimates."""
        return self._results._by_parameter(self._good.mean(axis=0) - self._results._values)

    def cov_params(self) -> Labelled:
        """Return the covariance of the draws."""
        return self._results._by_pair(np.atleast_2d(np.cov(self._good.T)))

    def _limits(self, alpha: float, method: str) -> Array:
        check_share("alpha", alpha)
        check_choice("method", method, ("percentile", "basic", "normal"))
        values = self._results._values
        if method == "normal":
            return Estimates(values, self._good.std(axis=0, ddof=1)).interval(alpha)
        limits = np.quantile(self._good, [alpha / 2, 1 - alpha / 2], axis=0).T
        return limits if method == "percentile" else 2 * values[:, None] - limits[:, ::-1]

    def conf_int(self, alpha: float = 0.05, method: str = "percentile") -> Labelled:
        """Return "percentile", "basic" (reflected) or "normal" intervals at level 1 - alpha."""
        return self._results._by_parameter(self._limits(alpha, method))

    def summary(self, alpha: float = 0.05, method: str = "percentile") -> Summary:
        """Return a printable report."""
        values = self._results._values
        figures = values, self._good.mean(axis=0) - values, self._good.std(axis=0, ddof=1)
        table = np.column_stack([*figures, self._limits(alpha, method)]).tolist()
        rows = [["", "coef", "bias", "std err", f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]]
        rows += [
            [n, *map(number, row)] for n, row in zip(self._results.model._names, table, strict=True)
        ]
        facts = [("Replications", self.replications), ("Failed", self.failed)]
        facts += [("Resampled", self._unit), ("Intervals", method), ("Seed", str(self.seed))]  # type: ignore[list-item]
        return Summary("Bootstrap", [header_table(facts), TextTable(rows)], self._notes)

    def __repr__(self) -> str:
        return self.summary().as_text()
