"""The one conversion from a typed column of any library to what a model reads.

It goes by the column's declared type, so every part of a stream is read alike:

- real numbers and decimals become NumPy floats, with NaN for a missing value;
- integers and booleans stay so, under pandas' mask if any is missing, so ids lose no digits;
- a pandas categorical, a Polars Enum and an ordered Arrow dictionary keep their order of levels;
- other categories become their plain values, whose levels are sorted;
- text, dates and times take pandas' types, with any time zone.
"""

import sys
from collections.abc import Sequence
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from fastlogit._util.errors import DataError, listing
from fastlogit._util.types import Array, Data

if TYPE_CHECKING:
    import narwhals as nw
    import pandas as pd

_FIRST_TABLE_SIZE = 1024


def is_pandas(values: Data) -> bool:
    """Return whether the values are a pandas series or frame, without importing pandas."""
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(values, pandas.Series | pandas.DataFrame)


def as_pandas(values: Data, names: list[Any] | None = None) -> Any:
    """Return a series, or some columns of a frame, from any library as pandas; else None.

    pandas' own objects pass as they are, and `typed_series` converts their columns.
    """
    if is_pandas(values):
        return values if names is None else values[names]
    if isinstance(values, np.ndarray | list | tuple | int | float):
        return None
    import narwhals as nw
    import pandas as pd

    arrow = sys.modules.get("pyarrow")
    if arrow is not None and isinstance(values, arrow.Array | arrow.ChunkedArray):
        return pd.Series(_from_arrow(values, "a column"), copy=False)
    wrapped = nw.from_native(values, eager_only=True, allow_series=True, pass_through=True)
    if isinstance(wrapped, nw.Series):
        return pd.Series(_from_narwhals(wrapped), name=wrapped.name or None, copy=False)
    columns = typed_columns(values, names)
    if columns is None:
        return None
    return pd.DataFrame(columns, index=pd.RangeIndex(len(values)), copy=False)


def typed_columns(frame: Data, names: list[Any] | None = None) -> dict[Any, Any] | None:
    """Return some columns of another library's frame as NumPy or pandas arrays; else None."""
    import narwhals as nw

    arrow = sys.modules.get("pyarrow")
    if arrow is not None and isinstance(frame, arrow.Table | arrow.RecordBatch):
        names = frame.column_names if names is None else names
        return {name: _from_arrow(frame.column(name), name) for name in names}
    wrapped = nw.from_native(frame, eager_only=True, pass_through=True)
    if not isinstance(wrapped, nw.DataFrame):
        return None
    names = wrapped.columns if names is None else names
    return {name: _from_narwhals(wrapped.get_column(name)) for name in names}


def typed_series(series: "pd.Series") -> "pd.Series":
    """Return a pandas series, of any back end, in the types above. It is copied only if need be."""
    import pandas as pd

    dtype = series.dtype
    if isinstance(dtype, np.dtype):
        if dtype.isnative and dtype.kind != "b":
            return series
        values: Any = from_numpy(series.to_numpy())
    elif isinstance(dtype, pd.ArrowDtype):
        values = _from_arrow(series.array.__arrow_array__(), series.name)
    elif isinstance(dtype, pd.SparseDtype):
        values = series.array.to_dense()
    elif dtype.kind == "f":
        values = series.to_numpy(dtype.numpy_dtype, na_value=np.nan)
    else:
        return series
    return pd.Series(values, index=series.index, name=series.name, copy=False)


def factorise(values: Any, in_any_order: bool = False) -> tuple[Array, Any]:
    """Return each value's code, or -1 if it is missing; and the distinct values, in an array.

    Those come in the order in which they are met, on which the bootstrap's draws depend.
    """
    import pandas as pd

    if is_pandas(values):
        values = values.to_numpy() if isinstance(values.dtype, np.dtype) else values.array
    if type(values) is pd.arrays.NumpyExtensionArray:
        values = np.asarray(values)
    if not isinstance(values, np.ndarray):
        return values.factorize()
    if in_any_order and values.dtype == np.int64 and len(values):
        low = int(values.min())
        if int(values.max()) - low < len(values):  # counting them is quicker than hashing
            offsets = values - low if low else values
            is_present = np.bincount(offsets) > 0
            codes = offsets if is_present.all() else (is_present.cumsum() - 1).take(offsets)
            return codes, np.flatnonzero(is_present) + low
    # By default the hash table has a place for each row, and so falls out of the cache.
    return pd.factorize(values, size_hint=_FIRST_TABLE_SIZE)


def from_numpy(array: Array) -> Array:
    """Return an array in this machine's byte order, with every true boolean stored as 1."""
    if not array.dtype.isnative:
        return array.astype(array.dtype.newbyteorder("="))
    # Files of other programs may store true as any byte but 0, and the kernels read the byte.
    if array.dtype.kind == "b" and array.view(np.uint8).max(initial=0) > 1:
        return array.view(np.uint8) != 0
    return array


