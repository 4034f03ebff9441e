"""Covariances of an estimate: the user's choice, and the sandwich that it leads to."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np

from fastlogit._core import Table
from fastlogit._data.groups import read_groups
from fastlogit._data.sample import Sample
from fastlogit._data.sources.base import Chunk
from fastlogit._estimation.basis import cross_products
from fastlogit._estimation.problem import Fit, Problem, Scores
from fastlogit._util.errors import (
    DataError,
    InferenceWarning,
    check_choice,
    check_count,
    refuse_keywords,
    warn,
)
from fastlogit._util.types import Array

from .clusters import Clustering, cluster_products, cluster_totals, find_clusterings
from .hac import HAC, bandwidth_for_lags, fix_bandwidth, from_linearmodels, long_run_sum
from .series import Series
from .windows import lag_weights, smoother

_KEYWORDS = {
    **{kind: () for kind in ("nonrobust", "HC0", "HC1", "HC2", "HC3")},
    "cluster": ("groups", "use_correction", "df_correction"),
    "HAC": ("maxlags", "bandwidth", "kernel", "prewhiten", "use_correction"),
}
_BY_LOWER_CASE = {kind.lower(): kind for kind in _KEYWORDS}
_FEW_CLUSTERS = 10


@dataclass(slots=True)
class CovarianceSettings:
    """A kind of covariance with its settings. It fixes what it learns from the data."""

    kind: str
    options: dict[str, Any] = field(default_factory=dict)
    groups: list[Any] = field(default_factory=list)
    alias: str | None = None  # what the user called it
    clusterings: list[Clustering] | None = field(default=None, metadata={"saved": False})

    @property
    def hac(self) -> HAC:
        """The settings of a HAC covariance."""
        return HAC(*(self.options[name] for name in ("kernel", "bandwidth", "prewhiten")))

    @property
    def clusters(self) -> int | None:
        """The number of clusters; the lesser one if there are two ways."""
        return min(self.options["n_groups"]) if "n_groups" in self.options else None

    def fresh(self, **options: Any) -> "CovarianceSettings":
        """Return a copy that has learnt nothing yet, with some options changed."""
        options = self.options | options
        options |= {"bandwidth": options.pop("rule")} if "rule" in options else {}
        return replace(self, options=options, clusterings=None)

    def meat(self, problem: Problem, theta: Array) -> Array:
        """Return the variance of the summed scores, with any small-sample factor."""
        if self.kind == "nonrobust":
            return problem.model_meat(theta)
        if self.kind in ("HC2", "HC3"):
            scores = problem.leverage_scores(theta, 0.5 if self.kind == "HC2" else 1.0)
        else:
            scores = problem.scores(theta)
        return self.meat_of(problem, theta, scores)

    def meat_of(self, problem: Problem, theta: Array, scores: Scores) -> Array:
        """Return the same from scores that are at hand."""
        factor = self._factor(problem, theta)
        if self.options.get("center"):
            scores = _centered(problem, scores)
        if self.kind == "HAC":
            return factor * self._long_run(problem, theta, scores)
        if self.kind != "cluster":
            return factor * outer_products(problem, scores, ("freq_weights",))
        return factor * sum(  # type: ignore[return-value]
            share * cluster_products(way, scores) for share, way in self._ways(problem)
        )

    def smooth(self, problem: Problem, theta: Array, u: Array) -> Array:
        """Return K u, where the meat of the scores S is S' K S. The rows must be in memory."""
        counts = _counts(problem.sample, problem.sample.source.in_memory("smoothing").chunk())
        is_centered = self.options.get("center")
        u = u - counts * u.sum() / counts.sum() if is_centered else u
        if self.kind == "HAC":
            hac = self.hac
            u = smoother(lag_weights(hac.kernel, float(hac.bandwidth), len(u)), len(u))(u)
        elif self.kind == "cluster":
            u = sum(share * cluster_totals(way, u) for share, way in self._ways(problem))  # type: ignore[assignment]
        else:
            u = u / np.where(counts > 0, counts, np.inf)
        return self._factor(problem, theta) * (u - counts @ u / counts.sum() if is_centered else u)

    def _factor(self, problem: Problem, theta: Array) -> float:
        if self.kind != "HC1" and self.options.get("use_correction") is not True:
            return 1.0
        nobs = problem.sample.nobs
        if nobs <= len(theta):
            raise DataError("this covariance needs more observations than parameters")
        return (nobs - (self.kind == "cluster")) / (nobs - len(theta))

    def _ways(self, problem: Problem) -> list[tuple[float, Clustering]]:
        """Return each clustering, after its sign and its own small-sample factor."""
        sample = problem.sample
        if self.clusterings is None:
            self.clusterings = find_clusterings(
                sample.source, self.groups, sample.weights, problem.cost
            )
            self.options["n_groups"] = [way.size for way in self.clusterings[:2]]
        if self.clusters == 1:
            raise DataError("groups holds only one cluster, and at least two are needed")
        return [
            (sign * way.size / (way.size - bool(self.options["use_correction"])), way)
            for sign, way in zip((1, 1, -1), self.clusterings, strict=False)
        ]

    def _long_run(self, problem: Problem, theta: Array, scores: Scores) -> Array:
        hac = self.hac
        if not hac.prewhiten and hac.bandwidth in (0, 1 if hac.kernel == "bartlett" else 0):
            return outer_products(problem, scores, ())
        source = problem.sample.source.in_memory("a HAC covariance")

        def window(start: int, stop: int) -> Table:
            return Table([scores(source.chunk(start, stop))], stop - start)

        series = Series(source.rows, window, np.zeros(window(0, 1).width))
        if isinstance(hac.bandwidth, str):
            self.options["rule"] = hac.bandwidth
            hac = fix_bandwidth(hac, series, problem.bandwidth_columns(theta))
            self.options["bandwidth"] = hac.bandwidth
        return long_run_sum(series, hac)


