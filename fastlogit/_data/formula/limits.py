"""The limits on a formula's size, each checked before the work that it bounds."""

import ast
import math
from collections.abc import Iterator, Mapping, Sequence, Sized
from itertools import compress
from numbers import Real
from typing import Any, NamedTuple

from fastlogit._data.columns import ABSORB_ADVICE, MAX_COLUMNS, MAX_LEVELS
from fastlogit._util.errors import DataError, listing

from .expressions import Evaluator, function_of

# Counts made in advance overstate a formula's size, so only a clear excess is refused early.
_CLEAR_EXCESS = 2 * MAX_COLUMNS
_OUTCOME_AND_INTERCEPT = 3  # terms at most, with two outcomes, that may give no column
# formulaic expands (a + b + ...)**k through every ordered choice of k terms.
_MOST_CHOICES = 10**6
# The transforms whose settings give their number of columns: its keyword, which comes second.
_SIZE_KEYWORDS = {"bs": "df", "cr": "df", "cc": "df", "poly": "degree", "hashed": "levels"}


class _Expansion(NamedTuple):
    terms: float  # at most
    choices: float = 0  # that the parser goes through


def _expansion(node: Any, columns: int) -> _Expansion:
    """Count the terms of a node of formulaic's syntax tree, without making them."""
    if not hasattr(node, "operator"):
        return _Expansion(1)
    symbol = node.operator.symbol
    if symbol == ".":
        return _Expansion(columns)
    parts = [_expansion(argument, columns) for argument in node.args]
    counts = [part.terms for part in parts]
    choices = sum(part.choices for part in parts)
    if symbol in ("**", "^") and str(node.args[1]).isdecimal():
        base = int(min(counts[0], _MOST_CHOICES))
        power = min(int(str(node.args[1])), _MOST_CHOICES.bit_length() + 1)
        terms = sum(math.comb(base, order) for order in range(1, power + 1))
        return _Expansion(terms, choices + base**power)
    if symbol == "*":
        return _Expansion(math.prod(count + 1 for count in counts) - 1, choices)
    if symbol == ":":
        return _Expansion(math.prod(counts), choices)
    if symbol == "-" and len(counts) == 2:
        return _Expansion(counts[0], choices)
    return _Expansion(sum(counts), choices)


def _leaves(node: Any) -> Iterator[str]:
    """Yield the factors in a syntax tree, and the operators that can take terms away."""
    if not hasattr(node, "operator"):
        yield str(node)
        return
    if node.operator.symbol in ("-", "."):
        yield node.operator.symbol
    for argument in node.args:
        yield from _leaves(argument)


def check_expansion(tree: Any, columns: int) -> None:
    """Refuse a formula whose operators multiply to far too many terms."""
    terms, choices = _expansion(tree, columns)
    advice = "Keep to the low orders of interaction, as (a + b + c)**2 does."
    leaves = [leaf for leaf in _leaves(tree) if not leaf.isdecimal()]
    is_exact = len(set(leaves)) == len(leaves) and not {"-", "."}.intersection(leaves)
    if terms > (MAX_COLUMNS + _OUTCOME_AND_INTERCEPT if is_exact else _CLEAR_EXCESS):
        raise DataError(
            f"the formula expands to about {terms:,} terms, and the limit is {MAX_COLUMNS} "
            f"columns. {advice}"
        )
    if choices > _MOST_CHOICES:
        raise DataError(f"a power in the formula is too high to expand. {advice}")


def check_basis_size(expression: str, tree: ast.AST, context: Mapping[str, Any]) -> None:
    """Refuse a spline or a polynomial of more columns than a model may have."""
    from formulaic.transforms import TRANSFORMS

    keywords = {id(TRANSFORMS[name]): keyword for name, keyword in _SIZE_KEYWORDS.items()}
    for call in ast.walk(tree):
        if not isinstance(call, ast.Call) or id(function_of(call, context)) not in keywords:
            continue
        keyword = keywords[id(function_of(call, context))]
        for setting in call.args[1:2] + [
            each.value for each in call.keywords if each.arg == keyword
        ]:
            try:
                size = Evaluator([], context)(setting, {}, {})
            except Exception:  # the factor's own evaluation reports that
                continue
            if isinstance(size, Real) and float(size) > MAX_COLUMNS:
                raise DataError(f"{expression} has {size} columns, and the limit is {MAX_COLUMNS}")


def check_levels(expression: str, distinct: Sized) -> None:
    """Refuse a factor with implausibly many levels."""
    if len(distinct) > MAX_LEVELS:
        raise DataError(
            f"{expression} has {len(distinct)} levels or more, and the limit is {MAX_LEVELS}. "
            f"Is it an id, or numbers stored as text? {ABSORB_ADVICE}"
        )


def check_width(
    terms: Sequence[Sequence[str]],
    widths: Sequence[float],
    are_dummies: Sequence[bool],
    is_exact: bool,
) -> None:
    """Refuse terms of too many columns. Each term is given as its factors' expressions."""
    slack = 1 if is_exact else _CLEAR_EXCESS / MAX_COLUMNS
    dummies = max(compress(widths, are_dummies), default=0)
    if dummies > slack * MAX_LEVELS or sum(widths) - dummies > slack * MAX_COLUMNS:
        widest = widths.index(max(widths))
        about = "" if is_exact else "about "
        advice = f" {ABSORB_ADVICE}" if are_dummies[widest] and widths[widest] > 1 else ""
        raise DataError(
            f"the formula expands to {about}{sum(widths):.0f} columns, mostly from "
            f"{listing(terms[widest])}. The limit is {MAX_COLUMNS}, and {MAX_LEVELS} more for the "
            f"dummies of one term.{advice}"
        )
