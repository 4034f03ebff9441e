"""linearmodels' names for results."""

from collections.abc import Sequence
from typing import Any

from fastlogit._inference.covariance.settings import (
    CovarianceSettings,
    read_linearmodels_covariance,
)
from fastlogit._inference.testing.result import TestResult
from fastlogit._util.errors import check_share
from fastlogit._util.summary import Summary
from fastlogit._util.types import Data, Labelled

from .predicting_results import PredictingResults
from .results import Results


class _LazySummary(Summary):
    """A summary that can also be called with the arguments of `Results.summary`."""

    def __init__(self, results: Results) -> None:
        self._results = results
        vars(self).update(vars(Results.summary(results)))

    def __call__(self, *arguments: Any, **keywords: Any) -> Summary:
        return Results.summary(self._results, *arguments, **keywords)


class LinearmodelsResults(PredictingResults):
    """Everything in `PredictingResults`, also under linearmodels' names."""

    @property
    def std_errors(self) -> Labelled:
        """The same as `bse`."""
        return self.bse

    @property
    def tstats(self) -> Labelled:
        """The same as `tvalues`."""
        return self.tvalues

    @property
    def cov(self) -> Labelled:
        """The same as `cov_params()`."""
        return self.cov_params()

    @property
    def debiased(self) -> bool:
        """Whether small-sample corrections were made."""
        return self._fit.options["debiased"]

    @property
    def summary(self) -> Summary:  # type: ignore[override]
        """A printable report, with or without a call."""
        return _LazySummary(self)

    def conf_int(  # type: ignore[override]
        self,
        level: float = 0.95,
        cols: Sequence[Any] | None = None,
        *,
        alpha: float | None = None,
        method: str = "wald",
    ) -> Labelled:
        """Return intervals at a `level`, or at 1 - `alpha`; see `Results.conf_int`."""
        check_share("level", level)
        limits = super().conf_int(1 - level if alpha is None else alpha, cols, method=method)
        return limits.set_axis(["lower", "upper"], axis=1) if self._sample.labelled else limits

    def wald_test(  # type: ignore[override]
        self,
        restriction: Any = None,
        value: Data = None,
        *,
        formula: Any = None,
        use_f: bool | None = False,
    ) -> TestResult:
        """Test ``restriction @ params = value``, or a `formula`, by Wald's chi-square."""
        if (restriction is None) == (formula is None):
            raise ValueError("give either a restriction or a formula")
        if isinstance(formula, dict):
            formula = [f"{left} = {right}" for left, right in formula.items()]
        given = formula if restriction is None else restriction
        return super().wald_test(given if value is None else (given, value), use_f=use_f)

    def _read_recipe(self, cov_type: str, settings: dict[str, Any]) -> CovarianceSettings:
        return read_linearmodels_covariance(self._sample, cov_type, self.debiased, settings)
