"""Thousands of small fits in compiled calls."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from fastlogit._core import Table, core
from fastlogit._data.columns import as_numbers
from fastlogit._estimation.batch import BatchPlan
from fastlogit._estimation.kernel import Kernel
from fastlogit._models.discriminant.model import DiscriminantAnalysis
from fastlogit._optimize.newton import MAXITER, TOL, check_settings
from fastlogit._util import threads
from fastlogit._util.errors import DataError
from fastlogit._util.types import Array, Data

_STATUSES = np.array([status.replace("flat", "separation") for status in core.STATUSES])
BINARY = BatchPlan("logit", (0, 1, True), "0 or 1")


@dataclass(frozen=True)
class ManyFits:
    """The fits of `fit_many`, one a row. A fit that failed has NaN figures.

    Attributes
    ----------
    params, bse : array, (R, k)
    llf : array, (R,)
    converged : array of bool, (R,)
    status : array of str, (R,)
        "converged", "separation", "singular", "maxiter", "stalled" or "not finite".
    """

    params: Array
    bse: Array
    llf: Array
    converged: Array
    status: Array


def batch_kernel(plan: BatchPlan, k: int, offset: int = -1) -> Kernel:
    """Return the kernel for a table of k regressors and then the outcome."""
    basis = np.zeros(k), np.ones(k), None
    return Kernel(plan.family, basis, [range(k)], [k], offsets=[offset], **plan.kernel_settings)


def in_blocks(table: Table, work: Callable[[int, int], None]) -> None:
    """Share the samples among the threads, a few milliseconds' worth at a time."""
    size = max(1, 2**18 // ((len(table) + 50) * table.width))

    def run(first: int) -> int:
        work(first, min(first + size, table.samples))
        return 0

    threads.total(run, range(0, table.samples, size))


def _broadcast(values: Data, role: str, shape: tuple[int, ...]) -> Array:
    array = as_numbers(values, role)
    if array.shape not in (shape, shape[1:]):
        raise DataError(f"{role} must have the shape {shape} or {shape[1:]}, not {array.shape}")
    return np.broadcast_to(array, shape)


def fit_many(
    model: Any,
    endog: Data,
    exog: Data,
    *,
    offset: Data = None,
    maxiter: int = MAXITER,
    tol: float = TOL,
    **settings: Any,
) -> ManyFits:
    """Fit one model to each of many samples, on all cores, with no Python between the fits.

    Parameters
    ----------
    model : class
        `Logit`, `Probit`, `CLogLog`, `LogLog`, `Poisson`, `GLM`, `OLS`, or `DiscriminantAnalysis`
        for two classes.
    endog : array, (R, n)
        A binary outcome is coded 0 and 1.
    exog : array, (R, n, k), or (n, k) if the samples share it
    offset : array, (R, n) or (n,), optional
    maxiter, tol
        As in `Logit.fit`.
    **settings
        `family`, for `GLM`.

    Returns
    -------
    ManyFits
        With nonrobust errors. A separated or singular sample is flagged in its own row.
    """
    check_settings(maxiter, tol)
    is_discriminant = model is DiscriminantAnalysis
    if not (isinstance(model, type) and hasattr(model, "_batch_plan")) and not is_discriminant:
        raise TypeError(f"fit_many takes the class of a model with one linear index, not {model!r}")
    if is_discriminant and (settings or offset is not None):
        raise TypeError("DiscriminantAnalysis takes no offset and no other settings")
    plan = BINARY if is_discriminant else model._batch_plan(**settings)
    y, x = as_numbers(endog, "endog"), as_numbers(exog, "exog")
    if y.ndim != 2 or x.ndim not in (2, 3) or 0 in y.shape + x.shape:
        raise DataError(
            f"endog must be (R, n) and exog (R, n, k) or (n, k), not {y.shape} and {x.shape}"
        )
    arrays = [np.ones(())] * is_discriminant + [_broadcast(x, "exog", (*y.shape, x.shape[-1])), y]
    k = x.shape[-1] + is_discriminant
    if k > y.shape[1]:
        raise DataError(f"there are more columns ({k}) than rows ({y.shape[1]})")
    shift = np.zeros(len(y))
    if offset is not None:
        arrays.append(_broadcast(offset, "offset", y.shape))
        shift = arrays[-1].mean(axis=1)
    table, out = Table(arrays, y.shape[1], True), np.empty((len(y), 2 + 2 * k))
    kernel = batch_kernel(plan, k, -1 if offset is None else k + 1)
    starts = np.ones((len(y), 3))
    with np.errstate(all="ignore"):
        for column, values in enumerate(plan.start(y)):
            starts[:, column] = values
        starts[:, 0] -= shift

    def work(first: int, stop: int) -> None:
        batch = core.Batch(kernel, table, plan.support, maxiter, tol)
        batch.discriminants(first, stop, out) if is_discriminant else batch.fit(
            first, stop, starts, out
        )

    in_blocks(table, work)
    status = _STATUSES[out[:, 0].astype(int)]
    if (invalid := np.flatnonzero(status == "invalid")).size:
        raise DataError(
            f"sample {invalid[0]} (the first of {len(invalid)}) has a missing or infinite value, "
            f"or an outcome that is not {plan.support_text}"
        )
    converged = status == "converged"
    out[~converged] = np.nan
    params, variances = out[:, 2 : 2 + k].copy(), out[:, 2 + k :]
    with np.errstate(all="ignore"):
        llf, dispersion = plan.finish(out[:, 1], y, arrays, params)
    return ManyFits(
        params, np.sqrt(variances * np.reshape(dispersion, (-1, 1))), llf, converged, status
    )