def _counts(sample: Sample, chunk: Chunk) -> Array:
    """Return how many observations each row stands for."""
    return chunk.product([sample.column("freq_weights")] * ("freq_weights" in sample.vectors))


def _centered(problem: Problem, scores: Scores) -> Scores:
    sample = problem.sample
    mean = sample.source.total(lambda chunk: scores(chunk).sum(axis=0), problem.cost) / sample.nobs
    if "freq_weights" not in sample.vectors:
        return lambda chunk: scores(chunk) - mean
    return lambda chunk: scores(chunk) - _counts(sample, chunk)[:, None] * mean


def outer_products(problem: Problem, scores: Scores, divisors: tuple[str, ...]) -> Array:
    """Return the sum of s s', divided in each row by those of some weights that were given."""
    sample = problem.sample
    columns = [sample.column(role) for role in divisors if role in sample.vectors]

    def products(chunk: Chunk) -> Array:
        if not columns:
            return cross_products(scores(chunk))
        weight = chunk.product(columns)
        return cross_products(scores(chunk), 1 / np.where(weight > 0, weight, np.inf))

    return sample.source.total(products, problem.cost)


def read_covariance(
    sample: Sample, cov_type: str | None, keywords: Mapping[str, Any] | None, default: str
) -> CovarianceSettings:
    """Check the user's choice of covariance."""
    is_survey = "sample_weights" in sample.vectors
    if cov_type is None:
        cov_type = "HC0" if is_survey and default == "nonrobust" else default
    kind = _BY_LOWER_CASE.get(str(cov_type).lower(), cov_type)
    check_choice("cov_type", kind, _KEYWORDS)
    if is_survey and kind == "nonrobust":
        raise ValueError("sample_weights need a robust covariance, not cov_type='nonrobust'")
    if not keywords and not _KEYWORDS[kind]:
        return CovarianceSettings(kind)
    given = dict(keywords or {})
    refuse_keywords(given.keys() - _KEYWORDS[kind], _KEYWORDS[kind], f"cov_type={kind!r}")
    if kind == "HAC":
        return CovarianceSettings(kind, _hac_options(sample, given))
    if given.get("groups") is None:
        raise ValueError("cov_type='cluster' needs groups, as in cov_kwds={'groups': ids}")
    groups = read_groups(sample, given.pop("groups"))
    options = {"use_correction": True, "df_correction": True} | given
    check_choice("use_correction", options["use_correction"], (True, False, "groups"))
    if options["use_correction"] != "groups":
        options["use_correction"] = bool(options["use_correction"])
    return CovarianceSettings(kind, options, groups)


