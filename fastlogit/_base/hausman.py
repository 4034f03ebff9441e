"""Hausman's (1978) test, for two fits of ours, of statsmodels or of linearmodels."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from fastlogit._inference.testing.contrast import contrast
from fastlogit._inference.testing.result import TestResult, chi2_or_f_test
from fastlogit._util.errors import check_choice, listing
from fastlogit._util.types import Array

from .results import Results


class PeerResults(Protocol):
    """Results of statsmodels or linearmodels, which also have `cov_params()` or `cov`."""

    def __getattr__(self, name: str) -> Any: ...


class _Figures(NamedTuple):
    names: list[Any]
    params: Array
    cov: Array
    error_variance: float | None  # of a linear model with a nonrobust covariance

    def of(self, names: Sequence[Any], error_variance: float | None) -> tuple[Array, Array]:
        """Return some estimates and their covariance, at another error variance if one is given."""
        places = [self.names.index(name) for name in names]
        cov = self.cov[np.ix_(places, places)]
        if error_variance and self.error_variance:
            cov = cov * (error_variance / self.error_variance)
        return self.params[places], cov


def _one_name_for_constants(names: Sequence[Any]) -> list[Any]:
    return ["const" if name == "Intercept" else name for name in names]


def _figures(results: Results | PeerResults) -> _Figures:
    params = np.ravel(np.asarray(results.params), order="F")
    if isinstance(results, Results):
        names = _one_name_for_constants(results._spec.labels.names)
        return _Figures(names, params, np.array(results.cov_params()), results._error_variance)
    cov = np.array(results.cov_params() if hasattr(results, "cov_params") else results.cov)
    index = getattr(results.params, "index", None)
    names = _one_name_for_constants(results.model.exog_names if index is None else index)
    return _Figures(names, params, cov, None)


def _denies_efficiency(results: Results | PeerResults) -> bool:
    if not isinstance(results, Results):
        return False
    return results._covariance.settings.kind not in ("nonrobust", results._problem.efficient_for)


def hausman(
    consistent: Results | PeerResults,
    efficient: Results | PeerResults,
    names: Sequence[Any] | None = None,
    scale: str | None = "efficient",
) -> TestResult:
    """Test whether an efficient estimator is consistent too.

    Parameters
    ----------
    consistent, efficient : results
        Two fits to the same data. The first is consistent in any case; the second is efficient
        under the null, and inconsistent otherwise.
    names : sequence, optional
        The parameters to compare; by default all that the fits share by name.
    scale : {"efficient", "consistent", None}
        If both fits are linear with nonrobust covariances, whose error variance both use. With
        None each keeps its own, which inflates the rank of their difference.

    Returns
    -------
    TestResult
        Its degrees of freedom are the rank of the difference of the covariances. It is invalid
        if that difference is indefinite.
    """
    check_choice("scale", scale, ("efficient", "consistent", None))
    first = _figures(consistent)
    second = _figures(efficient)
    shared = [name for name in first.names if name in second.names]
    names = shared if names is None else _one_name_for_constants(names)
    if not names or not set(names) <= set(shared):
        raise ValueError(f"the parameters that the fits share are: {listing(shared) or 'none'}")

    variance = None
    if scale is not None and first.error_variance and second.error_variance:
        variance = second.error_variance if scale == "efficient" else first.error_variance
    consistent_params, larger_cov = first.of(names, variance)
    efficient_params, smaller_cov = second.of(names, variance)
    statistic, df, reason = contrast(consistent_params - efficient_params, larger_cov, smaller_cov)
    if not all(getattr(fit, "converged", True) for fit in (consistent, efficient)):
        reason = "a fit did not converge."
    elif _denies_efficiency(efficient):
        reason = "the second fit has a robust covariance, which denies that it is efficient."
    null = f"both fits estimate the same {listing(names)}"
    return chi2_or_f_test("Hausman test", null, statistic, df, reason=reason)
