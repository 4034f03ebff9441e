"""Codecs for the values of pandas, Polars and Arrow, through their public interfaces alone."""

import io
from typing import Any

import numpy as np
import pandas as pd

from fastlogit._util.types import Array

from .values import Codec

_MASKED = (pd.arrays.IntegerArray, pd.arrays.FloatingArray, pd.arrays.BooleanArray)


def _values_of(column: Any) -> Any:
    """Return a series' or an index's values as a NumPy array, or else as pandas' own."""
    return column.to_numpy() if isinstance(column.dtype, np.dtype) else column.array


def _split_index(index: Any) -> dict[str, Any]:
    frequency = index.freqstr if isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex) else None
    return {"values": _values_of(index), "name": index.name, "frequency": frequency}


def _join_index(values: Any, name: Any, frequency: str | None) -> Any:
    index = pd.Index(values, dtype=values.dtype, name=name, tupleize_cols=False)
    if frequency is None:
        return index
    try:
        return type(index)(index, freq=frequency)
    except ValueError:  # pandas renames its frequencies, and the dates themselves are all here
        return index


def _split_frame(frame: Any) -> dict[str, Any]:
    values = [_values_of(column) for _, column in frame.items()]
    return {"values": values, "index": frame.index, "columns": frame.columns}


def _join_frame(values: list[Any], index: Any, columns: Any) -> Any:
    by_position = {j: pd.Series(each, dtype=each.dtype) for j, each in enumerate(values)}
    frame = pd.DataFrame(by_position, index=pd.RangeIndex(len(index)))
    return frame.set_axis(index).set_axis(columns, axis=1)


def _split_text(array: Any) -> dict[str, Any]:
    codes, distinct = array.factorize()
    smallest = np.min_scalar_type(-max(len(distinct), 1))
    return {"codes": codes.astype(smallest), "distinct": list(distinct), "dtype": array.dtype.name}


def _join_text(codes: Array, distinct: list[str], dtype: str) -> Any:
    texts = np.array([*distinct, None], dtype=object)[codes]  # the code of a missing value is -1
    if dtype == "string":
        return pd.array(texts, dtype="string")
    return _values_of(pd.Series(texts))  # the default type of text in this version of pandas


def _split_masked(array: Any) -> dict[str, Any]:
    return {"values": array.to_numpy(array.dtype.numpy_dtype, na_value=0), "missing": array.isna()}


def _join_masked(values: Array, missing: Array) -> Any:
    integers, floats, booleans = _MASKED
    kind = {"f": floats, "b": booleans}.get(values.dtype.kind, integers)
    return kind(values, missing)


def _split_moments(moments: Any) -> dict[str, Any]:
    """Split a timestamp, or an array of them, into the time at UTC and the zone."""
    naive = moments if moments.tz is None else moments.tz_convert(None)
    return {"utc": naive.to_numpy(), "zone": moments.tz}


def _in_zone(moments: Any, zone: Any) -> Any:
    return moments if zone is None else moments.tz_localize("UTC").tz_convert(zone)


def _split_interval(interval: Any) -> dict[str, Any]:
    return {"left": interval.left, "right": interval.right, "closed": interval.closed}


def _as_bytes(buffer: Any) -> dict[str, Any]:
    return {"ipc": np.frombuffer(buffer, np.uint8)}


def _split_arrow(table: Any) -> dict[str, Any]:
    """Write a table in Arrow's interchange format."""
    import pyarrow as pa

    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, table.schema) as writer:
        writer.write_table(table)
    return _as_bytes(sink.getvalue())


def _join_arrow(ipc: Array) -> Any:
    import pyarrow as pa

    return pa.ipc.open_stream(ipc.tobytes()).read_all()


def _split_arrow_column(array: Any) -> dict[str, Any]:
    import pyarrow as pa

    return _split_arrow(pa.table({"values": pa.array(array)}))


def _split_polars(frame: Any) -> dict[str, Any]:
    return _as_bytes(frame.write_ipc_stream(None).getbuffer())


def _join_polars(ipc: Array) -> Any:
    import polars as pl

    return pl.read_ipc_stream(io.BytesIO(ipc.tobytes()))


