"""Efron's efficiency of logit relative to discriminant analysis."""

import math

import numpy as np

from fastlogit._util.errors import check_share


def efron_efficiency(distance: float, prior: float = 0.5) -> float:
    """Return the asymptotic efficiency of logit relative to discriminant analysis.

    This is Efron's (1975) efficiency for the direction of the boundary between two normal
    classes. At equal priors it is also that for the error rate, in any number of dimensions.

    Parameters
    ----------
    distance : float
        The Mahalanobis distance between the classes (not squared).
    prior : float
        The probability of either class.
    """
    from scipy import integrate

    check_share("prior", prior)
    if not 0 <= distance < math.inf:
        raise ValueError(f"distance must be finite and not negative, not {distance!r}")

    def integrand(x: float) -> float:
        # exp(-x^2 / 2) / (prior exp(distance x / 2) + (1 - prior) exp(-distance x / 2))
        half = distance * x / 2
        mixture = np.logaddexp(math.log(prior) + half, math.log1p(-prior) - half)
        return math.exp(-x * x / 2 - mixture)

    halves = [(-np.inf, 0), (0, np.inf)]
    area = sum(integrate.quad(integrand, low, high, epsabs=0)[0] for low, high in halves)
    total_variance = 1 + prior * (1 - prior) * distance**2
    return total_variance * math.exp(-(distance**2) / 8) * area / math.sqrt(2 * math.pi)