def read_linearmodels_covariance(
    sample: Sample, cov_type: str, debiased: bool, keywords: Mapping[str, Any]
) -> CovarianceSettings:
    """Check a choice in linearmodels' words, or in this package's own."""
    given = dict(keywords)
    given |= given.pop("cov_kwds", None) or {}
    name = str(cov_type).lower()
    if name in ("unadjusted", "homoskedastic"):
        cov_type = "nonrobust"
    elif name in ("robust", "heteroskedastic"):
        cov_type = "HC1" if debiased else "HC0"
    elif name == "clustered":
        refuse_keywords(given.keys() - {"clusters"}, ["clusters"], "cov_type='clustered'")
        if given.get("clusters") is None:
            raise ValueError("cov_type='clustered' needs clusters")
        cov_type, given = "cluster", {"groups": given["clusters"], "use_correction": debiased}
        given["df_correction"] = False
    elif name == "kernel":
        known = ["kernel", "bandwidth", "optimal_bw"]
        refuse_keywords(given.keys() - known, known, "cov_type='kernel'")
        kernel, lags = str(given.get("kernel", "bartlett")).lower(), given.get("bandwidth")
        if lags is None and given.get("optimal_bw") is False:
            lags = sample.rows - 2
        width = "linearmodels" if lags is None else from_linearmodels(kernel, lags)
        cov_type, given = "HAC", {"kernel": kernel, "bandwidth": width, "use_correction": debiased}
    recipe = read_covariance(sample, cov_type, given, "HC0")
    recipe.alias = name if name not in _BY_LOWER_CASE else None
    return recipe


def _hac_options(sample: Sample, given: dict[str, Any]) -> dict[str, Any]:
    if "freq_weights" in sample.vectors:
        raise ValueError("HAC needs each period in a row of its own, so it takes no freq_weights")
    correction, lags = given.pop("use_correction", False), given.pop("maxlags", None)
    if lags is not None:
        if "bandwidth" in given:
            raise ValueError("give maxlags or bandwidth, not both")
        lags = check_count("maxlags", lags, 0)
        given["bandwidth"] = bandwidth_for_lags(given.get("kernel", "bartlett"), lags)
    return asdict(HAC(**given)) | {"use_correction": bool(correction)}


@dataclass(slots=True)
class Covariance:
    """The covariance of theta, and how it was made."""

    recipe: CovarianceSettings
    matrix: Array
    notes: list[str] = field(default_factory=list)


def estimate_covariance(problem: Problem, fit: Fit, recipe: CovarianceSettings) -> Covariance:
    """Return the sandwich, and warn if it cannot be trusted."""
    if recipe.kind == "nonrobust" and fit.model_cov is not None:
        return Covariance(recipe, fit.model_cov)
    matrix = fit.bread @ recipe.meat(problem, fit.theta) @ fit.bread.T
    notes, doubts, clusters = [], [], recipe.clusters
    if recipe.kind == "HAC":
        hac = recipe.hac
        notes.append(
            f"HAC with the {hac.kernel} kernel at bandwidth {hac.bandwidth:.4g}"
            f"{', prewhitened' * hac.prewhiten}."
        )
    if clusters is not None:
        notes.append(
            f"Errors allow for {' by '.join(map(str, recipe.options['n_groups']))} clusters."
        )
        if clusters <= len(matrix):
            doubts.append(
                f"With {clusters} clusters for {len(matrix)} parameters the covariance is "
                f"singular: errors are unreliable, and at most {clusters - 1} restrictions can "
                "be tested together."
            )
        elif clusters < _FEW_CLUSTERS:
            doubts.append(f"With only {clusters} clusters, errors tend to be too small.")
    if np.isfinite(matrix).all():
        values = np.linalg.eigvalsh(matrix)
        if values[0] < -1e-10 * np.abs(values).max():
            doubts.append(
                "The covariance is not positive semi-definite, as can happen with two-way "
                "clusters and some HAC kernels. A negative variance gives a NaN standard error "
                "and an invalid test."
            )
    for doubt in doubts:
        warn(doubt, InferenceWarning)
    return Covariance(recipe, matrix, notes + doubts)
