"""A formula with its data: finding the names that its terms use."""

import ast
from collections.abc import Mapping, Sequence
from itertools import chain
from typing import TYPE_CHECKING, Any, NamedTuple

from fastlogit._data.convert import as_pandas, is_pandas, typed_series
from fastlogit._data.frames import Frame, as_frame, column_names, read_frame, rows_in_subset
from fastlogit._data.sources.partitions import is_partitioned
from fastlogit._util.errors import DataError, InferenceWarning, user_frame, warn
from fastlogit._util.types import Data

from .coding import INTERCEPT, Factor, Term
from .expressions import Evaluator, called_names, tree_of, value_names
from .probes import is_row_wise, probe_rows
from .syntax import parse_formula
from .terms import Terms, distinct_factors

if TYPE_CHECKING:
    import pandas as pd


_IN_PLACE_OF_R = {"factor": "C(...)", "offset": 'the keyword offset="name"', "sqrt": "np.sqrt"}


class FormulaColumns(NamedTuple):
    """Columns that are still to be made from a formula's data."""

    data: "FormulaData"
    terms: Terms


class FormulaData:
    """The data of a formula, with the scope of the code that wrote it."""

    def __init__(self, formula: Any, data: Data, subset: Data = None) -> None:
        self.formula = formula  # a string, or for a model of several equations some strings
        self.data = as_frame(data)
        self.names = column_names(self.data)
        if subset is not None:
            self.data = rows_in_subset(self.data, subset)
        caller, _ = user_frame()
        self.scope: Mapping[str, Any] = {**caller.f_globals, **caller.f_locals}
        self.borrowed: dict[str, Any] = {}  # columns that come from the scope

    def parse(self, formula: str, intercept: bool = True) -> tuple[list[Term], list[Term]]:
        """Return the terms on each side of a formula."""
        left, right = parse_formula(formula, intercept, self.names)
        return list(map(list, left)), list(map(list, right))

    def outcomes(self, terms: list[Term], *counts: int) -> list[FormulaColumns]:
        """Request each outcome on a formula's left side. Their number must be among `counts`."""
        if len(terms) not in counts or not all(map(_can_be_outcome, terms)):
            wanted = " or ".join(map(str, counts))
            raise ValueError(f"the formula needs {wanted} outcome(s) on the left of its ~")
        return [self.request([term]) for term in terms]

    def column(self, name: str) -> FormulaColumns:
        """Request one column by its name."""
        if name not in self.names:
            raise DataError(f"the data lack {name!r}")
        return self.request([[(name, "lookup")]])

    def factors(self, text: str) -> list[FormulaColumns]:
        """Request the ids of each term in some text, such as "firm + state:year"."""
        _, terms = self.parse(text, intercept=False)
        if not terms or any(method == "literal" for term in terms for _, method in term):
            raise ValueError(f"the part after | must name factors, and not be {text.strip()!r}")
        for expression, method in chain.from_iterable(terms):
            name, bracket, _ = expression.partition("[")
            if method != "lookup" and bracket and name in self.names:
                raise ValueError(f"{expression}: slopes that vary by group cannot be absorbed")
        return [self.request([term]) for term in terms]

    def request(self, terms: list[Term], beside: Sequence[Term] = ()) -> FormulaColumns:
        """Request the columns of some terms, finding each name in the data or else the scope.

        Factors are coded as if the terms `beside`, which the model has elsewhere, came first.
        """
        hidden = [other for other in beside if _is_margin(other, terms)]
        terms = [*hidden, *(term for term in terms if term != INTERCEPT or term not in hidden)]
        factors = distinct_factors(terms)
        tables = self._lookup_tables(factors)
        variables: dict[str, list[str]] = {}
        context: dict[str, Any] = {}
        for expression, method in factors:
            if method == "lookup":
                self._require_column(expression)
                variables[expression] = [expression]
                continue
            tree = tree_of(expression)
            _check_habits_from_r(expression, tree, self.scope)
            names = [name for name in value_names(tree) if name not in tables]
            variables[expression] = list(filter(self._is_column, names))
            context |= self._context_of(tree, variables[expression])
        return FormulaColumns(self, Terms(terms, variables, context, list(range(len(hidden)))))

    def _context_of(self, tree: ast.AST, columns: list[str]) -> dict[str, Any]:
        """Return what some code takes from the caller's scope."""
        others = [name for name in value_names(tree) if name not in columns]
        return {
            name: self.scope[name]
            for name in [*others, *sorted(called_names(tree))]
            if name in self.scope and not _shadows_function(name, self.scope[name], tree)
        }

    def _lookup_tables(self, factors: list[Factor]) -> set[str]:
        """Return the caller's vectors that only happen to be as long as the data.

        Code that reads one whole, as np.interp(x, knots, values) does, still works on single rows.
        """
        tables = set()
        columns = {expression for expression, method in factors if method == "lookup"}
        for tree in [tree_of(expression) for expression, method in factors if method == "python"]:
            own = [name for name in value_names(tree) if name in self.names]
            vectors = [
                name for name in value_names(tree) if name not in own and self._is_vector(name)
            ]
            if vectors and own:
                frame, index = read_frame(self.data, own)
                probe = probe_rows(frame.to_pandas(own, index))
                if is_row_wise(Evaluator(own, self._context_of(tree, own)), tree, probe):
                    tables.update(vectors)
                    continue
            columns.update(vectors)
        return tables - columns

    def _require_column(self, name: str) -> None:
        if not self._is_column(name):
            is_callers = (
                name.partition(".")[0] in self.scope and name.replace(".", "").isidentifier()
            )
            hint = (
                f". For a matrix or an attribute of yours, write I({name})." if is_callers else ""
            )
            raise DataError(f"the formula names {name!r}, which is not in the data{hint}")

    def __getstate__(self) -> dict[str, Any]:
        return {}  # a function sent to a Dask worker may refer to this, but has no use for it

    def _is_vector(self, name: str) -> bool:
        """Tell whether the caller has a vector of this name that is as long as the data."""
        shape = getattr(self.scope.get(name), "shape", None)
        if not isinstance(shape, tuple) or len(shape) != 1 or is_partitioned(self.data):
            return False
        return shape == getattr(self.data, "shape", ())[:1]

    def _is_column(self, name: str) -> bool:
        """Tell whether the data have a column; or else borrow such a vector as one, if there is."""
        if name not in self.names and self._is_vector(name):
            self.borrowed[name] = self.scope[name]
        return name in self.names or name in self.borrowed

    def frame(self, names: list[str]) -> tuple[Frame, "pd.Index | None"]:
        """Return some columns as a frame numbered from 0, and the data's own pandas index."""
        import pandas as pd

        frame, index = read_frame(self.data, [name for name in names if name not in self.borrowed])
        for name, values in self.borrowed.items():
            if is_pandas(values) and index is not None and not index.equals(values.index):
                raise DataError(f"{name} and the data have different pandas indexes")
            series = as_pandas(values)
            series = typed_series(pd.Series(values) if series is None else series)
            frame = frame.including({name: series.rename(name).reset_index(drop=True)})
        return frame, index


