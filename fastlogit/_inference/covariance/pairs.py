"""A weight for every pair of rows, as in (3.5) of Dufour, Trognon and Tuvaandorj (2015)."""

from typing import Any, NamedTuple

import numpy as np

from fastlogit._data.convert import is_pandas
from fastlogit._data.sample import Sample
from fastlogit._util.errors import DataError
from fastlogit._util.types import Array, Data

# The weights may be this asymmetric by rounding, beside the largest.
_ASYMMETRY = 1e-10


class PairWeights(NamedTuple):
    """A symmetric matrix for the rows that are fitted, in plain arrays that can be saved."""

    values: Array  # the matrix; or if it is sparse, its entries row by row
    columns: Array | None = None  # of those entries
    row_starts: Array | None = None

    def times(self, right: Array) -> Array:
        """Return the product with a vector, or with columns."""
        if self.row_starts is None:
            return self.values @ right
        from scipy.sparse import csr_array

        return csr_array(tuple(self), shape=(right.shape[0],) * 2) @ right


def read_pair_weights(sample: Sample, weights: Data) -> PairWeights:
    """Check a user's matrix, which has a row and a column for each row given, or each row kept."""
    from scipy import sparse

    positions = sample.source.in_memory("a weight for each pair of rows").table.positions
    if "freq_weights" in sample.vectors:
        raise ValueError("weights for pairs of rows need each observation in a row of its own")
    is_sparse = sparse.issparse(weights)
    matrix: Any = (
        sparse.csr_array(weights, dtype=float, copy=True) if is_sparse else np.array(weights, float)
    )
    given = sample.rows + sample.dropped
    if matrix.shape not in ((given, given), (sample.rows, sample.rows)):
        raise DataError(
            f"the weights need a row and a column for each of {given} observations, not the "
            f"shape {matrix.shape}"
        )
    if is_sparse:
        matrix.check_format(full_check=True)
    if is_pandas(weights) and sample.row_labels is not None:
        labels = sample.row_labels if len(weights) == given else sample.row_labels[positions]
        if not (weights.index.equals(labels) and weights.columns.equals(labels)):
            raise DataError(
                "the weights' rows and columns must have the data's pandas index. Align them, or "
                "pass an array to match rows by position."
            )
    if matrix.shape[0] > sample.rows:
        matrix = matrix[positions][:, positions]
    largest = abs(matrix).max()
    if not (np.isfinite(largest) and abs(matrix - matrix.T).max() <= _ASYMMETRY * largest):
        raise DataError("the weights for pairs of rows must be finite and symmetric")
    if not (matrix.diagonal() > 0).any():
        raise DataError("the weights for pairs of rows need a positive diagonal, usually of ones")
    return (
        PairWeights(matrix.data, matrix.indices, matrix.indptr)
        if is_sparse
        else PairWeights(matrix)
    )
