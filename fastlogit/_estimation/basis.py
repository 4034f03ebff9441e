"""The working columns Z = X T: shifted, scaled, of full rank and well conditioned."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fastlogit._core import Table, core
from fastlogit._data.sources.base import Chunk, MemorySource, Source
from fastlogit._util.types import Array

# Below this 1 - R^2, a Gram matrix would lose more than four digits, so columns are whitened.
WELL_CONDITIONED = 1e-4
# Below this one, too few digits are left for a Cholesky factor even to whiten the columns.
_CHOLESKY_FAILS = 1e-11
NO_CONSTANT = -1
_GOLDEN_RATIO = 0.6180339887498949

# The centres, the scales and the mix: packed columns are ((x - center) * scale) @ mix.T.
Packing = tuple[Array, Array, Array | None]


class Basis(NamedTuple):
    """How the kernels pack the table's first columns."""

    center: Array
    scale: Array
    mix: Array | None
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
    if len(spans) == 1:
        center, scale, matrix, constant = core.scaling(statistics, 0, spans[0].stop)
        return Basis(center, scale, None, matrix, [constant])
    width = spans[-1].stop
    center = np.zeros(width)
    scale = np.zeros(width)
    matrix = np.zeros((width, width))
    constants = []
    for span in spans:
        at = slice(span.start, span.stop)
        center[at], scale[at], matrix[at, at], constant = core.scaling(
            statistics, at.start, at.stop
        )
        constants.append(NO_CONSTANT if constant == NO_CONSTANT else span.start + constant)
    return Basis(center, scale, None, matrix, constants)


def whitened(basis: Basis, root: Array, orders: Sequence[Sequence[int]]) -> Basis:
    """Make the working columns of each span orthogonal, leaving its first one as it is."""
    change = np.zeros_like(basis.matrix)
    for order in orders:
        triangle = triangle_of(root[:, order])
        # The others get a quarter of the first's norm, which keeps most values within [-1, 1].
        inverse = np.linalg.inv(triangle) * triangle[0, 0] / 4
        inverse[0, 0] = 1
        change[np.ix_(order, order)] = np.triu(inverse)
    return basis._replace(mix=np.ascontiguousarray(change.T), matrix=basis.matrix @ change)


def gram(source: Source, packing: Packing, weights: Sequence[int], every: int = 1) -> Array:
    """Return Z'WZ, from one block of rows in `every`."""
    width = len(packing[0])
    cost = (width / 2 + width * width / 128) / every
    return source.total(lambda chunk: chunk.table.gram(packing, weights, every), cost)


def cross_products(rows: Array, weights: Array | None = None) -> Array:
    """Return the sum of weight row row'. Unlike BLAS, this starts no threads of its own."""
    if weights is None:
        return Table([rows], len(rows)).gram()
    width = rows.shape[1]
    return Table([rows, weights], len(rows)).gram(unchanged_packing(width), [width])


def triangle_of(*blocks: Array) -> Array:
    """Return the R of the QR factorisation of some stacked rows."""
    return np.asarray(np.linalg.qr(np.vstack(blocks), mode="r"))


def householder_root(source: Source, packing: Packing, weights: Sequence[int]) -> Array:
    """Return a square R with R'R = Z'WZ, accurate at any conditioning."""
    width = len(packing[0])

    def root(chunk: Chunk) -> Array:
        weighted = chunk.table.matrix(packing) * np.sqrt(chunk.product(weights))[:, None]
        return triangle_of(weighted, np.zeros((width, width)))

    return source.total(root, width, triangle_of)


def cross_root(source: Source, packing: Packing, weights: Sequence[int]) -> Array:
    """Return the same R, from one compiled pass unless the columns are ill-conditioned."""
    products = gram(source, packing, weights)
    pivot = core.least_pivot(products)
    if pivot < _CHOLESKY_FAILS:
        return householder_root(source, packing, weights)
    root = np.linalg.cholesky(products).T
    if pivot > WELL_CONDITIONED:
        return root
    # The columns times inv(R) are nearly orthonormal, so their products lose nothing.
    center, scale, _ = packing
    orthonormal = center, scale, np.ascontiguousarray(np.linalg.inv(root).T)
    return np.linalg.cholesky(gram(source, orthonormal, weights)).T @ root


def pilot_rows(source: Source, count: int) -> Source:
    """Return about `count` spread-out rows, if the source can reach them cheaply."""
    if not isinstance(source, MemorySource) or source.rows < 2 * count:
        return source
    # Golden-ratio steps never fall into step with a panel's period.
    shares = np.arange(count) * _GOLDEN_RATIO % 1
    return source.take(np.sort((shares * source.rows).astype(np.int64)))
