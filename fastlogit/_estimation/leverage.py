"""The leverage adjustment of HC2 and HC3, for rows with one linear index or several."""

import numpy as np

from fastlogit._util.errors import DataError
from fastlogit._util.types import Array


def adjusted_slopes(
    blocks: list[Array], bread: Array, slopes: Array, curves: Array, power: float
) -> Array:
    """Return (I - C V)^-power times each row's slopes in the indices.

    C is the row's curvature in its indices and V their covariance, so that with one index C V
    is the usual hat value. `blocks` holds each index's regressors.
    """
    ends = np.cumsum([block.shape[1] for block in blocks])
    spans = [slice(end - block.shape[1], end) for end, block in zip(ends, blocks, strict=True)]
    pairs = list(zip(blocks, spans, strict=True))
    variance = np.array(
        [[np.einsum("ij,ij->i", x @ bread[a, b], z) for z, b in pairs] for x, a in pairs]
    )
    if len(blocks) == 1:
        return slopes / spare_share(curves[0] * variance[0]) ** power
    # With V = L L' and f(h) = (1 - h)^-power, f(C V) = I + C L g(L' C L) L', g(h) = (f(h) - 1) / h.
    values, vectors = np.linalg.eigh(variance.T)
    root = vectors * np.sqrt(np.maximum(values, 0))[:, None]
    leverage, rotation = np.linalg.eigh(root.mT @ curves.T @ root)
    spare, root = spare_share(leverage), root @ rotation
    gain = 1 / spare if power == 1 else 1 / (spare + np.sqrt(spare))
    change = curves.T @ (root * gain[:, None]) @ root.mT @ slopes.T[..., None]
    return slopes + change[..., 0].T


def spare_share(leverage: Array) -> Array:
    """Return 1 - leverage, if that is positive."""
    if (leverage > 1 - 1e-9).any():
        raise DataError(
            "HC2 and HC3 are undefined, because a row has leverage 1: it alone determines a "
            "coefficient. Use HC0 or HC1, or leave the row out."
        )
    return 1 - leverage
