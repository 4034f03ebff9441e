"""The leverage adjustment of HC2 and HC3, for rows with one linear predictor or several."""

import numpy as np

from fastlogit._util.errors import DataError
from fastlogit._util.types import Array

# A leverage this close to 1 is 1, but for rounding.
_FULL_LEVERAGE = 1 - 1e-9


def adjusted_gradients(
    blocks: list[Array], bread: Array, gradients: Array, neg_hessians: Array, power: float
) -> Array:
    """Return (I - C V)^-power times each row's gradient in its linear predictors.

    C is minus the row's Hessian in its predictors and V their covariance, so that with one
    predictor C V is the usual hat value. `blocks` holds each predictor's regressors.
    """
    ends = np.cumsum([block.shape[1] for block in blocks])
    spans = [slice(end - block.shape[1], end) for end, block in zip(ends, blocks, strict=True)]
    pairs = list(zip(blocks, spans, strict=True))
    variance = np.array(
        [[np.einsum("ij,ij->i", x @ bread[a, b], z) for z, b in pairs] for x, a in pairs]
    )
    if len(blocks) == 1:
        return gradients / one_less_leverage(neg_hessians[0] * variance[0]) ** power

    # With V = L L' and f(h) = (1 - h)^-power, f(C V) = I + C L g(L' C L) L', g(h) = (f(h) - 1) / h.
    values, vectors = np.linalg.eigh(variance.T)
    root = vectors * np.sqrt(np.maximum(values, 0))[:, None]
    leverage, rotation = np.linalg.eigh(root.mT @ neg_hessians.T @ root)
    root = root @ rotation
    rest = one_less_leverage(leverage)
    g = 1 / rest if power == 1 else 1 / (rest + np.sqrt(rest))
    change = neg_hessians.T @ (root * g[:, None]) @ root.mT @ gradients.T[..., None]
    return gradients + change[..., 0].T


def one_less_leverage(leverage: Array) -> Array:
    """Return 1 - leverage, if that is positive."""
    if (leverage > _FULL_LEVERAGE).any():
        raise DataError(
            "HC2 and HC3 are undefined, because a row has leverage 1: it alone determines a "
            "coefficient. Use HC0 or HC1, or leave the row out."
        )
    return 1 - leverage
