"""Thousands of small fits in compiled calls."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from fastlogit._base.likelihood.model import batch_plan_of
from fastlogit._base.model import Model
from fastlogit._core import Table, core
from fastlogit._data.columns import as_numbers, check_column_count
from fastlogit._estimation.batch import TWO_CLASSES, BatchPlan, FittedSamples, Start
from fastlogit._models.discriminant.model import DiscriminantAnalysis
from fastlogit._optimize.newton import MAXITER, TOL, check_settings
from fastlogit._util import threads
from fastlogit._util.errors import DataError
from fastlogit._util.types import Array, Data

# With one linear predictor and full rank, a flat direction can only be separation.
_STATUSES = np.array([status.replace("flat", "separation") for status in core.STATUSES])
# A thread takes samples of about this many values at a time, a few milliseconds' worth. Each fit
# has an overhead of about this many rows.
_VALUES_PER_BLOCK = 2**18
_OVERHEAD_ROWS = 50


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


def _in_blocks(table: Table, work: Callable[[int, int], None]) -> None:
    """Share the samples among the threads."""
    size = max(1, _VALUES_PER_BLOCK // ((len(table) + _OVERHEAD_ROWS) * table.width))

    def run(first: int) -> int:
        work(first, min(first + size, table.samples))
        return 0

    threads.total(run, range(0, table.samples, size))


def _broadcast(values: Data, role: str, shape: tuple[int, ...]) -> Array:
    array = as_numbers(values, role)
    if array.shape not in (shape, shape[1:]):
        raise DataError(f"{role} must have the shape {shape} or {shape[1:]}, not {array.shape}")
    return np.broadcast_to(array, shape)


def _starts(plan: BatchPlan, y: Array, offset: Array | None) -> Array:
    """Return each sample's `Start` as a row."""
    starts = np.empty((len(y), len(Start._fields)))
    with np.errstate(all="ignore"):  # bad values are reported by the fit, with their sample
        start = plan.start(y)
        if offset is not None:
            start = start._replace(intercept=start.intercept - offset.mean(axis=1))
    for column, values in enumerate(start):
        starts[:, column] = values
    return starts


def fit_many(
    model: type[Model],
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
    maxiter : int
    tol : float
        The bound on the Newton decrement: about twice the likelihood still to be gained.
    **settings
        `family`, for `GLM`.

    Returns
    -------
    ManyFits
        With nonrobust errors. A separated or singular sample is flagged in its own row.
    """
    check_settings(maxiter, tol)
    is_discriminant = model is DiscriminantAnalysis
    if is_discriminant and (settings or offset is not None):
        raise TypeError("DiscriminantAnalysis takes no offset and no other settings")
    plan = TWO_CLASSES if is_discriminant else batch_plan_of(model, **settings)
    if plan is None:
        raise TypeError(
            "fit_many takes the class of a binary model with one linear index, or Poisson, GLM, "
            f"OLS or DiscriminantAnalysis, not {model!r}"
        )

    y = as_numbers(endog, "endog")
    x = as_numbers(exog, "exog")
    if y.ndim != 2 or x.ndim not in (2, 3) or 0 in y.shape + x.shape:
        raise DataError(
            f"endog must be (R, n) and exog (R, n, k) or (n, k), not {y.shape} and {x.shape}"
        )
    samples, rows = y.shape
    x = _broadcast(x, "exog", (samples, rows, x.shape[-1]))
    arrays = [np.ones(()), x, y] if is_discriminant else [x, y]
    width = x.shape[-1] + 1 if is_discriminant else x.shape[-1]
    check_column_count(width, "Is exog transposed?")
    if width > rows:
        raise DataError(f"there are more columns ({width}) than rows ({rows})")
    if offset is not None:
        offset = _broadcast(offset, "offset", y.shape)
        arrays.append(offset)

    table = Table(arrays, rows, batched=True)
    kernel = plan.kernel(width, has_offset=offset is not None)
    starts = _starts(plan, y, offset)
    # Each row holds the status, the value, the estimates and their variances.
    out = np.empty((samples, 2 + 2 * width))

    def work(first: int, stop: int) -> None:
        batch = core.Batch(kernel, table, plan.support, maxiter, tol)
        if is_discriminant:
            batch.discriminants(first, stop, out)
        else:
            batch.fit(first, stop, starts, out)

    _in_blocks(table, work)
    status = _STATUSES[out[:, 0].astype(int)]
    if (invalid := np.flatnonzero(status == "invalid")).size:
        raise DataError(
            f"sample {invalid[0]} (the first of {len(invalid)}) has a missing or infinite value, "
            f"or an outcome that is not {plan.support_text}"
        )
    converged = status == "converged"
    out[~converged] = np.nan
    params = out[:, 2 : 2 + width].copy()
    variances = out[:, 2 + width :]
    fits = FittedSamples(out[:, 1], params, y, x, 0.0 if offset is None else offset)
    with np.errstate(all="ignore"):
        llf, dispersion = plan.finish(fits)
    errors = np.sqrt(variances * np.reshape(dispersion, (-1, 1)))
    return ManyFits(params, errors, llf, converged, status)