def without_mask(array: "np.ma.MaskedArray[Any, Any]") -> Any:
    """Return a masked vector as a pandas array, in which the masked values are missing."""
    import pandas as pd

    values = from_numpy(np.array(array.data))
    is_missing = np.ma.getmaskarray(array)
    if values.dtype.kind in "iub" and is_missing.any():
        return _masked(values, is_missing.copy())
    return pd.Series(values).mask(is_missing).array


def _masked(values: Array, is_missing: Array) -> Any:
    import pandas as pd

    kind = pd.arrays.BooleanArray if values.dtype.kind == "b" else pd.arrays.IntegerArray
    return kind(values, is_missing)


def _from_arrow(column: Any, name: Any) -> Any:
    import pyarrow as pa

    if isinstance(column, pa.Array):
        column = pa.chunked_array([column])
    kind = column.type
    if pa.types.is_dictionary(kind):
        if kind.ordered and column.num_chunks:
            return _from_ordered_dictionary(column, name)
        decoded = [chunk.dictionary_decode() for chunk in column.chunks]
        return _from_arrow(pa.chunked_array(decoded, kind.value_type), name)
    if pa.types.is_decimal(kind) or pa.types.is_null(kind):
        return column.cast(pa.float64()).to_numpy()
    is_boolean = pa.types.is_boolean(kind)
    if (is_boolean or pa.types.is_integer(kind)) and column.null_count:
        filled = column.fill_null(False if is_boolean else 0)
        return _masked(filled.to_numpy(), column.is_null().to_numpy())
    if is_boolean or pa.types.is_integer(kind) or pa.types.is_floating(kind):
        return column.to_numpy()
    return column.to_pandas(date_as_object=False, use_threads=False).array


def _from_ordered_dictionary(column: Any, name: Any) -> "pd.Categorical":
    """Join chunks whose dictionaries may each lack some levels."""
    import pandas as pd

    chunks = [chunk.to_pandas(use_threads=False).array for chunk in column.chunks]
    dtype = common_categories([chunk.dtype for chunk in chunks], name)
    codes = [chunk.set_categories(dtype.categories).codes for chunk in chunks]
    return pd.Categorical.from_codes(np.concatenate(codes), dtype=dtype)


def _from_narwhals(series: "nw.Series[Any]") -> Any:
    import narwhals as nw
    import pandas as pd

    dtype = series.dtype
    if dtype.is_float():
        return series.to_numpy()
    if isinstance(dtype, nw.Enum):
        return pd.Categorical(series.to_numpy(), dtype.categories, ordered=True)
    if dtype == nw.Categorical:
        return series.cast(nw.String).to_numpy()
    if dtype in (nw.Decimal, nw.Int128, nw.UInt128):
        return series.cast(nw.Float64).to_numpy()
    if isinstance(dtype, nw.Datetime) and dtype.time_zone is not None:
        in_utc = series.dt.convert_time_zone("UTC").dt.replace_time_zone(None).to_numpy()
        return pd.DatetimeIndex(in_utc, tz="UTC").tz_convert(dtype.time_zone).array
    if (dtype == nw.Boolean or dtype.is_integer()) and series.null_count():
        filled = series.fill_null(False if dtype == nw.Boolean else 0)
        return _masked(filled.to_numpy(), series.is_null().to_numpy())
    return series.to_numpy()


def common_categories(dtypes: Sequence["pd.CategoricalDtype"], name: Any) -> "pd.CategoricalDtype":
    """Return the type of a categorical column whose parts have these types."""
    import pandas as pd

    orders = list(
        dict.fromkeys(tuple(dtype.categories) for dtype in dtypes if len(dtype.categories))
    )
    is_ordered = any(dtype.ordered for dtype in dtypes)
    if is_ordered and len(orders) > 1:
        return pd.CategoricalDtype(_merged_order(orders, name), ordered=True)
    # One part's levels stand if every other's are among them, in the same sequence.
    longest = max(orders, key=len, default=())
    place = {level: j for j, level in enumerate(longest)}
    if all(_follows(order, place) for order in orders):
        return pd.CategoricalDtype(list(longest), is_ordered)
    return pd.Categorical([level for order in orders for level in order]).dtype


def _follows(order: tuple[Any, ...], place: dict[Any, int]) -> bool:
    is_known = all(level in place for level in order)
    return is_known and all(place[first] < place[second] for first, second in pairwise(order))


def _merged_order(orders: list[tuple[Any, ...]], name: Any) -> list[Any]:
    """Return the only order of all levels that agrees with each part's."""
    advice = "Give every part the same list of levels."
    sorter: TopologicalSorter[Any] = TopologicalSorter()
    for order in orders:
        sorter.add(order[0])
        for lower, higher in pairwise(order):
            sorter.add(higher, lower)
    try:
        sorter.prepare()
    except CycleError as error:
        levels = listing(dict.fromkeys(error.args[1]))
        raise DataError(
            f"the parts of {name!r} put {levels} in different orders. {advice}"
        ) from None
    merged: list[Any] = []
    while lowest := sorter.get_ready():
        if len(lowest) > 1:
            raise DataError(f"no part of {name!r} gives the order of {listing(lowest)}. {advice}")
        merged += lowest
        sorter.done(*lowest)
    return merged
