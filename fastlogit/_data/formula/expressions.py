"""The Python code in a formula's factor: its syntax tree, the names that it reads, and its value.

In a tree, a column that was written in backticks or as Q("a b") is a plain `ast.Name` of its own
name, valid in Python or not.
"""

import ast
import copy
import keyword
import re
import unicodedata
from collections.abc import Callable, Collection, Iterable, Mapping
from functools import lru_cache
from typing import Any

import numpy as np

# A string, or else a name in backticks.
QUOTED = re.compile(r"""("(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*')|`([^`]*)`""")
# The names under which a stateful call finds its state and the scope.
_STATES = "__states__"
_SCOPE = "__scope__"
_COMPREHENSIONS = (ast.ListComp, ast.SetComp, ast.DictComp, ast.GeneratorExp)

State = dict[str, Any]  # what each stateful call, such as center(x), has learnt; by its text


def is_identifier(name: str) -> bool:
    """Tell whether Python reads a name as it stands. It would read m² as m2."""
    is_normal = unicodedata.normalize("NFKC", name) == name
    return name.isidentifier() and is_normal and not keyword.iskeyword(name)


def replaced(node: ast.AST, substitute: Callable[[ast.AST], ast.AST | None]) -> Any:
    """Return a copy of a tree. Where `substitute` gives a node, that takes a subtree's place."""
    other = substitute(node)
    return (
        with_children(node, lambda child: replaced(child, substitute)) if other is None else other
    )


def with_children(node: ast.AST, change: Callable[[Any], ast.AST]) -> Any:
    """Return a copy of a node, with a function applied to each of its children."""
    other = copy.copy(node)
    for field, value in ast.iter_fields(node):
        if isinstance(value, ast.AST):
            setattr(other, field, change(value))
        elif isinstance(value, list):
            setattr(other, field, [change(v) if isinstance(v, ast.AST) else v for v in value])
    return other


def name_node(name: str) -> ast.Name:
    """Return the node that reads a name."""
    return ast.Name(name, ast.Load())


@lru_cache(maxsize=1024)
def tree_of(code: str) -> ast.expr:
    """Return the syntax tree of some code. It is shared, so it must not be changed."""

    def quoted_name(node: ast.AST) -> ast.AST | None:
        match node:
            case ast.Call(func=ast.Name(id="Q"), args=[ast.Constant(value=str(name))]):
                return name_node(name)
        return None

    python = QUOTED.sub(lambda match: match[1] or f" Q({match[2]!r}) ", code)
    return replaced(ast.parse(python.strip(), mode="eval").body, quoted_name)


def code_of(tree: ast.AST) -> str:
    """Undo `tree_of`."""

    def quoted(node: ast.AST) -> ast.AST | None:
        if isinstance(node, ast.Name) and not is_identifier(node.id):
            return ast.Call(name_node("Q"), [ast.Constant(node.id)], [])
        return None

    return ast.unparse(replaced(tree, quoted))


def bound_names(tree: ast.AST) -> set[str]:
    """Return the names that the lambdas and comprehensions in a tree bind."""
    arguments = {node.arg for node in ast.walk(tree) if isinstance(node, ast.arg)}
    names = [node for node in ast.walk(tree) if isinstance(node, ast.Name)]
    return arguments | {node.id for node in names if isinstance(node.ctx, ast.Store)}


def value_names(node: ast.AST) -> list[str]:
    """Return the names whose values a tree reads from outside, other than to call them."""
    if isinstance(node, ast.Name):
        return [node.id] if isinstance(node.ctx, ast.Load) else []
    children = list(ast.iter_child_nodes(node))
    if isinstance(node, ast.Call) and isinstance(node.func, ast.Name):
        children.remove(node.func)
    names = [name for child in children for name in value_names(child)]
    if isinstance(node, ast.Lambda):
        names = [name for name in names if name not in bound_names(node.args)]
    elif isinstance(node, _COMPREHENSIONS):
        own = {name for each in node.generators for name in bound_names(each.target)}
        names = value_names(node.generators[0].iter) + [name for name in names if name not in own]
    return list(dict.fromkeys(names))


def called_names(tree: ast.AST) -> set[str]:
    """Return the names of the functions that a tree calls."""
    calls = [node for node in ast.walk(tree) if isinstance(node, ast.Call)]
    return {call.func.id for call in calls if isinstance(call.func, ast.Name)}


