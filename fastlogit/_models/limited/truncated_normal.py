"""Moments of the truncated normal distribution, accurate far in the tails."""

import math

import numpy as np

from fastlogit._util.types import Array, Data

# The density is integrated as far as where it has fallen by this many factors of e.
_REACH = 45.0


def inverse_mills_ratio(z: Data) -> Array:
    """Return phi(z) / (1 - Phi(z)), the mean of a standard normal that exceeds z.

    The form phi(z) / Phi(z), for a normal below z, is this function at -z.

    Parameters
    ----------
    z : float or array
    """
    from scipy.special import erfcx

    with np.errstate(divide="ignore", over="ignore"):
        return math.sqrt(2 / math.pi) / erfcx(np.divide(z, math.sqrt(2)))


def _central(low: Array, high: Array) -> tuple[Array, Array]:
    from scipy.special import ndtr

    low, high = np.maximum(low, -50), np.minimum(high, 50)
    mass = math.sqrt(2 * math.pi) * (ndtr(-low) - ndtr(-high))
    left, right = np.exp(-(low**2) / 2) / mass, np.exp(-(high**2) / 2) / mass
    return left - right, 1 + low * left - high * right - (left - right) ** 2


def _from_edge(low: Array, width: Array) -> tuple[Array, Array]:
    """Return the mean and variance of the excess over `low`, by quadrature, as formulas cancel."""
    width = np.minimum(width, 2 * _REACH / (low + np.hypot(low, math.sqrt(2 * _REACH))))
    sums = np.zeros((3, len(low)))
    for node, weight in zip(*np.polynomial.legendre.leggauss(48), strict=True):
        share = (node + 1) / 2
        excess = share * width
        sums += np.outer([1, share, share**2], weight * np.exp(-excess * (low + excess / 2)))
    mean = sums[1] / sums[0]
    return mean * width, (sums[2] / sums[0] - mean**2) * width**2


def _moments(mean: Data, sd: Data, lower: Data, upper: Data) -> tuple[Array, Array]:
    limits = -np.inf if lower is None else lower, np.inf if upper is None else upper
    mean, sd, lower, upper = np.broadcast_arrays(
        *(np.asarray(v, float) for v in (mean, sd, *limits))
    )
    if not (np.isfinite(mean) & np.isfinite(sd) & (sd > 0) & (lower < upper)).all():
        raise ValueError("mean must be finite, sd positive and finite, and lower below upper")
    # By symmetry, the limit nearer to the mean is taken to be the lower one.
    sign = np.where(upper - mean < mean - lower, -1.0, 1.0)
    near, far = np.where(sign > 0, [lower, upper], [upper, lower])
    low, high, width = sign * (near - mean) / sd, sign * (far - mean) / sd, (upper - lower) / sd
    at_edge = np.asarray((low > 2) | (width < 0.5))
    shift, variance = np.zeros((2, *at_edge.shape))[:, None]
    edge, low, high, width = at_edge[None], low[None], high[None], width[None]
    shift[edge], variance[edge] = _from_edge(low[edge], width[edge])
    shift[~edge], variance[~edge] = _central(low[~edge], high[~edge])
    return np.where(at_edge, near, mean) + sign * sd * shift[0], sd**2 * variance[0]


def truncated_normal_mean(
    mean: Data = 0.0, sd: Data = 1.0, lower: Data = None, upper: Data = None
) -> Array:
    """Return the mean of a normal variable, given that it lies between two limits.

    Parameters
    ----------
    mean, sd : float or array
        Of the variable before truncation.
    lower, upper : float or array, optional
    """
    return _moments(mean, sd, lower, upper)[0]


def truncated_normal_variance(
    mean: Data = 0.0, sd: Data = 1.0, lower: Data = None, upper: Data = None
) -> Array:
    """Return the variance of a normal variable, given that it lies between two limits.

    Parameters
    ----------
    mean, sd : float or array
        Of the variable before truncation.
    lower, upper : float or array, optional
    """
    return _moments(mean, sd, lower, upper)[1]
