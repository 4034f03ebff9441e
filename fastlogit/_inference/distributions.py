"""Tail probabilities and quantiles. SciPy is imported on first use, as it is slow to load."""

from typing import Any

import numpy as np

from fastlogit._util.errors import check_share
from fastlogit._util.types import Array


def two_sided(statistic: Array, df: float | None) -> Array:
    """Return p-values from the normal distribution, or from Student's t with `df`."""
    from scipy import special

    lower = -np.abs(statistic)
    if df is None:
        return 2 * special.ndtr(lower)
    return 2 * special.stdtr(df, lower)


def critical_value(alpha: float, df: float | None) -> float:
    """Return the half-width of a two-sided interval, in standard errors."""
    from scipy import special

    check_share("alpha", alpha)
    if df is None:
        return -float(special.ndtri(alpha / 2))
    return -float(special.stdtrit(df, alpha / 2))


def upper_tail(statistic: Array | float, df: float, df_denom: float | None = None) -> Any:
    """Return p-values from the chi-square distribution, or from F with `df_denom`."""
    from scipy import special

    if df_denom is None:
        return special.chdtrc(df, statistic)
    return special.fdtrc(df, df_denom, statistic)
