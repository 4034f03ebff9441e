"""Cluster ids of any type, aligned with a sample's rows."""

from typing import TYPE_CHECKING, Any

import numpy as np

from fastlogit._util.errors import DataError
from fastlogit._util.types import Array, Data

from .convert import as_pandas, factorise, from_numpy, is_pandas, typed_series, without_mask
from .sample import Sample
from .sources.base import Chunk, MemorySource
from .sources.partitions import is_dask

if TYPE_CHECKING:
    import pandas as pd

_MAX_CLUSTER_DIMENSIONS = 2  # covariances are clustered one way or two ways


def read_groups(sample: Sample, groups: Data) -> list[Any]:
    """Return one or two columns of ids, in the form that `Source.including` takes."""
    columns = _split_columns(groups, sample.rows)
    if not 1 <= len(columns) <= _MAX_CLUSTER_DIMENSIONS:
        raise DataError(f"groups must hold one or two columns of ids, not {len(columns)}")
    if not isinstance(sample.source, MemorySource):
        return columns
    return [_aligned(sample, sample.source, column) for column in columns]


def group_names(groups: Data) -> list[str]:
    """Return the name of each column of ids, or nothing unless all have one."""
    if isinstance(groups, list | tuple) and len(groups) <= _MAX_CLUSTER_DIMENSIONS:
        names = [each if isinstance(each, str) else getattr(each, "name", None) for each in groups]
    elif isinstance(groups, str):
        names = [groups]
    elif len(getattr(groups, "shape", ())) == 2:
        names = list(getattr(groups, "column_names", getattr(groups, "columns", [None])))
    else:
        names = [getattr(groups, "name", None)]
    named = [name for name in names if isinstance(name, str) and name]
    return named if len(named) == len(names) else []


def _split_columns(groups: Data, rows: int) -> list[Data]:
    """Return each column of ids that `groups` holds or names."""
    if isinstance(groups, str):
        return [groups]
    if isinstance(groups, list | tuple):
        is_list_of_columns = len(groups) <= _MAX_CLUSTER_DIMENSIONS and len(groups) < rows
        if is_list_of_columns:
            return list(groups)
        if np.ndim(groups[0]) == 0:
            return [np.array(groups, dtype=object)]
    if is_dask(groups):
        return [groups] if groups.ndim == 1 else _columns_of(groups)
    table = as_pandas(groups)
    if table is None:
        table = _id_values(groups)
    columns = _columns_of(table) if table.ndim == 2 else [table]
    if is_pandas(groups):
        return columns
    # Only an index that the user gave may be compared with the data's.
    return [getattr(column, "array", column) for column in columns]


def _columns_of(table: Data) -> list[Data]:
    """Return the columns of a frame or a matrix."""
    by_position: Data = getattr(table, "iloc", table)
    return [by_position[:, j] for j in range(table.shape[1])]


def _aligned(sample: Sample, source: MemorySource, ids: Data) -> Data:
    """Return an id for each row that was given, even those dropped for missing values.

    `ids` is a column's name, or holds an id for each row given, or one for each row kept.
    """
    if isinstance(ids, str):
        if sample.named_columns is None:
            raise DataError(
                f"groups can be a name, such as {ids!r}, only with a formula and its data, "
                "which a loaded or copied fit no longer has. Pass the column itself."
            )
        frame, _ = sample.named_columns.frame([ids])
        return frame[ids].array
    values = _id_values(ids)
    positions = source.table.positions
    given = sample.rows + sample.dropped
    if values.ndim != 1 or len(values) not in (given, sample.rows):
        raise DataError(f"groups must hold an id for each of {given} rows, not {values.shape}")
    labels = sample.row_labels
    if labels is not None and len(values) < given:
        labels = labels[positions]
    if is_pandas(ids) and labels is not None and not ids.index.equals(labels):
        raise DataError(
            "groups and the data have different pandas indexes. Align them, or pass an "
            "array to match rows by position."
        )
    if len(values) == given:
        return values
    # Dropped rows get the first id, which is never read.
    spread = np.zeros(given, np.intp)
    spread[positions] = np.arange(sample.rows)
    return values[spread]


def _id_values(ids: Data) -> Any:
    """Return ids as a NumPy or pandas array, in which integers keep all their digits."""
    import pandas as pd

    if isinstance(ids, np.ma.MaskedArray):
        return without_mask(ids) if ids.ndim == 1 else ids
    series = pd.Series(ids) if isinstance(ids, pd.api.extensions.ExtensionArray) else as_pandas(ids)
    if series is None or series.ndim != 1:
        return from_numpy(np.asarray(ids))
    return typed_series(series).array


def chunk_ids(chunk: Chunk, key: Any) -> tuple[Array, "pd.Index"]:
    """Return each row's code, and the distinct ids that the codes stand for."""
    import pandas as pd

    codes, ids = factorise(chunk.extra(key))
    if (codes < 0).any():
        raise DataError("groups has a missing id in a row that is fitted; fill it or drop the row")
    return codes, pd.Index(np.asarray(ids), tupleize_cols=False)
