"""Cluster ids of any type, aligned with a sample's rows."""

from typing import Any

import numpy as np

from fastlogit._util.errors import DataError
from fastlogit._util.types import Data

from .columns import as_pandas, is_pandas
from .sample import Sample
from .sources.base import Chunk, MemorySource
from .sources.partitions import is_dask


def read_groups(sample: Sample, groups: Data) -> list[Any]:
    """Return one or two columns of ids, in the form that `Source.including` takes."""
    is_list = isinstance(groups, list | tuple)
    if is_list and len(groups) < min(3, sample.rows):
        columns = list(groups)
    elif is_list and np.ndim(groups[0]) == 0:
        columns = [np.array(groups, dtype=object)]
    elif isinstance(groups, str) or (is_dask(groups) and groups.ndim == 1):
        columns = [groups]
    elif is_dask(groups):
        indexer: Any = getattr(groups, "iloc", groups)
        columns = [indexer[:, j] for j in range(groups.shape[1])]
    else:
        table = as_pandas(groups)
        table = np.asarray(groups) if table is None else table
        columns = [table]
        if table.ndim == 2:
            columns = [getattr(table, "iloc", table)[:, j] for j in range(table.shape[1])]
        if not is_pandas(groups):
            columns = [np.asarray(column) for column in columns]
    if len(columns) not in (1, 2):
        raise DataError(f"groups must hold one or two columns of ids, not {len(columns)}")
    if not isinstance(sample.source, MemorySource):
        return columns
    return [_aligned(sample, sample.source, column) for column in columns]


def _aligned(sample: Sample, source: MemorySource, ids: Data) -> Any:
    """Return an id for each row that was given, from ids for those or for the rows kept."""
    if isinstance(ids, str):
        if sample.named_columns is None:
            raise DataError(
                f"groups can be a name, such as {ids!r}, only with a formula and its data"
            )
        return sample.named_columns.frame([ids])[0][ids].array
    series, positions = as_pandas(ids), source.table.positions
    values = np.asarray(ids) if series is None else series.array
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
    spread = np.zeros(given, np.intp)
    spread[positions] = np.arange(sample.rows)
    return values[spread]


def chunk_ids(chunk: Chunk, key: Any) -> tuple[Any, Any]:
    """Return each row's code, and the distinct ids that the codes stand for."""
    import pandas as pd

    codes, ids = pd.factorize(chunk.extra(key))
    if (codes < 0).any():
        raise DataError("groups has a missing id in a row that is fitted; fill it or drop the row")
    return codes, pd.Index(np.asarray(ids), tupleize_cols=False)
