"""Columns that are mostly zero: a factor's dummies, or a SciPy sparse matrix."""

import sys
from collections.abc import Sequence
from functools import cache
from itertools import groupby
from typing import Any

import numpy as np

from fastlogit._core import SparseColumns, Table
from fastlogit._util.errors import DataError
from fastlogit._util.types import Array, Data

# The slots that name no column, as in _core/table/sparse.pxi.
NO_ENTRY = -1
MISSING = -2
DENSE = -1  # in `Table.sparsity`, the part of a column that is not sparse
_WIDE = 600  # from here on, a dense Hessian costs more than a search for a factor

# Columns of a table: an array, sparse columns, or some slots of those.
Block = Array | SparseColumns | tuple[SparseColumns, Sequence[int]]


def is_sparse_matrix(values: Data) -> bool:
    """Tell whether the values are a SciPy sparse matrix or array, without importing SciPy."""
    sparse = sys.modules.get("scipy.sparse")
    return sparse is not None and sparse.issparse(values)


def read_sparse(matrix: Any, role: str) -> SparseColumns:
    """Read a SciPy matrix of any format. Repeated entries are added up, as SciPy does."""
    from scipy.sparse import csr_array

    if matrix.dtype.kind not in "fiub":
        raise DataError(f"{role} holds {matrix.dtype} values, not real numbers")
    check_sparse(matrix, role)
    columns = from_compressed_rows(matrix.tocsr())
    if columns.is_canonical:
        return columns
    entries = (columns.values, columns.slots, columns.row_starts)
    in_order = csr_array(entries, shape=matrix.shape, copy=True)
    in_order.sum_duplicates()
    return from_compressed_rows(in_order)


def check_sparse(matrix: Any, role: str) -> None:
    """Refuse indices that are out of range, which can crash SciPy's own routines."""
    if matrix.ndim != 2:
        raise DataError(f"a sparse {role} must have two dimensions, but has shape {matrix.shape}")
    try:
        _check_structure(matrix)
    except ValueError as error:
        raise DataError(f"{role} is not a valid sparse matrix: {error}") from None


def _check_structure(matrix: Any) -> None:
    if matrix.format in ("csr", "csc", "bsr"):
        lines, length = matrix.shape[::-1] if matrix.format == "csc" else matrix.shape
        if matrix.format == "bsr":
            lines //= matrix.blocksize[0]
            length //= matrix.blocksize[1]
        pointers = matrix.indptr
        stored = min(len(matrix.indices), len(matrix.data))
        is_rising = len(pointers) == lines + 1 and (pointers[:-1] <= pointers[1:]).all()
        if not (is_rising and pointers[0] == 0 and pointers[-1] <= stored):
            raise ValueError("its index pointers do not rise from 0 to the number of entries")
        _check_indices(matrix.indices[: pointers[-1]], length)
    elif matrix.format == "coo":
        for indices, length in zip((matrix.row, matrix.col), matrix.shape, strict=True):
            if len(indices) != len(matrix.data):
                raise ValueError("it has not one pair of indices for each entry")
            _check_indices(indices, length)
    elif matrix.format == "lil":
        if list(map(len, matrix.rows)) != list(map(len, matrix.data)):
            raise ValueError("it has not one index for each entry")
        _check_indices(np.array([j for row in matrix.rows for j in row], int), matrix.shape[1])


def _check_indices(indices: Array, length: int) -> None:
    if indices.dtype.kind not in "iu":
        raise ValueError("its indices are not integers")
    unsigned = indices.view(indices.dtype.str.replace("i", "u"))  # a negative index is then huge
    if len(indices) and unsigned.max() >= length:
        raise ValueError(f"an index lies outside 0 to {length - 1}")


def from_compressed_rows(matrix: Any) -> SparseColumns:
    """Return the columns of a CSR matrix, whose arrays are copied only to change their type."""
    count = matrix.indptr[-1]
    return SparseColumns(
        matrix.shape[1],
        np.require(matrix.indices[:count], np.int32, ("C", "A")),
        np.require(matrix.data[:count], np.float64, ("C", "A")),
        matrix.indptr.astype(np.int64),
    )


