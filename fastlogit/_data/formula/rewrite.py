"""Rewriting a formula's factors so that each row's value depends on that row alone.

A part that sums rows up, such as ``x.mean()``, or that reads none, such as ``df.z.max()``, is
replaced by its value. A part that gives each row a value from other rows, such as ``lag(x)``,
becomes a column of its own. Both are computed from all rows given, before any is dropped.
"""

import ast
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from types import ModuleType
from typing import TYPE_CHECKING, Any

import numpy as np

from fastlogit._data.convert import is_pandas
from fastlogit._data.frames import plain_column
from fastlogit._util.errors import DataError

from .derived import derive, digest
from .expressions import (
    Evaluator,
    bound_names,
    called_names,
    code_of,
    function_of,
    is_stateful,
    name_node,
    new_identifier,
    replaced,
    stateful_calls,
    tree_of,
    value_names,
    with_children,
)
from .limits import check_basis_size
from .probes import as_table, evaluate_on_most, is_row_wise, keeps_its_values, probe_rows, with_gap
from .terms import Terms

if TYPE_CHECKING:
    import pandas as pd

# Returns some columns in all rows of the data.
Gather = Callable[[list[str]], "pd.DataFrame"]

_OPERATIONS = (ast.BinOp, ast.UnaryOp, ast.Compare)
# Nodes that are no value by themselves, or whose parts are none.
_KEPT_WHOLE = (ast.Name, ast.Constant, ast.JoinedStr)


def _is_holder(value: Any) -> bool:
    """Tell whether a value of the caller's may hold data."""
    return not (np.isscalar(value) or callable(value) or isinstance(value, ModuleType))


def _is_data(value: Any) -> bool:
    """Tell a number, a date, a text or a container from a function or some other object."""
    is_plain = np.isscalar(value) or isinstance(value, list | tuple | dict | set)
    return is_plain or hasattr(type(value), "shape") or hasattr(value, "isoformat")


def _grows_with_rows(value: Any, count: int) -> bool:
    """Tell whether a value, or something in it, has an entry for each of `count` rows."""
    if isinstance(value, list | tuple | dict):
        items = value.values() if isinstance(value, dict) else value
        return len(value) == count or any(_grows_with_rows(item, count) for item in items)
    return count in getattr(value, "shape", ())


def _own_copy(value: Any) -> Any:
    """Copy a container of the caller's, so that a later edit there cannot change the fit."""
    if type(value) in (list, tuple):
        return type(value)(map(_own_copy, value))
    if type(value) is dict:
        return {key: _own_copy(item) for key, item in value.items()}
    return value.copy() if isinstance(value, set | np.ndarray) or is_pandas(value) else value