# The first codec whose type a value has is taken.
_PANDAS = [
    Codec("missing", type(pd.NA), lambda _: {}, lambda: pd.NA),
    Codec("missing_time", type(pd.NaT), lambda _: {}, lambda: pd.NaT),
    Codec(
        "timestamp",
        pd.Timestamp,
        _split_moments,
        lambda utc, zone: _in_zone(pd.Timestamp(utc), zone),
    ),
    Codec("timedelta", pd.Timedelta, lambda span: {"value": span.to_numpy()}, pd.Timedelta),
    Codec(
        "period",
        pd.Period,
        lambda period: {"ordinal": period.ordinal, "frequency": period.freqstr},
        lambda ordinal, frequency: pd.Period(ordinal=ordinal, freq=frequency),
    ),
    Codec("interval", pd.Interval, _split_interval, pd.Interval),
    Codec(
        "range_index",
        pd.RangeIndex,
        lambda index: {"span": range(index.start, index.stop, index.step), "name": index.name},
        lambda span, name: pd.RangeIndex(span, name=name),
    ),
    Codec(
        "multi_index",
        pd.MultiIndex,
        lambda index: {
            "levels": list(index.levels),
            "codes": [np.asarray(codes) for codes in index.codes],
            "names": list(index.names),
        },
        pd.MultiIndex,
    ),
    Codec("index", pd.Index, _split_index, _join_index),
    Codec(
        "series",
        pd.Series,
        lambda series: {"values": _values_of(series), "index": series.index, "name": series.name},
        lambda values, index, name: pd.Series(values, index, values.dtype, name),
    ),
    Codec("frame", pd.DataFrame, _split_frame, _join_frame),
    Codec(
        "categorical",
        pd.Categorical,
        lambda array: {"codes": array.codes, "levels": array.categories, "ordered": array.ordered},
        lambda codes, levels, ordered: pd.Categorical.from_codes(codes, levels, ordered),
    ),
    Codec("text", (pd.arrays.StringArray, pd.arrays.ArrowStringArray), _split_text, _join_text),
    Codec("masked", _MASKED, _split_masked, _join_masked),
    Codec(
        "timestamps",
        pd.arrays.DatetimeArray,
        _split_moments,
        lambda utc, zone: _in_zone(pd.array(utc), zone),
    ),
    Codec(
        "periods",
        pd.arrays.PeriodArray,
        lambda array: {"ordinals": array.astype("int64"), "frequency": array.freqstr},
        lambda ordinals, frequency: pd.PeriodIndex.from_ordinals(ordinals, freq=frequency).array,
    ),
    Codec(
        "intervals", pd.arrays.IntervalArray, _split_interval, pd.arrays.IntervalArray.from_arrays
    ),
    Codec(
        "arrow_column",
        pd.arrays.ArrowExtensionArray,
        _split_arrow_column,
        lambda ipc: pd.arrays.ArrowExtensionArray(_join_arrow(ipc)["values"]),
    ),
    Codec(
        "column",
        (pd.arrays.NumpyExtensionArray, pd.arrays.TimedeltaArray, pd.arrays.SparseArray),
        lambda array: {"values": np.asarray(array)},
        lambda values: pd.Series(values, dtype=values.dtype).array,
    ),
]
# These are named and not imported, as they are optional.
_OTHERS = [
    Codec("arrow_table", "pyarrow Table", _split_arrow, _join_arrow),
    Codec("polars_frame", "polars DataFrame", _split_polars, _join_polars),
    Codec(
        "polars_series",
        "polars Series",
        lambda series: _split_polars(series.to_frame()),
        lambda ipc: _join_polars(ipc).to_series(),
    ),
]
BY_TAG = {codec.tag: codec for codec in _PANDAS + _OTHERS}


def codec_for(value: Any) -> Codec | None:
    """Return the codec of a value, if there is one."""
    name = f"{type(value).__module__.partition('.')[0]} {type(value).__name__}"
    suitable = [codec for codec in _OTHERS if codec.kind == name]
    suitable += [codec for codec in _PANDAS if isinstance(value, codec.kind)]
    return suitable[0] if suitable else None
