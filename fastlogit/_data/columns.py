"""Users' arrays, series and frames as NumPy columns, copied only where their type demands it."""

from functools import lru_cache
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from fastlogit._core import SparseColumns
from fastlogit._util.errors import DataError
from fastlogit._util.types import Array, Data, Labelled

from .convert import as_pandas, from_numpy, is_pandas, typed_series
from .sparse import MISSING, Block, is_sparse_matrix, read_sparse, with_factor_apart

if TYPE_CHECKING:
    import pandas as pd

    from .formula.terms import Terms

MAX_COLUMNS = 5000  # their Hessian is dense, and at this width it takes 200 MB
# The largest factor's block of the Hessian is diagonal, so its dummies come on top of those.
# What bounds them is `cov_params`, which at this number takes 1.8 GB.
MAX_LEVELS = 15_000
ABSORB_ADVICE = "The effects of so many groups should be absorbed, as in y ~ x | group."
MAX_PARAMETERS = 10_000
# NumPy's `dtype.kind` for floats, signed and unsigned integers, and booleans.
NUMERIC_KINDS = "fiub"
_TEXT_OR_OBJECT_KINDS = "OUST"
_TIME_OR_COMPLEX_KINDS = "mMc"
# What pandas' `infer_dtype` calls an array of objects that are all numbers.
_NUMERIC_OBJECTS = ("floating", "integer", "mixed-integer-float", "boolean", "decimal", "empty")
_KERNEL_FLOAT_BYTES = (4, 8)  # the kernels read float32 and float64, and no other floats


class Columns(NamedTuple):
    """One argument's values. A 0-d array among `arrays` is a constant column."""

    arrays: list[Any]  # of the type `Block`; a vector has one, which is an array
    rows: int
    width: int
    names: list[Any] | None = None
    row_labels: "pd.Index | None" = None
    levels: Any = None  # what a vector's codes stand for: a list, or for ids a pandas index
    terms: "Terms | None" = None  # the formula terms that made these columns
    declared: "np.dtype[Any] | None" = None  # a vector's own type, if its array may have another


def numbers_of(values: Any) -> Array | None:
    """Return an array that the kernels can read, or None if the values are not numbers."""
    if type(values) is not np.ndarray and is_pandas(values):
        values = typed_series(values)
        if isinstance(values.dtype, np.dtype):
            values = values.to_numpy()
        elif values.dtype.kind in NUMERIC_KINDS:
            return values.to_numpy(dtype=float, na_value=np.nan)
        else:
            return None
    kind = values.dtype.kind
    if kind == "O":
        import pandas as pd

        if pd.api.types.infer_dtype(values.ravel()) not in _NUMERIC_OBJECTS:
            return None
        return np.where(pd.isna(values), np.nan, values).astype(float)
    if kind not in NUMERIC_KINDS:
        return None
    if kind == "f" and values.itemsize not in _KERNEL_FLOAT_BYTES:
        return values.astype(float)
    if kind == "b" or not values.dtype.isnative:
        return from_numpy(values)
    return values if values.flags.aligned else values.copy()


def as_array(values: Data, role: str) -> Array:
    """Convert to a plain NumPy array of any type. Masked values become NaN."""
    if type(values) is np.ndarray:
        return values
    if hasattr(values, "toarray"):
        raise DataError(f"{role} is sparse, but must be dense here, as {role}.toarray() is")
    if hasattr(values, "mask") and isinstance(values, np.ma.MaskedArray):
        return np.ma.filled(values.astype(float), np.nan)
    try:
        array = np.asarray(values)
    except ValueError as error:
        raise DataError(f"{role} is not a rectangular array: {error}") from None
    # NumPy would turn a missing value among strings into the string "nan".
    is_text = array.dtype.kind == "U" and isinstance(values, list | tuple)
    return np.asarray(values, dtype=object) if is_text else array


def _not_numeric(description: str, values: Data) -> DataError:
    """Return the error for values that should have been numbers."""
    if values.dtype.name == "category":
        contents = "categories"
    elif values.dtype.kind in _TEXT_OR_OBJECT_KINDS:
        contents = "text or mixed values"
    else:
        contents = f"{values.dtype} values"
    return DataError(
        f"{description} holds {contents}, not real numbers. Convert it, or use C() in a formula."
    )


