"""Equations in parameter names, such as "educ = 2 * exper, age / kids = 1"."""

import ast
import operator
import re
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from fastlogit._util.errors import listing
from fastlogit._util.types import Array

_OPERATORS: dict[type[ast.AST], Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}
_FUNCTIONS = {"exp": np.exp, "log": np.log, "sqrt": np.sqrt}
# A message lists at most this many parameters, to stay readable.
_NAMES_SHOWN = 20


class _Expression(NamedTuple):
    """A function of the parameters."""

    evaluate: Callable[[Array], Any]
    degree: int  # 0 for a constant, 1 if linear, and anything greater if nonlinear


def parse_equations(text: str, names: Sequence[Any]) -> tuple[Callable[[Array], Array], bool]:
    """Return the function that gives each left side less its right, and whether it is linear."""
    try:
        differences = [
            _compile(ast.BinOp(left, ast.Sub(), right))
            for equation in _parse(text, names)
            for left, right in pairwise(_sides(equation))
        ]
    except SyntaxError as error:
        raise ValueError(
            f"cannot read the hypothesis {text!r}: {error.msg}. The parameters are "
            f"{listing(map(str, names), _NAMES_SHOWN)}."
        ) from None

    def values(params: Array) -> Array:
        return np.array([difference.evaluate(params) for difference in differences])

    is_linear = all(difference.degree <= 1 for difference in differences)
    return values, is_linear


def _parse(text: str, names: Sequence[Any]) -> list[ast.expr]:
    """Translate the text to Python, and return a syntax tree for each equation."""
    source = _replace_names(text, names)
    source = re.sub("=+", "==", source).replace("^", "**")
    tree = ast.parse(source.strip(), mode="eval").body
    return tree.elts if isinstance(tree, ast.Tuple) else [tree]


def _sides(equation: ast.expr) -> list[ast.expr]:
    """Return the sides of "a = b" or "a = b = c". A bare "a" means "a = 0"."""
    if not isinstance(equation, ast.Compare):
        return [equation, ast.Constant(0)]
    if not all(isinstance(op, ast.Eq) for op in equation.ops):
        raise SyntaxError("only equalities can be tested")
    return [equation.left, *equation.comparators]


def _without_spaces(text: str) -> str:
    return "".join(text.split())


def _replace_names(text: str, names: Sequence[Any]) -> str:
    """Replace the name of parameter j, however it is spaced, by the identifier __j__."""
    compact_names = [_without_spaces(str(name)) for name in names]

    def identifier(match: re.Match[str]) -> str:
        name = _without_spaces(match[0].strip("`"))
        count = compact_names.count(name)
        if count != 1:
            raise SyntaxError(f"{count} parameters are named {name!r}")
        return f" __{compact_names.index(name)}__ "

    return re.sub(_name_pattern(text, compact_names), identifier, text)


def _name_pattern(text: str, compact_names: list[str]) -> str:
    """Return a regular expression for anything in backticks, or a name that the text holds."""
    in_backticks = "`[^`]*`"
    compact_text = _without_spaces(text)
    present = {name for name in compact_names if name and name in compact_text}
    # A name that looks like a number is one, unless it stands in backticks.
    bare_names = [name for name in present if not re.fullmatch(r"[-\d.]+", name)]
    if not bare_names:
        return in_backticks
    # Longest first, so that "a:b" is not read as "a".
    bare_names.sort(key=len, reverse=True)
    any_name = "|".join(r"\s*".join(map(re.escape, name)) for name in bare_names)
    # A name must not be part of a longer word or number.
    return rf"{in_backticks}|(?<![\w.])(?:{any_name})(?![\w.])"


def _compile(node: ast.expr) -> _Expression:
    """Turn a syntax tree into a function of the parameters, allowing only arithmetic."""
    match node:
        case ast.Constant(value=int() | float() as value):
            return _Expression(lambda _: np.float64(value), degree=0)
        case ast.Name(id=name) if re.fullmatch(r"__\d+__", name):
            position = int(name.strip("_"))
            return _Expression(operator.itemgetter(position), degree=1)
        case ast.Name(id=name):
            raise SyntaxError(f"there is no parameter named {name!r}")
        case ast.UnaryOp(op=op, operand=operand) if type(op) in _OPERATORS:
            sign = _OPERATORS[type(op)]
            inner = _compile(operand)
            return _Expression(lambda params: sign(inner.evaluate(params)), inner.degree)
        case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
            return _combine(_compile(left), op, _compile(right))
        case ast.Call(func=ast.Name(id=name), args=[argument], keywords=[]) if name in _FUNCTIONS:
            function = _FUNCTIONS[name]
            inner = _compile(argument)
            # Doubling the degree keeps a constant constant, and makes all else nonlinear.
            return _Expression(lambda params: function(inner.evaluate(params)), 2 * inner.degree)
    raise SyntaxError("it may hold parameters, numbers, + - * / **, exp, log and sqrt")


def _combine(left: _Expression, op: ast.operator, right: _Expression) -> _Expression:
    """Return the expression `left op right`."""
    match op:
        case ast.Mult():
            degree = left.degree + right.degree
        case ast.Div():  # nonlinear unless the divisor is constant
            degree = left.degree + 2 * right.degree
        case ast.Pow():  # nonlinear unless both are constant
            degree = 2 * (left.degree + right.degree)
        case _:
            degree = max(left.degree, right.degree)
    apply = _OPERATORS[type(op)]
    return _Expression(lambda params: apply(left.evaluate(params), right.evaluate(params)), degree)
