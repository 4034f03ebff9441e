"""Hausman's (1978) comparison of a consistent estimate with an efficient one."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from fastlogit._util.errors import check_choice, listing
from fastlogit._util.types import Array

from .result import TestResult, chi2_or_f_test

# A direction counts toward the rank if efficiency removes at least this share of its variance.
_RANK_TOLERANCE = 1e-8


def contrast(gap: Array, larger: Array, smaller: Array) -> tuple[float, int, str | None]:
    """Return gap' pinv(larger - smaller) gap, the rank, and why it is no test if it is none."""
    try:
        root = np.linalg.cholesky(larger)
        shares, axes = np.linalg.eigh(
            np.linalg.solve(root, np.linalg.solve(root, larger - smaller).T)
        )
    except np.linalg.LinAlgError:
        shares = np.array([math.nan])
    if not np.isfinite(shares).all():
        return math.nan, len(gap), "a fit's covariance is singular or not finite."
    if shares[0] < -_RANK_TOLERANCE:
        return (
            math.nan,
            len(gap),
            "the difference of the covariances is not positive semi-definite.",
        )
    kept = shares > _RANK_TOLERANCE
    if not kept.any():
        return math.nan, 0, "the two fits have the same covariance."
    return (
        float((np.linalg.solve(root, gap) @ axes[:, kept]) ** 2 @ (1 / shares[kept])),
        int(kept.sum()),
        None,
    )


def _figures(results: Any) -> tuple[list[Any], Array, Array]:
    params = np.ravel(np.asarray(results.params), order="F")
    names = getattr(results.model, "_names", None) or getattr(results.params, "index", None)
    names = results.model.exog_names if names is None else names
    cov = results.cov_params() if hasattr(results, "cov_params") else results.cov
    return ["const" if name == "Intercept" else name for name in names], params, np.array(cov)


def hausman(
    consistent: Any,
    efficient: Any,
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
    fits = consistent, efficient
    figures = list(map(_figures, fits))
    shared = [name for name in figures[0][0] if name in figures[1][0]]
    names = shared if names is None else ["const" if n == "Intercept" else n for n in names]
    if not names or not set(names) <= set(shared):
        raise ValueError(f"the parameters that the fits share are: {listing(shared) or 'none'}")
    values, covs = [], []
    variances = [getattr(fit, "_error_variance", None) for fit in fits]
    for (own, params, cov), variance in zip(figures, variances, strict=True):
        places = [own.index(name) for name in names]
        common = variances[scale == "efficient"] / variance if scale and all(variances) else 1  # type: ignore[operator]
        values.append(params[places])
        covs.append(cov[np.ix_(places, places)] * common)
    statistic, df, reason = contrast(values[0] - values[1], *covs)
    if not all(getattr(fit, "converged", True) for fit in fits):
        reason = "a fit did not converge."
    elif not getattr(efficient, "_claims_efficiency", True):
        reason = "the second fit has a robust covariance, which denies that it is efficient."
    null = f"both fits estimate the same {listing(names)}"
    return chi2_or_f_test("Hausman test", null, statistic, df, reason=reason)
