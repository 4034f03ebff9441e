"""From one part of a stream to rows of a sample's table."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from fastlogit._core import Table
from fastlogit._data.absorbed import read_ids
from fastlogit._data.columns import (
    Columns,
    check_alignment,
    read_matrix,
    read_vector,
    with_constant,
)
from fastlogit._data.convert import is_pandas, typed_series
from fastlogit._data.formula.terms import Terms
from fastlogit._data.frames import column_names, has_values, read_frame
from fastlogit._data.outcomes import limits_in_outcome_precision, recoded_arrays
from fastlogit._data.scan import complete_rows, scan
from fastlogit._util.types import Array, Data

from .base import Chunk, MemorySource
from .fingerprint import Fingerprint, fingerprint_of
from .partitions import FRAME, Part, count_rows
from .plain import LazyColumns, PlainColumns, plain_arrays, plain_columns

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class PartReader:
    """Turns a part into rows of a sample's table, the same way for every part."""

    # For each role: its formula terms, a number that all rows share, or None if the part holds it.
    arguments: dict[str, Terms | float | None]
    designs: list[str]  # the roles that are blocks of regressors
    implied_constant: bool
    missing: str
    # The type of each categorical series, by its key, or for the frame's by (FRAME, name).
    categories: dict[Any, "pd.CategoricalDtype"] = field(default_factory=dict)
    labels: dict[str, list[Any]] = field(default_factory=dict)  # of outcomes that are not numbers
    codes: dict[str, Array] = field(default_factory=dict)  # the values that become 0, 1, ...
    names: list[Any] = field(default_factory=list)  # of the table's columns, for error messages
    unbounded: list[int] = field(default_factory=list)  # the columns that may hold infinities
    extras: list[Any] = field(default_factory=list)  # keys of other pieces, such as cluster ids
    ids: dict[str, "pd.Index"] = field(default_factory=dict)  # of each absorbed factor
    tests: list[Callable[[Chunk], Array]] = field(default_factory=list)  # that a row must pass

    @property
    def formulas(self) -> dict[str, Terms]:
        """The terms of each argument that comes from a formula."""
        return {role: terms for role, terms in self.arguments.items() if isinstance(terms, Terms)}

    @property
    def design_terms(self) -> dict[str, Terms]:
        """Those of the designs."""
        return {role: terms for role, terms in self.formulas.items() if role in self.designs}

    def with_terms(self, role: str, terms: Terms) -> "PartReader":
        """Return a reader with other terms for one argument."""
        return replace(self, arguments=self.arguments | {role: terms})

    def prepared(self, part: Part) -> Part:
        """Return a part in the types of `convert`, with its rows numbered from 0."""
        _check_pieces_align(part)
        prepared = {}
        for key, piece in part.items():
            if key == FRAME:
                piece, _ = read_frame(piece, column_names(piece))
                piece = piece.including(
                    {
                        name: _with_dtype(column, self.categories.get((FRAME, name)))
                        for name, column in piece.columns.items()
                    }
                )
            elif is_pandas(piece):
                piece = piece.reset_index(drop=True)
                if piece.ndim == 1:
                    piece = _with_dtype(typed_series(piece), self.categories.get(key))
            prepared[key] = piece
        return prepared

    def raw(self, part: Part, role: str) -> Data:
        """Return a vector's values before they are read as numbers."""
        terms = self.arguments[role]
        return terms.values(part[FRAME]) if isinstance(terms, Terms) else part[role]

    def complete_rows(self, part: Part) -> Array:
        """Return the mask of the rows in which every variable and vector has a value."""
        import pandas as pd

        complete = np.ones(count_rows(part), bool)
        for terms in self.design_terms.values():
            complete &= has_values(part[FRAME], terms.required)
        for role, argument in self.arguments.items():
            if role not in self.designs and not isinstance(argument, float):
                is_missing = np.asarray(pd.isna(self.raw(part, role)))
                complete &= ~is_missing.reshape(len(complete), -1).any(axis=1)
        return complete

    def vector(self, part: Part, role: str) -> Columns:
        """Read one vector from a part."""
        argument = self.arguments[role]
        if isinstance(argument, float):
            return Columns([np.array(argument)], count_rows(part), 1)
        values = self.raw(part, role)
        if role in self.ids:
            coded = read_ids(values, role, self.ids[role])
            return coded._replace(row_labels=None, levels=self.ids[role], terms=argument)
        labels = self.labels.get(role)
        if labels is not None:
            values = _label_codes(values, labels)
        return read_vector(values, role)._replace(row_labels=None, levels=labels, terms=argument)

    def columns(self, part: Part) -> dict[str, Columns]:
        """Read every argument from a prepared part."""
        read = {}
        for role, argument in self.arguments.items():
            if role not in self.designs:
                read[role] = self.vector(part, role)
            elif isinstance(argument, Terms):
                read[role] = argument.columns(part[FRAME])
            else:
                read[role] = read_matrix(part[role], role)._replace(row_labels=None)
        if self.implied_constant:
            first = self.designs[0]
            read[first] = with_constant(read[first])
        return limits_in_outcome_precision(read)

    @cached_property
    def plain(self) -> PlainColumns | None:
        """Where each column lies in a batch, if none has to be computed or coded from labels."""
        if self.labels or self.ids:
            return None
        return plain_columns(self.arguments, self.designs, self.implied_constant)

    def _read(self, part: Part) -> tuple[dict[str, Columns], dict[Any, Data]]:
        """Return a part's arguments, and its extra columns."""
        arrays = None if self.plain is None else plain_arrays(part[FRAME], self.plain)
        if arrays is None:
            part = self.prepared(part)
            return self.columns(part), self._extra_columns(part)
        extras = LazyColumns(part[FRAME])
        extras.update(self.prepared({key: part[key] for key in self.extras}))
        rows = count_rows(part)
        return {role: Columns(own, rows, len(own)) for role, own in arrays.items()}, extras

    def trusted_rows(self, part: Part) -> MemorySource:
        """Return the rows of a part that an earlier pass has found to be complete."""
        read, extras = self._read(part)
        return MemorySource(Table(recoded_arrays(read, self.codes), count_rows(part)), extras)

    def rows(self, part: Part) -> tuple[MemorySource, Fingerprint]:
        """Return a part's complete rows, and their fingerprint."""
        read, extras = self._read(part)
        count, _ = check_alignment(read)
        whole = MemorySource(Table(recoded_arrays(read, {}), count), extras)
        source, statistics = complete_rows(
            whole, scan(whole), self.names, None, self.missing, self.unbounded
        )
        widths = [columns.width for columns in read.values()]
        fingerprint = fingerprint_of(source, statistics, widths, count - source.rows)
        if not self.codes:
            return source, fingerprint
        # Coding would hide an outcome's missing values, so it comes after the search for them.
        coded = MemorySource(Table(recoded_arrays(read, self.codes), count), extras)
        if source.rows < count:
            coded = coded.take(np.asarray(source.table.positions))
        return coded, fingerprint

    def _extra_columns(self, part: Part) -> dict[Any, Data]:
        """Return the formula's raw variables, and the pieces that `extras` names."""
        variables = [name for terms in self.design_terms.values() for name in terms.inputs]
        return {name: part[FRAME][name] for name in variables} | {
            key: part[key] for key in self.extras
        }


def _describe(key: Any) -> str:
    if key == FRAME:
        return "the data"
    return key[0] if isinstance(key, tuple) else key


def _check_pieces_align(part: Part) -> None:
    """Refuse pieces of one part whose lengths or pandas indexes differ."""
    if len(part) > 1:
        pieces = {
            _describe(key): Columns(
                [], len(piece), 0, row_labels=piece.index if is_pandas(piece) else None
            )
            for key, piece in part.items()
        }
        check_alignment(pieces)


def _with_dtype(series: "pd.Series", dtype: "pd.CategoricalDtype | None") -> "pd.Series":
    if dtype is None:
        return series
    if series.dtype.name != "category":
        return series.astype(dtype)
    return series.cat.set_categories(dtype.categories, ordered=dtype.ordered)


def _label_codes(values: Data, labels: list[Any]) -> Data:
    """Return a series of each value's position among the labels, or NaN if it has none."""
    import pandas as pd

    positions = pd.Index(labels).get_indexer(np.asarray(values, dtype=object))
    codes = np.where(positions < 0, np.nan, positions)
    return pd.Series(codes, name=getattr(values, "name", None))
