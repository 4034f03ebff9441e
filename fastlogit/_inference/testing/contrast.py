"""Hausman's (1978) comparison of a consistent estimate with an efficient one."""

import math
from typing import NamedTuple

import numpy as np

from fastlogit._util.types import Array

# A direction counts toward the rank if efficiency removes at least this share of its variance.
_RANK_TOLERANCE = 1e-8


class HausmanStatistic(NamedTuple):
    """A chi-square statistic, or NaN and the reason why there is none."""

    statistic: float
    rank: int
    reason: str | None = None


def contrast(gap: Array, larger: Array, smaller: Array) -> HausmanStatistic:
    """Return gap' pinv(larger - smaller) gap, for two estimates' difference and covariances."""
    singular = HausmanStatistic(math.nan, len(gap), "a fit's covariance is singular or not finite.")
    try:
        # With larger = L L', the eigenvalues of L^-1 (larger - smaller) L^-T are the shares of
        # variance that efficiency removes. They do not depend on the parameters' units.
        root = np.linalg.cholesky(larger)
        difference = np.linalg.solve(root, np.linalg.solve(root, larger - smaller).T)
        shares, directions = np.linalg.eigh(difference)
    except np.linalg.LinAlgError:
        return singular
    if not np.isfinite(shares).all():
        return singular
    if shares[0] < -_RANK_TOLERANCE:
        reason = "the difference of the covariances is not positive semi-definite."
        return HausmanStatistic(math.nan, len(gap), reason)
    kept = shares > _RANK_TOLERANCE
    if not kept.any():
        return HausmanStatistic(math.nan, 0, "the two fits have the same covariance.")
    components = np.linalg.solve(root, gap) @ directions[:, kept]
    statistic = components**2 @ (1 / shares[kept])
    return HausmanStatistic(float(statistic), int(kept.sum()))
