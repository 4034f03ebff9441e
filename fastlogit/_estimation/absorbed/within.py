"""Taking the effects out of the columns, which is where every fit with them starts.

"Shifts" have a row for each level. Their first columns are added to the regressors, and so are
minus those columns' projections on the effects. The last is added to the offset.
"""

from typing import NamedTuple

import numpy as np

from fastlogit._core import Table, core
from fastlogit._data.sample import Sample
from fastlogit._data.scan import MAXIMUM, MINIMUM, ROUGH_MEDIAN
from fastlogit._data.sources.base import Chunk, Source, with_fewer_chunks
from fastlogit._estimation.basis import WELL_CONDITIONED
from fastlogit._estimation.kernel import Kernel
from fastlogit._optimize.newton import split_derivatives
from fastlogit._util.errors import DataError
from fastlogit._util.types import Array

from .cells import Cells
from .dropping import without_idle_levels
from .solver import EffectsSolver

# The effects are solved for until what they could still explain is this share of a sum of squares.
LEAST_SHARE = 1e-20
# Each round takes ten digits off what the effects explain, so this many reach rounding.
_MOST_ROUNDS = 3
NOT_SOLVED = (
    "the solver for the absorbed effects did not converge. Weights of very unequal sizes can cause "
    "this; a factor with few levels can be written as C(name) among the regressors."
)
# The effects absorb a regressor if what they leave is this share of its range, in the mean square.
_ABSORBED = 1e-9


class LevelSums(NamedTuple):
    """What one pass gives, where g and w are a row's gradient and minus Hessian in eta."""

    value: float
    gradient: Array  # the sum of g x
    neg_hessian: Array  # the sum of w x x'
    by_level: Array  # the sums of w x, g and w, and then zeros
    cell_weights: Array  # the sums of w

    @property
    def is_finite(self) -> bool:
        """Whether nothing has overflowed."""
        return bool(np.isfinite(self.value + self.gradient.sum() + self.neg_hessian.sum()))


class Within(NamedTuple):
    """A sample with the effects fitted, by least squares, to each regressor and to the outcome."""

    cells: Cells
    solver: EffectsSolver
    shifts: Array  # the last column is plus the projection of the outcome less the offset
    products: Array  # the cross products of what is left of them all
    is_exact: bool  # the regression on these products loses no digits that matter


def shifted(sample: Sample, shifts: Array) -> Source:
    """Return the rows with some shifts added."""
    return sample.plus_effects([*range(sample.width), sample.column("offset")], shifts)


def level_sums(kernel: Kernel, source: Source, cells: Cells, theta: Array) -> LevelSums:
    """Make one pass."""
    factors = cells.factors
    needs_weights = len(factors) > 1

    def of_chunk(chunk: Chunk) -> tuple[list[Array], list[Array]]:
        sums, by_level, weights = core.level_sums(kernel, chunk.table, theta, factors)
        return [sums, by_level], [weights] if needs_weights else []

    width = len(theta) + 2
    cost = with_fewer_chunks(
        kernel.cost + width * len(factors), cells.level_count * width, source.rows
    )
    (sums, by_level), weights = cells.total(source, of_chunk, cost)
    return LevelSums(
        *split_derivatives(sums, len(theta)), by_level, weights[0] if weights else np.zeros(0)
    )


def explained_products(solution: Array, right: Array, count: int) -> Array:
    """Return the part of the columns' cross products that the effects explain."""
    both = Table([solution[:, :count], right[:, :count]], len(right)).gram()[:count, count:]
    return (both + both.T) / 2


def _project(sample: Sample, cells: Cells) -> Within:
    size = sample.width
    solver = EffectsSolver(cells)
    packing = np.zeros(size), np.ones(size), None
    offsets = [sample.column("offset")]
    # The outcome is the first column after the regressors.
    kernel = Kernel("gaussian", packing, [range(size)], [size], sample.weights, offsets)
    signs = np.append(-np.ones(size), 1)
    shifts = np.zeros((cells.level_count, size + 1))
    shifts[: solver.group_count] = signs * sample.statistics[ROUGH_MEDIAN, : size + 1]
    for _ in range(_MOST_ROUNDS):
        sums = level_sums(kernel, shifted(sample, shifts), cells, np.zeros(size))
        if not sums.is_finite:
            raise DataError("the values are too large for their squares to be summed")
        gradient = sums.gradient[:, None]
        products = np.block([[sums.neg_hessian, gradient], [gradient.T, -2 * sums.value]])
        squares = products.diagonal()
        floors = np.maximum(LEAST_SHARE * squares, np.finfo(float).tiny)
        solution, is_solved = solver.solve(sums.cell_weights, sums.by_level, size + 1, 0, floors)
        if not is_solved:
            raise DataError(NOT_SOLVED)
        shifts = core.plus_product(shifts, solution, np.eye(solution.shape[1], size + 1) * signs)
        products = products - explained_products(solution, sums.by_level, size + 1)
        # The subtraction loses the digits of what was explained, which another round brings back.
        parts = slice(size), slice(size, None)
        if all(_keeps_digits(products[part, part], squares[part]) for part in parts):
            break
    return Within(cells, solver, shifts, products, _keeps_digits(products, squares))


def _keeps_digits(products: Array, squares: Array) -> bool:
    """Tell whether no combination of some columns has lost nearly all of its sum of squares."""
    pivot = core.least_pivot(np.ascontiguousarray(products))
    return bool(pivot > 0 and pivot * (products.diagonal() / squares).min() > WELL_CONDITIONED)


def prepared(sample: Sample) -> Sample:
    """Return the sample without its idle levels, and ready for `within`."""
    sample, cells = without_idle_levels(sample)
    sample.absorption.workspace.prepared = _project(sample, cells)
    return sample


def within(sample: Sample) -> Within:
    """Return what was prepared; or for a sample that was loaded, prepare it again."""
    workspace = sample.absorption.workspace
    if workspace.prepared is None:
        workspace.prepared = _project(sample, Cells.of(sample))
    found: Within = workspace.prepared
    return found


def within_sample(sample: Sample) -> Sample:
    """Return the sample with the effects taken out of its regressors and its outcome."""
    if sample.absorbed is None or sample.row_source is None:
        return sample
    signs = np.append(np.ones(sample.width), -1)
    source = sample.plus_effects(range(sample.width + 1), within(sample).shifts * signs)
    return sample._replace(row_source=source)


def absorbed_norms(sample: Sample) -> Array:
    """Return the norm below which what the effects leave of each regressor is nothing."""
    statistics = sample.statistics[:, : sample.width]
    spans = statistics[MAXIMUM] - statistics[MINIMUM]
    return np.asarray(_ABSORBED * spans * np.sqrt(sample.rows * sample.mean_weight))
