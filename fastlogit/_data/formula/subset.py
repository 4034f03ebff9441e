"""A formula cut down to some of its terms, as selection leaves it."""

from collections.abc import Collection
from dataclasses import replace
from itertools import combinations

from .coding import INTERCEPT, Factor, Term
from .expressions import is_identifier
from .syntax import MaskedText
from .terms import Terms, distinct_factors


def _margins(term: Term, terms: Terms) -> set[frozenset[Factor]]:
    """Return what a term spans: its numbers times each subset of its categorical factors."""
    categorical = [factor for factor in term if factor[0] in terms.levels]
    numeric = [factor for factor in term if factor not in categorical and factor[1] != "literal"]
    sizes = range(len(categorical) + 1)
    return {frozenset((*numeric, *some)) for n in sizes for some in combinations(categorical, n)}


def _keeps_its_coding(terms: Terms, kept: list[int]) -> bool:
    """Tell whether the kept terms have the same columns without the others.

    A term gets columns for those of its margins that no earlier term spans.
    """
    by_all: set[frozenset[Factor]] = set()
    by_kept: set[frozenset[Factor]] = set()
    for position, term in enumerate(terms.terms):
        margins = _margins(term, terms)
        if position in kept:
            if margins - by_all != margins - by_kept:
                return False
            by_kept |= margins
        by_all |= margins
    return True


def only_terms(terms: Terms, columns: Collection[str]) -> Terms | None:
    """Return the terms that hold some named columns; None if their coding needs the others."""
    kept = [
        position
        for position, names in enumerate(terms.names)
        if position in terms.hidden or any(name in columns for name in names)
    ]
    if not _keeps_its_coding(terms, kept):
        return None
    chosen = [terms.terms[position] for position in kept]
    expressions = {expression for expression, _ in distinct_factors(chosen)}
    inputs = {name for expression in expressions for name in terms.variables[expression]}
    return replace(
        terms,
        terms=chosen,
        names=[terms.names[position] for position in kept],
        hidden=[kept.index(position) for position in terms.hidden],
        direct=[kept.index(position) for position in terms.direct if position in kept],
        variables={text: names for text, names in terms.variables.items() if text in expressions},
        levels={text: levels for text, levels in terms.levels.items() if text in expressions},
        derived={name: digest for name, digest in terms.derived.items() if name in inputs},
    )


def _written(factor: Factor) -> str:
    expression, method = factor
    return f"`{expression}`" if method == "lookup" and not is_identifier(expression) else expression


def with_right_side(formula: str, terms: Terms, implies_intercept: bool) -> str:
    """Return a formula with these terms on its right, for a parser that may add an intercept."""
    masked = MaskedText()
    left, _, _ = masked.hide(formula).partition("~")
    parts = [":".join(map(_written, term)) for term in terms.terms if term != INTERCEPT]
    if INTERCEPT not in terms.terms:
        parts.insert(0, "0")
    elif not (implies_intercept and parts):
        parts.insert(0, "1")
    return f"{masked.restore(left).strip()} ~ {' + '.join(parts)}"
