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
# The same for one column, where the direct filter is NumPy's convolution.
_CONVOLVE_LAGS = 100
# Below this z, sin(z) / z - cos(z) loses digits to cancellation, so a Taylor series is used.
_TAYLOR_LIMIT = 0.05
# Keeps the closed form, which is evaluated at lag 0 too, from dividing by zero.
_LEAST_Z = 1e-100


def _bartlett(x: Array) -> Array:
    return 1 - x


def _parzen(x: Array) -> Array:
    return np.where(x <= 0.5, 1 - 6 * x**2 + 6 * x**3, 2 * (1 - x) ** 3)


def _quadratic_spectral(x: Array) -> Array:
    z = np.maximum(1.2 * np.pi * x, _LEAST_Z)
    taylor = 1 - z**2 / 10 + z**4 / 280 - z**6 / 15120
    closed_form = 3 * (np.sin(z) / z - np.cos(z)) / z**2
    return np.where(z < _TAYLOR_LIMIT, taylor, closed_form)


def _tukey_hanning(x: Array) -> Array:
    return (1 + np.cos(np.pi * x)) / 2


class Window(NamedTuple):
    """A kernel k(x), with its constants from Andrews (1991) and Newey and West (1994)."""

    weight: Callable[[Array], Array]  # k(x), for x >= 0 within the kernel's support
    order: int  # q: near zero, 1 - k(x) behaves as x^q
    constant: float  # the best bandwidth is constant * (alpha(q) n)^(1 / (2 q + 1))
    pilot_rate: float | None  # Newey and West's pilot lags grow as n to this power


WINDOWS = {
    "bartlett": Window(_bartlett, order=1, constant=1.1447, pilot_rate=2 / 9),
    "parzen": Window(_parzen, order=2, constant=2.6614, pilot_rate=4 / 25),
    "quadratic_spectral": Window(_quadratic_spectral, order=2, constant=1.3221, pilot_rate=2 / 25),
    "tukey_hanning": Window(_tukey_hanning, order=2, constant=1.7462, pilot_rate=None),
    "truncated": Window(np.ones_like, order=2, constant=0.6611, pilot_rate=None),
}


def lag_weights(kernel: str, bandwidth: float, rows: int) -> Array:
    """Return k(j / bandwidth) from j = 0 to the last lag that counts."""
    if bandwidth == 0:
        return np.ones(1)
    last_lag = rows - 1
    if kernel != "quadratic_spectral":  # the only kernel with weight beyond the bandwidth
        last_lag = min(math.floor(bandwidth), last_lag)
    weights = WINDOWS[kernel].weight(np.arange(last_lag + 1) / bandwidth)
    return np.trim_zeros(weights, "b")


def weighted_products(series: Series, kernel: str, bandwidth: float) -> Array:
    """Return the sum over s and t of k((s - t) / bandwidth) x[s] x[t]'."""
    if kernel == "bartlett" and bandwidth > 1:
        return _bartlett_products(series, bandwidth)
    return products_with_weights(series, lag_weights(kernel, bandwidth, series.rows))


def products_with_weights(series: Series, weights: Array) -> Array:
    """Return the sum over s and t of weights[|s - t|] x[s] x[t]'."""
    if len(weights) > _DIRECT_LAGS:
        return _products_by_fourier(series, weights)
    return _products_by_filter(series, weights)


def _bartlett_products(series: Series, bandwidth: float) -> Array:
    """Return `weighted_products` from moving sums, with no loop over the lags.

    Two rows j apart share m - j moving sums of m rows, which is m times Bartlett's weight at the
    bandwidth m. A fractional bandwidth interpolates between the whole numbers on either side.
    """
    length = int(bandwidth)
    fraction = bandwidth % 1
    products = (1 - fraction) * _moving_gram(series, length)
    if fraction:
        products += fraction * _moving_gram(series, length + 1)
    return products / bandwidth


def _moving_gram(series: Series, length: int) -> Array:
    """Return the sum of s s' over all moving sums s of `length` rows, padding with zero rows."""
    if length > series.rows:
        # Each further moving sum holds the whole series.
        total = series.sum()
        return _moving_gram(series, series.rows) + (length - series.rows) * np.outer(total, total)

    def products_of(start: int, stop: int) -> Array:
        first = max(start - length, 0)
        window = series.window(first, stop)
        # The last span also takes the moving sums that run past the end of the series.
        overhang = length - 1 if stop == series.rows else 0
        return core.moving_gram(
            window, series.packing, length, start - first, stop + overhang - first
        )

    return series.total(products_of, overlap=length)


def _products_by_fourier(series: Series, weights: Array) -> Array:
    """Return X' K X, where K[s, t] = weights[|s - t|], by smoothing each column of X."""
    x = series.values(0, series.rows)
    smooth = smoother(weights, series.rows)
    rows = threads.total(lambda column: [np.einsum("i,ij->j", smooth(column), x)], x.T)
    half = np.array(rows) / 2
    return half + half.T  # exactly symmetric, despite rounding


def _products_by_filter(series: Series, weights: Array) -> Array:
    """Return the same as a sum over the lags j >= 0, plus its transpose."""
    one_sided = weights.copy()
    one_sided[0] /= 2  # lag 0 is in both halves

    def products_of(start: int, stop: int) -> Array:
        first = max(start - len(one_sided) + 1, 0)
        window = series.window(first, stop)
        return core.lagged_products(window, series.packing, one_sided, start - first)

    half = series.total(products_of, overlap=len(one_sided))
    return half + half.T


def smoother(weights: Array, rows: int) -> Callable[[Array], Array]:
    """Return the map from u to the series whose term t sums weights[|t - s|] u[s] over s."""
    lags = len(weights) - 1
    two_sided = np.r_[weights[:0:-1], weights]
    if lags <= _CONVOLVE_LAGS:
        return lambda u: np.convolve(u, two_sided)[lags : lags + rows]
    from scipy import fft

    size = fft.next_fast_len(rows + lags, real=True)
    transfer = fft.rfft(two_sided, size)
    return lambda u: fft.irfft(fft.rfft(u, size) * transfer, size)[lags : lags + rows]