def as_numbers(values: Data, role: str) -> Array:
    """Return an array of any shape that the kernels can read."""
    array = as_array(values, role)
    numbers = numbers_of(array)
    if numbers is None:
        raise _not_numeric(role, array)
    return numbers


def read_matrix(values: Data, role: str) -> Columns:
    """Read a block of regressors; a vector is one column."""
    if isinstance(values, Columns):
        return values
    # The usual case comes first, because small fits would notice the checks below.
    if (
        type(values) is np.ndarray
        and values.ndim == 2
        and (numbers := numbers_of(values)) is not None
    ):
        return Columns([numbers], *numbers.shape)
    if is_sparse_matrix(values):
        sparse = read_sparse(values, role)
        return Columns(with_factor_apart(sparse), sparse.rows, sparse.count)
    frame = as_pandas(values)
    if frame is not None:
        row_labels = frame.index if is_pandas(values) else None
        return _read_frame_columns(series_to_frame(frame), role, row_labels)
    array = as_array(values, role)
    if array.ndim not in (1, 2):
        raise DataError(f"{role} must have one or two dimensions, but has shape {array.shape}")
    if array.ndim == 1:
        array = array[:, None]
    numbers = numbers_of(array)
    if numbers is None:
        first_bad = next((j for j, column in enumerate(array.T) if numbers_of(column) is None), 0)
        raise _not_numeric(f"column {first_bad} of {role}", array)
    rows, width = numbers.shape
    return Columns([numbers], rows, width)


def series_to_frame(values: Data) -> Data:
    """Turn a series into a frame of one column, and leave a frame as it is."""
    return values.to_frame() if values.ndim == 1 else values


def _read_frame_columns(frame: "pd.DataFrame", role: str, row_labels: "pd.Index | None") -> Columns:
    """Read each column of a frame as an array of its own, so that none is copied."""
    arrays = []
    for name, column in frame.items():
        numbers = numbers_of(column)
        if numbers is None:
            raise _not_numeric(f"column {name!r} of {role}", column)
        arrays.append(numbers)
    return Columns(arrays, len(frame), len(arrays), list(frame.columns), row_labels)


def read_vector(values: Data, role: str, may_be_labels: bool = False) -> Columns:
    """Read one value for each row. Labels become codes into sorted levels."""
    if isinstance(values, Columns):
        return values
    # The usual case comes first, because small fits would notice the checks below.
    if type(values) is np.ndarray and values.ndim == 1:
        numbers = numbers_of(values)
        if numbers is not None:
            return Columns([numbers], len(numbers), 1, declared=values.dtype)

    vector = as_vector(values, role)
    names = None
    if is_pandas(vector):
        names = [role if vector.name is None else vector.name]
    row_labels = vector.index if is_pandas(values) else None

    # pandas' own types for categories and text have the kind "O" too, and are always labels.
    has_label_type = vector.dtype.kind == "O" and vector.dtype != object
    numbers = None if has_label_type else numbers_of(vector)
    if numbers is not None:
        declared = None
        if vector.dtype.kind in NUMERIC_KINDS:
            declared = getattr(vector.dtype, "numpy_dtype", vector.dtype)
        return Columns([numbers], len(numbers), 1, names, row_labels, declared=declared)
    if not may_be_labels or vector.dtype.kind in _TIME_OR_COMPLEX_KINDS:
        raise _not_numeric(role if names is None else f"{role} ({names[0]!r})", vector)
    import pandas as pd

    coded = pd.Categorical(vector)
    codes = np.where(coded.codes < 0, np.float32("nan"), coded.codes)
    return Columns([codes], len(codes), 1, names, row_labels, coded.categories.tolist())


