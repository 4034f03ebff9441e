"""The row source for data in parts, which are read afresh in every pass."""

import operator
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from fastlogit._core import Table
from fastlogit._data.columns import (
    Columns,
    check_alignment,
    read_matrix,
    read_vector,
    with_constant,
)
from fastlogit._data.formula.terms import Terms
from fastlogit._data.outcomes import recoded_arrays
from fastlogit._data.scan import complete_rows, scan
from fastlogit._util.errors import DataError
from fastlogit._util.types import Array, Data

from .base import Add, Chunk, MemorySource, Source, chunk_bounds
from .partitions import FRAME, Part, Partitions, count_rows

# A part's chunks run in turn on one thread, so they are cut twice as large as those in memory.
_CHUNK_ENLARGEMENT = 2


@dataclass(frozen=True)
class PartReader:
    """Turns a part into rows of a sample's table, the same way for every part."""

    # For each role: its formula terms, a number that all rows share, or None if the part holds it.
    makers: dict[str, Terms | float | None]
    designs: list[str]  # the roles that are blocks of regressors
    implied_constant: bool
    missing: str
    labels: dict[str, list[Any]] = field(default_factory=dict)  # of outcomes that are not numbers
    codes: dict[str, Array] = field(default_factory=dict)  # the values that become 0, 1, ...
    names: list[Any] = field(default_factory=list)  # of the table's columns, for error messages
    unbounded: list[int] = field(default_factory=list)  # the columns that may hold infinities
    may_be_incomplete: bool = True  # False once a pass has found no missing value
    extras: list[Any] = field(default_factory=list)  # keys of other pieces, such as cluster ids

    @property
    def design_terms(self) -> dict[str, Terms]:
        """The terms of each design that comes from a formula."""
        return {
            role: maker
            for role, maker in self.makers.items()
            if role in self.designs and isinstance(maker, Terms)
        }

    def raw(self, part: Part, role: str) -> Data:
        """Return a vector's values before they are read as numbers."""
        maker = self.makers[role]
        return maker.values(part[FRAME]) if isinstance(maker, Terms) else part[role]

    def vector(self, part: Part, role: str) -> Columns:
        """Read one vector from a part."""
        maker = self.makers[role]
        if isinstance(maker, float):
            return Columns([np.array(maker)], count_rows(part), 1)
        values = self.raw(part, role)
        labels = self.labels.get(role)
        if labels is not None:
            values = _label_codes(values, labels)
        return read_vector(values, role)._replace(row_labels=None, levels=labels)

    def columns(self, part: Part) -> dict[str, Columns]:
        """Read every argument from a part."""
        read = {}
        for role, maker in self.makers.items():
            if role not in self.designs:
                read[role] = self.vector(part, role)
            elif maker is None:
                read[role] = read_matrix(part[role], role)._replace(row_labels=None)
            else:
                assert isinstance(maker, Terms)
                read[role] = maker.columns(part[FRAME])
        if self.implied_constant:
            first = self.designs[0]
            read[first] = with_constant(read[first])
        return read

    def rows(self, part: Part) -> tuple[MemorySource, int]:
        """Return a part's complete rows, and the number of rows that it had in all."""
        read = self.columns(part)
        count, _ = check_alignment(read)
        extras = self._extra_columns(part, count)
        source = MemorySource(Table(recoded_arrays(read, {}), count), extras)
        if self.may_be_incomplete:
            statistics = scan(source, len(self.names))
            source, _ = complete_rows(
                source, statistics, self.names, None, self.missing, self.unbounded
            )
        if not self.codes:
            return source, count
        # Coding would hide an outcome's missing values, so it comes after the search for them.
        coded = MemorySource(Table(recoded_arrays(read, self.codes), count), extras)
        if source.rows < count:
            coded = coded.take(np.asarray(source.table.positions))
        return coded, count

    def _extra_columns(self, part: Part, count: int) -> dict[Any, Data]:
        """Return the formula's raw variables, and the pieces that `extras` names."""
        variables = [name for terms in self.design_terms.values() for name in terms.inputs]
        columns = {name: part[FRAME][name] for name in variables}
        columns |= {key: part[key] for key in self.extras}
        if any(len(values) != count for values in columns.values()):
            raise DataError("groups and the data have partitions of different lengths")
        return columns


def _label_codes(values: Data, labels: list[Any]) -> Data:
    """Return a series of each value's position among the labels, or NaN if it has none."""
    import pandas as pd

    positions = pd.Index(labels).get_indexer(np.asarray(values, dtype=object))
    codes = np.where(positions < 0, np.nan, positions)
    return pd.Series(codes, name=getattr(values, "name", None))


def numbered(part: Part) -> Part:
    """Return the part with its frame numbered from 0, or an empty dict if it has no rows."""
    if count_rows(part) == 0:
        return {}
    if FRAME not in part:
        return part
    return part | {FRAME: part[FRAME].reset_index(drop=True)}


class StreamSource(Source):
    """Rows that are never all in one place."""

    def __init__(self, partitions: Partitions, reader: PartReader, rows: int) -> None:
        self.partitions = partitions
        self.reader = reader
        self.rows = rows

    def total(self, function: Callable[[Chunk], Any], cost: float, add: Add = operator.add) -> Any:
        reader = self.reader

        def visit(part: Part) -> list[Any]:
            part = numbered(part)
            if not part:
                return []
            source, _ = reader.rows(part)
            if source.rows == 0:
                return []
            bounds = chunk_bounds(source.rows, cost / _CHUNK_ENLARGEMENT)
            return [function(source.chunk(start, stop)) for start, stop in bounds]

        return self.partitions.results(visit, add)[0]

    def including(self, extras: dict[Any, Any]) -> Source:
        reader = replace(self.reader, extras=[*self.reader.extras, *extras])
        return StreamSource(self.partitions.including(extras), reader, self.rows)
