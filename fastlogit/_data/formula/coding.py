"""From the values of factors to the columns of terms. formulaic chooses contrasts and names."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from fastlogit._data.columns import NUMERIC_KINDS
from fastlogit._data.convert import typed_series
from fastlogit._util.errors import DataError, listing
from fastlogit._util.types import Array

if TYPE_CHECKING:
    import pandas as pd

# A factor is the pair (expression, method), in a plain tuple because saved files hold it so.
# The method is how it is evaluated: "lookup" for a column's name, "python" for code, and
# "literal" for a number.
Factor = tuple[str, str]
# A term is a product of factors: `a:b` has two.
Term = list[Factor]
Levels = Mapping[str, list[Any]]  # of each categorical factor, by its expression


def unwrap(values: Any) -> Any:
    """Take values out of formulaic's proxies."""
    return getattr(values, "__wrapped__", values)


def _like(wrapped: Any, values: Any) -> Any:
    """Give values the marks of some others: their contrasts, or the names of their columns."""
    from formulaic.materializers.types import FactorValues

    metadata = getattr(wrapped, "__formulaic_metadata__", None)
    return values if metadata is None else FactorValues(values, metadata=metadata)


def is_marked_categorical(wrapped: Any) -> bool:
    """Return whether formulaic has marked some values as categorical, as C() does."""
    metadata = getattr(wrapped, "__formulaic_metadata__", None)
    return metadata is not None and metadata.kind.value == "categorical"


def as_series(wrapped: Any) -> "pd.Series":
    """Return a factor's only column as a series, without reading objects as text or as dates."""
    import pandas as pd

    values = unwrap(wrapped)
    is_objects = getattr(values, "dtype", None) == np.dtype(object)
    return typed_series(pd.Series(values, dtype=object if is_objects else None, copy=False))


def is_one_column(wrapped: Any) -> bool:
    """Tell one column from a matrix, or from a mapping of columns."""
    return not isinstance(unwrap(wrapped), dict) and np.ndim(unwrap(wrapped)) == 1


def is_categorical(wrapped: Any) -> bool:
    """Tell whether a factor is coded by its levels."""
    if is_marked_categorical(wrapped):
        return True
    return is_one_column(wrapped) and as_series(wrapped).dtype.kind in "OU"


def width_of(wrapped: Any) -> int:
    """Return the number of columns of a numeric factor."""
    values = unwrap(wrapped)
    if isinstance(values, dict):
        return len(values)
    return 1 if np.ndim(values) == 1 else np.shape(values)[1]


def without_rows(wrapped: Any) -> Any:
    """Return a factor's columns with none of their rows."""
    values = unwrap(wrapped)
    if isinstance(values, dict):
        return _like(wrapped, {key: column[:0] for key, column in values.items()})
    return _like(wrapped, getattr(values, "iloc", values)[:0])


def _numbers(expression: str, wrapped: Any) -> Any:
    if not is_one_column(wrapped):
        return wrapped
    series = as_series(wrapped)
    if series.dtype.kind in NUMERIC_KINDS:
        return _like(wrapped, series.to_numpy(float, na_value=np.nan))
    if series.dtype.kind not in "OU":
        raise DataError(f"{expression} holds {series.dtype} values, not real numbers or categories")
    try:  # a row of new data, or a column that is all missing, may hold its numbers as objects
        if not any(isinstance(value, str) for value in series):
            return series.to_numpy(float, na_value=np.nan)
    except (TypeError, ValueError):
        pass
    raise DataError(f"{expression} holds text or categories here, but the model has it as numbers")


def level_codes(column: "pd.Series", levels: list[Any]) -> tuple[Array, list[Any]]:
    """Return each value's position among some levels, or -1 if missing; and the values not there.

    Those are numbered as if they followed the levels.
    """
    import pandas as pd

    codes, distinct = pd.factorize(column)
    known = set(levels)
    unseen = [level for level in distinct if level not in known]
    place = {level: position for position, level in enumerate(levels + unseen)}
    return np.array([place[level] for level in distinct] + [-1])[codes], unseen


def _categories(expression: str, wrapped: Any, levels: list[Any]) -> tuple[Any, Array]:
    """Return a factor's values as a categorical of its levels, and the mask of those missing."""
    import pandas as pd

    codes, unseen = level_codes(as_series(wrapped), levels)
    if len(codes) == 0:  # C(x, levels=...) may yet replace the levels
        return _like(wrapped, pd.Series([], dtype=object)), codes < 0
    if unseen:
        raise DataError(
            f"{expression} has the level {listing(unseen)}, which is not among the "
            f"model's levels, {listing(levels)}"
        )
    # A missing value, whose code is -1, takes the first level here; its row becomes NaN later.
    positions = np.maximum(codes, 0)
    return _like(wrapped, pd.Series(pd.Categorical.from_codes(positions, levels))), codes < 0


def model_matrix(
    terms: Sequence[Term], values: Mapping[str, Any], levels: Levels, rows: int
) -> tuple[Array, Any]:
    """Return the columns of some terms, and formulaic's record of their names and levels."""
    import pandas as pd
    from formulaic import ModelSpec, SimpleFormula
    from formulaic.parser import types

    ready = {}
    lacks_level = np.zeros(rows, bool)
    for expression, wrapped in values.items():
        if expression in levels:
            ready[expression], is_missing = _categories(expression, wrapped, levels[expression])
            lacks_level |= is_missing
        else:
            ready[expression] = _numbers(expression, wrapped)

    def factor(expression: str, method: str) -> Any:
        return types.Factor(expression, eval_method="literal" if method == "literal" else "lookup")

    spec = ModelSpec(
        SimpleFormula(
            [types.Term([factor(*each) for each in term]) for term in terms], _ordering="none"
        ),
        na_action="ignore",
        output="numpy",
        encoder_state={
            expression: (types.Factor.Kind.CATEGORICAL, {"categories": categories})
            for expression, categories in levels.items()
        },
    )
    try:
        with np.errstate(invalid="ignore"):
            built = spec.get_model_matrix(pd.DataFrame(index=pd.RangeIndex(rows)), context=ready)
        matrix = np.asarray(unwrap(built), dtype=float)
    except Exception as error:
        raise DataError(f"the formula's columns could not be built: {error}") from error
    matrix[lacks_level] = np.nan
    return matrix, built.model_spec
