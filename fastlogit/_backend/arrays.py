"""Replacements for the peers' linear algebra on tall arrays."""

from itertools import chain, groupby
from typing import Any

import numpy as np

from fastlogit._core import SparseColumns, Table, core
from fastlogit._data.scan import MAXIMUM, MINIMUM, TOTAL, scan
from fastlogit._data.sources.base import MemorySource
from fastlogit._data.sparse import Block
from fastlogit._estimation.basis import unchanged_packing
from fastlogit._estimation.gram import gram
from fastlogit._inference.covariance.series import Series
from fastlogit._inference.covariance.windows import products_with_weights
from fastlogit._util.types import Array

from .calls import Declined
from .native import COLLINEAR

# Below this 1 - R^2, cross products no longer show whether columns are independent.
_LEAST_PIVOT = 1e-11
# NumPy counts a singular value as 0 if it is below rows * eps of the largest. We stay clear of it.
_RANK_MARGIN = 10 * np.finfo(float).eps
# Finding a block's entries costs about as much as the cross products of 40 dense columns.
_LEAST_SPARSE_RUN = 40
_LEAST_SPARSE_SIZE = 10**6
# The most values that are not 0, as a share: of one column in a run, and of the whole run.
_SPARSE_COLUMN = 0.6
_SPARSE_RUN = 0.1
_SAMPLED_ROWS = 1000


def check_array(x: Any) -> None:
    """Decline all but a matrix that NumPy would also work on in double precision."""
    if not isinstance(x, np.ndarray) or isinstance(x, np.matrix | np.ma.MaskedArray):
        raise Declined("the data are not a plain array")
    if x.dtype != np.float64 and x.dtype.kind not in "iub":
        raise Declined(f"the data are of type {x.dtype}")
    if x.ndim != 2 or x.size == 0:
        raise Declined("the data are empty, or not a matrix")


def blocks_of(x: Array) -> list[Block]:
    """Return a design's columns, with long runs of dummies as sparse ones if that pays."""
    if x.ndim != 2 or x.shape[1] < _LEAST_SPARSE_RUN or x.size < _LEAST_SPARSE_SIZE:
        return [x]
    shares = (x[:: len(x) // _SAMPLED_ROWS + 1] != 0).mean(axis=0)
    blocks: list[Block] = []
    for is_sparse, run in groupby(range(x.shape[1]), lambda j: shares[j] < _SPARSE_COLUMN):
        columns = list(run)
        block = x[:, columns[0] : columns[-1] + 1]
        pays = len(columns) >= _LEAST_SPARSE_RUN and shares[columns].mean() < _SPARSE_RUN
        blocks.append(_compressed(block) if is_sparse and pays else block)
    return blocks


def _compressed(block: Array) -> SparseColumns:
    rows, width = block.shape
    row_numbers, slots = np.divmod(np.flatnonzero(block != 0), width)
    starts = np.searchsorted(row_numbers, np.arange(rows + 1))
    values = block[row_numbers, slots].astype(float)
    return SparseColumns(width, slots.astype(np.int32), values, starts)


def source_of(*arrays: Array) -> MemorySource:
    """Return the rows of some arrays, side by side."""
    return MemorySource(Table(chain.from_iterable(map(blocks_of, arrays)), len(arrays[0])))


def column_ranges(x: Array) -> tuple[Array, Array]:
    """Return each column's least and greatest value."""
    check_array(x)
    statistics = scan(MemorySource(Table([x], len(x))))
    if not np.isfinite(statistics[TOTAL]).all():
        raise Declined("the data are not finite")
    return statistics[MINIMUM], statistics[MAXIMUM]


def weighted_gram(x: Array, weights: Array) -> Array:
    """Return X' diag(weights) X."""
    check_array(x)
    if weights.shape != (len(x),) or weights.dtype != np.float64:
        raise Declined("the weights are not a real number for each row")
    width = x.shape[1]
    return gram(source_of(x, weights), unchanged_packing(width), [width])


def check_definite(products: Array) -> None:
    """Decline a matrix that is near singular, where rounding decides what the peer does."""
    if not (np.isfinite(products).all() and core.least_pivot(products) > _LEAST_PIVOT):
        raise Declined(COLLINEAR)


def full_rank_root(source: MemorySource) -> Array:
    """Return R with R'R = X'X, if X has full column rank by any of the peers' rules."""
    with np.errstate(all="ignore"):
        products = gram(source, unchanged_packing(source.table.width), [])
    check_definite(products)
    root = np.linalg.cholesky(products).T
    singular_values = np.linalg.svd(root, compute_uv=False)
    if singular_values[-1] <= _RANK_MARGIN * source.rows * singular_values[0]:
        raise Declined("the columns' scales differ too much for the peer's rule of rank")
    return root


def full_rank(x: Array) -> int:
    """Return the number of columns, if that is the rank."""
    check_array(x)
    return len(full_rank_root(source_of(x)))


def pseudo_inverse(x: Array) -> tuple[Array, Array]:
    """Return the pseudo-inverse and the singular values of a matrix of full column rank.

    Two rounds of Cholesky's method give X = Q R as accurately as Householder's would.
    """
    check_array(x)
    first = full_rank_root(source_of(x))
    first_inverse = np.linalg.inv(first)
    nearly_orthonormal = x @ first_inverse
    products = gram(source_of(nearly_orthonormal), unchanged_packing(len(first)), [])
    root = np.linalg.cholesky(products).T @ first
    inverse = first_inverse @ np.linalg.inv(products) @ nearly_orthonormal.T
    return inverse, np.linalg.svd(root, compute_uv=False)


def cluster_products(x: Array, groups: Any) -> tuple[Array, int]:
    """Return the sum of s s', where s sums the rows of one group; and the number of groups."""
    import pandas as pd
    from scipy.sparse import csc_array

    check_array(x)
    if np.shape(groups) != (len(x),):
        raise Declined("the clusters are not one id for each row")
    codes, ids = pd.factorize(np.asarray(groups))
    if codes.min() < 0:
        raise Declined("a cluster id is missing")
    rows = len(x)
    membership = csc_array((np.ones(rows), codes, np.arange(rows + 1)), shape=(len(ids), rows))
    sums = membership @ x
    return sums.T @ sums, len(ids)


def lagged_products(x: Array, weights: Any) -> Array:
    """Return the sum over s and t of weights[|s - t|] x[s] x[t]'."""
    check_array(x)
    if np.ndim(weights) != 1 or not 0 < len(weights) <= len(x):
        raise Declined("there are more lags than rows")
    return products_with_weights(Series.of(Table([x], len(x))), np.array(weights, float))
