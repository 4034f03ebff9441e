"""The parts of a formula that depend on no row, such as ``df.z.max()``, replaced by their values.

A saved fit then holds those values, and not the frames that they were computed from.
"""

import ast
import builtins
import re
from collections.abc import Iterator
from dataclasses import replace
from types import ModuleType
from typing import Any

import numpy as np

from .terms import Terms

_QUOTED = re.compile(rb"""("[^"]*"|'[^']*')|`[^`]*`""")


def _parse(expression: str) -> ast.expr | None:
    """Return an expression's syntax tree. A name in backticks becomes as many underscores."""
    masked = _QUOTED.sub(lambda match: match[1] or b"_" * len(match[0]), expression.encode())
    try:
        return ast.parse(masked, mode="eval").body
    except SyntaxError:
        return None


def _names_in(node: ast.AST) -> set[str]:
    return {each.id for each in ast.walk(node) if isinstance(each, ast.Name)}


def _bound_names(node: ast.AST) -> Iterator[str]:
    """Yield the names that a lambda or a comprehension within an expression binds."""
    for each in ast.walk(node):
        if isinstance(each, ast.arg):
            yield each.arg
        elif isinstance(each, ast.Name) and isinstance(each.ctx, ast.Store):
            yield each.id


def _free_names(node: ast.AST) -> set[str]:
    """Return the names that an expression may seek in the scope around it."""
    if isinstance(node, ast.Name):
        return {node.id}
    if isinstance(node, ast.Lambda):
        arguments = {each.arg for each in ast.walk(node.args) if isinstance(each, ast.arg)}
        return _free_names(node.args) | (_free_names(node.body) - arguments)
    return {name for child in ast.iter_child_nodes(node) for name in _free_names(child)}


def _is_data(value: Any) -> bool:
    """Tell a number, a date, a text or a container from a function or some other object."""
    is_plain = np.isscalar(value) or isinstance(value, list | tuple | dict | set)
    return is_plain or hasattr(value, "shape") or hasattr(value, "isoformat")


class _Folder:
    """Replaces constant parts by new names, and collects their values."""

    def __init__(self, terms: Terms, holders: set[str]) -> None:
        from formulaic.transforms import TRANSFORMS

        stateless = {
            name: function
            for name, function in TRANSFORMS.items()
            if not hasattr(function, "__is_stateful_transform__")
        }
        scope = vars(builtins) | stateless | terms.context
        self.scope = {name: value for name, value in scope.items() if name not in terms.inputs}
        self.holders = holders
        self.taken = {*scope, *TRANSFORMS, *terms.inputs}
        self.names: dict[str, str] = {}  # the new name of each part's text
        self.values: dict[str, Any] = {}

    def _name_for(self, node: ast.expr) -> str | None:
        """Evaluate a constant part and return its new name, unless its value is not data."""
        text = ast.unparse(node)
        if text not in self.names:
            try:
                value = eval(text, dict(self.scope))
            except Exception:  # it is no whole expression, or the formula never evaluates it
                return None
            if not _is_data(value):
                return None
            name = re.sub(r"^\d|[\W_]+", "_", text, flags=re.ASCII).rstrip("_")
            while name in self.taken:
                name += "_"
            self.taken.add(name)
            self.names[text] = name
            self.values[name] = value
        return self.names[text]

    def _parts(self, node: ast.AST, constant: set[str]) -> Iterator[tuple[ast.expr, str]]:
        """Yield the largest parts that read a holder and no row, with their new names."""
        used = _names_in(node)
        if not used & self.holders or isinstance(node, ast.Name | ast.JoinedStr):
            return
        if isinstance(node, ast.expr) and used <= constant and (name := self._name_for(node)):
            yield node, name
            return
        for child in ast.iter_child_nodes(node):
            yield from self._parts(child, constant)

    def rewrite(self, expression: str) -> str:
        """Return an expression with its constant parts replaced."""
        tree = _parse(expression)
        if tree is None or "\n" in expression:
            return expression
        parts = self._parts(tree, set(self.scope) - set(_bound_names(tree)))
        text = expression.encode()  # the tree's offsets count bytes
        for node, name in sorted(parts, key=lambda part: -part[0].col_offset):
            text = text[: node.col_offset] + name.encode() + text[node.end_col_offset :]
        return text.decode()


def with_constants_folded(terms: Terms) -> Terms:
    """Return terms that give the same columns, and hold less of the caller's data."""
    holders = {
        name
        for name, value in terms.context.items()
        if not (np.isscalar(value) or callable(value) or isinstance(value, ModuleType))
    }
    if not holders:
        return terms
    folder = _Folder(terms, holders)
    new = {text: folder.rewrite(text) for text, method in terms.factors if method == "python"}
    trees = [_parse(text) for text in new.values()]
    if not folder.values or None in trees:
        return terms
    unused = holders.difference(*(_free_names(tree) for tree in trees if tree is not None))
    context = {name: value for name, value in terms.context.items() if name not in unused}
    # formulaic keys a transform's state by the text of its call, with the brackets tidied.
    state = {_tidied(folder.rewrite(call)): learnt for call, learnt in terms.state.items()}
    return replace(
        terms,
        terms=[[(new.get(text, text), method) for text, method in term] for term in terms.terms],
        variables={new.get(text, text): names for text, names in terms.variables.items()},
        levels={new.get(text, text): levels for text, levels in terms.levels.items()},
        state=state,
        context=context | folder.values,
    )


def _tidied(call: str) -> str:
    tree = _parse(call)
    return call if tree is None else ast.unparse(tree)
