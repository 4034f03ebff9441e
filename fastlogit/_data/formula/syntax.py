"""From a formula's text to its terms. formulaic's parser expands the operators."""

import re
from ast import literal_eval
from functools import lru_cache
from typing import TYPE_CHECKING, Any

from fastlogit._util.errors import DataError

from .coding import Factor
from .expressions import QUOTED, is_identifier, tree_of, value_names
from .limits import check_expansion

if TYPE_CHECKING:
    from formulaic import SimpleFormula

Side = tuple[tuple[Factor, ...], ...]

# A dot that stands for all other columns, and not one in a number or before an attribute.
_WILDCARD = re.compile(r"(?<![\w)\]])\.(?!\w)")
_MASK = re.compile(r"""(?P<quote>['"]?)__quoted_(?P<number>\d+)__(?P=quote)""")


class MaskedText:
    """Puts plain words in place of strings and odd names, whose brackets would mislead a parser."""

    def __init__(self) -> None:
        self.masks: dict[tuple[str, bool], str] = {}  # by the text, and whether it is a name

    def _mask(self, text: str, is_name: bool) -> str:
        return self.masks.setdefault((text, is_name), f"__quoted_{len(self.masks)}__")

    def name(self, name: Any) -> Any:
        """Return what stands for a column's name."""
        return self._mask(name, True) if isinstance(name, str) and not is_identifier(name) else name

    def hide(self, text: str) -> str:
        """Return a formula without strings and backticks."""

        def masked(match: re.Match[str]) -> str:
            if match[1] is None:
                return f" {self.name(match[2])} "
            has_prefix = match.start() > 0 and text[match.start() - 1] in "rRfFbB"
            return match[0] if has_prefix else f"'{self._mask(match[1], False)}'"

        return QUOTED.sub(masked, text)

    def restore(self, text: str, is_code: bool = True) -> str:
        """Undo `hide`. In code a name gets its backticks back, and a string Python's own quotes."""
        originals = list(self.masks)

        def original(match: re.Match[str]) -> str:
            quoted, is_name = originals[int(match["number"])]
            if is_name:
                return f"`{quoted}`" if is_code else quoted
            return repr(literal_eval(quoted))

        return _MASK.sub(original, text)


def parse_formula(formula: str, intercept: bool, columns: list[Any]) -> tuple[Side, Side]:
    """Return the terms on each side of a formula. `columns` are those that a dot may stand for."""
    if not isinstance(formula, str):
        raise TypeError(f"the formula must be a string, not {type(formula).__name__}")
    if not _WILDCARD.search(formula):
        return _parsed(formula, intercept, ())
    outcomes = _names_on_left(formula)
    return _parsed(formula, intercept, tuple(name for name in columns if name not in outcomes))


def _names_on_left(formula: str) -> set[str]:
    masked = MaskedText()
    left, tilde, _ = masked.hide(formula).partition("~")
    terms, _ = _parsed(masked.restore(left) + "~ 1", True, ()) if tilde else ((), ())
    names = set()
    for expression, method in (factor for term in terms for factor in term):
        names.update(value_names(tree_of(expression)) if method == "python" else [expression])
    return names


@lru_cache(maxsize=256)  # a simulation parses one formula again and again
def _parsed(formula: str, intercept: bool, columns: tuple[Any, ...]) -> tuple[Side, Side]:
    from formulaic import Formula, SimpleFormula
    from formulaic.parser import DefaultFormulaParser

    masked = MaskedText()
    text = masked.hide(formula)
    parser = DefaultFormulaParser(include_intercept=intercept)
    context = {"__formulaic_variables_available__": [masked.name(name) for name in columns]}
    try:
        check_expansion(parser.get_ast(text, context=context), len(columns))
        parsed = Formula.from_spec(text, parser=parser, context=context)
        left = getattr(parsed, "lhs", SimpleFormula([]))
        right = getattr(parsed, "rhs", parsed)
        if isinstance(left, SimpleFormula) and isinstance(right, SimpleFormula):
            return _plain_terms(left, masked), _plain_terms(right, masked)
    except DataError:
        raise
    except Exception as error:
        cause = _MASK.sub("...", str(error).partition("\n")[0].rstrip("."))
        raise ValueError(
            f"cannot read the formula {formula!r}: {cause}. Arithmetic, a comparison or a chain of "
            "calls must stand inside I(...)."
        ) from None
    raise ValueError(
        f"the formula {formula!r} has several parts. Effects after one | can be absorbed by OLS, "
        "WLS, IV2SLS, GLM, Poisson and the binary models alone."
    )


def split_absorbed(formula: Any) -> tuple[Any, str | None]:
    """Return a formula without its last part after a |, and that part with : for each ^."""
    if not isinstance(formula, str) or "|" not in formula:
        return formula, None
    masked = MaskedText()
    text = list(masked.hide(formula))
    depth = 0
    bars = []
    for position, character in enumerate(text):
        depth += (character in "([{") - (character in ")]}")
        if depth == 0 and character == "|":
            bars.append(position)
        elif depth == 0 and character == "^" and bars:
            text[position] = ":"
    if len(bars) != 1:
        return formula, None
    model, absorbed = (
        masked.restore("".join(part)) for part in (text[: bars[0]], text[bars[0] + 1 :])
    )
    return model.rstrip(), absorbed


def _plain_terms(side: "SimpleFormula", masked: MaskedText) -> Side:
    def plain(factor: Any) -> Factor:
        method = factor.eval_method.value
        if not isinstance(factor.expr, str):  # a dot found a column whose name is a number
            raise ValueError(f"the column {factor.expr!r} needs a name that is text")
        return masked.restore(factor.expr, is_code=method == "python"), method

    return tuple(tuple(map(plain, term.factors)) for term in side)
