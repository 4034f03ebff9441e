"""Hausman's (1978) comparison of a consistent estimate with an efficient one."""

import math

import numpy as np

from fastlogit._util.types import Array

# A direction counts toward the rank if efficiency removes at least this share of its variance.
_RANK_TOLERANCE = 1e-8


def contrast(gap: Array, larger: Array, smaller: Array) -> tuple[float, int, str | None]:
    """Return gap' pinv(larger - smaller) gap, the rank, and why it is no test if it is none."""
    try:
        root = np.linalg.cholesky(larger)
        shares, axes = np.linalg.eigh(
            np.linalg.solve(root, np.linalg.solve(root, larger - smaller).T)
        )
    except np.linalg.LinAlgError:
        shares = np.array([math.nan])
    if not np.isfinite(shares).all():
        return math.nan, len(gap), "a fit's covariance is singular or not finite."
    if shares[0] < -_RANK_TOLERANCE:
        return (
            math.nan,
            len(gap),
            "the difference of the covariances is not positive semi-definite.",
        )
    kept = shares > _RANK_TOLERANCE
    if not kept.any():
        return math.nan, 0, "the two fits have the same covariance."
    return (
        float((np.linalg.solve(root, gap) @ axes[:, kept]) ** 2 @ (1 / shares[kept])),
        int(kept.sum()),
        None,
    )
