"""A multivariate time series that is read a window at a time, and never held whole."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from fastlogit._core import Table
from fastlogit._data.sources.base import chunk_bounds
from fastlogit._estimation.basis import Packing
from fastlogit._util import threads
from fastlogit._util.types import Array

# Spans get shorter as a row's cost rises. Capping the cost at this over the overlap keeps them
# long beside the rows that are read twice.
_MAX_OVERLAP_COST = 2**16
# A series that is shorter than this many overlaps gains nothing from being split.
_LEAST_OVERLAPS_TO_SPLIT = 4


class Series(NamedTuple):
    """Rows in time order. Their values are those of `window`, less `center`."""

    rows: int
    window: Callable[[int, int], Table]  # returns the rows from start to stop, not centred
    center: Array

    @classmethod
    def of(cls, table: Table) -> "Series":
        """Return the series of a table's rows."""
        return cls(len(table), table.window, np.zeros(table.width))

    @property
    def width(self) -> int:
        """The number of columns."""
        return len(self.center)

    @property
    def packing(self) -> Packing:
        """The centring, in the form that the kernels take."""
        return self.center, np.ones(self.width), None

    def values(self, start: int, stop: int) -> Array:
        """Return the centred rows from start to stop."""
        return self.window(start, stop).matrix(self.packing)

    def total(self, function: Callable[[int, int], Any], overlap: int = 0) -> Any:
        """Add up `function(start, stop)` over spans of rows.

        `overlap` is the number of rows before its own span that the function also reads.
        """
        row_cost = self.width / 4 + self.width**2 / 20  # reading a row, and its cross products
        cost = min(row_cost, _MAX_OVERLAP_COST / max(overlap, 1))
        bounds = chunk_bounds(self.rows, cost)
        if len(bounds) == 1 or self.rows < _LEAST_OVERLAPS_TO_SPLIT * overlap:
            return function(0, self.rows)
        return threads.total(lambda span: function(*span), bounds)

    def sum(self) -> Array:
        """Return the sum of the rows."""
        return self.total(lambda start, stop: self.values(start, stop).sum(axis=0))

    def centered(self) -> "Series":
        """Return the deviations from the mean."""
        return self._replace(center=self.center + self.sum() / self.rows)

    def times(self, matrix: Array) -> Array:
        """Return all rows times a matrix or a vector."""
        blocks = self.total(lambda start, stop: [self.values(start, stop) @ matrix])
        return np.concatenate(blocks)

    def lag_products(self) -> Array:
        """Return the cross products of (x[t], x[t - 1], 1), from the second row on."""

        def products(start: int, stop: int) -> Array:
            x = self.values(max(start - 1, 0), stop)
            return Table([x[1:], x[:-1], np.ones(())], len(x) - 1).gram()

        return self.total(products)

    def innovations(self, transition: Array) -> "Series":
        """Return x[t] - transition @ x[t - 1], which is one row shorter."""

        def window(start: int, stop: int) -> Table:
            x = self.values(start, stop + 1)
            return Table([x[1:] - x[:-1] @ transition.T], stop - start)

        return Series(self.rows - 1, window, np.zeros(self.width))
