"""The columns of terms, as products of their factors' columns, in formulaic's order."""

import math
import operator
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import lru_cache, reduce
from itertools import product
from typing import Any, NamedTuple, TypeVar

import numpy as np

from fastlogit._core import SparseColumns
from fastlogit._data.sparse import MISSING, NO_ENTRY, Block
from fastlogit._util.types import Array

from .coding import Coded, Factor, Levels, Term, by_formulaic, code_factor, spans_intercept

Item = TypeVar("Item")


class Product(NamedTuple):
    """Some columns of a term. A term has several products if its margins are not in the model."""

    factors: list[tuple[str, bool]]  # each one's expression, and whether it loses a column
    scale: float  # the term's literal numbers


@lru_cache(maxsize=256)
def _products_of(
    terms: tuple[tuple[Factor, ...], ...], spanning: frozenset[str]
) -> list[list[Product]]:
    """Return each term's products, which formulaic chooses to keep the columns of full rank.

    Its choice depends only on which factors span the intercept, so it is shown stand-ins.
    """
    import pandas as pd

    categorical = pd.Series(pd.Categorical([], categories=[0, 1]))
    stand_ins = {
        expression: categorical if expression in spanning else np.zeros(0)
        for term in terms
        for expression, method in term
        if method != "literal"
    }
    _, spec = by_formulaic([list(term) for term in terms], stand_ins, 0)
    return [
        [
            Product([(each.factor.expr, each.reduced) for each in scoped.factors], scoped.scale)
            for scoped in structure.scoped_terms
        ]
        for structure in spec.structure
    ]


def _combinations(lists: Sequence[Sequence[Item]]) -> list[tuple[Item, ...]]:
    """Return every choice of one item from each list; the first list varies fastest."""
    return [choice[::-1] for choice in product(*reversed(lists))]


def _joint_slots(factors: Sequence[Coded]) -> tuple[Array, int]:
    """Return the slots of some dummies' interaction, and their number."""
    first, *others = factors
    slots: Any = first.slots
    count = len(first.names)
    for factor in others:
        own: Any = factor.slots
        least = np.minimum(slots, own)  # MISSING is below NO_ENTRY, and so prevails
        slots = np.where(least < 0, least, slots + count * own)
        count *= len(factor.names)
    return slots, count


def _times_dummies(slots: Array, count: int, values: Array) -> SparseColumns:
    # 0 times an infinity is NaN, as it is in a dense column.
    is_missing = np.isnan(values) | (np.isinf(values) & (slots == NO_ENTRY))
    if is_missing.any():
        slots = np.where(is_missing, MISSING, slots)
    return SparseColumns(count, slots, np.require(values, float, ("C", "A")))


def multiply(factors: Sequence[Coded], scale: float, rows: int) -> list[Block]:
    """Return the products of one column from each factor."""
    if not all(factor.names for factor in factors):
        return []
    dummies = [factor for factor in factors if factor.slots is not None]
    dense = [factor.columns for factor in factors if factor.slots is None]
    if scale != 1 or not factors:
        dense.append([np.full(rows, float(scale))])
    with np.errstate(all="ignore"):
        numbers = [reduce(operator.mul, columns) for columns in _combinations(dense) if columns]
    if not dummies:
        return [*numbers]
    slots, count = _joint_slots(dummies)
    if not numbers:
        return [SparseColumns(count, slots)]
    sparse = [_times_dummies(slots, count, values) for values in numbers]
    if len(sparse) == 1:
        return [*sparse]
    # The columns of several numbers alternate with the levels, in the order of the factors.
    widths = [len(factor.names) for factor in factors]
    choices = np.array(np.unravel_index(range(math.prod(widths)), widths, order="F"))
    is_dummy = np.array([factor.slots is not None for factor in factors])
    number, slot = (
        np.ravel_multi_index(tuple(choices[mask]), tuple(np.compress(mask, widths)), order="F")
        for mask in (~is_dummy, is_dummy)
    )
    return [(sparse[j], [each]) for j, each in zip(number.tolist(), slot.tolist(), strict=True)]


class TermBuilder:
    """Builds the columns of terms, which it knows by their positions in the formula."""

    def __init__(
        self, terms: Mapping[int, Term], values: Mapping[str, Any], levels: Levels, rows: int
    ) -> None:
        spanning = frozenset(text for text, each in values.items() if spans_intercept(each))
        found = _products_of(tuple(map(tuple, terms.values())), spanning)
        self.products = dict(zip(terms, found, strict=True))
        self.values = values
        self.levels = levels
        self.rows = rows
        self._coded: dict[tuple[str, bool], Coded] = {}

    def coded(self, expression: str, is_reduced: bool) -> Coded:
        """Return a factor's columns, which are made once for all its terms."""
        key = expression, is_reduced
        if key not in self._coded:
            values = self.values[expression]
            self._coded[key] = code_factor(expression, values, self.levels, is_reduced, self.rows)
        return self._coded[key]

    def _factors(self, each: Product) -> list[Coded]:
        return [self.coded(*factor) for factor in each.factors]

    def names(self, position: int) -> list[str]:
        """Return the names of a term's columns."""
        return [
            ":".join(names) or "Intercept"
            for each in self.products[position]
            for names in _combinations([factor.names for factor in self._factors(each)])
        ]

    def _width_of(self, each: Product) -> int:
        return math.prod(len(factor.names) for factor in self._factors(each))

    def width(self, position: int) -> int:
        """Return their number."""
        return sum(map(self._width_of, self.products[position]))

    def blocks(self, position: int) -> list[Block]:
        """Return a term's columns."""
        return [
            block
            for each in self.products[position]
            for block in multiply(self._factors(each), each.scale, self.rows)
        ]

    def replacing(
        self, position: int, expression: str, substitute: Callable[[bool], Coded]
    ) -> Iterator[tuple[slice, list[Block]]]:
        """Yield the spans of a term's columns that hold a factor, and those columns with another.

        `substitute` takes whether the factor has lost a column.
        """
        stop = 0
        for each in self.products[position]:
            start = stop
            stop += self._width_of(each)
            if any(text == expression for text, _ in each.factors):
                factors = [
                    substitute(is_reduced) if text == expression else self.coded(text, is_reduced)
                    for text, is_reduced in each.factors
                ]
                yield slice(start, stop), multiply(factors, each.scale, self.rows)
