"""Users' arrays, series and frames as NumPy columns, copied only where their type demands it."""

import sys
from typing import Any, NamedTuple

import numpy as np

from fastlogit._util.errors import DataError, check_choice
from fastlogit._util.types import Array, Data, Labelled

from .sources.partitions import is_dask


class Columns(NamedTuple):
    """One argument's values. A 0-d array among `arrays` is a constant column."""

    arrays: list[Array]
    rows: int
    width: int
    names: list[Any] | None = None
    row_labels: Any = None
    levels: list[Any] | None = None  # what the codes of a non-numeric vector stand for
    terms: Any = None  # the formula terms that made these columns


def is_pandas(values: Data) -> bool:
    """Tell a pandas series or frame, without importing pandas."""
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(values, pandas.Series | pandas.DataFrame)


def as_pandas(values: Data, names: list[Any] | None = None) -> Any:
    """Return a series, or some columns of a frame, from any library as pandas; else None."""
    if is_pandas(values):
        return values if names is None else values[names]
    if isinstance(values, np.ndarray | list | tuple | int | float):
        return None
    import narwhals as nw
    import pandas as pd

    wrapped = nw.from_native(values, eager_only=True, allow_series=True, pass_through=True)
    if isinstance(wrapped, nw.Series):
        return pd.Series(_series_values(wrapped), name=wrapped.name or None, copy=False)
    if isinstance(wrapped, nw.DataFrame):
        names = wrapped.columns if names is None else names
        columns = {name: _series_values(wrapped.get_column(name)) for name in names}
        return pd.DataFrame(columns, index=pd.RangeIndex(len(wrapped)), copy=False)
    return None


def _series_values(series: Any) -> Any:
    import narwhals as nw
    import pandas as pd

    dtype = series.dtype
    if dtype == nw.Enum:
        return pd.Categorical(series.to_numpy(), dtype.categories, ordered=True)
    if dtype == nw.Categorical:
        return series.cast(nw.String).to_numpy()
    if dtype == nw.Decimal:
        return series.cast(nw.Float64).to_numpy()
    if dtype.is_integer() and series.null_count():
        return pd.arrays.IntegerArray(series.fill_null(0).to_numpy(), series.is_null().to_numpy())
    if dtype == nw.Boolean and series.null_count():
        filled = series.fill_null(False).to_numpy()
        return pd.arrays.BooleanArray(filled, series.is_null().to_numpy())
    return series.to_numpy()


def _numbers(values: Any) -> Array | None:
    """Return an array that the kernels can read, or None if the values are not numbers."""
    if is_pandas(values):
        if isinstance(values.dtype, np.dtype):
            values = values.to_numpy()
        elif values.dtype.kind in "fiub":
            return values.to_numpy(dtype=float, na_value=np.nan)
        else:
            return None
    kind = values.dtype.kind
    if kind == "O":
        import pandas as pd

        inferred = pd.api.types.infer_dtype(values.ravel())
        if inferred not in (
            "floating",
            "integer",
            "mixed-integer-float",
            "boolean",
            "decimal",
            "empty",
        ):
            return None
        return np.where(pd.isna(values), np.nan, values).astype(float)
    if kind not in "fiub":
        return None
    if kind == "f" and values.itemsize not in (4, 8):
        return values.astype(float)
    return values if values.dtype.isnative and values.flags.aligned else values.astype(float)


def _as_array(values: Data, role: str) -> Array:
    if type(values) is np.ndarray:
        return values
    if hasattr(values, "toarray"):
        raise DataError(f"{role} is a sparse matrix; pass a dense one, such as {role}.toarray()")
    if hasattr(values, "mask") and isinstance(values, np.ma.MaskedArray):
        return np.ma.filled(values.astype(float), np.nan)
    try:
        array = np.asarray(values)
    except ValueError as error:
        raise DataError(f"{role} is not a rectangular array: {error}") from None
    # NumPy would turn a missing value among strings into the string "nan".
    is_text = array.dtype.kind == "U" and isinstance(values, list | tuple)
    return np.asarray(values, dtype=object) if is_text else array


def _not_numeric(label: str, values: Any) -> DataError:
    kind = "text or mixed values" if values.dtype.kind in "OUST" else f"{values.dtype} values"
    kind = "categories" if values.dtype.name == "category" else kind
    return DataError(
        f"{label} holds {kind}, not real numbers. Convert it, or use C() in a formula."
    )


def as_numbers(values: Data, role: str) -> Array:
    """Return an array of any shape that the kernels can read."""
    array = _as_array(values, role)
    numbers = _numbers(array)
    if numbers is None:
        raise _not_numeric(role, array)
    return numbers


def read_matrix(values: Data, role: str) -> Columns:
    """Read a block of regressors; a vector is one column."""
    if isinstance(values, Columns):
        return values
    frame = as_pandas(values)
    if frame is not None:
        frame = frame.to_frame() if frame.ndim == 1 else frame
        arrays = []
        for name, column in frame.items():
            numbers = _numbers(column)
            if numbers is None:
                raise _not_numeric(f"column {name!r} of {role}", column)
            arrays.append(numbers)
        index = frame.index if is_pandas(values) else None
        return Columns(arrays, len(frame), len(arrays), list(frame.columns), index)
    array = _as_array(values, role)
    if array.ndim not in (1, 2):
        raise DataError(f"{role} must have one or two dimensions, but has shape {array.shape}")
    array = array[:, None] if array.ndim == 1 else array
    numbers = _numbers(array)
    if numbers is None:
        j = next((j for j, column in enumerate(array.T) if _numbers(column) is None), 0)
        raise _not_numeric(f"column {j} of {role}", array)
    return Columns([numbers], *numbers.shape)


