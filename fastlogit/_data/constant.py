"""Adding a column of ones to data of any library."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from fastlogit._core import Table
from fastlogit._util.errors import DataError, check_choice
from fastlogit._util.types import Array, Data

from .columns import as_array, numbers_of, series_to_frame
from .convert import as_pandas, is_pandas
from .scan import MAXIMUM, MINIMUM, scan
from .sources.base import MemorySource
from .sources.partitions import is_dask, is_dask_frame_or_series
from .sparse import is_sparse_matrix, read_sparse


def add_constant(data: Data, prepend: bool = True, has_constant: str = "skip") -> Data:
    """Return the data with a column of ones, named ``const`` in a frame.

    Parameters
    ----------
    data : array, series, frame or SciPy sparse matrix
    prepend : bool
        Put the ones first, or else last.
    has_constant : {"skip", "add", "raise"}
        What to do if a column is already a nonzero constant. Dask data are not searched for one.
    """
    check_choice("has_constant", has_constant, ("skip", "add", "raise"))
    if is_dask(data):
        return _add_constant_to_dask(data, prepend)
    if is_sparse_matrix(data):
        return _add_constant_to_sparse(data, prepend, has_constant)
    converted = as_pandas(data)
    if converted is None:
        return _add_constant_to_array(as_array(data, "data"), prepend, has_constant)
    if converted.ndim == 1:
        data = data.to_frame()
    if _needs_constant(series_to_frame(converted).items(), has_constant):
        return _add_constant_to_frame(data, prepend)
    return data


def _needs_constant(named_columns: Iterable[tuple[Any, Data]], has_constant: str) -> bool:
    """Return whether to add a constant to some columns, by the rule `has_constant`."""
    if has_constant == "add":
        return True
    for name, column in named_columns:
        x = numbers_of(column)
        if x is None or len(x) == 0:
            continue
        # Comparing the two ends first spares most columns a whole pass.
        if x[0] == x[-1] != 0 and (x == x[0]).all():
            if has_constant == "raise":
                raise DataError(f"column {name!r} is already constant")
            return False
    return True


def _add_constant_to_array(array: Array, prepend: bool, has_constant: str) -> Array:
    if array.ndim not in (1, 2):
        raise DataError(f"data must have one or two dimensions, but has shape {array.shape}")
    if array.ndim == 1:
        array = array[:, None]
    if not _needs_constant(enumerate(array.T), has_constant):
        return array
    ones = np.ones((len(array), 1), np.result_type(array.dtype, np.float32))
    return np.hstack([ones, array] if prepend else [array, ones])


def _add_constant_to_sparse(matrix: Data, prepend: bool, has_constant: str) -> Data:
    from scipy import sparse

    columns = read_sparse(matrix, "data")
    table = Table([columns], columns.rows)
    statistics = scan(MemorySource(table))
    unvarying = np.flatnonzero(statistics[MINIMUM] == statistics[MAXIMUM]).tolist()
    if not _needs_constant([(j, statistics[MINIMUM, [j]]) for j in unvarying], has_constant):
        return matrix
    ones = np.ones((columns.rows, 1), np.result_type(matrix.dtype, np.float32))
    return sparse.hstack([ones, matrix] if prepend else [matrix, ones], format="csr")


def _add_constant_to_frame(frame: Data, prepend: bool) -> Data:
    """Return a frame of the same library, with a column of ones."""
    if is_pandas(frame):
        frame = frame.copy(deep=False)
        frame.insert(0 if prepend else frame.shape[1], "const", 1.0, allow_duplicates=True)
        return frame
    import narwhals as nw

    ones = nw.lit(1.0).alias("const")
    columns = [ones, nw.all()] if prepend else [nw.all(), ones]
    return nw.from_native(frame).select(columns).to_native()


def _add_constant_to_dask(data: Data, prepend: bool) -> Data:
    import dask.array as da

    if is_dask_frame_or_series(data):
        frame = series_to_frame(data)
        others = [name for name in frame.columns if name != "const"]
        order = ["const", *others] if prepend else [*others, "const"]
        return frame.assign(const=1.0)[order]
    array = data[:, None] if data.ndim == 1 else data
    ones = da.ones_like(array[:, :1])
    blocks = [ones, array] if prepend else [array, ones]
    return da.concatenate(blocks, axis=1, allow_unknown_chunksizes=True)
