"""The row source for data in parts, which are read afresh in every pass."""

import operator
import zlib
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial, reduce
from typing import Any

import numpy as np

from fastlogit._core import Table
from fastlogit._util.errors import DataError, RowsGoneError
from fastlogit._util.types import Array

from .base import Add, Chunk, MemorySource, Source, chunk_bounds
from .fingerprint import Fingerprint
from .partitions import Part, Partitions, Visit, add_up
from .pilot import Draw, draw_rows
from .reader import PartReader

# A part's chunks run in turn on one thread, so they are cut twice as large as those in memory.
_CHUNK_ENLARGEMENT = 2
_LEAST_PILOT_ROWS = 2000

# A sum over parts, in a list that is empty if they had no complete row; and any fingerprint.
_Sum = tuple[list[Any], Any]


def _add_parts(add: Add, left: _Sum, right: _Sum) -> _Sum:
    return add_up(left[0] + right[0], add), left[1] and left[1].merged(right[1])


def _visit(
    reader: PartReader, function: Callable[[Chunk], Any], cost: float, add: Add, is_trusted: bool
) -> Visit:
    """Return what adds up a function of each chunk of a part, where that is read."""

    def visit(part: Part) -> list[_Sum]:
        if not any(map(len, part.values())):
            return []
        source, fingerprint = (reader.trusted_rows(part), None) if is_trusted else reader.rows(part)
        for test in reader.tests:
            source = source.take(np.flatnonzero(test(source.chunk())))
        if source.rows == 0:
            return [([], fingerprint)]
        bounds = chunk_bounds(source.rows, cost / _CHUNK_ENLARGEMENT)
        return [([reduce(add, (function(source.chunk(*span)) for span in bounds))], fingerprint)]

    return visit


def _read_pass(partitions: Partitions, visit: Visit, add: Add) -> _Sum:
    found = partitions.results(visit, partial(_add_parts, add))
    if not found:
        raise DataError("there are no rows")
    return found[0]


def first_pass(
    partitions: Partitions, reader: PartReader, template: Table
) -> tuple[Fingerprint, Array | None]:
    """Scan the rows, and draw a pilot unless that would have to expand a factor."""
    if template.sparse_parts:
        visit = _visit(reader, lambda chunk: 0, 0, operator.add, False)
        return _read_pass(partitions, visit, operator.add)[1], None
    visit = _visit(reader, draw_rows, 0, Draw.merged, False)
    draws, fingerprint = _read_pass(partitions, visit, Draw.merged)
    return fingerprint, draws[0].matrix() if draws else None


class StreamSource(Source):
    """Rows that are never all in one place."""

    def __init__(
        self,
        partitions: Partitions,
        reader: PartReader,
        fingerprint: Fingerprint,
        template: Table,
        drawn: Array | None = None,
    ) -> None:
        self.partitions = partitions
        self.reader = reader
        self.fingerprint = fingerprint  # of the first pass
        self.template = template
        self.drawn = drawn  # the pilot's rows
        self.rows = fingerprint.rows

    def pilot(self) -> MemorySource | None:
        if self.drawn is None or len(self.drawn) < _LEAST_PILOT_ROWS:
            return None
        return MemorySource(Table([self.drawn], len(self.drawn)))

    def keeping(self, test: Callable[[Chunk], Array]) -> Source:
        reader = replace(self.reader, tests=[*self.reader.tests, test])
        kept = StreamSource(self.partitions, reader, self.fingerprint, self.template)
        kept.rows = kept.total(lambda chunk: len(chunk.table), 0)
        return kept

    @property
    def _is_trusted(self) -> bool:
        """Whether a pass must find what the first one did, and so needs no scan of its own."""
        is_fixed = self.partitions.notices_changes and self.reader.plain is not None
        return is_fixed and not self.fingerprint.dropped

    def _check(self, fingerprint: Fingerprint | None) -> None:
        if fingerprint is not None and not self.fingerprint.matches(fingerprint):
            raise RowsGoneError(
                "the data changed between two passes over them. Leave their files as they are "
                "while the model is in use. If a query or Dask data are random, store their rows."
            )

    def total(self, function: Callable[[Chunk], Any], cost: float, add: Add = operator.add) -> Any:
        visit = _visit(self.reader, function, cost, add, self._is_trusted)
        sums, fingerprint = _read_pass(self.partitions, visit, add)
        self._check(fingerprint)
        return sums[0]

    def in_order(self, function: Callable[[Chunk], Any], purpose: str) -> Iterator[Any]:
        if not self.partitions.has_order:
            raise NotImplementedError(
                f"{purpose} needs the rows' order, which a Dask frame has only with known "
                "divisions. Use set_index on the time."
            )
        if not self.partitions.may_reorder:
            yield from self._in_order(function)
            return
        checksums = [0, 0]

        def note_order(which: int, chunk: Chunk) -> Chunk:
            checksums[which] = zlib.crc32(chunk.table.matrix().tobytes(), checksums[which])
            return chunk

        deque(self._in_order(partial(note_order, 0)), maxlen=0)
        yield from self._in_order(lambda chunk: function(note_order(1, chunk)))
        if checksums[0] != checksums[1]:
            raise DataError(
                f"{purpose} needs the rows' order, but the query gives another each time. Sort it."
            )

    def _in_order(self, function: Callable[[Chunk], Any]) -> Iterator[Any]:
        visit = _visit(self.reader, function, 0, operator.add, self._is_trusted)
        seen = None
        for values, fingerprint in self.partitions.in_order(visit):
            seen = fingerprint if seen is None else seen.merged(fingerprint)
            yield from values
        self._check(seen)

    def including(self, extras: dict[Any, Any]) -> Source:
        reader = replace(self.reader, extras=[*self.reader.extras, *extras])
        source = StreamSource(
            self.partitions.including(extras), reader, self.fingerprint, self.template
        )
        source.rows = self.rows
        return source
