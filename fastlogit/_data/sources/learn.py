"""What a formula learns from data in parts, in passes over them, before any column is built."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from fastlogit._data.absorbed import read_ids
from fastlogit._data.columns import read_vector
from fastlogit._data.convert import common_categories, is_pandas
from fastlogit._data.formula.coding import as_series
from fastlogit._data.formula.learn import (
    observed_levels,
    sorted_levels,
    with_column_types,
    with_levels_and_names,
)
from fastlogit._data.formula.limits import check_levels
from fastlogit._data.formula.probes import probe_rows
from fastlogit._data.formula.rewrite import read_by_row
from fastlogit._data.formula.terms import Terms
from fastlogit._data.frames import Frame, has_values, read_frame
from fastlogit._data.inputs import LevelKind
from fastlogit._data.outcomes import check_class_count
from fastlogit._util.errors import DataError
from fastlogit._util.types import Array

from .partitions import FRAME, Part, Partitions, count_rows
from .reader import PartReader
from .transforms import with_state
from .visits import RowRule, collect_columns, on_rows

if TYPE_CHECKING:
    import pandas as pd

_TRIAL_ROWS = 20_000  # of a part, on which code is tried for whether it reads other rows
_HEAD_ROWS = 50  # enough to show the columns' types, and to try most transforms on

# The distinct values of a design's factor, or with the expression None of an outcome's labels.
_Levels = dict[tuple[str, str | None], "pd.Series"]


def learn_reader(
    partitions: Partitions,
    reader: PartReader,
    labelled: Mapping[str, LevelKind],
    id_roles: list[str],
) -> tuple[PartReader, Part]:
    """Return a reader that knows its terms and labels, and a part of a few complete rows.

    `labelled` has the outcomes that may hold labels instead of numbers, and `id_roles` the
    absorbed factors.
    """
    reader = _with_categories(partitions, reader)
    if reader.formulas:
        reader = _reading_single_rows(partitions, reader)
    for role, terms in reader.formulas.items():
        if role not in reader.designs and terms.has_code:
            own_rows = partial(_rows_with_values, terms)
            reader = reader.with_terms(role, with_state(partitions, reader, terms, own_rows))
    fitted_rows = reader.complete_rows
    head = _first_rows(partitions, reader, fitted_rows)

    built = {}
    for role, terms in reader.design_terms.items():
        if not terms.names:
            built[role] = with_state(partitions, reader, terms, fitted_rows)
    every_row = np.ones(count_rows(head), bool)
    values = {
        role: terms.design_values(terms.built_factors, head[FRAME], every_row)
        for role, terms in built.items()
    }
    outcomes = {
        role: kind
        for role, kind in labelled.items()
        if read_vector(reader.raw(head, role), role, True).levels is not None
    }
    levels: _Levels = {}
    if outcomes or any(map(observed_levels, values.values())):
        levels = _collect_levels(partitions, reader, built, outcomes)
    for role, terms in built.items():
        observed = {
            text: found for (owner, text), found in levels.items() if owner == role and text
        }
        reader = reader.with_terms(role, with_levels_and_names(terms, observed, values[role]))
    labels = {role: sorted_levels(levels[role, None]) for role in outcomes}
    ids = _collect_ids(partitions, reader, id_roles) if id_roles else {}
    return replace(reader, labels=labels, ids=ids), head


def _collect_ids(
    partitions: Partitions, reader: PartReader, roles: list[str]
) -> dict[str, "pd.Index"]:
    """Find, in one pass, the distinct ids of some absorbed factors."""

    def find(part: Part, rows: Array) -> list["pd.Index"]:
        return [read_ids(reader.raw(part, role), role).levels for role in roles]

    def join(left: list["pd.Index"], right: list["pd.Index"]) -> list["pd.Index"]:
        return [first.append(second).unique() for first, second in zip(left, right, strict=True)]

    (found,) = partitions.results(on_rows(reader, reader.complete_rows, find), join)
    for ids in found:
        ids.get_indexer(ids[:1])  # builds its hash table before threads share it
    return dict(zip(roles, found, strict=True))


def _category_types(part: Part) -> dict[Any, list["pd.CategoricalDtype"]]:
    """Return the type of each categorical column of the frame, and of each such series."""
    dtypes = (
        {(FRAME, name): each.dtype for name, each in part[FRAME].columns.items()}
        if FRAME in part
        else {}
    )
    dtypes |= {
        key: piece.dtype for key, piece in part.items() if is_pandas(piece) and piece.ndim == 1
    }
    return {key: [dtype] for key, dtype in dtypes.items() if dtype.name == "category"}


def _with_categories(partitions: Partitions, reader: PartReader) -> PartReader:
    """Give each categorical column one list of levels, as a part may know only some of them."""

    def visit(part: Part) -> list[Any]:
        return [_category_types(reader.prepared(part))] if count_rows(part) else []

    def join(left: dict[Any, list[Any]], right: dict[Any, list[Any]]) -> dict[Any, list[Any]]:
        for key, dtypes in right.items():
            known = left.setdefault(key, [])
            known += [
                new
                for new in dtypes
                if not any(new.categories.equals(old.categories) for old in known)
            ]
        return left

    if not partitions.may_hold_categories:
        return reader
    found = partitions.results(visit, join)
    categories = {
        key: common_categories(dtypes, key[-1] if isinstance(key, tuple) else key)
        for key, dtypes in (found[0] if found else {}).items()
    }
    return replace(reader, categories=categories)


def _reading_single_rows(partitions: Partitions, reader: PartReader) -> PartReader:
    """Rewrite the factors as `read_by_row` does, from some rows of the first parts."""
    import pandas as pd

    def visit(part: Part) -> list["pd.DataFrame"]:
        if not count_rows(part):
            return []
        columns = reader.prepared(part)[FRAME]
        frame = columns.to_pandas(
            columns.columns, part[FRAME].index if is_pandas(part[FRAME]) else None
        )
        first = _TRIAL_ROWS if any(terms.has_code for terms in reader.formulas.values()) else 0
        return [pd.concat([frame.iloc[:first], probe_rows(frame.iloc[first:])])]

    probes = []
    for probe in partitions.in_order(visit):
        probes.append(probe)
        if sum(has_values(each, each.columns).sum() for each in probes) >= _HEAD_ROWS:
            break
    if not probes:
        raise DataError("there are no rows")
    frame = pd.concat(probes)
    typed, _ = read_frame(frame, frame.columns.tolist())

    def gather(names: list[str]) -> "pd.DataFrame":
        return collect_columns(
            partitions, reader, names, lambda part: np.ones(count_rows(part), bool)
        )

    for role, terms in reader.formulas.items():
        if terms.has_code:
            terms, _ = read_by_row(terms, frame, gather)
        reader = reader.with_terms(role, with_column_types(terms, typed, role in reader.designs))
    return reader


def _rows_with_values(terms: Terms, part: Part) -> Array:
    return has_values(part[FRAME], terms.required)


def _take(piece: Any, rows: Array) -> Any:
    if isinstance(piece, Frame):
        return piece.take(rows)
    return piece.iloc[rows].reset_index(drop=True) if is_pandas(piece) else piece[rows]


def _first_rows(partitions: Partitions, reader: PartReader, rule: RowRule) -> Part:
    """Return a few rows of the first part that has any under a rule."""

    def head(part: Part, rows: Array) -> Part:
        first = np.flatnonzero(rows)[:_HEAD_ROWS]
        return {key: _take(piece, first) for key, piece in part.items()}

    for found in partitions.in_order(on_rows(reader, rule, head)):
        return found
    raise DataError("there are no rows without missing values")


def _collect_levels(
    partitions: Partitions,
    reader: PartReader,
    designs: dict[str, Terms],
    outcomes: Mapping[str, LevelKind],
) -> _Levels:
    """Find, in one pass, the distinct values of some outcomes and of the categorical factors."""

    def find(part: Part, rows: Array) -> _Levels:
        found: _Levels = {}
        for role, terms in designs.items():
            values = terms.design_values(terms.built_factors, part[FRAME], rows)
            found |= {(role, text): each for text, each in observed_levels(values).items()}
        for role in outcomes:
            distinct = as_series(reader.raw(part, role)[rows]).drop_duplicates()
            name = role if distinct.name is None else f"{role} ({distinct.name!r})"
            check_class_count(name, len(distinct), outcomes[role])
            found[role, None] = distinct
        return found

    (levels,) = partitions.results(on_rows(reader, reader.complete_rows, find), _merge_levels)
    return levels


def _merge_levels(left: _Levels, right: _Levels) -> _Levels:
    import pandas as pd

    merged = left | right
    for role, expression in left.keys() & right.keys():
        parts = [left[role, expression], right[role, expression]]
        dtypes = [part.dtype for part in parts]
        if all(dtype.name == "category" for dtype in dtypes):  # code may make each part its own
            levels = common_categories(dtypes, expression or role).categories
            parts = [part.cat.set_categories(levels) for part in parts]
        merged[role, expression] = as_series(pd.concat(parts)).drop_duplicates().dropna()
        check_levels(expression or role, merged[role, expression])
    return merged
