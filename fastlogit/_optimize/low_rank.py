"""Large square matrices that are a diagonal plus a matrix of low rank.

With a factor of thousands of levels, the Hessian, its inverse, a robust covariance and the map to
the user's coefficients all have this form. So a fit needs no p x p array until one is asked for.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, cast

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from fastlogit._util.types import Array

# Up to this size a plain array costs a few milliseconds, and is used instead.
LARGE = 600
# From this size on, a product with a matrix is worth a search for its structure.
_WORTH_A_SEARCH = 100


class LowRankUpdate(NDArrayOperatorsMixin):
    """diag(base) + left @ right.T, which stands in for an array.

    Products and multiples keep the form. Anything else works on the dense matrix.
    """

    ndim = 2

    def __init__(self, base: Array, left: Array, right: Array) -> None:
        self.base = base
        self.left = left
        self.right = right

    def __len__(self) -> int:
        return len(self.base)

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of rows and of columns."""
        return len(self), len(self)

    @property
    def T(self) -> "LowRankUpdate":  # NumPy's name
        """The transpose."""
        return LowRankUpdate(self.base, self.right, self.left)

    def diagonal(self) -> Array:
        """Return the diagonal."""
        return self.base + np.einsum("ij,ij->i", self.left, self.right)

    def copy(self) -> Array:
        """Return the matrix as a new array."""
        matrix = self.left @ self.right.T
        matrix[np.diag_indices(len(self))] += self.base
        return matrix

    @cached_property
    def _dense(self) -> Array:
        return self.copy()

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self._dense, dtype, copy=copy)

    def __getitem__(self, key: Any) -> Any:
        if not isinstance(key, int | slice):
            return self._dense[key]
        wanted = np.arange(len(self))[key]
        rows = axes(len(self), np.atleast_1d(wanted)).T @ self
        return rows if wanted.ndim else rows[0]

    def __reduce__(self) -> Any:
        return LowRankUpdate, (self.base, self.left, self.right)

    def dot(self, other: Any) -> Array:
        """Return the product with a vector or a matrix."""
        if not isinstance(other, LowRankUpdate):
            other = np.asarray(other)
            return (other.T * self.base).T + self.left @ (self.right.T @ other)
        # (D + A B')(E + C F') = D E + ((D + A B') C) F' + A (E B)'
        left = np.hstack([self.dot(other.left), self.left])
        right = np.hstack([other.right, other.base[:, None] * self.right])
        return low_rank_update(self.base * other.base, left, right)

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **keywords: Any) -> Any:
        if method == "__call__" and not keywords and len(inputs) == 2:
            first, second = inputs
            other = second if first is self else first
            if ufunc is np.matmul and np.ndim(other) <= 2:
                if isinstance(first, LowRankUpdate):
                    return first.dot(second)
                return self.T.dot(np.transpose(first)).T
            if ufunc is np.multiply and np.ndim(other) == 0:
                if other == 1:
                    return self
                return LowRankUpdate(self.base * other, self.left * other, self.right)
        arrays = [each._dense if isinstance(each, LowRankUpdate) else each for each in inputs]
        return getattr(ufunc, method)(*arrays, **keywords)


def low_rank_update(base: Array, left: Array, right: Array) -> Array:
    """Return diag(base) + left @ right.T, as a plain array unless its form saves much."""
    matrix = LowRankUpdate(base, left, right)
    is_worthwhile = len(base) > LARGE and 2 * left.shape[1] < len(base)
    return cast(Array, matrix) if is_worthwhile else matrix.copy()


def axes(size: int, positions: Array | list[int]) -> Array:
    """Return some columns of the identity matrix."""
    columns = np.zeros((size, len(positions)))
    columns[positions, np.arange(len(positions))] = 1
    return columns


def with_block(size: int, positions: list[int], block: Array) -> Array:
    """Return the identity matrix, but with a square block in some rows and the same columns."""
    picks = axes(size, positions)
    return low_rank_update(1 - picks.sum(axis=1), picks, picks @ block.T)


def block_diagonal(matrix: Array, selections: Sequence[Sequence[int] | None]) -> Array:
    """Return the blocks matrix[s, s] of some selections s along a diagonal; None gives a 1."""
    if isinstance(matrix, LowRankUpdate):
        from scipy.linalg import block_diag

        base = np.hstack([1.0 if s is None else matrix.base[s] for s in selections])
        left, right = (
            block_diag(*[np.zeros((1, 0)) if s is None else side[s] for s in selections])
            for side in (matrix.left, matrix.right)
        )
        return low_rank_update(base, left, right)
    blocks = np.eye(sum(1 if s is None else len(s) for s in selections))
    first = 0
    for s in selections:
        own = slice(first, first + (1 if s is None else len(s)))
        if s is not None:
            blocks[own, own] = matrix[np.ix_(s, s)]
        first = own.stop
    return blocks


def rows_of(matrix: Array, rows: slice) -> Array:
    """Return some rows of a matrix, in a form that is only for products."""
    return compressed_rows(matrix)[rows] if isinstance(matrix, LowRankUpdate) else matrix[rows]


def _structured(matrix: Array) -> Any:
    """Return a large square matrix as a `LowRankUpdate`, if few rows have more than a diagonal."""
    size = len(matrix)
    if size <= _WORTH_A_SEARCH or not isinstance(matrix, np.ndarray) or matrix.shape[1] != size:
        return matrix
    base = matrix.diagonal().copy()
    full_rows = np.flatnonzero(np.count_nonzero(matrix, axis=1) > (base != 0))
    if 2 * len(full_rows) >= size:
        return matrix
    base[full_rows] = 0
    return LowRankUpdate(base, axes(size, full_rows), matrix[full_rows].T)


def transformed_covariance(jacobian: Array, cov: Array) -> Array:
    """Return jacobian @ cov @ jacobian.T as a plain array."""
    form = _structured(jacobian)
    return np.asarray(form @ cov @ form.T)


def transformed_variances(jacobian: Array, cov: Array) -> Array:
    """Return the diagonal of that."""
    form = _structured(jacobian)
    if not isinstance(form, LowRankUpdate):
        return form.dot(cov).dot(form.T).diagonal()  # quicker than @ when small
    # For D + A B' it is that of D V D + 2 D V B A' + A B' V B A'.
    across = cov @ form.right
    with_left = 2 * form.base[:, None] * across + form.left @ (form.right.T @ across)
    return form.base**2 * cov.diagonal() + np.einsum("ij,ij->i", with_left, form.left)


def compressed_rows(matrix: Array) -> Any:
    """Return a matrix that is mostly zero in SciPy's CSR form."""
    from scipy.sparse import csr_array, diags_array

    if not isinstance(matrix, LowRankUpdate):
        return csr_array(matrix)
    return csr_array(diags_array(matrix.base) + csr_array(matrix.left) @ csr_array(matrix.right.T))
