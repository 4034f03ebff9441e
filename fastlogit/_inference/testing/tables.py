"""Tests on contingency tables."""

import math
from functools import reduce

import numpy as np

from fastlogit._util.errors import DataError, InferenceWarning, check_choice, warn
from fastlogit._util.types import Array, Data

from .result import TestResult, chi2_or_f_test

# Cochran's rule for trusting the chi-square approximation: every cell expects at least 1
# observation, and at most a fifth of the cells expect fewer than 5.
_LEAST_EXPECTED = 1
_SMALL_EXPECTED = 5
_MAX_SHARE_SMALL = 0.2


def independence_test(table: Data, method: str = "pearson") -> TestResult:
    """Test that all the variables of a contingency table are mutually independent.

    Parameters
    ----------
    table : array
        Counts, with one axis for each variable. Levels that never occur are left out.
    method : {"pearson", "lr"}
        Pearson's statistic, without a continuity correction, or the likelihood ratio.
    """
    check_choice("method", method, ("pearson", "lr"))
    counts = np.array(table, dtype=float)
    if counts.ndim < 2:
        raise DataError("the table needs an axis for each of two or more variables")
    if not (np.isfinite(counts) & (counts >= 0)).all() or not counts.any():
        raise DataError("the counts must be finite, not negative, and not all zero")
    shares = _marginal_shares(counts)
    counts = counts[np.ix_(*(share > 0 for share in shares))]
    shares = [share[share > 0] for share in shares]
    expected = counts.sum() * reduce(np.multiply.outer, shares)
    if method == "pearson":
        statistic = ((counts - expected) ** 2 / expected).sum()
    else:
        ratios = np.where(counts > 0, counts / expected, 1)  # 0 log 0 = 0
        statistic = 2 * (counts * np.log(ratios)).sum()
    df = math.prod(counts.shape) - 1 - sum(levels - 1 for levels in counts.shape)
    if df == 0:
        reason = "fewer than two variables vary."
    else:
        reason = None
        _warn_of_small_cells(expected)
    return chi2_or_f_test(
        "Test of independence",
        "the variables are mutually independent",
        statistic,
        df,
        reason=reason,
    )


def _marginal_shares(counts: Array) -> list[Array]:
    """Return, for each variable, the share of the observations at each of its levels."""
    shares = []
    for axis in range(counts.ndim):
        other_axes = tuple(other for other in range(counts.ndim) if other != axis)
        shares.append(counts.sum(axis=other_axes) / counts.sum())
    return shares


def _warn_of_small_cells(expected: Array) -> None:
    is_small = expected < _SMALL_EXPECTED
    if expected.min() < _LEAST_EXPECTED or is_small.mean() > _MAX_SHARE_SMALL:
        warn(
            f"{is_small.sum()} of {expected.size} cells expect fewer than {_SMALL_EXPECTED} "
            "observations, so the chi-square distribution may be a poor guide.",
            InferenceWarning,
        )