def read_vector(values: Data, role: str, may_be_labels: bool = False) -> Columns:
    """Read one value for each row. Labels become codes into sorted levels."""
    if isinstance(values, Columns):
        return values
    if (
        type(values) is np.ndarray
        and values.ndim == 1
        and (numbers := _numbers(values)) is not None
    ):
        return Columns([numbers], len(numbers), 1)
    vector, names, index = as_pandas(values), None, None
    if vector is None:
        is_categorical = getattr(getattr(values, "dtype", None), "name", "") == "category"
        vector = values if is_categorical else _as_array(values, role)
    if vector.ndim == 2 and vector.shape[1] == 1:
        vector = vector.iloc[:, 0] if is_pandas(vector) else vector[:, 0]
    if vector.ndim != 1:
        raise DataError(f"{role} must hold one value for each row, but has shape {vector.shape}")
    if is_pandas(vector):
        names = [role if vector.name is None else vector.name]
        index = vector.index if is_pandas(values) else None
    numbers = _numbers(vector) if vector.dtype.kind != "O" or vector.dtype == object else None
    if numbers is not None:
        return Columns([numbers], len(numbers), 1, names, index)
    if not may_be_labels or vector.dtype.kind in "mMc":
        raise _not_numeric(role if names is None else f"{role} ({names[0]!r})", vector)
    import pandas as pd

    coded = pd.Categorical(vector)
    codes = np.where(coded.codes < 0, np.float32("nan"), coded.codes)
    return Columns([codes], len(codes), 1, names, index, coded.categories.tolist())


def with_constant(columns: Columns) -> Columns:
    """Put a constant before some regressors."""
    return columns._replace(
        arrays=[np.ones(()), *columns.arrays],
        width=columns.width + 1,
        names=None if columns.names is None else ["const", *columns.names],
    )


def with_dummies(values: Data) -> Data:
    """Replace each categorical column of a pandas object by dummies named column.level."""
    frame = values.to_frame() if is_pandas(values) and values.ndim == 1 else values
    if not is_pandas(frame) or not any(dtype.name == "category" for dtype in frame.dtypes):
        return values
    import pandas as pd

    parts = [
        pd.get_dummies(column, name, ".", drop_first=True, dtype=float).mask(column.isna())
        if column.dtype.name == "category"
        else column
        for name, column in frame.items()
    ]
    return pd.concat(parts, axis=1)


def check_alignment(arguments: dict[str, Columns]) -> tuple[int, Any]:
    """Return the common length and pandas index of some arguments, or refuse them."""
    first = labelled = next(iter(arguments))
    rows, index = arguments[first].rows, None
    for role, columns in arguments.items():
        if columns.rows != rows:
            raise DataError(
                f"the lengths differ: {first} has {rows} rows, but {role} has {columns.rows}"
            )
        if columns.row_labels is None:
            continue
        if index is None:
            index, labelled = columns.row_labels, role
        elif not index.equals(columns.row_labels):
            raise DataError(
                f"{labelled} and {role} have different pandas indexes. Align them, or pass "
                "arrays to match rows by position."
            )
    return rows, index


def label(values: Array, index: Any, columns: Any = None) -> Labelled:
    """Return a series or a frame."""
    import pandas as pd

    if values.ndim == 1:
        return pd.Series(values, index=index)
    return pd.DataFrame(values, index=index, columns=columns)


def _add_lazy_constant(data: Data, prepend: bool) -> Data:
    import dask.array as da

    if hasattr(data, "divisions"):
        frame = data.to_frame() if data.ndim == 1 else data
        names = [name for name in frame.columns if name != "const"]
        return frame.assign(const=1.0)[["const", *names] if prepend else [*names, "const"]]
    array = data[:, None] if data.ndim == 1 else data
    ones = da.ones_like(array[:, :1])
    return da.concatenate(
        [ones, array] if prepend else [array, ones], 1, allow_unknown_chunksizes=True
    )


def add_constant(data: Data, prepend: bool = True, has_constant: str = "skip") -> Data:
    """Return the data with a column of ones, named ``const`` in a frame.

    Parameters
    ----------
    data : array, series or frame
    prepend : bool
        Put the ones first, or else last.
    has_constant : {"skip", "add", "raise"}
        What to do if a column is already a nonzero constant. Dask data are not searched for one.
    """
    check_choice("has_constant", has_constant, ("skip", "add", "raise"))
    if is_dask(data):
        return _add_lazy_constant(data, prepend)
    frame = as_pandas(data)
    if frame is None:
        array = _as_array(data, "data")
        if array.ndim not in (1, 2):
            raise DataError(f"data must have one or two dimensions, but has shape {array.shape}")
        data = array[:, None] if array.ndim == 1 else array
        columns = list(enumerate(data.T))
    else:
        data = data.to_frame() if frame.ndim == 1 else data
        columns = list((frame.to_frame() if frame.ndim == 1 else frame).items())
    for name, column in columns if has_constant != "add" else ():
        x = _numbers(column)
        if x is not None and len(x) and x[0] == x[-1] != 0 and (x == x[0]).all():
            if has_constant == "raise":
                raise DataError(f"column {name!r} is already constant")
            return data
    if frame is None:
        ones = np.ones((len(data), 1), np.result_type(data.dtype, np.float32))
        return np.hstack([ones, data] if prepend else [data, ones])
    if is_pandas(data):
        data = data.copy(deep=False)
        data.insert(0 if prepend else data.shape[1], "const", 1.0, allow_duplicates=True)
        return data
    import narwhals as nw

    ones_first = [nw.lit(1.0).alias("const"), nw.all()]
    return nw.from_native(data).select(ones_first if prepend else ones_first[::-1]).to_native()
