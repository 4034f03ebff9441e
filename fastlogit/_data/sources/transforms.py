"""The state of transforms such as center and bs, learnt from data in parts."""

import ast
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from fastlogit._data.formula.coding import Factor, unwrap
from fastlogit._data.formula.expressions import State, code_of, function_of, stateful_calls
from fastlogit._data.formula.terms import Terms
from fastlogit._data.frames import read_frame
from fastlogit._util.errors import DataError
from fastlogit._util.types import Array

from .partitions import FRAME, Part, Partitions
from .reader import PartReader
from .visits import RowRule, collect_columns, on_rows


def with_state(partitions: Partitions, reader: PartReader, terms: Terms, rule: RowRule) -> Terms:
    """Return terms whose transforms have learnt from the rows under a rule.

    Centring and scaling need only sums. Other transforms, such as splines, need whole columns.
    """
    state: State = {}
    need_whole_columns = []
    for factor in terms.factors:
        expression, method = factor
        calls = stateful_calls(terms.tree(expression), terms.context) if method == "python" else []
        if len(calls) == 1 and _is_plain_scaling(calls[0], terms):
            state |= _scaling_state(partitions, reader, terms, factor, calls[0], rule)
        elif calls:
            need_whole_columns.append(factor)
    if need_whole_columns:
        names = terms.inputs_of(need_whole_columns)
        frame, _ = read_frame(collect_columns(partitions, reader, names, rule), names)
        terms.evaluate(need_whole_columns, frame, np.ones(len(frame), bool), state)
    return replace(terms, state=state)


def _is_plain_scaling(call: ast.Call, terms: Terms) -> bool:
    """Tell whether a call's state is only the mean and the standard deviation of its argument."""
    from formulaic.transforms import TRANSFORMS

    is_scaling = any(
        function_of(call, terms.context) is TRANSFORMS[name]
        for name in ("center", "scale", "standardize")
    )
    return is_scaling and len(call.args) == 1 and not call.keywords


class _Moments(NamedTuple):
    """What the mean and the variance of some columns follow from."""

    rows: int
    mean: Array
    sum_of_squares: Array  # about the mean


def _merge_moments(left: _Moments, right: _Moments) -> _Moments:
    rows = left.rows + right.rows
    gap = right.mean - left.mean
    within = left.sum_of_squares + right.sum_of_squares
    between = gap**2 * left.rows * right.rows / rows
    return _Moments(rows, mean=left.mean + gap * right.rows / rows, sum_of_squares=within + between)


def _scaling_state(
    partitions: Partitions,
    reader: PartReader,
    terms: Terms,
    factor: Factor,
    call: ast.Call,
    rule: RowRule,
) -> State:
    """Return the state of a call to center or scale, from one pass."""
    expression, _ = factor
    argument = replace(terms, code={expression: code_of(call.args[0])})

    def moments(part: Part, rows: Array) -> _Moments:
        x = np.asarray(unwrap(argument.evaluate([factor], part[FRAME], rows)[expression]), float)
        return _Moments(len(x), x.mean(axis=0), len(x) * x.var(axis=0))

    found = partitions.results(on_rows(reader, rule, moments), _merge_moments)
    if not found:
        raise DataError("there are no rows without missing values")
    rows, mean, sum_of_squares = found[0]
    # On any numbers the transform itself says whether it scales, and by which degrees of freedom.
    state: dict[str, Any] = {}
    function_of(call, terms.context)(np.arange(3.0), _state=state)
    state["center"] = mean
    if state["scale"] is not None:
        state["scale"] = np.sqrt(sum_of_squares / (rows - state["ddof"]))
    return {terms.evaluator.state_key(call, terms.variables[expression]): state}
