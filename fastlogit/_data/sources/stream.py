"""The row source for data in parts, which are read afresh in every pass."""

import operator
from collections.abc import Callable
from dataclasses import replace
from functools import partial, reduce
from typing import Any

import numpy as np

from fastlogit._core import Table
from fastlogit._util.errors import DataError
from fastlogit._util.types import Array

from .base import Add, Chunk, Source, chunk_bounds
from .fingerprint import Fingerprint
from .partitions import Part, Partitions, add_up
from .reader import PartReader

# A part's chunks run in turn on one thread, so they are cut twice as large as those in memory.
_CHUNK_ENLARGEMENT = 2

# A sum over parts, in a list that is empty if they had no complete row; and their fingerprint.
_Sum = tuple[list[Any], Fingerprint]


def _add_parts(add: Add, left: _Sum, right: _Sum) -> _Sum:
    return add_up(left[0] + right[0], add), left[1].merged(right[1])


def read_pass(
    partitions: Partitions,
    reader: PartReader,
    function: Callable[[Chunk], Any] | None,
    cost: float,
    add: Add,
) -> _Sum:
    """Add up a function of each chunk, where each part is read."""

    def visit(part: Part) -> list[_Sum]:
        if not any(map(len, part.values())):
            return []
        source, fingerprint = reader.rows(part)
        for test in reader.tests:
            source = source.take(np.flatnonzero(test(source.chunk())))
        if function is None or source.rows == 0:
            return [([], fingerprint)]
        bounds = chunk_bounds(source.rows, cost / _CHUNK_ENLARGEMENT)
        return [([reduce(add, (function(source.chunk(*span)) for span in bounds))], fingerprint)]

    found = partitions.results(visit, partial(_add_parts, add))
    if not found:
        raise DataError("there are no rows")
    return found[0]


class StreamSource(Source):
    """Rows that are never all in one place."""

    def __init__(
        self, partitions: Partitions, reader: PartReader, fingerprint: Fingerprint, template: Table
    ) -> None:
        self.partitions = partitions
        self.reader = reader
        self.fingerprint = fingerprint  # of the first pass
        self.template = template
        self.rows = fingerprint.rows

    def keeping(self, test: Callable[[Chunk], Array]) -> Source:
        reader = replace(self.reader, tests=[*self.reader.tests, test])
        kept = StreamSource(self.partitions, reader, self.fingerprint, self.template)
        kept.rows = kept.total(lambda chunk: len(chunk.table), 0)
        return kept

    def total(self, function: Callable[[Chunk], Any], cost: float, add: Add = operator.add) -> Any:
        sums, fingerprint = read_pass(self.partitions, self.reader, function, cost, add)
        if not self.fingerprint.matches(fingerprint):
            raise DataError(
                "the data changed between two passes over them. Leave their files as they are "
                "while the model is in use; persist Dask data that are random or shuffled."
            )
        return sums[0]

    def including(self, extras: dict[Any, Any]) -> Source:
        reader = replace(self.reader, extras=[*self.reader.extras, *extras])
        source = StreamSource(
            self.partitions.including(extras), reader, self.fingerprint, self.template
        )
        source.rows = self.rows
        return source
