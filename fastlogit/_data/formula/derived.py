"""Columns that a formula computes from other rows, such as ``lag(x)``, named by their code."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from fastlogit._data.convert import as_pandas, is_pandas, typed_series
from fastlogit._data.frames import column_names, on_all_rows, plain_column, read_frame
from fastlogit._util.errors import DataError
from fastlogit._util.types import Array, Data

from .expressions import Evaluator, tree_of, value_names
from .probes import evaluate_on_most

if TYPE_CHECKING:
    import pandas as pd


def derive(code: str, values: Any, used: Array, index: "pd.Index") -> "pd.Series":
    """Return the values of the `used` rows as a column of all, numbered from 0.

    A series is matched by its labels, as it would be if it were assigned to the user's frame.
    """
    import pandas as pd

    labels = index[used]
    if is_pandas(values) and not values.index.equals(labels):
        if not (values.index.is_unique and labels.isin(values.index).all()):
            raise DataError(
                f"{code} in the formula and the data have different pandas indexes. Make it a "
                "column of the data."
            )
        values = values.reindex(labels)
    series = as_pandas(values)
    column = typed_series(pd.Series(values) if series is None else series)
    return on_all_rows(column.rename(code), used)


def digest(code: str, column: "pd.Series", frame: "pd.DataFrame") -> str:
    """Return a fingerprint of a derived column and of what it was computed from, in their order."""
    from hashlib import sha256

    from pandas.util import hash_pandas_object

    sources = [frame[name] for name in value_names(tree_of(code)) if name in frame]
    fingerprint = sha256()
    for series in [column, *sources]:
        fingerprint.update(hash_pandas_object(plain_column(series), index=False).to_numpy())
    return fingerprint.hexdigest()


def derive_again(code: str, fitted: str, data: Data, context: Mapping[str, Any]) -> "pd.Series":
    """Return a derived column for new data, if they hold the very rows that gave it its digest.

    Other rows would get values that depend on which of them were passed together.
    """
    tree = tree_of(code)
    names = [name for name in value_names(tree) if name in column_names(data)]
    columns, index = read_frame(data, names)
    frame = columns.to_pandas(names, index)
    try:
        values, used = evaluate_on_most(Evaluator(names, context), tree, frame, {})
        column = derive(code, values, used, frame.index)
    except Exception:
        column = None
    if column is None or not names or digest(code, column, frame) != fitted:
        raise DataError(
            f"{code} in the formula reads other rows, so new data do not determine it. Give them "
            f"a column named {code!r}, or compute it beforehand and fit with that column."
        )
    return column
