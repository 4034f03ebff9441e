"""Normal regressions whose outcome is censored or truncated."""

import math
from functools import cached_property
from numbers import Real
from typing import Any, ClassVar

import numpy as np

from fastlogit._base.likelihood_model import LikelihoodModel
from fastlogit._data.scan import MINIMUM, TOTAL
from fastlogit._data.sources.base import Chunk, MemorySource
from fastlogit._estimation.coordinates import EXPONENTIAL
from fastlogit._estimation.kernel import Kernel
from fastlogit._estimation.response import Response
from fastlogit._optimize.newton import invert_semidefinite, split_derivatives
from fastlogit._util.errors import DataError, InferenceWarning, check_choice, warn
from fastlogit._util.types import Array, Data

_LIMITS = ("lower", "upper")
# Stands for no limit; unlike infinity it lets the survey's sums stay finite.
_UNLIMITED = 1e100
_KINDS = {"uncensored": 0, "truncated": 1, "censored": 2}


class LimitedModel(LikelihoodModel):
    """y = x'b + offset + sigma e, with a standard normal e, seen only between two limits."""

    _family: ClassVar[str]
    _mean: ClassVar[str]
    _tail, _tail_names = EXPONENTIAL, ("sigma",)

    def _read_limited(
        self,
        exog: Data,
        vectors: dict[str, Data],
        limits: tuple[Data, Data],
        common: dict[str, Any],
    ) -> None:
        if all(limit is None for limit in limits):
            raise ValueError("give a lower limit, an upper limit or both; without any, use OLS")
        for role, limit, sign in zip(_LIMITS, limits, (-1, 1), strict=True):
            limit = sign * math.inf if limit is None else limit
            vectors[role] = (
                np.clip(float(limit), -_UNLIMITED, _UNLIMITED) if isinstance(limit, Real) else limit
            )
        self._read_data({"exog": exog}, vectors, common)

    def _tally(self) -> Array:
        """Count the rows with crossed limits, beyond a limit, and at or beyond each limit."""
        columns = [self._sample.column(role) for role in ("endog", *_LIMITS)]

        def tally(chunk: Chunk) -> Array:
            y, low, high = chunk.table.select(columns).matrix().T
            masks = low >= high, (y < low) | (y > high), y <= low, y >= high
            return np.array(list(map(np.count_nonzero, masks)))

        counts = self._sample.source.total(tally, 12)
        if counts[0]:
            raise DataError(f"lower is not below upper in {counts[0]} rows")
        return counts[1:]

    @cached_property
    def _kernel(self) -> Kernel:  # type: ignore[override]
        return self._make_kernel(self._family, ("endog", *_LIMITS))

    def _index_unit(self) -> float:
        return self._sample.spread("endog")

    def _intercepts(self) -> list[float]:
        mean = self._sample.fact(TOTAL, "endog") / self._sample.rows
        return [mean - self._mean_offset(), math.log(self._index_unit() / 2)]

    def _start(self) -> Array:
        """Fit least squares, to part of a large sample."""
        start, sample, kernel = super()._start(), self._sample, self._kernel
        every = (
            16
            if isinstance(sample.source, MemorySource) and sample.rows > 2000 * len(start) + 50_000
            else 1
        )
        squares = kernel._replace(
            loss="gaussian", predictors=kernel.predictors[:1], outcomes=kernel.outcomes[:1]
        )
        value, gradient, neg_hessian = split_derivatives(
            squares.sums(sample.source, start[:-1], True, every), sample.width
        )
        step = invert_semidefinite(neg_hessian) @ gradient
        variance = -(2 * value + gradient @ step) * every / (sample.rows * sample.mean_weight)
        if np.isfinite(step).all():
            start[:-1] += step
            start[-1] = math.log(max(variance, 1e-12 * self._index_unit() ** 2)) / 2
        return start

    def _prediction_inputs(self) -> list[str]:
        return [*super()._prediction_inputs(), *_LIMITS]

    def _new_rows(
        self, exog: Data, transform: bool, columns: dict[str, Data]
    ) -> tuple[MemorySource, Any]:
        for role in _LIMITS:
            vector = self._sample.vectors[role]
            if role in columns or (vector.terms is not None and transform):
                continue
            if not self._sample.is_constant(vector.column):
                raise DataError(f"{role} varies by row, so pass it for the new rows too")
            columns = columns | {role: self._sample.fact(MINIMUM, role)}
        return super()._new_rows(exog, transform, columns)

    def _responses(self, which: str) -> list[Response]:
        check_choice("which", which, ("mean", "linear", "latent", *_KINDS))
        if which in ("linear", "latent"):
            return super()._responses("linear")
        kind, kernel = self._mean if which == "mean" else which, self._kernel
        response = self._response(
            "limited_response", kernel.predictors, outcomes=kernel.outcomes, options=[_KINDS[kind]]
        )
        if kind == "uncensored":
            response = response.replace(transform="exp")._replace(is_probability=True)
        return [response]

    def _edge(self, theta: Array) -> str | None:
        ratio = theta[-1] - math.log(self._index_unit())
        if ratio < -15:
            return "sigma has run to 0, as the regressors fit the outcome exactly."
        if ratio > 2:
            return (
                "sigma has run to infinity: between the limits the outcome is flatter than any "
                "normal."
            )
        return None

    def _facts(self) -> list[tuple[str, Any]]:
        sample, facts = self._sample, []
        for role in _LIMITS:
            limit = (
                sample.fact(MINIMUM, role) if sample.is_constant(sample.column(role)) else "by row"
            )
            if isinstance(limit, str) or abs(limit) < _UNLIMITED:
                facts.append((f"{role.title()} limit", limit))
        return facts


