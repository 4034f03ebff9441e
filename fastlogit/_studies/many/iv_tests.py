"""The tests of exogeneity and of surplus instruments, on many samples."""

from collections.abc import Callable
from functools import partial

import numpy as np

from fastlogit._util.types import Array

from .covariance import Meat
from .iv import Block, IVFits
from .samples import inverses, quadratic_forms, times
from .tests import ManyTests, many_tests

_NO_VARIATION = 1e-24  # a sum of squares below this, beside the outcome's 1, is rounding
_EXOGENOUS = "the endogenous regressors are exogenous"


def j_tests(fits: IVFits) -> ManyTests:
    """Return Hansen's J: GMM's own, and for the others that of two-step GMM."""
    surplus = fits.sizes.instruments - len(fits.names)
    statistics = fits.own_j
    if not fits.kind.startswith("IVGMM"):
        meat = fits.meat_by(lambda sample: fits.meat.settings.uncorrected())
        (statistics,) = fits.by_block(lambda block: block.two_step(meat, fits.rows, False)[1:])
    reason = None if surplus else "the model is just identified, so there is no surplus to test."
    return many_tests(
        "Hansen's J test", "all moment conditions hold", statistics, surplus, None, reason
    )


def _sums_of_squares(block: Block) -> tuple[Array, ...]:
    """Return Wu's Q1, Q*, Q3 and Q4. The first-stage residuals span the next columns of Q."""
    consistent = block.residual(block.solve(block.bread())) ** 2
    efficient = block.residual(times(block.x.mT, block.y)) ** 2
    q1 = consistent[:, : block.m].sum(axis=1)
    return q1, efficient[:, :-1].sum(axis=1) - q1, consistent.sum(axis=1), efficient.sum(axis=1)


def classical_exogeneity(fits: IVFits) -> dict[str, Callable[[], ManyTests]]:
    """Return what makes each of the tests that assume independent errors of one variance."""
    q1, q_star, q3, q4 = fits.by_block(_sums_of_squares)
    df = fits.sizes.endog
    df_resid = fits.rows - len(fits.names)
    surplus = fits.sizes.instruments - len(fits.names)

    def ratio(name: str, squares: Array, divisor: int, as_f: bool = False) -> ManyTests:
        statistics = q_star * divisor / np.where(squares > _NO_VARIATION, squares, np.nan)
        if not as_f:
            return many_tests(name, _EXOGENOUS, statistics, df)
        reason = (
            None if divisor else "the model is just identified, and T1 needs surplus instruments."
        )
        return many_tests(name, _EXOGENOUS, statistics / df, df, divisor, reason)

    return {
        "T1": partial(ratio, "Wu's T1", q1, surplus, as_f=True),
        "T2": partial(ratio, "Wu-Hausman test (T2)", q4 - q_star, df_resid - df, as_f=True),
        "T3": partial(ratio, "Wu's T3", q3, df_resid),
        "T4": partial(ratio, "Wu's T4", q4, df_resid),
        "durbin": partial(ratio, "Durbin's test", q4, fits.rows),
        "hausman": partial(ratio, "Hausman's contrast", q3, df_resid),
        "regression": partial(
            ratio, "Regression test of exogeneity", q4 - q_star, df_resid - df, as_f=True
        ),
    }


def _robust_statistics(block: Block, meat: Meat) -> tuple[Array]:
    """Add the first-stage residuals to the equation, and test their coefficients."""
    m = block.m
    added = block.roots[:, :, m:-1].copy()
    added_rows = block.columns[:, m:-1] - added[:, :m].mT @ block.z_rows
    added[:, :m] = 0
    wider = np.concatenate([block.x, added], axis=2)
    wider_rows = np.concatenate([block.x_rows, added_rows], axis=1)
    inverse = inverses(wider.mT @ wider)
    theta = times(inverse @ wider.mT, block.y)
    residuals = block.columns[:, -1:] / block.y_size[..., None] - theta[:, None] @ wider_rows
    last = slice(block.x.shape[2], None)
    return (quadratic_forms(theta[:, last], meat.of(inverse[:, last] @ wider_rows * residuals)),)


def robust_exogeneity(fits: IVFits) -> ManyTests:
    """Return the regression test under the fits' covariance, or HC0 if that is not robust."""
    df = fits.sizes.endog
    meat = fits.robust_meat(df)
    (statistics,) = fits.by_block(lambda block: _robust_statistics(block, meat))
    reason = "there are too few clusters." if meat.clusters and meat.clusters <= df else None
    return many_tests(
        "Robust regression test of exogeneity", _EXOGENOUS, statistics, df, None, reason
    )
