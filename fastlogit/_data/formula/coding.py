"""From the values of one factor to its columns: dummies as codes, and the rest by formulaic."""

import inspect
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from fastlogit._data.columns import NUMERIC_KINDS
from fastlogit._data.convert import factorise, typed_series
from fastlogit._data.sparse import MISSING, NO_ENTRY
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
INTERCEPT = [("1", "literal")]
Levels = Mapping[str, list[Any]]  # of each categorical factor, by its expression


class Categories(NamedTuple):
    """The values of a categorical factor."""

    codes: Array  # positions in `distinct`, or -1 for a missing value
    distinct: "pd.Series"
    marks: Any  # formulaic's metadata, which holds any contrasts; or None


class Coded(NamedTuple):
    """A factor's columns: dense ones, or the dummy that is 1 in each row."""

    names: list[str]
    columns: Sequence[Array] = ()
    slots: Array | None = None  # positions in `names`; or NO_ENTRY, or MISSING


def unwrap(values: Any) -> Any:
    """Take values out of formulaic's proxies."""
    return getattr(values, "__wrapped__", values)


def _marks_of(wrapped: Any) -> Any:
    if isinstance(wrapped, Categories):
        return wrapped.marks
    return getattr(wrapped, "__formulaic_metadata__", None)


def _like(wrapped: Any, values: Any) -> Any:
    """Give values the marks of some others: their contrasts, or the names of their columns."""
    from formulaic.materializers.types import FactorValues

    metadata = _marks_of(wrapped)
    return values if metadata is None else FactorValues(values, metadata=metadata)


def spans_intercept(wrapped: Any) -> bool:
    """Tell whether a factor's columns add up to a constant, so that one may have to go."""
    marks = _marks_of(wrapped)
    if marks is None or marks.kind.value == "unknown":
        return isinstance(wrapped, Categories)
    return bool(marks.spans_intercept)


def is_marked_categorical(wrapped: Any) -> bool:
    """Return whether formulaic has marked some values as categorical, as C() does."""
    metadata = _marks_of(wrapped)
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


def as_categories(wrapped: Any) -> Categories:
    """Find a categorical factor's distinct values. Nothing later reads the values themselves."""
    import pandas as pd

    codes, distinct = factorise(as_series(wrapped), in_any_order=True)
    return Categories(codes, pd.Series(distinct, dtype=distinct.dtype), _marks_of(wrapped))


def width_of(wrapped: Any) -> int:
    """Return the number of columns of a numeric factor."""
    values = unwrap(wrapped)
    if isinstance(values, dict):
        return len(values)
    return 1 if np.ndim(values) == 1 else np.shape(values)[1]


def without_rows(wrapped: Any) -> Any:
    """Return a factor's columns with none of their rows."""
    if isinstance(wrapped, Categories):
        return wrapped._replace(codes=wrapped.codes[:0], distinct=wrapped.distinct[:0])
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


def _level_positions(distinct: Any, levels: list[Any]) -> tuple[list[int], list[Any]]:
    """Return each distinct value's position among some levels, and the values not there.

    Those are numbered as if they followed the levels.
    """
    values = distinct.tolist()
    known = set(levels)
    unseen = [level for level in values if level not in known]
    place = {level: position for position, level in enumerate(levels + unseen)}
    return [place[level] for level in values], unseen


def level_codes(column: "pd.Series", levels: list[Any]) -> tuple[Array, list[Any]]:
    """Return the same for each value of a column, with -1 for one that is missing."""
    codes, distinct, _ = as_categories(column)
    positions, unseen = _level_positions(distinct, levels)
    return np.array([*positions, -1])[codes], unseen


def _arguments_of_c(factor: Categories) -> Mapping[str, Any] | None:
    """Return the `contrasts` and `levels` that were given to C(); None for any other coding."""
    encoder = getattr(factor.marks, "encoder", None)
    if encoder is None:
        return {"contrasts": None, "levels": None}
    if encoder.__qualname__ != "C.<locals>.encoder":
        return None
    # formulaic keeps them nowhere else.
    return inspect.getclosurevars(encoder).nonlocals


