"""The data of a formula as pandas series, whose rows are numbered from 0."""

from collections.abc import Container, Iterable, Mapping
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np

from fastlogit._util.errors import DataError, listing
from fastlogit._util.types import Array, Data

from .columns import NUMERIC_KINDS
from .convert import as_pandas, is_pandas, typed_columns, typed_series, without_mask
from .sources.partitions import is_dask, is_partitioned

if TYPE_CHECKING:
    import pandas as pd

_LARGEST_INTEGER = np.iinfo(np.int64).max


class Frame:
    """Series of one length, by name. A pandas frame would take longer to build than a small fit."""

    def __init__(self, columns: dict[str, "pd.Series"], rows: int) -> None:
        self.columns = columns
        self.rows = rows

    def __getitem__(self, name: str) -> "pd.Series":
        return self.columns[name]

    def __len__(self) -> int:
        return self.rows

    def including(self, columns: Mapping[str, "pd.Series"]) -> "Frame":
        """Return the frame with more columns, or with others under the same names."""
        return Frame({**self.columns, **columns}, self.rows)

    def take(self, rows: Array) -> "Frame":
        """Return the rows at some positions, numbered from 0 again."""
        columns = {
            name: each.iloc[rows].reset_index(drop=True) for name, each in self.columns.items()
        }
        return Frame(columns, len(rows))

    def to_pandas(self, names: Iterable[str], index: "pd.Index | None" = None) -> "pd.DataFrame":
        """Return some columns as a pandas frame, with the user's own index if that is given."""
        import pandas as pd

        columns = {name: self.columns[name] for name in names}
        frame = pd.DataFrame(columns, index=pd.RangeIndex(self.rows), copy=False)
        if index is not None:
            frame.index = index
        return frame


def as_frame(data: Data) -> Data:
    """Turn a mapping, a record array or one labelled row into a frame; pass frames on."""
    import pandas as pd

    if isinstance(data, Mapping):
        if any(map(is_dask, data.values())):
            import dask

            (data,) = dask.compute(dict(data))  # together, so that they share any shuffle
        columns = {}
        for name, values in data.items():
            series = as_pandas(values) if hasattr(values, "__len__") else None
            columns[name] = values if series is None or is_pandas(values) else series.array
        try:
            is_one_row = not any(map(pd.api.types.is_list_like, columns.values()))
            return pd.DataFrame(columns, index=[0] if is_one_row else None)
        except ValueError as error:
            raise DataError(f"the data do not form a table: {error}") from None
    if isinstance(data, pd.Series):
        is_one_row = data.index.dtype.kind == "O"  # its index holds the names of variables
        return data.to_frame().T.infer_objects() if is_one_row else data.to_frame()
    if isinstance(data, np.ma.MaskedArray) and data.dtype.names:
        return pd.DataFrame({name: without_mask(data[name]) for name in data.dtype.names})
    if isinstance(data, np.ndarray) and data.dtype.names:
        return pd.DataFrame(data)
    return data


def column_names(data: Data) -> list[Any]:
    """Return the names of a frame's columns."""
    if is_pandas(data) or is_dask(data):
        if data.ndim == 2 and hasattr(data, "columns"):
            return data.columns.tolist()
    elif hasattr(data, "collect_schema"):
        return data.collect_schema().names()
    elif hasattr(data, "schema") and hasattr(data.schema, "names"):
        return list(data.schema.names)
    elif hasattr(data, "columns"):
        return list(data.columns)
    hint = ". Open a file with pyarrow.dataset.dataset." if isinstance(data, str | PathLike) else ""
    raise DataError(f"a formula needs a data frame or a mapping, not {type(data).__name__}{hint}")


def check_columns(names: list[Any], available: list[Any]) -> None:
    """Refuse names that do not stand for exactly one column."""
    known = set(available)
    if absent := [name for name in names if name not in known]:
        raise DataError(f"the data lack {listing(absent)}")
    if len(known) == len(available):
        return
    if repeated := [name for name in names if available.count(name) > 1]:
        raise DataError(f"the data have more than one column named {listing(repeated)}")


