"""Normal regressions whose outcome is censored or truncated."""

import math
from numbers import Real
from typing import NamedTuple, Unpack

import numpy as np

from fastlogit._base.likelihood.model import LikelihoodModel
from fastlogit._base.likelihood.results import LikelihoodResults
from fastlogit._base.model import CommonKeywords, read_regression_sample
from fastlogit._base.results import Report
from fastlogit._data.sample import Sample
from fastlogit._data.sources.base import Chunk
from fastlogit._util.errors import DataError, InferenceWarning, warn
from fastlogit._util.tables import Line
from fastlogit._util.types import Array, Data

from .specification import LIMITS, UNLIMITED, TobitSettings, TruncatedSettings


class _RowCounts(NamedTuple):
    beyond: int  # either limit
    below: int  # at or below the lower limit
    above: int  # at or above the upper one


def read_limits(lower: Data, upper: Data) -> dict[str, Data]:
    """Return the limits as vectors, with `UNLIMITED` for a side that has none."""
    if lower is None and upper is None:
        raise ValueError("give a lower limit, an upper limit or both; without any, use OLS")
    limits = {
        "lower": -math.inf if lower is None else lower,
        "upper": math.inf if upper is None else upper,
    }
    for role, limit in limits.items():
        if isinstance(limit, Real):
            limits[role] = np.clip(float(limit), -UNLIMITED, UNLIMITED)
    return limits


def _count_rows(sample: Sample) -> _RowCounts:
    """Count the rows at and beyond the limits, and refuse limits that cross."""
    columns = sample.columns_of(("endog", *LIMITS))

    def count(chunk: Chunk) -> Array:
        y, lower, upper = chunk.table.select(columns).matrix().T
        masks = lower >= upper, (y < lower) | (y > upper), y <= lower, y >= upper
        return np.array([np.count_nonzero(mask) for mask in masks])

    crossed, beyond, below, above = sample.source.total(count, 12).tolist()
    if crossed:
        raise DataError(f"lower is not below upper in {crossed} rows")
    return _RowCounts(beyond, below, above)


class LimitedResults(LikelihoodResults):
    """A fitted `Tobit` or `TruncatedRegression`."""

    model: "Tobit | TruncatedRegression"

    def _report(self, alpha: float) -> Report:
        sample = self._spec.sample
        lines: list[Line] = []
        for role in LIMITS:
            if not sample.is_constant(sample.column(role)):
                lines.append((f"{role.title()} limit", "by row"))
            elif abs(sample.minimum(role)) < UNLIMITED:
                lines.append((f"{role.title()} limit", sample.minimum(role)))
        if isinstance(self._settings, TobitSettings):
            lines.append(("Rows censored below", self._settings.censored_below))
            lines.append(("Rows censored above", self._settings.censored_above))
        return super()._report(alpha)._replace(model_lines=lines)


class Tobit(LikelihoodModel[LimitedResults], tag="tobit"):
    """A normal regression whose outcome is recorded as the limit whenever it passes one.

    The parameters are the slopes and then sigma. ``predict`` takes `which`: "latent" (x'b),
    "censored" (the mean of the recorded outcome, and the default), "truncated" (the mean given
    that it is between the limits) or "uncensored" (the probability of that).

    Parameters
    ----------
    endog : array or series
        A value beyond a limit counts as censored at it, with a warning.
    exog : array or frame
        The regressors, which are not copied. No constant is added; see `add_constant`.
    lower, upper : float or array, optional
        None, or an infinite entry, means no limit.
    offset : array, optional
        Added to the linear predictor.
    freq_weights : array, optional
        How many observations each row stands for.
    sample_weights : array, optional
        Sampling weights, which imply a robust covariance.
    missing : {"raise", "drop"}
        What to do with rows that have a missing value.
    collinear : {"raise", "drop"}
        What to do with columns that earlier ones explain.
    """

    _results_class = LimitedResults

    def __init__(
        self,
        endog: Data,
        exog: Data,
        lower: Data = 0,
        upper: Data = None,
        *,
        offset: Data = None,
        **common: Unpack[CommonKeywords],
    ) -> None:
        vectors = {"endog": endog, "offset": offset, **read_limits(lower, upper)}
        inputs = self._inputs({"exog": exog}, vectors, common)
        sample = read_regression_sample(inputs)
        counts = _count_rows(sample)
        if counts.below + counts.above == sample.rows:
            raise DataError(
                "every row is censored, so sigma cannot be estimated. Are the limits right?"
            )
        if counts.below + counts.above == 0:
            message = (
                "No outcome is at a limit, so none is censored and this is least squares. Its "
                f"values run from {sample.minimum('endog')!r} to {sample.maximum('endog')!r}: are "
                "the limits right?"
            )
            warn(message, InferenceWarning)
        if counts.beyond:
            message = f"{counts.beyond} outcomes lie beyond a limit, and count as censored at it."
            warn(message, InferenceWarning)
        self._spec = TobitSettings(counts.below, counts.above).build(sample, inputs.collinear)


class TruncatedRegression(LikelihoodModel[LimitedResults], tag="truncated"):
    """A normal regression whose rows are seen only if the outcome lies between the limits.

    The parameters are the slopes and then sigma. ``predict`` takes `which`: "latent" (x'b),
    "truncated" (the mean between the limits, and the default), "uncensored" (the probability of
    lying between them) or "censored" (the mean if outcomes beyond them were moved onto them).

    Parameters
    ----------
    endog : array or series
        A value beyond a limit is an error.
    exog : array or frame
        The regressors, which are not copied. No constant is added; see `add_constant`.
    lower, upper : float or array, optional
        None, or an infinite entry, means no limit. At least one is needed.
    offset : array, optional
        Added to the linear predictor.
    freq_weights : array, optional
        How many observations each row stands for.
    sample_weights : array, optional
        Sampling weights, which imply a robust covariance.
    missing : {"raise", "drop"}
        What to do with rows that have a missing value.
    collinear : {"raise", "drop"}
        What to do with columns that earlier ones explain.
    """

    _results_class = LimitedResults

    def __init__(
        self,
        endog: Data,
        exog: Data,
        lower: Data = None,
        upper: Data = None,
        *,
        offset: Data = None,
        **common: Unpack[CommonKeywords],
    ) -> None:
        vectors = {"endog": endog, "offset": offset, **read_limits(lower, upper)}
        inputs = self._inputs({"exog": exog}, vectors, common)
        sample = read_regression_sample(inputs)
        if beyond := _count_rows(sample).beyond:
            raise DataError(
                f"{sample.describe('endog')} lies beyond the limits in {beyond} rows, which a "
                "truncated sample cannot hold. Leave them out, or use Tobit."
            )
        self._spec = TruncatedSettings().build(sample, inputs.collinear)
