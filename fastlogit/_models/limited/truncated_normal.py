"""Moments of the truncated normal distribution, accurate far in the tails."""

import math

import numpy as np

from fastlogit._util.types import Array, Data

# The closed forms lose digits to cancellation if the interval starts more than this many standard
# deviations from the mean, or is narrower than this many. Quadrature is used there.
_FAR_TAIL = 2
_NARROW_WIDTH = 0.5
# The density is zero in floating point at this many standard deviations, so it stands for infinity.
_INFINITE_Z = 50
# Quadrature stops where the log density has fallen by this much; the rest is below rounding error.
_LOG_DENSITY_DROP = 45.0
# Enough Gauss-Legendre nodes to integrate over such a fall to rounding error.
_NODES = 48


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


def _closed_form_moments(low: Array, high: Array) -> tuple[Array, Array]:
    """Return the mean and variance of a standard normal that lies between `low` and `high`."""
    from scipy.special import ndtr

    low = np.maximum(low, -_INFINITE_Z)
    high = np.minimum(high, _INFINITE_Z)
    # The truncated density is exp(-z^2 / 2) / normaliser.
    normaliser = math.sqrt(2 * math.pi) * (ndtr(-low) - ndtr(-high))
    density_low = np.exp(-(low**2) / 2) / normaliser
    density_high = np.exp(-(high**2) / 2) / normaliser
    mean = density_low - density_high
    variance = 1 + low * density_low - high * density_high - mean**2
    return mean, variance


def _excess_moments(low: Array, width: Array) -> tuple[Array, Array]:
    """Return the mean and variance of z - low, for a standard normal z in (low, low + width)."""
    # Relative to that at `low`, the density of the excess x is exp(-x (low + x / 2)).
    # The cutoff is the positive root of x (low + x / 2) = _LOG_DENSITY_DROP.
    cutoff = 2 * _LOG_DENSITY_DROP / (low + np.hypot(low, math.sqrt(2 * _LOG_DENSITY_DROP)))
    width = np.minimum(width, cutoff)

    # Integrate the density times 1, share and share^2, where share = x / width.
    integrals = np.zeros((3, len(low)))
    nodes, weights = np.polynomial.legendre.leggauss(_NODES)
    for node, weight in zip(nodes, weights, strict=True):
        share = (node + 1) / 2
        excess = share * width
        density = np.exp(-excess * (low + excess / 2))
        integrals += np.outer([1, share, share**2], weight * density)
    mass, first_moment, second_moment = integrals
    mean_share = first_moment / mass
    share_variance = second_moment / mass - mean_share**2
    return mean_share * width, share_variance * width**2


def _read_arguments(mean: Data, sd: Data, lower: Data, upper: Data) -> tuple[Array, ...]:
    """Check the arguments and broadcast them to one shape. A missing limit is infinite."""
    if lower is None:
        lower = -np.inf
    if upper is None:
        upper = np.inf
    arrays = [np.asarray(argument, float) for argument in (mean, sd, lower, upper)]
    mean, sd, lower, upper = np.broadcast_arrays(*arrays)
    if not (np.isfinite(mean) & np.isfinite(sd) & (sd > 0) & (lower < upper)).all():
        raise ValueError("mean must be finite, sd positive and finite, and lower below upper")
    return mean, sd, lower, upper


def _moments(mean: Data, sd: Data, lower: Data, upper: Data) -> tuple[Array, Array]:
    """Return the mean and variance after truncation."""
    mean, sd, lower, upper = _read_arguments(mean, sd, lower, upper)

    # Standardise, and reflect where needed so that `low` is the limit nearer to the mean.
    is_reflected = upper - mean < mean - lower
    sign = np.where(is_reflected, -1.0, 1.0)
    near_limit = np.where(is_reflected, upper, lower)
    far_limit = np.where(is_reflected, lower, upper)
    # `asarray` lets masks select from scalars too.
    low = np.asarray(sign * (near_limit - mean) / sd)
    high = np.asarray(sign * (far_limit - mean) / sd)
    width = np.asarray((upper - lower) / sd)

    by_quadrature = (low > _FAR_TAIL) | (width < _NARROW_WIDTH)
    by_formula = ~by_quadrature
    shift = np.zeros(low.shape)
    variance = np.zeros(low.shape)
    shift[by_quadrature], variance[by_quadrature] = _excess_moments(
        low[by_quadrature], width[by_quadrature]
    )
    shift[by_formula], variance[by_formula] = _closed_form_moments(
        low[by_formula], high[by_formula]
    )
    # Quadrature measures the shift from the nearer limit, and the closed form from the mean.
    origin = np.where(by_quadrature, near_limit, mean)
    return origin + sign * sd * shift, sd**2 * variance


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
    truncated_mean, _ = _moments(mean, sd, lower, upper)
    return truncated_mean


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
    _, variance = _moments(mean, sd, lower, upper)
    return variance