def with_factor_apart(columns: SparseColumns) -> list[Block]:
    """Return a wide matrix's longest run of one-hot columns as a factor, between the others."""
    if columns.count < _WIDE:
        return [columns]
    from scipy.sparse import csr_array

    assert columns.row_starts is not None
    # A run may hold a column only if it starts after every entry that comes before one of its own.
    before = np.append(np.int32(-1), columns.slots)
    before[columns.row_starts] = -1
    earliest = np.zeros(columns.count, np.int32)
    np.maximum.at(earliest, columns.slots, before[:-1] + 1)
    starts = np.maximum.accumulate(earliest)
    last = int((np.arange(columns.count) - starts).argmax())
    run = slice(int(starts[last]), last + 1)
    if 2 * (run.stop - run.start) < _WIDE:
        return [columns]
    entries = (columns.values, columns.slots, columns.row_starts)
    matrix = csr_array(entries, shape=(columns.rows, columns.count))
    own = matrix[:, run].tocoo()
    slots = np.full(columns.rows, NO_ENTRY, np.int32)
    slots[own.row] = own.col
    values = None if (own.data == 1).all() else np.bincount(own.row, own.data, columns.rows)
    left, right = map(from_compressed_rows, (matrix[:, : run.start], matrix[:, run.stop :]))
    return [left, SparseColumns(own.shape[1], slots, values), right]


def largest_factor(blocks: Sequence[Block]) -> int:
    """Return the most columns in one block of which no two share a row."""
    factors = [each for each in blocks if isinstance(each, SparseColumns)]
    return max([each.count for each in factors if each.row_starts is None], default=0)


def on_rows_of_mask(blocks: list[Block], mask: Array) -> list[Block]:
    """Return a factor's or a term's columns for all rows, missing in those outside a mask."""
    if mask.all():
        return blocks

    def spread(values: Array, filling: float) -> Array:
        full = np.full(len(mask), filling, values.dtype)
        full[mask] = values
        return full

    @cache  # several blocks may be slots of the same columns
    def spread_sparse(columns: SparseColumns) -> SparseColumns:
        values = None if columns.values is None else spread(columns.values, 0)
        return SparseColumns(columns.count, spread(columns.slots, MISSING), values)

    def spread_block(block: Block) -> Block:
        if isinstance(block, tuple):
            return spread_sparse(block[0]), block[1]
        return spread_sparse(block) if isinstance(block, SparseColumns) else spread(block, np.nan)

    return list(map(spread_block, blocks))


def _take(columns: SparseColumns, rows: slice | Array) -> SparseColumns:
    if isinstance(rows, slice) and rows == slice(0, columns.rows):
        return columns
    if columns.row_starts is None:
        values = None if columns.values is None else columns.values[rows]
        return SparseColumns(columns.count, columns.slots[rows], values)
    numbers = np.r_[rows]
    starts = columns.row_starts[numbers]
    lengths = columns.row_starts[numbers + 1] - starts
    new_starts = np.concatenate([[0], np.cumsum(lengths)])
    entries = np.repeat(starts - new_starts[:-1], lengths) + np.arange(new_starts[-1])
    values = None if columns.values is None else columns.values[entries]
    return SparseColumns(columns.count, columns.slots[entries], values, new_starts)


def own_blocks(table: Table) -> list[Block]:
    """Return blocks that hold a table's rows and no others, to which more can be joined."""
    if not table.sparse_parts:
        return [table.matrix()]
    parts, slots = table.sparsity().tolist()
    taken = {
        part: _take(table.sparse_parts[part], table.positions) for part in set(parts) - {DENSE}
    }
    blocks: list[Block] = []
    for part, run in groupby(range(table.width), parts.__getitem__):
        columns = list(run)
        if part == DENSE:
            blocks.append(table.select(columns).matrix())
        else:
            blocks.append((taken[part], slots[columns[0] : columns[-1] + 1]))
    return blocks


def joined(table: Table, *blocks: Block) -> Table:
    """Return a copy of a table with more columns on its right."""
    return Table([*own_blocks(table), *blocks], len(table))


def at_positions(table: Table, positions: Array) -> Table:
    """Return the same rows, placed where labels and cluster ids of the rows given expect them."""
    filled = np.zeros(positions.max() + 1, np.int64)  # the gaps repeat row 0, and are never read
    filled[positions] = np.arange(len(positions))
    return Table(own_blocks(table.take(filled)), len(filled)).take(positions.astype(np.int64))