def treatment_contrasts(factor: Any) -> Any:
    """Return a factor's contrasts if they give plain dummies, else None."""
    from formulaic.transforms.contrasts import SASContrasts, TreatmentContrasts

    arguments = _arguments_of_c(factor) if isinstance(factor, Categories) else None
    if arguments is None:
        return None
    contrasts = arguments["contrasts"]
    if contrasts is None:
        return TreatmentContrasts()
    if contrasts is TreatmentContrasts or contrasts is SASContrasts:
        return contrasts()
    return contrasts if type(contrasts) in (TreatmentContrasts, SASContrasts) else None


def chosen_levels(factor: Categories, found: list[Any]) -> list[Any]:
    """Return the levels in C(x, levels=...), or else those that were found in the data."""
    import pandas as pd

    given = (_arguments_of_c(factor) or {}).get("levels")
    try:
        return found if given is None else list(pd.CategoricalDtype(given).categories)
    except (TypeError, ValueError) as error:
        raise _not_built(error) from error


def _not_built(error: Exception) -> DataError:
    return DataError(f"the formula's columns could not be built: {error}")


def by_formulaic(terms: Sequence[Term], values: Mapping[str, Any], rows: int) -> tuple[Array, Any]:
    """Return formulaic's matrix of some terms, and its record of their columns."""
    import pandas as pd
    from formulaic import ModelSpec, SimpleFormula
    from formulaic.parser import types

    def factor(expression: str, method: str) -> Any:
        return types.Factor(expression, eval_method="literal" if method == "literal" else "lookup")

    formula = SimpleFormula(
        [types.Term([factor(*each) for each in term]) for term in terms], _ordering="none"
    )
    spec = ModelSpec(formula, na_action="ignore", output="numpy")
    try:
        with np.errstate(invalid="ignore"):
            built = spec.get_model_matrix(pd.DataFrame(index=pd.RangeIndex(rows)), context=values)
        return np.asarray(unwrap(built), dtype=float), built.model_spec
    except Exception as error:
        raise _not_built(error) from error


def _dense_columns(
    expression: str, values: Any, is_reduced: bool, rows: int
) -> tuple[list[str], Array]:
    """Return one factor's names and columns. Only after an intercept does it lose one."""
    terms = [[(expression, "lookup")]]
    if is_reduced:
        terms.insert(0, INTERCEPT)
    matrix, spec = by_formulaic(terms, {expression: values}, rows)
    return list(spec.structure[-1].columns), matrix[:, len(terms) - 1 :]


def _code_categories(
    expression: str, factor: Categories, levels: list[Any], is_reduced: bool
) -> Coded:
    import pandas as pd

    positions, unseen = _level_positions(factor.distinct, levels)
    if unseen:
        raise DataError(
            f"{expression} has the level {listing(unseen)}, which is not among the "
            f"model's levels, {listing(levels)}"
        )
    contrasts = treatment_contrasts(factor)
    if contrasts is None:
        each_level = pd.Series(pd.Categorical.from_codes(range(len(levels)), levels))
        names, rows = _dense_columns(expression, _like(factor, each_level), is_reduced, len(levels))
        by_code = np.vstack([rows[positions], np.full(len(names), np.nan)])
        return Coded(names, [column[factor.codes] for column in by_code.T])

    try:
        shown = contrasts.get_coding_column_names(levels, is_reduced)
    except ValueError as error:
        raise _not_built(error) from error
    slot_of = {level: slot for slot, level in enumerate(shown)}
    slots = [slot_of.get(levels[position], NO_ENTRY) for position in positions]
    prefix = "T." if is_reduced else ""
    names = [f"{expression}[{prefix}{level}]" for level in shown]
    return Coded(names, slots=np.array([*slots, MISSING], np.int32).take(factor.codes))


def code_factor(expression: str, values: Any, levels: Levels, is_reduced: bool, rows: int) -> Coded:
    """Return a factor's columns; if it `is_reduced`, without the one that a constant makes idle."""
    if isinstance(values, Categories):
        return _code_categories(expression, values, levels[expression], is_reduced)
    numbers = _numbers(expression, values)
    if is_one_column(numbers) and getattr(_marks_of(numbers), "encoder", None) is None:
        return Coded([expression], [unwrap(numbers)])
    names, matrix = _dense_columns(expression, numbers, is_reduced, rows)
    return Coded(names, list(matrix.T))