class _Rewriter:
    """Rewrites the factors of one `Terms`, and collects what their new names stand for."""

    def __init__(self, terms: Terms, frame: "pd.DataFrame", gather: Gather | None) -> None:
        self.frame = frame[terms.inputs_of_code]  # all rows; or with `gather`, the first ones
        self.gather = gather
        self.context = dict(terms.context)
        self.originals: dict[str, ast.AST] = {}  # what each new name stands for
        self.derived: dict[str, pd.Series] = {}

    @cached_property
    def probe(self) -> "pd.DataFrame":
        return with_gap(probe_rows(self.frame))

    @property
    def evaluate(self) -> Evaluator:
        return Evaluator(self.frame.columns, self.context)

    def columns_in(self, node: ast.AST) -> list[str]:
        return [name for name in value_names(node) if name in self.frame]

    def reads_holder(self, node: ast.AST) -> bool:
        names = [name for name in value_names(node) if name not in self.frame]
        return any(_is_holder(self.context[name]) for name in names if name in self.context)

    def text_of(self, node: ast.AST) -> str:
        """Return a node's code as the user wrote it."""
        return code_of(replaced(node, lambda each: self.originals.get(getattr(each, "id", ""))))

    def rewrite(self, expression: str) -> ast.AST:
        """Return a tree that gives a factor's values from single rows."""
        tree = tree_of(expression)
        if self.is_elementwise(tree):
            return tree
        bound = bound_names(tree)
        frozen = with_children(tree, lambda child: self.freeze(child, bound))
        if not stateful_calls(tree, self.context):
            # In np.ones(len(x)), the length must follow the rows.
            for candidate in [frozen] if ast.dump(frozen) == ast.dump(tree) else [frozen, tree]:
                if self.is_row_wise(candidate):
                    return candidate
        rewritten = self.with_derived_columns(frozen, bound)
        self.check(expression, rewritten)
        return rewritten

    def is_row_wise(self, node: ast.AST) -> bool:
        evaluate = self.evaluate
        return is_row_wise(evaluate, node, self.probe) and keeps_its_values(
            evaluate, node, self.frame
        )

    def needs_value(self, tree: ast.AST, name: str) -> bool:
        """Tell whether a factor is missing wherever a column is. lag(x) is; lag(x) == 1 is not."""
        import pandas as pd

        gaps = self.probe[self.probe[name].isna().to_numpy()]
        if stateful_calls(tree, self.context) or len(gaps) == 0:
            return True
        columns = {each: plain_column(gaps[each]) for each in self.columns_in(tree)}
        try:
            table = as_table(self.evaluate(tree, columns, {}), len(gaps))
        except Exception:
            return True
        return table is None or bool(pd.isna(table).any(axis=1).all())

    def is_elementwise(self, node: ast.AST) -> bool:
        """Tell whether a tree is plain arithmetic or a transform of that, and so needs no probe."""
        from formulaic.transforms import TRANSFORMS

        if isinstance(node, ast.Name):
            return node.id in self.frame or np.isscalar(self.context.get(node.id))
        if isinstance(node, _OPERATIONS):
            operands = [each for each in ast.iter_child_nodes(node) if isinstance(each, ast.expr)]
            is_product = isinstance(getattr(node, "op", None), ast.MatMult)
            return not is_product and all(map(self.is_elementwise, operands))
        if not isinstance(node, ast.Call) or not node.args:
            return isinstance(node, ast.Constant)
        function = function_of(node, self.context)
        if isinstance(function, np.ufunc) and function.signature is None:
            return not node.keywords and all(map(self.is_elementwise, node.args))
        is_marker = function is TRANSFORMS["C"] or function is TRANSFORMS["I"]
        settings = [*node.args[1:], *node.keywords]
        if any(self.columns_in(each) or self.reads_holder(each) for each in settings):
            return False
        return (is_marker or is_stateful(node, self.context)) and self.is_elementwise(node.args[0])

    def freeze(self, node: ast.AST, bound: set[str]) -> ast.AST:
        """Replace the largest parts that have one value for all rows by names for those values."""
        columns = self.columns_in(node)
        if isinstance(node, _KEPT_WHOLE) or not (columns or self.reads_holder(node)):
            return node
        if not bound.intersection(value_names(node)) and self.is_constant(node):
            rows = self.frame if self.gather is None or not columns else self.gather(columns)
            text = self.text_of(node)
            try:
                value, _ = evaluate_on_most(self.evaluate, node, rows, {})
            except Exception as error:
                raise DataError(f"{text} in the formula failed: {error}") from error
            name = new_identifier(f"{text.strip('_')}_value", {*self.frame.columns, *self.context})
            self.context[name] = value
            self.originals[name] = node
            return name_node(name)
        return with_children(node, lambda child: self.freeze(child, bound))

    def is_constant(self, node: ast.AST) -> bool:
        try:
            value, used = evaluate_on_most(self.evaluate, node, self.probe, {})
        except Exception:  # it is no whole expression, or the formula never evaluates it
            return False
        if not _is_data(value):
            return False
        return not self.columns_in(node) or not _grows_with_rows(value, int(used.sum()))

    def with_derived_columns(self, node: ast.AST, bound: set[str]) -> ast.AST:
        """Replace the smallest parts that read other rows by columns of their values."""
        if isinstance(node, ast.keyword | ast.Starred | ast.Slice):
            return with_children(node, lambda child: self.with_derived_columns(child, bound))
        if not (self.columns_in(node) or self.reads_holder(node) or self.is_vector(node)):
            return node
        if isinstance(node, ast.Name) and node.id in self.frame:
            return node
        if isinstance(node, ast.Lambda) or bound.intersection(value_names(node)):
            return node
        # A stateful call would spread the missing values that lag(x) makes, and so hide it.
        has_state = bool(stateful_calls(node, self.context))
        if not has_state and self.is_row_wise(node):
            return node
        inner = with_children(node, lambda child: self.with_derived_columns(child, bound))
        may_differ = has_state or ast.dump(inner) != ast.dump(node)
        if may_differ and self.is_row_wise(inner):
            return inner
        return self.as_columns(node) or inner

    def is_vector(self, node: ast.AST) -> bool:
        """Tell whether a call has a value for each row, as np.arange(n) may."""
        return isinstance(node, ast.Call) and self.table_of(node) is not None

    def table_of(self, node: ast.AST) -> tuple[Any, Any] | None:
        """Return a node's value on all rows and the mask of those, if it has one for each."""
        try:
            value, used = evaluate_on_most(self.evaluate, node, self.frame, {})
        except Exception:  # the factor's own evaluation reports that
            return None
        # With `subset`, df.z has more rows than the data, and its labels say which are meant.
        is_labelled = is_pandas(value) and self.frame.index.isin(value.index).all()
        return (
            (value, used) if is_labelled or as_table(value, int(used.sum())) is not None else None
        )

    def as_columns(self, node: ast.AST) -> ast.AST | None:
        """Compute a node for all rows, and return a tree that reads the outcome as columns."""
        text = self.text_of(node)
        found = self.table_of(tree_of(text))
        if found is None or hasattr(found[0], "__formulaic_metadata__"):
            return None
        if self.gather is not None:
            raise DataError(
                f"{text} in the formula reads other rows, which data in parts do not offer. "
                "Compute it beforehand, as a column of the data."
            )
        value, used = found
        if np.ndim(value) == 1:
            self.add_column(text, derive(text, value, used, self.frame.index))
            return name_node(text)
        if not isinstance(value, np.ndarray):
            return None
        names = [f"({text})[:, {j}]" for j in range(value.shape[1])]
        for name, column in zip(names, value.T, strict=True):
            self.add_column(name, derive(name, column, used, self.frame.index))
        stack = new_identifier("column_stack", {*self.frame.columns, *self.context})
        self.context[stack] = np.column_stack
        return ast.Call(name_node(stack), [ast.List(list(map(name_node, names)), ast.Load())], [])

    def add_column(self, name: str, column: "pd.Series") -> None:
        self.derived[name] = column
        self.frame = self.frame.assign(**{name: column.set_axis(self.frame.index)})
        vars(self).pop("probe", None)

    def check(self, expression: str, tree: ast.AST) -> None:
        """Refuse a factor that has values, but could not be made to read single rows."""
        if self.is_elementwise(tree) or self.is_row_wise(tree):
            return
        try:
            evaluate_on_most(self.evaluate, tree, self.probe, {})
        except Exception:  # the factor's own evaluation reports that, if it fails there too
            return
        raise DataError(
            f"{expression} in the formula reads other rows, or does not give one value for each "
            "row. Compute it beforehand, as columns of the data; for dummies, write C()."
        )


