"""The working columns Z = X T: shifted, scaled, of full rank and well conditioned."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fastlogit._core import Table, core
from fastlogit._data.sources.base import MemorySource, Source
from fastlogit._data.sources.pilot import GOLDEN_RATIO
from fastlogit._optimize import low_rank
from fastlogit._optimize.low_rank import axes, low_rank_update, with_block
from fastlogit._util.types import Array

# Below this 1 - R^2, a Gram matrix would lose more than four digits, so columns are whitened.
WELL_CONDITIONED = 1e-4
# A column is collinear if the others explain it to this share of its norm, as in R's lm.
COLLINEAR = 1e-7
# A column takes part in a dependency if its coefficient is this large beside the largest.
INVOLVED = 1e-6
NO_CONSTANT = -1

# The centres, the scales and the mix: packed columns are ((x - center) * scale) @ mix.T.
# A mix may also be a pair: some columns, and the matrix for those.
Mix = Array | tuple[Sequence[int], Array] | None
Packing = tuple[Array, Array, Mix]


class Basis(NamedTuple):
    """How the kernels pack the table's first columns."""

    center: Array
    scale: Array
    mix: Mix
    matrix: Array  # T
    constants: list[int]  # the constant column of each span, or NO_CONSTANT

    @property
    def packing(self) -> Packing:
        """The form that the kernels take."""
        return self.center, self.scale, self.mix

    def stretched(self, factors: Array | float) -> "Basis":
        """Return the basis in which coefficients near 1 give a predictor of about `factors`."""
        return self._replace(scale=self.scale * factors, matrix=self.matrix * factors)


def unchanged_packing(width: int) -> Packing:
    """Return the packing that leaves columns as they are."""
    return np.zeros(width), np.ones(width), None


def scaled_basis(statistics: Array, spans: Sequence[range]) -> Basis:
    """Shift and scale each span of columns; together they must be the table's first ones."""
    width = spans[-1].stop
    if len(spans) == 1 and width <= low_rank.LARGE:
        center, scale, matrix, constant = core.scaling(statistics, 0, width)
        return Basis(center, scale, None, matrix, [constant])
    center = np.zeros(width)
    scale = np.zeros(width)
    constants = []
    shifts = {}  # T is diagonal, but in the row of each constant
    for span in spans:
        at = slice(span.start, span.stop)
        center[at], scale[at], _, constant = core.scaling(statistics, at.start, at.stop, False)
        constants.append(NO_CONSTANT if constant == NO_CONSTANT else span.start + constant)
        if constant != NO_CONSTANT:
            shifts[constants[-1]] = np.zeros(width)
            shifts[constants[-1]][at] = -center[at] * scale[at] * scale[constants[-1]]
    rows = np.reshape(list(shifts.values()), (len(shifts), width))
    matrix = low_rank_update(scale, axes(width, list(shifts)), rows.T)
    return Basis(center, scale, None, matrix, constants)


def whitened(
    basis: Basis, root: Array, orders: Sequence[Sequence[int]], columns: list[int] | None = None
) -> Basis:
    """Make the working columns of each span orthogonal, leaving its first one as it is.

    If only some `columns` are to be mixed, `root` and `orders` know those alone.
    """
    change = np.zeros((root.shape[1], root.shape[1]))
    for order in orders:
        triangle = triangle_of(root[:, order])
        # The others get a quarter of the first's norm, which keeps most values within [-1, 1].
        inverse = np.linalg.inv(triangle) * triangle[0, 0] / 4
        inverse[0, 0] = 1
        change[np.ix_(order, order)] = np.triu(inverse)
    mix = np.ascontiguousarray(change.T)
    if columns is None:
        return basis._replace(mix=mix, matrix=basis.matrix @ change)
    on_all_columns = with_block(len(basis.scale), columns, change)
    return basis._replace(mix=(columns, mix), matrix=basis.matrix @ on_all_columns)


def cross_products(rows: Array, weights: Array | None = None) -> Array:
    """Return the sum of weight row row'. Unlike BLAS, this starts no threads of its own."""
    if weights is None:
        return Table([rows], len(rows)).gram()
    width = rows.shape[1]
    return Table([rows, weights], len(rows)).gram(unchanged_packing(width), [width])


def triangle_of(*blocks: Array) -> Array:
    """Return the R of the QR factorisation of some stacked rows."""
    return np.asarray(np.linalg.qr(np.vstack(blocks), mode="r"))


def pilot_rows(source: Source, count: int) -> Source:
    """Return about `count` spread-out rows, if the source can reach them cheaply."""
    source = source.pilot() or source
    if not isinstance(source, MemorySource) or source.rows < 2 * count:
        return source
    shares = np.arange(count) * GOLDEN_RATIO % 1
    return source.take(np.sort((shares * source.rows).astype(np.int64)))
