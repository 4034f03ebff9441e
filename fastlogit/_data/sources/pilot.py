"""A spread-out sample of a stream's rows, which its first pass draws and memory keeps.

It settles the rank and gives the start, so that few further passes are needed.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from fastlogit._util.types import Array

from .base import Chunk

_FIRST_SHARE = 1 / 16
_MOST_VALUES = 2**22  # 32 MB
GOLDEN_RATIO = 0.6180339887498949  # whose multiples never fall into step with a panel's period


class Draw(NamedTuple):
    """The rows whose key is below a share."""

    share: float
    pieces: list[tuple[Array, Array]]  # some rows' keys and values
    size: int  # the number of values

    def thinned(self, share: float) -> "Draw":
        """Return the draw at a share that is no greater."""
        if share == self.share:
            return self
        pieces = [(keys[keys < share], values[keys < share]) for keys, values in self.pieces]
        return Draw(share, pieces, sum(values.size for _, values in pieces))

    def merged(self, other: "Draw") -> "Draw":
        """Return the draw from both sets of rows."""
        share = min(self.share, other.share)
        left = self.thinned(share)
        right = other.thinned(share)
        both = Draw(share, left.pieces + right.pieces, left.size + right.size)
        return both.thinned(share / 2) if both.size > _MOST_VALUES else both

    def matrix(self) -> Array:
        """Return the rows."""
        return np.concatenate([values for _, values in self.pieces])


@lru_cache(maxsize=4)
def _first_draw(rows: int) -> tuple[Array, Array]:
    keys = np.arange(1, rows + 1) * GOLDEN_RATIO % 1
    positions = np.flatnonzero(keys < _FIRST_SHARE)
    return positions, keys[positions]


def draw_rows(chunk: Chunk) -> Draw:
    """Return the draw from one part."""
    positions, keys = _first_draw(len(chunk.table))
    values = chunk.table.take(positions).matrix()
    return Draw(_FIRST_SHARE, [(keys, values)], values.size)
