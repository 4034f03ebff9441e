"""The frame of models whose outcome is in a linear exponential family."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from fastlogit._base.likelihood_model import LikelihoodModel
from fastlogit._data.scan import HAS_FRACTIONS, MAXIMUM, MINIMUM, TOTAL
from fastlogit._data.sources.base import Chunk
from fastlogit._estimation.batch import BatchPlan
from fastlogit._estimation.kernel import Kernel
from fastlogit._estimation.response import Response
from fastlogit._optimize.newton import Optimum, invert_semidefinite, split_derivatives
from fastlogit._util.errors import DataError, InferenceWarning, check_choice, warn
from fastlogit._util.types import Array
from fastlogit.families import Binomial, Family, _read_family


def compiled_family(family: Family, has_shares: bool) -> tuple[str, dict[str, Any]]:
    """Return the kernel's name and settings; the common cases have faster ones of their own."""
    power, name = getattr(family.link, "power", None), type(family).__name__.lower()
    if power is None:
        link = type(family.link).__name__.lower()
        transform = "fractional" if has_shares and link != "logit" else "plain"
        return link, {"levels": 2 * (link != "logit" or not has_shares), "transform": transform}
    if (name, power) in (("gaussian", 1), ("poisson", 0)):
        return name, {}
    return "glm", {"options": [power, *family._variance]}


def scales(family: Family, mean: Any, spread: Any) -> tuple[Any, Any, Any]:
    """Return the starting index, about how much it varies, and the scale of the criterion."""
    power, (low, high) = getattr(family.link, "power", None), family._support
    if power != 1 or low == 0:
        mean = np.clip(np.where(mean > 0, mean, 1e-3 * spread), 1e-100, high * (1 - 1e-9))
    index = family.link(mean)
    if power is None:
        return index, 1.0, 1.0
    if low < 0:
        return index, spread if power == 1 else np.abs(index) if power else 1.0, spread**2
    return index, np.abs(index) if power else 1.0, mean**2 / family.variance(mean)


