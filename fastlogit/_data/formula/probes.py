"""Whether a piece of code gives each row a value that depends on that row alone.

That is told by its behaviour on a few rows: taken apart, put in another order, or joined by others,
they must keep their values.
"""

import ast
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from fastlogit._data.columns import NUMERIC_KINDS
from fastlogit._data.convert import as_pandas
from fastlogit._data.frames import has_values, plain_column
from fastlogit._util.types import Array

from .coding import unwrap
from .expressions import Evaluator, State, value_names

if TYPE_CHECKING:
    import pandas as pd

_SPREAD_ROWS = 150  # of a probe, taken evenly from the data
_FIRST_ROWS = 20  # neighbours, which may share a group
_MISSING_ROWS = 3  # for each column
# A trial repeats rows until it has about this many, so that long lags and large groups show.
_LONG_TRIAL = 4000
_DISTINCT_VALUES = 20  # of a result that is not real numbers, for which a row each is tried
_TOLERANCE = 1e-9  # a vectorised function may round the same number in two ways

Rows = Mapping[str, "pd.Series"]


def _telling_positions(frame: "pd.DataFrame") -> Array:
    count = len(frame)
    positions = [np.arange(min(count, _FIRST_ROWS)), np.arange(0, count, count // _SPREAD_ROWS + 1)]
    for _, column in frame.items():
        is_missing = column.isna().to_numpy()
        positions.append(np.flatnonzero(is_missing)[:_MISSING_ROWS])
        if column.dtype.kind in NUMERIC_KINDS and not is_missing.all():
            positions.append(np.array([column.argmin(), column.argmax()]))
    return np.unique(np.concatenate(positions))


def probe_rows(frame: "pd.DataFrame") -> "pd.DataFrame":
    """Return a few rows, among them each column's extremes and some of its missing values."""
    return frame.iloc[_telling_positions(frame)]


def with_gap(probe: "pd.DataFrame") -> "pd.DataFrame":
    """Add a row of missing values in the middle, on which such methods as ffill show themselves."""
    count = len(probe)
    middle = count // 2
    longer = probe.iloc[np.r_[: middle + 1, middle:count]].copy()
    for position, dtype in enumerate(longer.dtypes):
        if dtype.kind in "fO":
            longer.iloc[middle + 1, position] = np.nan
    return longer


def as_table(values: Any, count: int) -> Array | None:
    """Return some values as a matrix with a row for each of `count` rows, if they form one."""
    import pandas as pd

    values = unwrap(values)
    if isinstance(values, dict):  # as a spline's columns are
        values = [column for key, column in values.items() if not str(key).startswith("__")]
        if not values or any(np.shape(column) != (count,) for column in values):
            return None
        return np.column_stack(values)
    if hasattr(values, "shape") and (converted := as_pandas(values)) is not None:
        values = converted
    containers = (
        np.ndarray,
        list,
        pd.Series,
        pd.DataFrame,
        pd.Index,
        pd.api.extensions.ExtensionArray,
    )
    if not isinstance(values, containers) or getattr(values, "ndim", 1) not in (1, 2):
        return None
    if len(values) != count or (
        isinstance(values, list) and not all(map(pd.api.types.is_scalar, values))
    ):
        return None
    table = np.asarray(values)
    return table[:, None] if table.ndim == 1 else table


def _is_all_missing(values: Any) -> bool:
    import pandas as pd

    missing = pd.isna(unwrap(values))
    return bool(np.size(missing) and np.all(np.asarray(missing)))


def evaluate_on_most(
    evaluate: Evaluator, tree: ast.AST, frame: "pd.DataFrame", state: State
) -> tuple[Any, Array]:
    """Return a value from all rows; or from the complete ones, if missing values spoil it.

    The mask of the rows comes second.
    """
    names = [name for name in value_names(tree) if name in frame]
    complete = has_values(frame, names)
    if not complete.all():
        try:
            learnt: State = {}
            value = evaluate(tree, {name: plain_column(frame[name]) for name in names}, learnt)
            if not learnt and not _is_all_missing(value):
                return value, np.ones(len(frame), bool)
        except Exception:  # the same failure on the complete rows is raised below
            pass
        frame = frame.loc[complete, names]
    return evaluate(tree, {name: plain_column(frame[name]) for name in names}, state), complete


def _agree(found: Array | None, expected: Array) -> bool:
    import pandas as pd

    if found is None or found.shape[1] != expected.shape[1]:
        return False
    found = found[: len(expected)]
    is_missing = pd.isna(expected)
    if (pd.isna(found) != is_missing).any():
        return False
    found = found[~is_missing]
    expected = expected[~is_missing]
    if found.dtype.kind == "f" and expected.dtype.kind == "f":
        size = np.abs(expected[np.isfinite(expected)]).max(initial=0)
        return bool(np.isclose(found, expected, _TOLERANCE, size * _TOLERANCE**2).all())
    return found.tolist() == expected.tolist()


def _take(rows: Rows, positions: Array, other_positions: Mapping[str, Array] = {}) -> Rows:
    return {
        name: column.iloc[other_positions.get(name, positions)].reset_index(drop=True)
        for name, column in rows.items()
    }


def _hard_trials(rows: Rows, expected: Array) -> Iterator[tuple[Array, Rows, int]]:
    """Yield some positions, a table that starts with those rows, and its length.

    A function of single rows may still fail on these, which are very short, repetitive or made up.
    """
    every = np.arange(len(expected))
    # Rows with like values, left to themselves, have another mean, median and range.
    first = expected[:, 0]
    order = np.argsort(first if first.dtype.kind in NUMERIC_KINDS else first.astype(str))
    order = order[first[order] == first[order]] if first.dtype.kind == "f" else order
    # Each end also comes before the other, as np.vectorize takes its type from the first row.
    extremes = np.r_[order[:1], order[-2:]]
    for ends in (order[:2], order[-2:], extremes, extremes[::-1]):
        yield ends, _take(rows, ends), len(ends)
    for repeated in (every, np.r_[order[:2], order[-2:]]):
        if len(repeated):
            positions = np.tile(repeated, _LONG_TRIAL // len(repeated) + 1)
            yield positions, _take(rows, positions), len(positions)
    # Every row gets a twin that differs in one column, and so joins its group in the others.
    for name in rows:
        twins = _take(rows, np.r_[every, every], {name: np.r_[every, np.roll(every, 1)]})
        yield every, twins, 2 * len(every)


def is_row_wise(evaluate: Evaluator, tree: ast.AST, probe: "pd.DataFrame") -> bool:
    """Tell whether a tree gives each row of a probe a value that no other row changes."""
    state: State = {}
    try:
        value, used = evaluate_on_most(evaluate, tree, probe, state)
    except Exception:
        return False
    expected = as_table(value, int(used.sum()))
    if expected is None:
        return False
    rows = {name: plain_column(probe[name][used]) for name in value_names(tree) if name in probe}
    if not rows or not len(expected):
        return bool(rows)

    # Every second row, backwards; then the others.
    for half in (np.arange(len(expected))[::-2], np.arange(len(expected))[-2::-2]):
        try:
            found = evaluate(tree, _take(rows, half), state) if len(half) else expected[half]
        except Exception:
            return False
        if not _agree(as_table(found, len(half)), expected[half]):
            return False
    for positions, trial, count in _hard_trials(rows, expected):
        try:
            found = as_table(evaluate(tree, trial, state), count)
        except Exception:
            continue
        if found is not None and not _agree(found, expected[positions]):
            return False
    return True


def keeps_its_values(evaluate: Evaluator, tree: ast.AST, frame: "pd.DataFrame") -> bool:
    """Tell whether a few rows, left to themselves, have the values that they have among all.

    This finds what only the whole data show, such as a cut at the 99.9th percentile.
    """
    import pandas as pd

    state: State = {}
    try:
        value, used = evaluate_on_most(evaluate, tree, frame, state)
    except Exception:  # the factor's own evaluation reports that, if a fitted row is the cause
        return True
    expected = as_table(value, int(used.sum()))
    if expected is None:
        return False
    inputs = frame[[name for name in value_names(tree) if name in frame]]
    inputs = inputs if used.all() else inputs[used]
    result = pd.DataFrame(expected[:, :1])
    positions = np.union1d(_telling_positions(inputs), _telling_positions(result))
    if expected.dtype.kind not in NUMERIC_KINDS:
        positions = np.union1d(positions, result.drop_duplicates().index[:_DISTINCT_VALUES])
    rows = {name: plain_column(column) for name, column in inputs.iloc[positions].items()}
    try:
        found = evaluate(tree, _take(rows, np.arange(len(positions))), state)
    except Exception:
        return True
    return _agree(as_table(found, len(positions)), expected[positions])