def read_frame(data: Data, names: list[str]) -> tuple[Frame, "pd.Index | None"]:
    """Return some columns in the types of `convert`, and the data's own pandas index."""
    import pandas as pd

    if is_partitioned(data):
        raise DataError("this needs its rows in memory; pass one part of the data at a time")
    data = as_frame(data)
    check_columns(names, column_names(data))
    if not is_pandas(data):
        arrays = typed_columns(data, names)
        if arrays is None:
            raise DataError(f"cannot read a {type(data).__name__}; collect it into a data frame")
        numbers = pd.RangeIndex(len(data))
        columns = {
            name: pd.Series(array, numbers, name=name, copy=False) for name, array in arrays.items()
        }
        return Frame(columns, len(data)), None
    columns = {name: typed_series(data[name]) for name in names}
    numbers = pd.RangeIndex(len(data))
    if not data.index.identical(numbers):
        columns = {name: series.copy(deep=False) for name, series in columns.items()}
        for series in columns.values():
            series.index = numbers
    return Frame(columns, len(data)), data.index


def rows_in_subset(data: Data, subset: Data) -> Data:
    """Return the rows of a frame that a mask picks, or for pandas also a list of labels."""
    if isinstance(subset, str) and not (is_pandas(data) and subset in data.index):
        raise DataError(f"subset must be a mask, such as data.year > 1982, not the text {subset!r}")
    if is_pandas(data):
        return data.loc[subset]
    if is_dask(data) and is_dask(subset):
        return data[subset]
    if is_partitioned(data):
        how = "data[data.age > 30]" if is_dask(data) else "data.filter(...)"
        raise DataError(f"subset cannot pick rows of data in parts. Pass {how} as the data.")
    import narwhals as nw

    frame = nw.from_native(data, eager_only=True)
    series = as_pandas(subset)
    mask = np.asarray(subset if series is None else series.fillna(False).tolist())
    if mask.dtype != bool or mask.shape != (len(frame),):
        raise DataError(f"subset must be a mask of {len(frame)} rows, as only pandas has labels")
    return frame[np.flatnonzero(mask)].to_native()


def has_values(frame: "Frame | pd.DataFrame", names: Iterable[str]) -> Array:
    """Return the mask of rows where none of some columns is missing."""
    complete = np.ones(len(frame), bool)
    for name in names:
        complete &= frame[name].notna().to_numpy()
    return complete


def plain_column(series: "pd.Series") -> "pd.Series":
    """Return a column as a formula sees it: in a type that its arithmetic cannot overflow."""
    import pandas as pd

    kind = series.dtype.kind
    wanted: Any
    if kind not in NUMERIC_KINDS:
        is_text = kind in "OU" and series.dtype.name not in ("category", "object")
        if not is_text or not pd.api.types.is_string_dtype(series.dtype):
            return series
        wanted = object
    elif kind == "f" or series.hasnans:
        wanted = np.float64
    elif kind == "b":
        wanted = np.bool_
    else:
        is_huge = kind == "u" and len(series) > 0 and series.max() > _LARGEST_INTEGER
        wanted = np.uint64 if is_huge else np.int64
    if series.dtype == wanted:
        return series
    values = series.to_numpy(wanted, na_value=np.nan) if series.hasnans else series.to_numpy(wanted)
    return pd.Series(values, series.index, dtype=wanted, name=series.name, copy=False)


def plain_rows(
    frame: Frame, names: Iterable[str], rows: Array, uncoded: Container[str] = ()
) -> dict[str, "pd.Series"]:
    """Return some columns as a formula sees them, in the rows of a mask.

    Text among the `uncoded` columns keeps its type, as no code will read it.
    """
    is_whole = rows.all()
    columns = {}
    for name in names:
        column = frame[name] if is_whole else frame[name][rows].reset_index(drop=True)
        is_kept = name in uncoded and column.dtype.kind not in NUMERIC_KINDS
        columns[name] = column if is_kept else plain_column(column)
    return columns


def on_all_rows(series: "pd.Series", rows: Array) -> "pd.Series":
    """Return the values for the rows of a mask as a column of all, missing in the others."""
    import pandas as pd

    series = series.set_axis(np.flatnonzero(rows))
    if series.dtype.kind in "iub" and not rows.all():
        series = series.convert_dtypes()  # so that missing rows do not change its type
    return series.reindex(pd.RangeIndex(len(rows)))