class ExponentialModel(LikelihoodModel):
    """A model with one index, whose settings hold its family."""

    @cached_property
    def _family(self) -> Family:
        return _read_family(self._settings["family"])

    def _family_at(self, theta: Array) -> Family:
        return self._family

    def _check_data(self) -> None:
        sample, family = self._sample, self._family
        low, high = family._support
        if "trials" in sample.vectors:
            sample.require_within("endog", 0, math.inf, "must not be negative")
            columns = sample.column("endog"), sample.column("trials")
            if sample.source.total(
                lambda c: int((c.column(columns[0]) > c.column(columns[1])).sum()), 4
            ):
                raise DataError(f"{sample.describe('endog')} exceeds the trials in some rows")
        else:
            sample.require_within("endog", low, high, f"must lie in [{low:g}, {high:g}]")
        if low == 0 and sample.fact(MAXIMUM, "endog") == 0:
            raise DataError(
                f"{sample.describe('endog')} is 0 in every row, so there is nothing to explain"
            )
        if "exposure" in sample.vectors and getattr(family.link, "power", None) != 0:
            raise ValueError("exposure needs the log link")
        sample.require_within("exposure", 5e-324, math.inf, "must be positive")
        precisions, counts = sample.precisions, [sample.column("freq_weights")]
        if precisions and sample.statistics[MINIMUM, precisions].min() == 0:
            counts = counts if counts[0] >= 0 else []
            self._settings["weightless"] = sample.source.total(
                lambda chunk: float(chunk.product(counts) @ (chunk.product(precisions) == 0)), 4
            )

    @property
    def df_resid(self) -> float:
        """The number of observations with some weight, less that of coefficients."""
        return super().df_resid - self._settings.get("weightless", 0)

    @cached_property
    def _kernel(self) -> Kernel:  # type: ignore[override]
        has_shares = "trials" in self._sample.vectors or bool(
            self._sample.fact(HAS_FRACTIONS, "endog")
        )
        name, settings = compiled_family(self._family, has_shares)
        return self._make_kernel(name, **settings)

    @cached_property
    def _scales(self) -> tuple[float, ...]:
        sample = self._sample
        size = sample.fact(TOTAL, "trials") if "trials" in sample.vectors else sample.rows
        found = scales(self._family, sample.fact(TOTAL, "endog") / size, sample.spread("endog"))
        return tuple(map(float, found))

    def _intercepts(self) -> list[float]:
        return [self._scales[0] - self._mean_offset()]

    def _index_unit(self) -> float:
        return self._scales[1]

    @property
    def _unit(self) -> float:
        return self._sample.mean_weight * self._scales[2]

    def _start(self) -> Array:
        if self._nests_null or self._kernel.loss != "glm":
            return super()._start()
        # An index of 0 may lie outside the link's range, so the columns imitate a constant.
        theta = super()._start()
        theta[: self._sample.width] = self._imitate_constant()[0] * self._intercepts()[0]
        return theta

    def _imitate_constant(self) -> tuple[Array, float]:
        """Regress 1 on the columns; return theta and the share left unexplained."""
        sample, k = self._sample, self._sample.width
        kernel = Kernel("gaussian", self._basis.packing, [range(k)], [k], sample.weights)
        ones = sample.source.select(
            [1.0 if j == k else j for j in range(sample.statistics.shape[1])]
        )
        value, gradient, neg_hessian = split_derivatives(kernel.sums(ones, np.zeros(k)), k)
        theta = invert_semidefinite(neg_hessian) @ gradient
        return theta, 1 + gradient @ theta / (2 * value)

    def _responses(self, which: str) -> list[Response]:
        check_choice("which", which, ("mean", "linear"))
        power, index = getattr(self._family.link, "power", None), self._kernel.predictors[:1]
        if which == "linear":
            return super()._responses(which)
        if power is None:
            return [self._probability(None, 1)]
        mean = self._response("mean", index, options=[power])
        return [mean._replace(is_probability=isinstance(self._family, Binomial))]

    def _weighted_sum(self, values: Any) -> float:
        """Return the weighted sum of a function of the chunk and its outcome."""
        weights = self._sample.weights

        def total(chunk: Chunk) -> float:
            weight = chunk.product(weights)
            with np.errstate(all="ignore"):
                return float(
                    np.where(weight > 0, weight * values(chunk, self._outcome(chunk)), 0).sum()
                )

        return self._sample.source.total(total, 2 * self._kernel.cost)

    def _pearson(self, theta: Array) -> float:
        (response,), family = self._responses("mean"), self._family_at(theta)

        def squares(chunk: Chunk, y: Array) -> Array:
            mean = response.values(chunk.table, theta)
            return (y - mean) ** 2 / np.maximum(family.variance(mean), 1e-300)

        return self._weighted_sum(squares)

    def _deviance(self, value: float) -> float:
        is_gaussian = self._family._support[0] < 0
        best = 0 if is_gaussian else self._weighted_sum(lambda _, y: self._family._saturated(y))
        return max(2 * (best - value), 0.0)

    def _dispersion(self, optimum: Optimum, options: dict[str, Any]) -> float:
        rule = options.get("scale_rule") or ("X2" if self._family._has_dispersion else 1.0)
        if not isinstance(rule, str):
            return rule
        if self.df_resid <= 0:
            warn(
                "No degrees of freedom are left for the dispersion, so it is NaN.", InferenceWarning
            )
            return math.nan
        use_deviance = rule == "dev" or self._family._support[0] < 0
        total = self._deviance(optimum.value) if use_deviance else self._pearson(optimum.theta)
        return total / self.df_resid

    def _row_constants(self, chunk: Chunk, scale: float) -> Array:
        sample, y = self._sample, self._outcome(chunk)
        precision, trials = chunk.product(sample.precisions), sample.column("trials")
        counts = chunk.product([c for c in sample.weights if c not in sample.precisions])
        with np.errstate(all="ignore"):
            more = [chunk.column(trials)] if trials >= 0 else []
            terms = counts * self._family._constant(y, precision / scale, *more)
        return np.where((precision > 0) & (counts > 0), terms, 0)

    def _likelihood_scale(self, value: float, options: dict[str, Any]) -> float:
        if self._kernel.loss == "gaussian" and "scale_rule" not in options:
            return self._deviance(value) / (self.df_resid + len(self._names))
        return options["scale"]

    def _loglike(self, value: float, scale: float) -> float:
        if scale == 0:
            return math.inf
        rest = self._sample.source.total(lambda chunk: self._row_constants(chunk, scale).sum(), 20)
        return float(value / scale + rest)

    def _edge(self, theta: Array) -> str | None:
        power, (low, high) = getattr(self._family.link, "power", None), self._family._support
        if power is None or low < 0 or (power == 0 and high > 1):
            return None
        (mean,) = self._responses("mean")
        near = 1e-6 * float(self._family.link.inverse(self._scales[0])) if power else -1.0

        def at_edge(chunk: Chunk, _: Array) -> Array:
            values = mean.values(chunk.table, theta)
            return (values < near) | (values > high - 1e-6)

        if not self._weighted_sum(at_edge):
            return None
        return (
            f"A mean has reached the edge of its range, which the link {self._family.link} "
            "allows. Try another link."
        )


def batch_plan(family: Family) -> BatchPlan:
    """Return how `fit_many` fits a family, with the expected information."""
    name, settings = compiled_family(family, True)
    low, high = family._support

    def start(y: Array) -> tuple[Any, ...]:
        half_range = (y.max(axis=1).astype(float) - y.min(axis=1)) / 2
        return scales(family, y.mean(axis=1), np.where(half_range > 0, half_range, 1))

    def finish(values: Array, y: Array, arrays: list[Array], params: Array) -> tuple[Array, Any]:
        (rows, k), y = arrays[0].shape[1:], y.astype(float)
        dispersion = scale = np.ones(len(y))
        if family._has_dispersion:
            mean = family.link.inverse(np.einsum("rik,rk->ri", arrays[0], params) + sum(arrays[2:]))
            dispersion = ((y - mean) ** 2 / family.variance(mean)).sum(axis=1) / (rows - k)
            scale = dispersion * (rows - k) / rows if name == "gaussian" else dispersion
        return values / scale + family._constant(y, 1 / scale[:, None]).sum(axis=1), dispersion

    settings["expected"] = name not in ("logit", "gaussian", "poisson")
    return BatchPlan(name, (low, high, False), f"in [{low:g}, {high:g}]", settings, start, finish)
