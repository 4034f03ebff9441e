"""Formulas: parsing them into terms, and finding the names that those use."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from fastlogit._data.columns import as_pandas, is_pandas
from fastlogit._data.sources.partitions import is_partitioned
from fastlogit._util.errors import DataError, user_frame
from fastlogit._util.types import Data

from .terms import (
    INTERCEPT,
    Factor,
    Terms,
    as_frame,
    column_names,
    read_frame,
)

_TOKEN = re.compile(
    r"""Q\(\s*(?P<mark>["'])(?P<asked>.*?)(?P=mark)\s*\)|`(?P<quoted>[^`]*)`|"[^"]*"|'[^']*'"""
    r"|(?<![\w.])(?P<name>[^\W\d]\w*)\s*(?P<after>\(|=(?!=))?"
)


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
        frame, _ = user_frame()
        self.scope: Mapping[str, Any] = {**frame.f_globals, **frame.f_locals}
        self.borrowed: dict[str, Any] = {}  # columns that come from the scope

    def parse(self, formula: str, intercept: bool = True) -> tuple[list[Any], list[Any]]:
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
        sides = [getattr(parsed, "lhs", SimpleFormula([])), getattr(parsed, "rhs", parsed)]
        if not all(isinstance(side, SimpleFormula) for side in sides):
            raise ValueError(f"the formula {formula!r} has several parts, which is not supported")
        left, right = (
            [[(f.expr, f.eval_method.value) for f in term.factors] for term in side]
            for side in sides
        )
        return left, right

    def outcomes(self, terms: list[list[Factor]], *counts: int) -> list[FormulaColumns]:
        """Request each outcome on a formula's left side, which may hold `counts` of them."""
        if len(terms) not in counts or any(len(t) > 1 or t[0][1] == "literal" for t in terms):
            wanted = " or ".join(map(str, counts))
            raise ValueError(f"the formula needs {wanted} outcome(s) on the left of its ~")
        return [self.request([term]) for term in terms]

    def column(self, name: str) -> FormulaColumns:
        """Request one column by its name."""
        if name not in self.names:
            raise DataError(f"the data lack {name!r}")
        return self.request([[(name, "lookup")]])

    def request(self, terms: list[list[Factor]], hide_intercept: bool = False) -> FormulaColumns:
        """Request the columns of some terms."""
        if hide_intercept and INTERCEPT not in terms:
            terms = [INTERCEPT, *terms]
        made = Terms(terms, {}, {}, hide_intercept)
        for expression, method in made.factors:
            made.variables[expression] = []
            for name, is_called in (
                _names_in(expression) if method == "python" else [(expression, False)]
            ):
                if not is_called and (name in self.names or self._borrow(name)):
                    made.variables[expression].append(name)
                elif method == "lookup":
                    raise DataError(f"the formula names {name!r}, which is not in the data")
                elif name in self.scope and not _shadows_transform(name, self.scope[name]):
                    made.context[name] = self.scope[name]
        return FormulaColumns(self, made)

    def __getstate__(self) -> dict[str, Any]:
        return {}  # a function sent to a Dask worker may refer to this, but has no use for it

    def _borrow(self, name: str) -> bool:
        if is_partitioned(self.data):
            return False
        shape = getattr(self.scope.get(name), "shape", None)
        if isinstance(shape, tuple) and shape == getattr(self.data, "shape", ())[:1] != ():
            self.borrowed[name] = self.scope[name]
        return name in self.borrowed

    def frame(self, names: list[str]) -> tuple[Any, Any]:
        """Return some columns as a frame numbered from 0, and the data's own pandas index."""
        frame, index = read_frame(self.data, [n for n in names if n not in self.borrowed])
        for name, values in self.borrowed.items():
            if is_pandas(values) and index is not None and not index.equals(values.index):
                raise DataError(f"{name} and the data have different pandas indexes")
            series = as_pandas(values)
            frame[name] = values if series is None else series.array
        return frame, index


def _names_in(expression: str) -> list[tuple[str, bool]]:
    """Return the names that an expression uses, and whether each is called."""
    return [
        (name, match["after"] == "(")
        for match in _TOKEN.finditer(expression)
        if (name := match["asked"] or match["quoted"] or match["name"]) and match["after"] != "="
    ]


def _shadows_transform(name: str, value: Any) -> bool:
    """Tell a caller's variable, such as a matrix named C, from a function of their own."""
    from formulaic.transforms import TRANSFORMS

    return callable(TRANSFORMS.get(name)) and not callable(value)
