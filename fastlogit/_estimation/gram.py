"""The cross products of a source's packed columns, and their triangular roots."""

from collections.abc import Sequence

import numpy as np

from fastlogit._core import core
from fastlogit._data.sources.base import Chunk, Source
from fastlogit._util.types import Array

from .basis import WELL_CONDITIONED, Packing, triangle_of
from .kernel import Kernel

# Below this 1 - R^2, too few digits are left for a Cholesky factor even to whiten the columns.
_CHOLESKY_FAILS = 1e-11
# Whitening makes sparse columns dense. It is worth that below this 1 - R^2, when six digits go.
_SPARSE_WELL_CONDITIONED = 1e-6
# Work on whole rows of this size, rows times columns squared, takes a few hundredths of a second.
_LITTLE_DENSE_WORK = 2e8


def is_large_and_sparse(source: Source, width: int) -> bool:
    """Tell whether it would cost much to treat a source's sparse columns as dense ones."""
    return bool(source.template.sparse_parts) and source.rows * width**2 > _LITTLE_DENSE_WORK


def gram_kernel(packing: Packing, columns: Sequence[int], weights: Sequence[int]) -> Kernel:
    """Return a kernel whose Hessian is some columns' Z'WZ: least squares, of any outcome."""
    return Kernel("gaussian", packing, [columns], [0], weights)


def gram(source: Source, packing: Packing, weights: Sequence[int], every: int = 1) -> Array:
    """Return Z'WZ, from one block of rows in `every`."""
    width = len(packing[0])
    if source.template.sparse_parts:
        sums = gram_kernel(packing, range(width), weights).sums(
            source, np.zeros(width), True, every
        )
        return sums[1 + width :].reshape(width, width)
    cost = (width / 2 + width * width / 128) / every
    return source.total(lambda chunk: chunk.table.gram(packing, weights, every), cost)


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
    is_sparse = is_large_and_sparse(source, len(root))
    if pivot > (_SPARSE_WELL_CONDITIONED if is_sparse else WELL_CONDITIONED):
        return root
    # The columns times inv(R) are nearly orthonormal, so their products lose nothing.
    center, scale, _ = packing
    orthonormal = center, scale, np.ascontiguousarray(np.linalg.inv(root).T)
    return np.linalg.cholesky(gram(source, orthonormal, weights)).T @ root