def read_by_row(
    terms: Terms, frame: "pd.DataFrame", gather: Gather | None = None
) -> tuple[Terms, dict[str, "pd.Series"]]:
    """Return terms whose factors read single rows, and the new columns that they need.

    The frame has the user's own index. It holds all rows, unless there is a `gather` for those.
    """
    expressions = [expression for expression, method in terms.factors if method == "python"]
    rewriter = _Rewriter(terms, frame, gather)
    trees = {}
    for expression in expressions:
        check_basis_size(expression, tree_of(expression), terms.context)
        trees[expression] = rewriter.rewrite(expression)

    variables = terms.variables | {text: rewriter.columns_in(tree) for text, tree in trees.items()}
    read = {name for names in variables.values() for name in names}
    derived = {name: column for name, column in rewriter.derived.items() if name in read}
    optional = [
        name
        for name in derived
        if not any(
            name in variables[text] and rewriter.needs_value(tree, name)
            for text, tree in trees.items()
        )
    ]
    # Of the caller's data only what the new code reads is kept, so that a saved fit stays small.
    used = {name for tree in trees.values() for name in [*value_names(tree), *called_names(tree)]}
    context = {
        name: _own_copy(value)
        for name, value in rewriter.context.items()
        if name in used or not _is_holder(value)
    }
    rewritten = replace(
        terms,
        variables=variables,
        context=context,
        optional=optional,
        code={text: code_of(tree) for text, tree in trees.items()},
        derived={name: digest(name, column, frame) for name, column in derived.items()},
    )
    return rewritten, derived
