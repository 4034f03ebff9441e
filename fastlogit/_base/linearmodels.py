"""linearmodels' names for results."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from fastlogit._inference.covariance.choice import read_linearmodels_covariance
from fastlogit._inference.covariance.settings import CovarianceSettings
from fastlogit._inference.testing.result import TestResult
from fastlogit._util.errors import InferenceWarning, check_share, warn
from fastlogit._util.summary import Summary
from fastlogit._util.types import Data, Labelled

from .predicting_results import PredictingResults
from .results import Results
from .specification import Details, Estimator, Spec

# An interval of a lower level was probably meant to have that alpha.
_LEAST_LIKELY_LEVEL = 0.5


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class LinearEstimator(Estimator[Spec, Details]):
    """An estimator with linearmodels' choice of small-sample corrections."""

    debiased: bool


class CallableSummary(Summary):
    """A summary that can also be called with the arguments of `Results.summary`."""

    def __init__(self, results: Results) -> None:
        summary = Results.summary(results)
        super().__init__(summary.title, summary.tables, summary.notes)
        self._results = results

    def __call__(self, *arguments: Any, **keywords: Any) -> Summary:
        return Results.summary(self._results, *arguments, **keywords)


# Where linearmodels and statsmodels give one name different arguments, this class takes
# linearmodels', and so cannot keep its base class's signature.
class LinearmodelsResults(PredictingResults):
    """Everything in `PredictingResults`, also under linearmodels' names."""

    _estimator: LinearEstimator[Any, Any]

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
        return self._estimator.debiased

    @property
    def summary(self) -> CallableSummary:
        """A printable report, with or without a call."""
        return CallableSummary(self)

    def conf_int(  # type: ignore[override]
        self,
        level: float = 0.95,
        cols: Sequence[Any] | None = None,
        *,
        alpha: float | None = None,
        method: str = "wald",
    ) -> Labelled:
        """Return confidence intervals, as lower and upper columns.

        Parameters
        ----------
        level : float
            The intervals' level, as in linearmodels.
        cols : names or positions, optional
            Only these parameters.
        alpha : float, optional
            If given, the level is 1 - alpha.
        method : str
            "wald", or another method of `test` to invert.
        """
        check_share("level", level)
        if alpha is None and level < _LEAST_LIKELY_LEVEL:
            warn(
                f"These are {100 * level:g}% intervals: as in linearmodels, the first argument is "
                f"the level. For {100 * (1 - level):g}% intervals, pass alpha={level:g}.",
                InferenceWarning,
            )
        limits = super().conf_int(1 - level if alpha is None else alpha, cols, method=method)
        return limits.set_axis(["lower", "upper"], axis=1) if self._spec.labels.labelled else limits

    def wald_test(  # type: ignore[override]
        self,
        restriction: Any = None,
        value: Data = None,
        *,
        formula: Any = None,
        use_f: bool | None = False,
    ) -> TestResult:
        """Test restrictions jointly by Wald's statistic.

        Parameters
        ----------
        restriction, value : array, optional
            The hypothesis is ``restriction @ params = value``; the value defaults to 0.
        formula : str, list of str or dict, optional
            Equations in the parameters' names, in place of those two.
        use_f : bool
            Divide by the number of restrictions, and refer that to F.
        """
        if (restriction is None) == (formula is None):
            raise ValueError("give either a restriction or a formula")
        if isinstance(formula, dict):
            formula = [f"{left} = {right}" for left, right in formula.items()]
        given = formula if restriction is None else restriction
        return super().wald_test(given if value is None else (given, value), use_f=use_f)

    def __repr__(self) -> str:
        return self.summary.as_text()

    def _repr_html_(self) -> str:
        return self.summary.as_html()

    def _read_covariance(self, cov_type: str, settings: Mapping[str, Any]) -> CovarianceSettings:
        return read_linearmodels_covariance(self._spec.sample, cov_type, self.debiased, settings)
