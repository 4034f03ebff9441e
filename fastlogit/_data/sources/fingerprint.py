"""A few sums that show whether two passes over a stream saw the same rows, in whatever order."""

from collections.abc import Sequence
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from fastlogit._data.scan import MAXIMUM, MINIMUM, TOTAL, merge_statistics
from fastlogit._util.types import Array

from .base import MemorySource

# Sums in another order differ by rounding, which is far below this share of their greatest size.
_ROUNDING = 1e-11


class Fingerprint(NamedTuple):
    """What some complete rows add up to."""

    rows: int
    dropped: int  # beside them
    statistics: Array  # from `scan`
    # The cross products of each argument's last column, which change if rows are paired otherwise.
    products: Array

    def merged(self, other: "Fingerprint") -> "Fingerprint":
        """Return the fingerprint of both sets of rows. This overwrites its own statistics."""
        statistics = merge_statistics(self.statistics, other.statistics)
        with np.errstate(all="ignore"):
            products = self.products + other.products
        return Fingerprint(
            self.rows + other.rows, self.dropped + other.dropped, statistics, products
        )

    def matches(self, other: "Fingerprint") -> bool:
        """Tell whether another pass may have seen the same rows."""
        if self.rows != other.rows or self.dropped != other.dropped:
            return False
        largest = np.abs(self.statistics[[MINIMUM, MAXIMUM]]).max(axis=0)
        # An infinite limit gives NaN here, which counts as no difference.
        with np.errstate(all="ignore"):
            gaps = np.abs(self.statistics[TOTAL] - other.statistics[TOTAL])
            norms = np.sqrt(self.products.diagonal())
            product_gaps = np.abs(self.products - other.products)
            return not (
                (gaps > _ROUNDING * self.rows * largest).any()
                or (product_gaps > _ROUNDING * np.outer(norms, norms)).any()
            )


def fingerprint_of(
    source: MemorySource, statistics: Array, widths: Sequence[int], dropped: int
) -> Fingerprint:
    """Return the fingerprint of rows whose arguments have these numbers of columns."""
    last_columns = [stop - 1 for stop in accumulate(widths) if stop]
    return Fingerprint(source.rows, dropped, statistics, source.table.select(last_columns).gram())