def new_identifier(text: str, taken: Collection[str]) -> str:
    """Return a name for some text that is valid in Python, and not yet taken."""
    name = re.sub(r"\W", "_", text)
    if not is_identifier(name):
        name = "_" + re.sub(r"\W", "_", text, flags=re.ASCII)
    while name in taken:
        name += "_"
    return name


def function_of(call: ast.Call, context: Mapping[str, Any]) -> Any:
    """Return what a call calls, if that is a transform, or a function of the caller or a module."""
    from formulaic.transforms import TRANSFORMS

    def found(node: ast.expr) -> Any:
        if isinstance(node, ast.Name):
            return context.get(node.id, TRANSFORMS.get(node.id))
        if isinstance(node, ast.Attribute) and isinstance(owner := found(node.value), type(np)):
            return getattr(owner, node.attr, None)
        return None

    return found(call.func)


def is_stateful(node: ast.AST, context: Mapping[str, Any]) -> bool:
    """Tell whether a node calls a transform that learns from its first rows, such as center."""
    if not isinstance(node, ast.Call):
        return False
    return getattr(function_of(node, context), "__is_stateful_transform__", False) is True


def stateful_calls(tree: ast.AST, context: Mapping[str, Any]) -> list[ast.Call]:
    """Return all such calls in a tree."""
    calls = [node for node in ast.walk(tree) if isinstance(node, ast.Call)]
    return [call for call in calls if is_stateful(call, context)]


class Evaluator:
    """Evaluates code on columns of data, with the caller's values and formulaic's transforms."""

    def __init__(self, columns: Iterable[str], context: Mapping[str, Any]) -> None:
        self.context = context
        # A name that Python cannot read gets another, the same in every call.
        names = list(columns)
        self.aliases = {name: name for name in names if is_identifier(name)}
        for name in [*names, *context]:
            if not is_identifier(name) and name not in self.aliases:
                self.aliases[name] = new_identifier(name, {*self.aliases.values(), *context})

    def _in_python(self, tree: ast.AST, columns: Collection[str]) -> tuple[Any, dict[str, str]]:
        """Return a tree with valid names alone, and the names of its columns there."""
        aliases = dict(self.aliases)
        for name in called_names(tree).intersection(columns):  # as in scale(scale)
            aliases[name] = new_identifier(name, {*aliases.values(), *self.context})

        def renamed(node: ast.AST) -> ast.AST | None:
            if isinstance(node, ast.Call) and isinstance(node.func, ast.Name):
                call = with_children(node, lambda child: replaced(child, renamed))
                call.func = name_node(node.func.id)
                return call
            if isinstance(node, ast.Name):
                return ast.Name(aliases.get(node.id, node.id), node.ctx)
            return None

        return replaced(tree, renamed), aliases

    def state_key(self, call: ast.Call, columns: Collection[str]) -> str:
        """Return the key of a stateful call's state. Saved files hold these keys."""
        return ast.unparse(self._in_python(call, columns)[0])

    def __call__(self, tree: ast.AST, columns: Mapping[str, Any], state: State) -> Any:
        """Return a tree's value. A stateful call that `state` lacks learns, and is added to it."""
        from formulaic.transforms import TRANSFORMS

        used = {name: columns[name] for name in value_names(tree) if name in columns}
        python, aliases = self._in_python(tree, used)
        calls = stateful_calls(python, self.context)
        states = [state.setdefault(ast.unparse(call), {}) for call in calls]
        for position, call in enumerate(calls):
            own_state = ast.Subscript(name_node(_STATES), ast.Constant(position), ast.Load())
            call.keywords.append(ast.keyword("_state", own_state))
            call.keywords.append(ast.keyword("_context", name_node(_SCOPE)))

        scope = dict(TRANSFORMS)
        for name, value in self.context.items():
            scope[name if is_identifier(name) else aliases[name]] = value
        scope |= {aliases.get(name, name): values for name, values in used.items()}
        scope |= {_STATES: states, _SCOPE: scope.copy()}
        code = compile(ast.fix_missing_locations(ast.Expression(python)), "<formula>", "eval")
        with np.errstate(divide="ignore", invalid="ignore"):
            return eval(code, scope)
