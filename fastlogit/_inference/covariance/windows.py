"""Lag windows, and the sums of lagged products that they weight."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fastlogit._core import core
from fastlogit._util import threads
from fastlogit._util.types import Array

from .series import Series

# Past this many lags a Fourier transform of the whole series beats the direct filter.
_DIRECT_LAGS = 400


def _parzen(x: Array) -> Array:
    return np.where(x <= 0.5, 1 - 6 * x**2 + 6 * x**3, 2 * (1 - x) ** 3)


def _quadratic_spectral(x: Array) -> Array:
    z = np.maximum(1.2 * np.pi * x, 1e-100)
    series = 1 - z**2 / 10 + z**4 / 280 - z**6 / 15120
    return np.where(z < 0.05, series, 3 * (np.sin(z) / z - np.cos(z)) / z**2)


class Window(NamedTuple):
    """A kernel k(x), with what Andrews (1991) and Newey and West (1994) need to know of it."""

    weight: Callable[[Array], Array]
    order: int  # 1 - k(x) behaves as x to this power
    constant: float
    pilot_rate: float | None


WINDOWS = {
    "bartlett": Window(lambda x: 1 - x, 1, 1.1447, 2 / 9),
    "parzen": Window(_parzen, 2, 2.6614, 4 / 25),
    "quadratic_spectral": Window(_quadratic_spectral, 2, 1.3221, 2 / 25),
    "tukey_hanning": Window(lambda x: (1 + np.cos(np.pi * x)) / 2, 2, 1.7462, None),
    "truncated": Window(np.ones_like, 2, 0.6611, None),
}


def lag_weights(kernel: str, bandwidth: float, rows: int) -> Array:
    """Return k(j / bandwidth) from j = 0 to the last lag that counts."""
    if bandwidth == 0:
        return np.ones(1)
    last = rows - 1 if kernel == "quadratic_spectral" else min(math.floor(bandwidth), rows - 1)
    return np.trim_zeros(WINDOWS[kernel].weight(np.arange(last + 1) / bandwidth), "b")


def weighted_products(series: Series, kernel: str, bandwidth: float) -> Array:
    """Return the sum over s and t of k((s - t) / bandwidth) x[s] x[t]'."""
    if kernel == "bartlett" and bandwidth > 1:
        span, fraction = int(bandwidth), bandwidth % 1
        products = (1 - fraction) * _moving_gram(series, span)
        if fraction:
            products += fraction * _moving_gram(series, span + 1)
        return products / bandwidth
    taps = lag_weights(kernel, bandwidth, series.rows)
    if len(taps) > _DIRECT_LAGS:
        x = series.values(0, series.rows)
        convolve = smoother(taps, series.rows)
        columns = threads.total(lambda column: [np.einsum("i,ij->j", convolve(column), x)], x.T)
        half = np.array(columns) / 2
    else:
        taps[0] /= 2

        def products_of(start: int, stop: int) -> Array:
            first = max(start - len(taps) + 1, 0)
            window = series.window(first, stop)
            return core.lagged_products(window, series.packing, taps, start - first)

        half = series.total(products_of, len(taps))
    return half + half.T


def _moving_gram(series: Series, span: int) -> Array:
    if span > series.rows:
        # Each further window holds the whole series.
        total = series.sum()
        return _moving_gram(series, series.rows) + (span - series.rows) * np.outer(total, total)

    def products_of(start: int, stop: int) -> Array:
        first, overhang = max(start - span, 0), span - 1 if stop == series.rows else 0
        window = series.window(first, stop)
        return core.moving_gram(
            window, series.packing, span, start - first, stop + overhang - first
        )

    return series.total(products_of, span)


def smoother(taps: Array, rows: int) -> Callable[[Array], Array]:
    """Return the map from u to the series whose term t sums taps[|t - s|] u[s] over s."""
    lags = len(taps) - 1
    both_sides = np.r_[taps[:0:-1], taps]
    if lags <= _DIRECT_LAGS / 4:
        return lambda u: np.convolve(u, both_sides)[lags : lags + rows]
    from scipy import fft

    size = fft.next_fast_len(rows + lags, real=True)
    response = fft.rfft(both_sides, size)
    return lambda u: fft.irfft(fft.rfft(u, size) * response, size)[lags : lags + rows]
