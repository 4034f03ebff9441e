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
from fastlogit._util.types import Array

from .base import Chunk, MemorySource, Source, chunk_bounds
from .partitions import FRAME, Part, Partitions


@dataclass
class PartReader:
    """Turns a part into rows of a sample's table, the same way for every part."""

    makers: dict[str, Any]  # for each role: its Terms, a number, or None for the part's own piece
    designs: list[str]
    implied_constant: bool
    missing: str
    labels: dict[str, list[Any]] = field(default_factory=dict)  # of outcomes that are not numbers
    codes: dict[str, Array] = field(default_factory=dict)  # the values that become 0, 1, ...
    names: list[Any] = field(default_factory=list)
    unbounded: list[int] = field(default_factory=list)
    may_be_incomplete: bool = True
    extras: list[Any] = field(default_factory=list)

    def raw(self, part: Part, role: str) -> Any:
        """Return a vector's values before they are read as numbers."""
        maker = self.makers[role]
        return maker.values(part[FRAME]) if isinstance(maker, Terms) else part[role]

    def vector(self, part: Part, role: str) -> Columns:
        """Return one vector."""
        if isinstance(self.makers[role], float):
            return Columns([np.array(self.makers[role])], len(next(iter(part.values()))), 1)
        values = self.raw(part, role)
        if role in self.labels:
            import pandas as pd

            places = pd.Index(self.labels[role]).get_indexer(np.asarray(values, dtype=object))
            values = pd.Series(
                np.where(places < 0, np.nan, places), name=getattr(values, "name", None)
            )
        return read_vector(values, role)._replace(row_labels=None, levels=self.labels.get(role))

    def columns(self, part: Part) -> dict[str, Columns]:
        """Return every argument."""
        read = {}
        for role, maker in self.makers.items():
            if role not in self.designs:
                read[role] = self.vector(part, role)
            elif maker is None:
                read[role] = read_matrix(part[role], role)._replace(row_labels=None)
            else:
                read[role] = maker.columns(part[FRAME])
        if self.implied_constant:
            read[self.designs[0]] = with_constant(read[self.designs[0]])
        return read

    def rows(self, part: Part) -> tuple[MemorySource, int]:
        """Return a part's complete rows, and how many it had."""
        read = self.columns(part)
        count, _ = check_alignment(read)
        sides = [maker for role, maker in self.makers.items() if role in self.designs and maker]
        extras = {name: part[FRAME][name] for terms in sides for name in terms.inputs}
        extras |= {key: part[key] for key in self.extras}
        if any(len(values) != count for values in extras.values()):
            raise DataError("groups and the data have partitions of different lengths")

        source = MemorySource(Table(recoded_arrays(read, {}), count), extras)
        if self.may_be_incomplete:
            statistics = scan(source, len(self.names))
            source = complete_rows(
                source, statistics, self.names, None, self.missing, self.unbounded
            )[0]
        if self.codes:
            whole = MemorySource(Table(recoded_arrays(read, self.codes), count), extras)
            source = (
                whole.take(np.asarray(source.table.positions)) if source.rows < count else whole
            )
        return source, count


def numbered(part: Part) -> Part:
    """Return a part whose frame is numbered from 0; or nothing, if it has no rows."""
    if not len(next(iter(part.values()))):
        return {}
    return part | ({FRAME: part[FRAME].reset_index(drop=True)} if FRAME in part else {})


class StreamSource(Source):
    """Rows that are never all in one place."""

    def __init__(self, partitions: Partitions, reader: PartReader, rows: int) -> None:
        self.partitions, self.reader, self.rows = partitions, reader, rows

    def total(self, function: Callable[[Chunk], Any], cost: float, add: Any = operator.add) -> Any:
        reader = self.reader

        def visit(part: Part) -> list[Any]:
            if not (part := numbered(part)):
                return []
            source = reader.rows(part)[0]
            spans = chunk_bounds(source.rows, cost / 2) if source.rows else []
            return [function(source.chunk(*span)) for span in spans]

        return self.partitions.results(visit, add)[0]

    def including(self, extras: dict[Any, Any]) -> Source:
        reader = replace(self.reader, extras=[*self.reader.extras, *extras])
        return StreamSource(self.partitions.including(extras), reader, self.rows)
