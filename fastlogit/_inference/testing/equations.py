"""Equations in parameter names, such as "educ = 2 * exper, age / kids = 1"."""

import ast
import operator
import re
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from fastlogit._util.errors import listing
from fastlogit._util.types import Array

_OPERATORS: dict[Any, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}
_FUNCTIONS = {"exp": np.exp, "log": np.log, "sqrt": np.sqrt}

# A function of the parameters, and its degree: 0 for a constant, 1 if linear, else more.
_Term = tuple[Callable[[Array], Any], int]


def parse_equations(text: str, names: Sequence[Any]) -> tuple[Callable[[Array], Array], bool]:
    """Return the function that gives each left side less its right, and whether it is linear."""
    try:
        source = re.sub("=+", "==", _number_names(text, names)).replace("^", "**")
        tree = ast.parse(source.strip(), mode="eval").body
        terms: list[_Term] = []
        for node in tree.elts if isinstance(tree, ast.Tuple) else [tree]:
            sides = [node, ast.Constant(0)]
            if isinstance(node, ast.Compare):
                if not all(isinstance(sign, ast.Eq) for sign in node.ops):
                    raise SyntaxError("only equalities can be tested")
                sides = [node.left, *node.comparators]
            terms += [_term(ast.BinOp(a, ast.Sub(), b)) for a, b in pairwise(sides)]
    except SyntaxError as error:
        raise ValueError(
            f"cannot read the hypothesis {text!r}: {error.msg}. The parameters are "
            f"{listing(map(str, names), 20)}."
        ) from None
    is_linear = all(degree <= 1 for _, degree in terms)
    return lambda params: np.array([function(params) for function, _ in terms]), is_linear


def _number_names(text: str, names: Sequence[Any]) -> str:
    """Replace each parameter's name, however it is spaced, by an identifier with its place."""
    squeezed = ["".join(str(name).split()) for name in names]
    present = {name for name in squeezed if name and name in "".join(text.split())}
    # A name that looks like a number is one, unless it stands in backticks.
    words = [name for name in present if not re.fullmatch(r"[-\d.]+", name)]
    spaced = [r"\s*".join(map(re.escape, name)) for name in sorted(words, key=len, reverse=True)]

    def identifier(match: re.Match[str]) -> str:
        name = "".join(match[0].strip("`").split())
        if squeezed.count(name) != 1:
            raise SyntaxError(f"{squeezed.count(name)} parameters are named {name!r}")
        return f" __{squeezed.index(name)}__ "

    return re.sub(rf"`[^`]*`|(?<![\w.])(?:{'|'.join(spaced) or '(?!)'})(?![\w.])", identifier, text)


def _term(node: ast.expr) -> _Term:
    match node:
        case ast.Constant(value=int() | float() as value):
            return lambda _: np.float64(value), 0
        case ast.Name(id=name) if re.fullmatch(r"__\d+__", name):
            return operator.itemgetter(int(name.strip("_"))), 1
        case ast.Name(id=name):
            raise SyntaxError(f"there is no parameter named {name!r}")
        case ast.UnaryOp(op=sign, operand=operand) if type(sign) in _OPERATORS:
            inner, degree = _term(operand)
            return lambda params: _OPERATORS[type(sign)](inner(params)), degree
        case ast.BinOp(left=left, op=sign, right=right) if type(sign) in _OPERATORS:
            (first, a), (second, b) = _term(left), _term(right)
            degrees = {ast.Mult: a + b, ast.Div: a + 2 * b, ast.Pow: 2 * (a + b)}
            combine = _OPERATORS[type(sign)]
            degree = degrees.get(type(sign), max(a, b))
            return lambda params: combine(first(params), second(params)), degree
        case ast.Call(func=ast.Name(id=name), args=[argument], keywords=[]) if name in _FUNCTIONS:
            inner, degree = _term(argument)
            return lambda params: _FUNCTIONS[name](inner(params)), 2 * degree
    raise SyntaxError("it may hold parameters, numbers, + - * / **, exp, log and sqrt")