def as_vector(values: Data, role: str) -> Any:
    """Convert to a series, a categorical or an array of one dimension."""
    vector = as_pandas(values)
    if vector is None:
        is_categorical = getattr(getattr(values, "dtype", None), "name", "") == "category"
        vector = values if is_categorical else as_array(values, role)
    if vector.ndim == 2 and vector.shape[1] == 1:
        vector = vector.iloc[:, 0] if is_pandas(vector) else vector[:, 0]
    if vector.ndim != 1:
        raise DataError(f"{role} must hold one value for each row, but has shape {vector.shape}")
    return typed_series(vector) if is_pandas(vector) else vector


def with_constant(columns: Columns) -> Columns:
    """Put a constant before some regressors."""
    return columns._replace(
        arrays=[np.ones(()), *columns.arrays],
        width=columns.width + 1,
        names=None if columns.names is None else ["const", *columns.names],
    )


def with_dummies(values: Data, role: str) -> Data:
    """Read each categorical column of a pandas object as dummies named column.level."""
    if not is_pandas(values):
        return values
    frame = series_to_frame(values)
    if not any(dtype.name == "category" for dtype in frame.dtypes):
        return values
    counts = [
        len(dtype.categories) - 1 if dtype.name == "category" else 1 for dtype in frame.dtypes
    ]
    check_column_count(sum(counts), f"Is {frame.columns[np.argmax(counts)]!r} an id?")
    blocks: list[Block] = []
    names = []
    for name, column in frame.items():
        if column.dtype.name == "category":
            codes = column.cat.codes.to_numpy(np.int32)
            levels = column.cat.categories[1:]
            blocks.append(SparseColumns(len(levels), np.where(codes < 0, MISSING, codes - 1)))
            names += [f"{name}.{level}" for level in levels]
        else:
            blocks += read_matrix(column, role).arrays
            names.append(name)
    return Columns(blocks, len(frame), len(names), names, frame.index)


def check_column_count(count: int, question: str, dummies: int = 0) -> None:
    """Refuse more columns than a model may have, beside the `dummies` of its largest factor.

    `question` suggests the cause.
    """
    if count - min(dummies, MAX_LEVELS) > MAX_COLUMNS:
        beside = f" beside {MAX_LEVELS} dummies of one factor" if dummies else ""
        raise DataError(
            f"there are {count} columns, and the limit is {MAX_COLUMNS}{beside}. {question}"
        )


def check_dense_algebra(width: int, estimator: str) -> None:
    """Refuse a large factor for an estimator that works on whole matrices of all the columns."""
    check_column_count(width, f"For {estimator} every dummy counts. {ABSORB_ADVICE}")


def check_parameter_count(classes: int, width: int) -> None:
    """Refuse an equation for all classes but one if the Hessian could not hold them."""
    count = (classes - 1) * width
    if count > MAX_PARAMETERS:
        raise DataError(
            f"{classes} classes and {width} columns make {count} parameters, and the limit "
            f"is {MAX_PARAMETERS}"
        )


def check_alignment(arguments: dict[str, Columns]) -> tuple[int, "pd.Index | None"]:
    """Return the length and the pandas index that some arguments share. Raise if they differ."""
    first_role = next(iter(arguments))
    rows = arguments[first_role].rows
    index = None
    index_role = None
    for role, columns in arguments.items():
        if columns.rows != rows:
            raise DataError(
                f"the lengths differ: {first_role} has {rows} rows, but {role} has {columns.rows}"
            )
        if columns.row_labels is None:
            continue
        if index is None:
            index = columns.row_labels
            index_role = role
        elif not index.equals(columns.row_labels):
            raise DataError(
                f"{index_role} and {role} have different pandas indexes. Align them, or pass "
                "arrays to match rows by position."
            )
    return rows, index


@lru_cache(maxsize=16)
def _index_of(names: tuple[str, ...]) -> "pd.Index":
    """Return an index of text, which takes longer to make than a small fit."""
    import pandas as pd

    return pd.Index(list(names))


def label(values: Array, index: Any, columns: Any = None) -> Labelled:
    """Label a vector as a pandas series, or a matrix as a frame."""
    import pandas as pd

    if type(index) is list and all(type(name) is str for name in index):
        index = _index_of(tuple(index)).view()  # a view, so that each result can be named alone
    if values.ndim == 1:
        return pd.Series(values, index=index)
    return pd.DataFrame(values, index=index, columns=columns)
