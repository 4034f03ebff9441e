"""The quick way from an Arrow batch to a table, for formulas that only name numeric columns."""

import sys
from collections.abc import Mapping
from typing import Any

import numpy as np

from fastlogit._data.formula.coding import INTERCEPT
from fastlogit._data.formula.terms import Terms
from fastlogit._data.frames import read_frame
from fastlogit._util.types import Array

# For each role, each of its columns' name in the data, or its constant value.
PlainColumns = dict[str, list[str | float]]


def plain_columns(
    arguments: Mapping[str, Terms | float | None], designs: list[str], implied_constant: bool
) -> PlainColumns | None:
    """Return where each column comes from, if none has to be computed."""
    if "lower" in arguments:  # limits may have to be rounded as the outcome is
        return None
    columns: PlainColumns = {}
    for role, argument in arguments.items():
        if isinstance(argument, float):
            columns[role] = [argument]
            continue
        if argument is None or argument.has_code:
            return None
        is_built = argument.built_factors if role in designs else len(argument.factors) > 1
        if is_built:
            return None
        shown = [term for j, term in enumerate(argument.terms) if j not in argument.hidden]
        columns[role] = [1.0 if term == INTERCEPT else term[0][0] for term in shown]
    if implied_constant:
        columns[designs[0]].insert(0, 1.0)
    return columns


def plain_arrays(batch: Any, columns: PlainColumns) -> dict[str, list[Array]] | None:
    """Return views of Arrow's own buffers; or None if some column has nulls or is no number."""
    arrow = sys.modules.get("pyarrow")
    if arrow is None or not isinstance(batch, arrow.RecordBatch):
        return None
    kinds = arrow.types.is_floating, arrow.types.is_integer, arrow.types.is_boolean
    arrays: dict[str, list[Array]] = {role: [] for role in columns}
    for role, sources in columns.items():
        for source in sources:
            if isinstance(source, float):
                arrays[role].append(np.array(source))
                continue
            column = batch.column(source)
            is_number = any(is_kind(column.type) for is_kind in kinds)
            if column.null_count or not is_number or arrow.types.is_float16(column.type):
                return None
            arrays[role].append(column.to_numpy(zero_copy_only=False))
    return arrays


class LazyColumns(dict[Any, Any]):
    """A batch's columns as pandas series, each made only if something reads it."""

    def __init__(self, batch: Any) -> None:
        self.batch = batch

    def __missing__(self, name: str) -> Any:
        self[name] = read_frame(self.batch, [name])[0][name]
        return self[name]
