"""A Hessian in which one factor's dummies have a diagonal block, as the kernels sum it."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, cast

import numpy as np

from fastlogit._util.types import Array

from . import low_rank
from .low_rank import LowRankUpdate, axes, low_rank_update


class Bordered(LowRankUpdate):
    """The symmetric matrix [[A, C], [C', diag(d)]], but with d at the places `eliminated`.

    It is read from the layout of _core/drivers/border.pxi: the other parameters' rows, and then
    one that holds d.
    """

    def __init__(self, rows: Array, eliminated: range) -> None:
        self.eliminated = slice(eliminated.start, eliminated.stop)
        self.others = np.delete(np.arange(rows.shape[1]), self.eliminated)
        self.rows = rows[:-1]
        self.base = rows[-1]

    @cached_property
    def left(self) -> Array:  # type: ignore[override]
        """With `right`, this puts in the other parameters' rows and then their columns."""
        columns = self.rows.T.copy()
        columns[self.others] = 0
        return np.hstack([axes(len(self), self.others), columns])

    @cached_property
    def right(self) -> Array:  # type: ignore[override]
        """See `left`."""
        return np.hstack([self.rows.T, axes(len(self), self.others)])

    def diagonal(self) -> Array:
        diagonal = self.base.copy()
        diagonal[self.others] = self.rows[np.arange(len(self.others)), self.others]
        return diagonal

    def copy(self) -> Array:
        matrix = np.diag(self.base)
        matrix[self.others] = self.rows
        matrix[:, self.others] = self.rows.T
        return matrix

    def reduced(self, diagonal: Array) -> tuple[Array, Array]:
        """Return the Schur complement A - C inv(d) C', for a positive d; and its directions W.

        A column of W moves one of the other parameters, and the eliminated ones to offset that.
        """
        cross = self.rows[:, self.eliminated]
        directions = np.zeros((len(self.others), len(self)))
        directions[np.arange(len(self.others)), self.others] = 1
        offsets = np.divide(cross, -diagonal, out=directions[:, self.eliminated])
        complement = self.rows[:, self.others] + offsets @ cross.T
        return (complement + complement.T) / 2, directions.T

    def inverse(self, invert: Callable[[Array], Array], ridge: float = 0.0) -> Array:
        """Return inv(matrix + ridge I) = inv(d) + W inv(complement) W', given a way to `invert`."""
        diagonal = self.base[self.eliminated] + ridge
        if not (diagonal > 0).all():
            return invert(self.copy() + ridge * np.eye(len(self)))
        complement, directions = self.reduced(diagonal)
        complement[np.diag_indices(len(complement))] += ridge
        base = np.zeros(len(self))
        base[self.eliminated] = 1 / diagonal
        return low_rank_update(base, directions @ invert(complement), directions)


def add_to_diagonal(flat: Array, diagonal: Array, eliminated: Any) -> None:
    """Add to the diagonal of a Hessian that is in the kernels' layout."""
    matrix = Bordered(flat.reshape(-1, len(diagonal)), eliminated)
    matrix.rows[np.arange(len(matrix.others)), matrix.others] += diagonal[matrix.others]
    matrix.base[matrix.eliminated] += diagonal[matrix.eliminated]


def hessian_from(flat: Array, size: int, eliminated: range | None) -> Array:
    """Return the Hessian at the end of a kernel's sums, as a plain array unless it is large."""
    if eliminated is None:
        return flat.reshape(size, size)
    matrix = Bordered(flat.reshape(-1, size), eliminated)
    return cast(Array, matrix) if size > low_rank.LARGE else matrix.copy()
