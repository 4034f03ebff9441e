"""The combinations of levels that occur. In memory each row is such a cell of its own."""

import math
import operator
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from fastlogit._core import core
from fastlogit._data.absorbed import FactorPlace
from fastlogit._data.sample import Sample
from fastlogit._data.sources.base import Chunk, MemorySource, Source, with_fewer_chunks
from fastlogit._util.errors import DataError
from fastlogit._util.types import Array

_KEY_COST = 10  # of finding a row's cell, in values touched


class Cells(NamedTuple):
    """A sample's cells. The factors are in the order of their levels' numbers: largest first."""

    factors: list[FactorPlace]
    levels: Array  # (cells, factors)
    keys: Array | None  # of a stream's cells, in their order

    @classmethod
    def of(cls, sample: Sample) -> "Cells":
        """Find the cells, in one pass."""
        factors = sorted(sample.factors, key=operator.itemgetter(1))
        source = sample.source
        if isinstance(source, MemorySource):
            return cls(factors, core.levels_of_rows(source.table, factors), None)
        _, firsts, counts = zip(*factors, strict=True)
        if math.prod(counts) > np.iinfo(np.int64).max:
            raise DataError("the absorbed factors have too many combinations for data in parts")
        keys = source.total(lambda chunk: np.unique(_keys(chunk, factors)), _KEY_COST, np.union1d)
        levels = np.column_stack(np.unravel_index(keys, counts)) + firsts
        return cls(factors, levels.astype(np.int32), keys)

    @property
    def level_count(self) -> int:
        """The number of levels of all factors."""
        return sum(count for _, _, count in self.factors)

    def total(
        self,
        source: Source,
        function: Callable[[Chunk], tuple[list[Any], list[Array]]],
        cost: float,
    ) -> tuple[list[Any], list[Array]]:
        """Add up a function's first results over all rows, and its values for rows by cell."""
        factors = self.factors
        keys = self.keys

        def of_chunk(chunk: Chunk) -> tuple[list[Any], list[Any]]:
            sums, by_row = function(chunk)
            if keys is None:
                return sums, [[values] for values in by_row]
            cells = np.searchsorted(keys, _keys(chunk, factors))
            return sums, [np.bincount(cells, values, len(keys)) for values in by_row]

        if keys is not None:
            cost = with_fewer_chunks(cost, len(keys), source.rows)
        sums, by_cell = source.total(of_chunk, cost, _add_in_place)
        return sums, by_cell if keys is not None else [np.concatenate(each) for each in by_cell]


def _keys(chunk: Chunk, factors: list[FactorPlace]) -> Array:
    _, firsts, counts = zip(*factors, strict=True)
    codes = core.levels_of_rows(chunk.table, factors) - np.array(firsts)
    return np.asarray(np.ravel_multi_index(tuple(codes.T), counts))


def _add_in_place(left: tuple[list[Any], ...], right: tuple[list[Any], ...]) -> Any:
    with np.errstate(all="ignore"):  # a trial step may overflow
        return tuple(list(map(operator.iadd, *pair)) for pair in zip(left, right, strict=True))
