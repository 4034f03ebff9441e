"""Tests on contingency tables."""

import math
from functools import reduce

import numpy as np

from fastlogit._util.errors import DataError, InferenceWarning, check_choice, warn
from fastlogit._util.types import Data

from .result import TestResult, chi2_or_f_test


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
    axes = range(counts.ndim)
    shares = [counts.sum(axis=tuple(a for a in axes if a != axis)) / counts.sum() for axis in axes]
    counts = counts[np.ix_(*(share > 0 for share in shares))]
    expected = counts.sum() * reduce(np.multiply.outer, [share[share > 0] for share in shares])
    if method == "pearson":
        statistic = ((counts - expected) ** 2 / expected).sum()
    else:
        statistic = 2 * (counts * np.log(np.where(counts > 0, counts / expected, 1))).sum()
    df = math.prod(counts.shape) - 1 - sum(levels - 1 for levels in counts.shape)
    if df and (expected.min() < 1 or (expected < 5).mean() > 0.2):
        warn(
            f"{(expected < 5).sum()} of {expected.size} cells expect fewer than 5 observations, so "
            "the chi-square law may be a poor guide.",
            InferenceWarning,
        )
    reason = None if df else "fewer than two variables vary."
    return chi2_or_f_test(
        "Test of independence",
        "the variables are mutually independent",
        statistic,
        df,
        reason=reason,
    )