class Tobit(LimitedModel):
    """A normal regression whose outcome is recorded as the limit whenever it passes one.

    The parameters are the slopes and then sigma. ``predict`` takes `which`: "latent" (x'b),
    "censored" (the mean of the recorded outcome, and the default), "truncated" (the mean given
    that it is between the limits) or "uncensored" (the chance of that).

    Parameters
    ----------
    endog : array or series
        A value beyond a limit counts as censored at it, with a warning.
    exog : array or frame
    lower, upper : float or array, optional
        None, or an infinite entry, means no limit.
    offset, freq_weights, sample_weights, missing, collinear
        As for `Logit`.
    """

    _family, _mean = "tobit", "censored"

    def __init__(
        self,
        endog: Data,
        exog: Data,
        lower: Data = 0,
        upper: Data = None,
        *,
        offset: Data = None,
        **common: Any,
    ) -> None:
        self._read_limited(exog, {"endog": endog, "offset": offset}, (lower, upper), common)

    def _check_data(self) -> None:
        beyond, left, right = self._tally().tolist()
        if left + right == self._sample.rows:
            raise DataError(
                "every row is censored, so sigma cannot be estimated. Are the limits right?"
            )
        if beyond:
            warn(
                f"{beyond} outcomes lie beyond a limit, and count as censored at it.",
                InferenceWarning,
            )
        self._settings["censored"] = [left, right]

    def _facts(self) -> list[tuple[str, Any]]:
        left, right = self._settings["censored"]
        return [*super()._facts(), ("Rows censored below", left), ("Rows censored above", right)]


class TruncatedRegression(LimitedModel):
    """A normal regression whose rows are seen only if the outcome lies between the limits.

    The arguments and predictions are those of `Tobit`, but no limit is set by default, an
    outcome beyond one is an error, and the default prediction is "truncated".
    """

    _family, _mean = "truncated", "truncated"

    def __init__(
        self,
        endog: Data,
        exog: Data,
        lower: Data = None,
        upper: Data = None,
        *,
        offset: Data = None,
        **common: Any,
    ) -> None:
        self._read_limited(exog, {"endog": endog, "offset": offset}, (lower, upper), common)

    def _check_data(self) -> None:
        if beyond := self._tally()[0]:
            raise DataError(
                f"{self._sample.describe('endog')} lies beyond the limits in {beyond} rows, "
                "which a "
                "truncated sample cannot hold. Leave them out, or use Tobit."
            )
