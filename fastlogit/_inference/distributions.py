"""Tail probabilities and quantiles. SciPy is imported on first use, as it is slow to load."""

import math
from functools import cache
from typing import Any

import numpy as np

from fastlogit._util.errors import check_share
from fastlogit._util.types import Array

# Student's degrees of freedom, for all values or for each; None for the normal distribution.
Degrees = Array | float | None
_NODES = 64  # of the quadrature, which gives eight digits up to 300 instruments
_NEGLIGIBLE = 1e-16
_FEW = {(size,) for size in range(1, 17)}  # the shapes of short vectors
_ROOT_TWO = math.sqrt(2)


def two_sided(statistic: Array, df: Degrees) -> Array:
    """Return p-values from the normal distribution, or from Student's t with `df`."""
    if df is None and type(statistic) is np.ndarray and statistic.shape in _FEW:
        # A small fit is spared SciPy's import, and NumPy's overhead.
        return np.array([math.erfc(abs(z) / _ROOT_TWO) for z in statistic.tolist()])
    from scipy import special

    lower = -np.abs(statistic)
    if df is None:
        return 2 * special.ndtr(lower)
    return 2 * special.stdtr(df, lower)


def critical_value(alpha: float, df: Degrees) -> Any:
    """Return the half-width of a two-sided interval, in standard errors."""
    from scipy import special

    check_share("alpha", alpha)
    if df is None:
        return -float(special.ndtri(alpha / 2))
    return -special.stdtrit(df, alpha / 2)


def upper_tail(statistic: Array | float, df: float, df_denom: float | None = None) -> Any:
    """Return p-values from the chi-square distribution, or from F with `df_denom`."""
    from scipy import special

    if df_denom is None and df == 1:  # the same value, fifty times as fast
        return special.erfc(np.sqrt(np.where(np.less(statistic, 0), np.nan, statistic) / 2))
    if df_denom is None:
        return special.chdtrc(df, statistic)
    return special.fdtrc(df, df_denom, statistic)


@cache
def _quadrature() -> tuple[Array, Array]:
    """Return Gauss-Legendre nodes and weights on (0, 1)."""
    nodes, weights = np.polynomial.legendre.leggauss(_NODES)
    return (nodes + 1) / 2, weights / 2


def conditional_lr_tail(statistics: Array, strengths: Array, moments: int, tested: int) -> Array:
    """Return the CLR test's p-values, given the rank statistics r (Moreira, 2003).

    The statistic exceeds z if A + B z / (z + r) does, where A and B are chi-square with `tested`
    and `moments - tested` degrees of freedom. The integral is over the angle t in A = z cos^2 t.
    """
    from scipy import special

    nodes, weights = _quadrature()
    z = statistics[:, None]
    total = z + strengths[:, None]
    farthest = special.chdtri(moments - tested, _NEGLIGIBLE)
    last = np.arcsin(np.sqrt(farthest / np.maximum(total, farthest)))
    sines = np.sin(last * nodes)
    cosines = np.cos(last * nodes)
    log_density = (
        special.xlogy(tested / 2, z / 2) - z * cosines**2 / 2 - special.gammaln(tested / 2)
    )
    density = 2 * np.exp(log_density) * cosines ** (tested - 1) * sines * last
    below = density * upper_tail(total * sines**2, moments - tested) @ weights
    return np.minimum(upper_tail(statistics, tested) + below, 1)
