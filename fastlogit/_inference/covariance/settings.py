"""A kind of covariance with its settings, and the meat of the sandwich that it gives."""

from collections.abc import Sequence
from dataclasses import asdict
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from fastlogit._core import Table
from fastlogit._data.sources.base import Chunk, MemorySource
from fastlogit._estimation.problem import Problem, outer_products
from fastlogit._estimation.scores import KernelScores, Scores
from fastlogit._util.errors import DataError
from fastlogit._util.numbers import number
from fastlogit._util.tables import Line
from fastlogit._util.types import Array

from .cluster_sums import cluster_products
from .clusters import Clustering, Groups, cluster_totals, nested_df
from .hac import HAC, fix_bandwidth, long_run_sum
from .pairs import PairWeights
from .series import Series
from .spill import SpilledRows
from .windows import lag_weights, smoother

# The power of (1 - leverage) that divides each score.
LEVERAGE_POWERS = {"HC2": 0.5, "HC3": 1.0}
# Two-way clustering adds the meats of each way, and subtracts that of their intersection.
_CLUSTERING_SIGNS = (1, 1, -1)


class CovarianceSettings(NamedTuple):
    """A `ScoreVariance`. `fitted_to` fixes what it learns from the data."""

    kind: str  # "nonrobust", "HC0" to "HC3", "cluster", "HAC" or "pairs"
    alias: str | None = None  # linearmodels' name for it, if the user gave that
    center: bool | None = None  # subtract the scores' mean first; None where that is not offered
    use_correction: bool | str = False  # True, False, or for clusters "groups"
    df_correction: bool = False  # t and F tests have G - 1 degrees of freedom
    groups: Groups | None = None
    group_names: Sequence[str] = ()  # of the ways, if they have names
    cluster_counts: list[int] | None = None  # one for each way, once they have been counted
    hac: HAC | None = None
    bandwidth_rule: str | None = None  # that chose the bandwidth in `hac`
    pairs: PairWeights | None = None
    # "CR2" or "CR3", for "cluster". It changes the covariance of an estimate, and not the `meat`.
    adjustment: str | None = None

    @property
    def name(self) -> str:
        """The kind, as the user called it."""
        return self.adjustment or self.alias or self.kind

    @property
    def is_hc(self) -> bool:
        """Whether it allows for heteroskedasticity, and for no dependence between rows."""
        return self.kind in ("HC0", "HC1", "HC2", "HC3")

    @property
    def clusters(self) -> int | None:
        """The number of clusters; the lesser one if there are two ways."""
        return None if self.cluster_counts is None else min(self.cluster_counts)

    @property
    def chooses_bandwidth(self) -> bool:
        """Whether a rule has yet to choose the bandwidth."""
        return self.hac is not None and isinstance(self.hac.bandwidth, str)

    def keywords(self) -> dict[str, Any]:
        """Return the settings that apply to this kind, under the names that users know."""
        keywords = {} if self.hac is None else asdict(self.hac)
        if self.kind in ("cluster", "HAC", "pairs") and not self.adjustment:
            keywords["use_correction"] = self.use_correction
        if self.kind == "cluster" and not self.adjustment:
            keywords["df_correction"] = self.df_correction
        learnt = {
            "center": self.center,
            "rule": self.bandwidth_rule,
            "n_groups": self.cluster_counts,
        }
        return keywords | {name: value for name, value in learnt.items() if value is not None}

    def lines(self) -> list[Line]:
        """Return a summary's lines for the kind, and for any clusters."""
        lines: list[Line] = [("Covariance", self.name)]
        if self.group_names:
            lines.append(("Clustered by", ", ".join(self.group_names)))
        if self.cluster_counts is not None:
            lines.append(("No. clusters", ", ".join(map(number, self.cluster_counts))))
        return lines

    def reset(self) -> "CovarianceSettings":
        """Return the settings as the user gave them, for other rows or other scores."""
        hac = self.hac
        if hac is not None and self.bandwidth_rule is not None:
            hac = HAC(hac.kernel, self.bandwidth_rule, hac.prewhiten)
        groups = None if self.groups is None else Groups(self.groups.ids)
        return self._replace(hac=hac, bandwidth_rule=None, groups=groups, cluster_counts=None)

    def uncorrected(self) -> "CovarianceSettings":
        """Return `reset` settings without any small-sample or leverage correction."""
        return HC0 if self.is_hc else self.reset().without_corrections()

    def without_corrections(self) -> "CovarianceSettings":
        """Return the same, but keep the clusters and the bandwidth that were found."""
        kind = "HC0" if self.is_hc else self.kind
        return self._replace(kind=kind, use_correction=False, adjustment=None)

    def fitted_to(self, problem: Problem, theta: Array) -> "CovarianceSettings":
        """Return the settings with the clusters counted, or the bandwidth chosen at theta."""
        if self.kind == "cluster" and self.cluster_counts is None:
            ways = self._clusterings(problem)[:2]
            return self._replace(cluster_counts=[way.size for way in ways])
        if self.hac is not None and isinstance(self.hac.bandwidth, str):
            series = _score_series(problem, self._centered(problem, problem.scores(theta)))
            hac = fix_bandwidth(self.hac, series, problem.bandwidth_columns(theta))
            return self._replace(hac=hac, bandwidth_rule=self.hac.bandwidth)
        return self

    def meat(self, problem: Problem, theta: Array) -> Array:
        """Return the variance of the summed scores, with any small-sample factor."""
        if self.kind == "nonrobust":
            return problem.model_meat(theta)
        if self.kind in LEVERAGE_POWERS:
            scores = problem.leverage_scores(theta, LEVERAGE_POWERS[self.kind])
        else:
            scores = problem.scores(theta)
        return self.meat_of(problem, scores)

    def meat_of(self, problem: Problem, scores: Scores) -> Array:
        """Return the same from scores that are at hand."""
        factor = self.small_sample_factor(problem)
        scores = self._centered(problem, scores)
        if self.hac is not None:
            return factor * _long_run_products(problem, scores, self.hac)
        if self.kind == "pairs":
            return factor * self._pair_products(problem, scores)
        if self.kind == "cluster":
            parts = [share * cluster_products(way, scores) for share, way in self.ways(problem)]
            return factor * reduce(np.add, parts)
        # A row's score is that of all the observations that it stands for.
        return factor * outer_products(problem, scores, problem.sample.frequencies)

    def smooth(self, problem: Problem, u: Array) -> Array:
        """Return K u, where the meat of the scores S is S' K S. The rows must be in memory."""
        sample = problem.sample
        counts = sample.source.in_memory("smoothing").chunk().product(sample.frequencies)
        if self.center:
            u = u - counts * u.sum() / counts.sum()
        if self.hac is not None:
            weights = lag_weights(self.hac.kernel, float(self.hac.bandwidth), len(u))
            u = smoother(weights, len(u))(u)
        elif self.kind == "pairs":
            u = self._pairs.times(u)
        elif self.kind == "cluster":
            u = np.sum([share * cluster_totals(way, u) for share, way in self.ways(problem)], 0)
        else:
            u = u / np.where(counts > 0, counts, np.inf)
        if self.center:
            u = u - counts @ u / counts.sum()
        return self.small_sample_factor(problem) * u

    @property
    def _pairs(self) -> PairWeights:
        assert self.pairs is not None, "they are removed only with the rows"
        return self.pairs

    def _pair_products(self, problem: Problem, scores: Scores) -> Array:
        source = problem.sample.source.in_memory("a weight for each pair of rows")
        is_sparse = self._pairs.row_starts is not None
        if is_sparse and isinstance(scores, KernelScores) and scores.kernel.is_scattered_on(source):
            entries = scores.compressed(source.chunk())
            return scores.transformed((entries.T @ self._pairs.times(entries)).toarray())
        rows = scores(source.chunk())
        return rows.T @ self._pairs.times(rows)

    def small_sample_factor(self, problem: Problem) -> float:
        """Return n / (n - k), or for clusters (n - 1) / (n - k), if that is asked for."""
        if self.kind != "HC1" and self.use_correction is not True:
            return 1.0
        nobs = problem.sample.nobs
        used = problem.df_used
        if self.kind == "cluster":
            used -= nested_df(problem.sample, self._clusterings(problem)[:2])
        if nobs <= used:
            raise DataError("this covariance needs more observations than parameters")
        numerator = nobs - 1 if self.kind == "cluster" else nobs
        return numerator / (nobs - used)

    def _clusterings(self, problem: Problem) -> list[Clustering]:
        source = problem.sample.source  # first, as the ids are removed with the rows
        assert self.groups is not None
        clusterings = self.groups.clusterings(source, problem.sample.weights, problem.cost)
        if min(way.size for way in clusterings) == 1:
            raise DataError("groups holds only one cluster, and at least two are needed")
        return clusterings

    def one_way(self, problem: Problem, purpose: str) -> Clustering:
        """Return the clustering, if there is exactly one."""
        if self.kind != "cluster":
            raise ValueError(f"{purpose} needs clusters: pass groups, or fit with them")
        first, *others = self._clusterings(problem)
        if others:
            raise ValueError(f"{purpose} takes one way of clustering: pass it as groups")
        return first

    def cluster_factor(self, problem: Problem) -> float:
        """Return the small-sample factor of one-way clusters."""
        ((share, _),) = self.ways(problem)
        return share * self.small_sample_factor(problem)

    def ways(self, problem: Problem) -> list[tuple[float, Clustering]]:
        """Return each clustering, after its sign times its own factor G / (G - 1)."""
        lost = 1 if self.use_correction else 0
        pairs = zip(_CLUSTERING_SIGNS, self._clusterings(problem), strict=False)
        return [(sign * way.size / (way.size - lost), way) for sign, way in pairs]

    def _centered(self, problem: Problem, scores: Scores) -> Scores:
        if not self.center:
            return scores
        sample = problem.sample
        total = sample.source.total(lambda chunk: scores(chunk).sum(axis=0), problem.cost)
        mean = total / sample.nobs
        frequencies = sample.frequencies

        def centered(chunk: Chunk) -> Array:
            if not frequencies:
                return scores(chunk) - mean
            return scores(chunk) - chunk.product(frequencies)[:, None] * mean

        return centered


NONROBUST = CovarianceSettings("nonrobust")
HC0 = CovarianceSettings("HC0")


def _score_series(problem: Problem, scores: Scores) -> Series:
    source = problem.sample.source
    if not isinstance(source, MemorySource):
        spilled = SpilledRows(source.in_order(scores, "a HAC covariance"))
        return Series(source.rows, spilled.window, np.zeros(spilled.width))

    def window(start: int, stop: int) -> Table:
        return Table([scores(source.chunk(start, stop))], stop - start)

    return Series(source.rows, window, np.zeros(window(0, 1).width))


def _long_run_products(problem: Problem, scores: Scores, hac: HAC) -> Array:
    has_no_lags = hac.bandwidth == 0 or (hac.kernel == "bartlett" and hac.bandwidth == 1)
    if has_no_lags and not hac.prewhiten:
        return outer_products(problem, scores)
    return long_run_sum(_score_series(problem, scores), hac)
