"""Formulas: parsing them into terms, and finding the names that those use."""

import re
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

from fastlogit._data.columns import as_pandas, is_pandas
from fastlogit._data.sources.partitions import is_partitioned
from fastlogit._util.errors import DataError, user_frame
from fastlogit._util.types import Data

from .terms import (
    INTERCEPT,
    Factor,
    Term,
    Terms,
    as_frame,
    column_names,
    distinct_factors,
    read_frame,
)

if TYPE_CHECKING:
    import pandas as pd
    from formulaic import SimpleFormula

_TOKEN = re.compile(
    r"""
    Q\(\s*(?P<mark>["'])(?P<in_q>.*?)(?P=mark)\s*\)  # Q("a name")
    | `(?P<in_backticks>[^`]*)`                      # `a name`
    | "[^"]*" | '[^']*'                              # a string, which holds no names
    | (?<![\w.])(?P<name>[^\W\d]\w*)                 # a name that is not an attribute,
      \s*(?P<after>\(|=(?!=))?                       # and the ( of a call or = of a keyword
    """,
    re.VERBOSE,
)


class _NameUse(NamedTuple):
    """One appearance of a name in a factor."""

    name: str
    is_called: bool


class FormulaColumns(NamedTuple):
    """Columns that are still to be made from a formula's data."""

    data: "FormulaData"
    terms: Terms


class FormulaData:
    """The data of a formula, with the scope of the code that wrote it."""

    def __init__(self, formula: Any, data: Data) -> None:
        self.formula = formula  # a string, or for a model of several equations some strings
        self.data = as_frame(data)
        self.names = column_names(self.data)
        caller, _ = user_frame()
        self.scope: Mapping[str, Any] = {**caller.f_globals, **caller.f_locals}
        self.borrowed: dict[str, Any] = {}  # columns that come from the scope

    def parse(self, formula: str, intercept: bool = True) -> tuple[list[Term], list[Term]]:
        """Return the terms on each side of a formula."""
        from formulaic import Formula, SimpleFormula
        from formulaic.parser import DefaultFormulaParser

        if not isinstance(formula, str):
            raise TypeError(f"the formula must be a string, not {type(formula).__name__}")
        try:
            parsed = Formula.from_spec(
                formula,
                parser=DefaultFormulaParser(include_intercept=intercept),
                context={"__formulaic_variables_available__": self.names},
            )
        except Exception as error:
            raise ValueError(f"cannot read the formula {formula!r}: {error}") from None
        left = getattr(parsed, "lhs", SimpleFormula([]))
        right = getattr(parsed, "rhs", parsed)
        if not (isinstance(left, SimpleFormula) and isinstance(right, SimpleFormula)):
            raise ValueError(f"the formula {formula!r} has several parts, which is not supported")
        return _plain_terms(left), _plain_terms(right)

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

    def request(self, terms: list[Term], hide_intercept: bool = False) -> FormulaColumns:
        """Request the columns of some terms, finding each name in the data or else the scope."""
        if hide_intercept and INTERCEPT not in terms:
            terms = [INTERCEPT, *terms]
        variables: dict[str, list[str]] = {}
        context = {}
        for expression, method in distinct_factors(terms):
            variables[expression] = []
            for name, is_called in _names_in((expression, method)):
                if not is_called and (name in self.names or self._borrow(name)):
                    variables[expression].append(name)
                elif method == "lookup":
                    raise DataError(f"the formula names {name!r}, which is not in the data")
                elif name in self.scope and not _shadows_transform(name, self.scope[name]):
                    context[name] = self.scope[name]
        return FormulaColumns(self, Terms(terms, variables, context, hide_intercept))

    def __getstate__(self) -> dict[str, Any]:
        return {}  # a function sent to a Dask worker may refer to this, but has no use for it

    def _borrow(self, name: str) -> bool:
        """Use a caller's variable as a column if it has a value for each row. Return whether so."""
        if is_partitioned(self.data):
            return False
        shape = getattr(self.scope.get(name), "shape", None)
        is_vector = isinstance(shape, tuple) and len(shape) == 1
        if is_vector and shape == getattr(self.data, "shape", ())[:1]:
            self.borrowed[name] = self.scope[name]
        return name in self.borrowed

    def frame(self, names: list[str]) -> tuple["pd.DataFrame", "pd.Index | None"]:
        """Return some columns as a frame numbered from 0, and the data's own pandas index."""
        frame, index = read_frame(self.data, [name for name in names if name not in self.borrowed])
        for name, values in self.borrowed.items():
            if is_pandas(values) and index is not None and not index.equals(values.index):
                raise DataError(f"{name} and the data have different pandas indexes")
            series = as_pandas(values)
            frame[name] = values if series is None else series.array
        return frame, index


def _plain_terms(side: "SimpleFormula") -> list[Term]:
    """Convert formulaic's terms to lists of (expression, method) pairs."""
    return [[(factor.expr, factor.eval_method.value) for factor in term.factors] for term in side]


def _can_be_outcome(term: Term) -> bool:
    """Return whether a term is neither an interaction nor a number."""
    _, method = term[0]
    return len(term) == 1 and method != "literal"


def _names_in(factor: Factor) -> list[_NameUse]:
    """Return the names of the variables and functions that a factor uses."""
    expression, method = factor
    if method != "python":
        return [_NameUse(expression, is_called=False)]
    uses = []
    for match in _TOKEN.finditer(expression):
        name = match["in_q"] or match["in_backticks"] or match["name"]
        is_keyword = match["after"] == "="
        if name and not is_keyword:
            uses.append(_NameUse(name, is_called=match["after"] == "("))
    return uses


def _shadows_transform(name: str, value: Any) -> bool:
    """Return whether a caller's non-function, such as a matrix C, has a transform's name."""
    from formulaic.transforms import TRANSFORMS

    return callable(TRANSFORMS.get(name)) and not callable(value)
