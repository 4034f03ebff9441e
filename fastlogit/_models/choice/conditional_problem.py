"""The conditional logit's likelihood, in which each group is one observation."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fastlogit._base.failure import report_runaway, report_search
from fastlogit._base.specification import Estimator, ModelSettings, Parameters, Specification
from fastlogit._core import core
from fastlogit._data.sample import Sample
from fastlogit._data.sources.base import chunk_bounds
from fastlogit._estimation.absorbed.within import shifted, within
from fastlogit._estimation.basis import Basis
from fastlogit._estimation.coordinates import Coordinates
from fastlogit._estimation.problem import Equations, Fit, Problem, fit_from
from fastlogit._estimation.scores import Scores
from fastlogit._inference.labels import Labels
from fastlogit._optimize.newton import (
    MAXITER,
    TOL,
    invert_semidefinite,
    join_derivatives,
    maximise,
    split_derivatives,
)
from fastlogit._saving.records import saved_as
from fastlogit._util import threads
from fastlogit._util.errors import DataError
from fastlogit._util.types import Array

_PADDING = 4  # the kernel reads a row's columns in fours
_ROW_COST = 10  # in values touched, beside as many again for each padded column
_STEP_LIMIT = 1e3  # the likelihood is concave


class _Piece(NamedTuple):
    """Some whole groups, as the kernel takes them."""

    x: Array  # less each group's means; the last column before the padding is any offset
    y: Array
    starts: Array
    weights: Array


class SortedRows:
    """A copy of a sample's rows, group after group."""

    def __init__(self, sample: Sample, basis: Basis) -> None:
        prepared = within(sample)
        levels = prepared.cells.levels
        count = prepared.cells.level_count
        order = core.LevelGraph(levels, count, count).order
        self.order = np.arange(sample.rows) if order is None else order
        sizes = np.bincount(levels[:, 0])
        self.levels = np.flatnonzero(sizes)  # of the groups, in their order
        self.starts = np.append(0, sizes[self.levels].cumsum())
        self.has_offset = not sample.is_constant(sample.column("offset"))

        shifts = prepared.shifts * np.append(np.ones(sample.width), 0)
        source = shifted(sample, shifts).in_memory("the conditional logit")
        source = source if order is None else source.take(order)
        width = sample.width + self.has_offset
        padded = -(-width // _PADDING) * _PADDING

        def piece(span: tuple[int, int]) -> list[_Piece]:
            starts = self.starts[span[0] : span[1] + 1]
            chunk = source.chunk(starts[0], starts[-1])
            starts = starts - starts[0]
            x = np.zeros((len(chunk.table), padded))
            x[:, : sample.width] = chunk.table.matrix(basis.packing)
            if self.has_offset:
                x[:, sample.width] = chunk.column(sample.column("offset"))
            weights = np.ones(len(starts) - 1)
            if sample.weights:
                by_row = chunk.product(sample.weights)
                weights = by_row[starts[:-1]]
                if (by_row != np.repeat(weights, np.diff(starts))).any():
                    raise DataError("a weight belongs to a whole group, so its rows must share it")
            return [_Piece(x, chunk.column(sample.column("endog")), starts, weights)]

        bounds = chunk_bounds(sample.rows, _ROW_COST + padded)
        edges = np.unique(
            [*np.searchsorted(self.starts, [start for start, _ in bounds]), len(self.levels)]
        )
        self.pieces: list[_Piece] = threads.total(piece, list(pairwise(edges.tolist())))

    def _point(self, theta: Array) -> Array:
        return np.append(theta, 1.0) if self.has_offset else theta

    def sums(self, theta: Array) -> Array:
        """Return the value, the gradient and minus the Hessian."""
        point = self._point(theta)
        sums = threads.total(lambda piece: core.conditional_sums(*piece, point)[0], self.pieces)
        value, gradient, neg_hessian = split_derivatives(sums, len(point))
        size = len(theta)
        return join_derivatives(value, gradient[:size], neg_hessian[:size, :size])

    def scores_and_chances(self, theta: Array) -> tuple[Array, Array]:
        """Return each group's score, and in the sample's order each row's chance of an event."""
        point = self._point(theta)
        found = threads.total(lambda piece: [core.conditional_sums(*piece, point)], self.pieces)
        chances = np.empty(len(self.order))
        chances[self.order] = np.concatenate([each for _, _, each in found])
        return np.vstack([each for _, each, _ in found])[:, : len(theta)], chances


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ConditionalSpecification(Specification):
    """A conditional logit. Its sample's one absorbed factor holds the groups."""

    @cached_property
    def rows(self) -> SortedRows:
        """The rows as the kernel reads them."""
        return SortedRows(self.sample, self.basis)


@saved_as("conditional_settings")
@dataclass(frozen=True, eq=False, repr=False)
class ConditionalSettings(ModelSettings[ConditionalSpecification]):
    """The conditional logit has no choices to make."""

    def specify(self, sample: Sample, basis: Basis) -> ConditionalSpecification:
        names = sample.designs["exog"].names
        parameters = Parameters(
            Labels(names, sample.vectors["endog"].name, sample.labelled),
            Coordinates(basis.matrix),
            df_model=len(names),
            df_resid=sample.nobs - len(names),
        )
        return ConditionalSpecification(
            settings=self, sample=sample, basis=basis, parameters=parameters
        )


class ConditionalLikelihood(Problem):
    """The problem whose sample has one row for each group: its first."""

    def __init__(self, spec: ConditionalSpecification) -> None:
        sample = spec.sample
        groups = sample._replace(absorbed=None)
        if sample.row_source is not None:
            rows = spec.rows
            first_rows = sample.source.in_memory("the conditional logit").take(
                rows.order[rows.starts[:-1]]
            )
            groups = groups._replace(rows=first_rows.rows).with_values(first_rows)
        super().__init__(groups, spec.coordinates, sample.width + 4, sample.mean_weight)
        self.spec = spec

    def criterion(self, theta: Array, with_hessian: bool) -> Array:
        sums = self.spec.rows.sums(theta)
        return sums if with_hessian else sums[: 1 + len(theta)]

    def equations(self, theta: Array) -> Equations:
        _, gradient, neg_hessian = self.derivatives(theta)
        return Equations(gradient, neg_hessian)

    def restricted_starts(self, fit: Fit[None]) -> list[Array]:
        return [fit.theta if fit.converged else np.zeros(len(fit.theta))]

    def scores(self, theta: Array) -> Scores:
        rows = self.spec.rows
        ((column, _, count),) = self.spec.sample.factors
        by_level = np.zeros((count, len(theta)))
        by_level[rows.levels], _ = rows.scores_and_chances(theta)
        return lambda chunk: by_level[chunk.column(column).astype(np.intp)]


@saved_as("conditional_likelihood")
@dataclass(frozen=True, eq=False, repr=False)
class ConditionalEstimator(Estimator[ConditionalSpecification, None]):
    """The maximum of the conditional likelihood."""

    def check_covariance(self, kind: str) -> None:
        if kind not in ("nonrobust", "HC0", "HC1", "cluster"):
            raise ValueError(
                f"the conditional logit has no cov_type={kind!r}, as its observations are groups. "
                "It takes 'nonrobust', 'HC0', 'HC1' and 'cluster'."
            )

    def estimate(
        self,
        spec: ConditionalSpecification,
        start: Array | None = None,
        maxiter: int = MAXITER,
        tol: float = TOL,
    ) -> Fit[None]:
        rows = spec.rows

        def objective(theta: Array, with_hessian: bool) -> Array:
            return rows.sums(theta)[: None if with_hessian else 1 + len(theta)]

        theta = np.zeros(spec.sample.width) if start is None else start
        unit = spec.sample.mean_weight
        optimum = maximise(objective, theta, maxiter, tol, unit, step_limit=_STEP_LIMIT)
        bread = invert_semidefinite(optimum.neg_hessian)
        fit = fit_from(optimum, bread, bread, None)
        if fit.status == "flat":
            return report_runaway(spec, fit, optimum.step, "within the groups")
        return report_search(fit)

    def problem(self, spec: ConditionalSpecification, fit: Fit[None]) -> ConditionalLikelihood:
        return ConditionalLikelihood(spec)