def _check_habits_from_r(expression: str, tree: ast.AST, scope: Mapping[str, Any]) -> None:
    for name in called_names(tree).intersection(_IN_PLACE_OF_R).difference(scope):
        raise DataError(f"{expression} in the formula is R's. Write {_IN_PLACE_OF_R[name]}.")
    for node in ast.walk(tree):
        match node:
            case ast.BinOp(op=ast.BitXor(), right=ast.Constant(value=int(power))) if power > 1:
                warn(
                    f"In {expression}, ^ is Python's exclusive or. For a power, write **.",
                    InferenceWarning,
                )


def _can_be_outcome(term: Term) -> bool:
    """Return whether a term is neither an interaction nor a number."""
    _, method = term[0]
    return len(term) == 1 and method != "literal"


def _is_margin(other: Term, terms: list[Term]) -> bool:
    """Tell whether a term is the intercept, or some of the factors of one of these interactions."""
    if other == INTERCEPT:
        return True
    return other not in terms and any(set(other) < set(term) for term in terms)


def _shadows_function(name: str, value: Any, tree: Any) -> bool:
    """Return whether a caller's non-function, such as a matrix C, has a function's name."""
    from formulaic.transforms import TRANSFORMS

    return not callable(value) and (name in called_names(tree) or callable(TRANSFORMS.get(name)))
