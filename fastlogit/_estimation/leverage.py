"""The leverage adjustment of HC2 and HC3, for rows with one linear predictor or several."""

from itertools import accumulate

import numpy as np

from fastlogit._core import Table, core
from fastlogit._util.errors import DataError
from fastlogit._util.types import Array

from .kernel import Kernel

# A leverage this close to 1 is 1, but for rounding.
_FULL_LEVERAGE = 1 - 1e-9
NO_LEVERAGE = "HC2 and HC3 need leverages, which absorbed effects do not give. Use HC1 or clusters"


def predictor_covariances(kernel: Kernel, table: Table, cov: Array) -> Array:
    """Return the (m, m, rows) covariances of the linear predictors, given that of theta."""
    if table.sparse_parts:
        return core.predictor_covariances(kernel, table, cov)
    # The ones come last, where ONES, which is -1, finds them.
    packed = np.column_stack([table.matrix(kernel.packing), np.ones(len(table))])
    ends = accumulate(map(len, kernel.predictors))
    pairs = [
        (packed[:, predictor], slice(end - len(predictor), end))
        for predictor, end in zip(kernel.predictors, ends, strict=True)
    ]
    return np.array([[np.einsum("ij,ij->i", x @ cov[a, b], z) for z, b in pairs] for x, a in pairs])


def adjusted_gradients(
    variance: Array, gradients: Array, neg_hessians: Array, power: float
) -> Array:
    """Return (I - C V)^-power times each row's gradient in its linear predictors.

    C is minus the row's Hessian in its predictors and V their covariance, so that with one
    predictor C V is the usual hat value.
    """
    if len(variance) == 1:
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
