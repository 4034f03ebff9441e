"""Levels and stateful transforms, learnt from all the parts before any column is built."""

import operator
import re
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from fastlogit._data.columns import read_vector
from fastlogit._data.formula.resolve import (
    check_levels,
    find_direct_terms,
    find_levels,
    name_columns,
    sorted_levels,
)
from fastlogit._data.formula.terms import Factor, Terms, has_values, plain_rows, unwrap
from fastlogit._util.errors import DataError
from fastlogit._util.types import Data

from .partitions import FRAME, Part, Partitions, count_rows
from .stream import PartReader, numbered

if TYPE_CHECKING:
    import pandas as pd

# A call whose state is only the mean and the standard deviation of its argument.
_CENTER_OR_SCALE = re.compile(r"(?:center|scale|standardize)\((?P<argument>[^,]*)\)")
_HEAD_ROWS = 50  # enough to show the columns' types, and to try most transforms on


class _Categorical(NamedTuple):
    """Something that has levels: a factor of a design, or an outcome made of labels."""

    role: str
    expression: str | None  # None for an outcome

    @property
    def name(self) -> str:
        """What an error message calls it."""
        return self.role if self.expression is None else self.expression


_Levels = dict[_Categorical, "pd.Series"]


class _Moments(NamedTuple):
    """What the mean and the variance of some values follow from."""

    rows: int
    mean: float
    sum_of_squares: float  # about the mean


def learn_terms(partitions: Partitions, reader: PartReader, labelled: list[str]) -> Part:
    """Fill in a reader's terms and labels. Return a part of a few rows, to learn names from.

    `labelled` lists the outcomes that may hold labels instead of numbers.
    """
    head = _first_complete_rows(partitions, reader)
    built = {}  # the designs that formulaic builds
    for role, terms in reader.design_terms.items():
        find_direct_terms(terms, head[FRAME])
        if terms.needs_formulaic():
            built[role] = terms
    for terms in built.values():
        _learn_transforms(partitions, reader, terms, head[FRAME])

    outcomes = [role for role in labelled if _holds_labels(reader.raw(head, role), role)]
    if outcomes or any(find_levels(terms, head[FRAME]) for terms in built.values()):
        for key, values in _collect_levels(partitions, reader, built, outcomes).items():
            if key.expression is None:
                reader.labels[key.role] = sorted_levels(values)
            else:
                built[key.role].levels[key.expression] = sorted_levels(values)
    for terms in built.values():
        name_columns(terms, head[FRAME])
    return head


def _drop_incomplete(part: Part, reader: PartReader) -> Part:
    """Return a part's rows that have no missing value, or an empty dict if there are none."""
    part = numbered(part)
    if not part:
        return {}
    keep = np.ones(count_rows(part), bool)
    for terms in reader.design_terms.values():
        keep &= has_values(part[FRAME], terms.required)
    for role, maker in reader.makers.items():
        if role in reader.designs or isinstance(maker, float):
            continue
        values = reader.raw(part, role)
        # Only NaN differs from itself, and unlike np.isnan this test also takes labels.
        is_missing = values.isna() if hasattr(values, "isna") else values != values
        keep &= ~np.asarray(is_missing).reshape(len(keep))
    complete = {
        key: plain_rows(piece, keep) if key == FRAME else piece[keep] for key, piece in part.items()
    }
    return complete if keep.any() else {}


def _first_complete_rows(partitions: Partitions, reader: PartReader) -> Part:
    """Return a few complete rows of the first part that has any."""

    def visit(part: Part) -> list[Part]:
        complete = _drop_incomplete(part, reader)
        if not complete:
            return []
        return [{key: piece[:_HEAD_ROWS] for key, piece in complete.items()}]

    heads = partitions.first(visit)
    if not heads:
        raise DataError("there are no rows without missing values")
    (head,) = heads
    return head


def _holds_labels(values: Data, role: str) -> bool:
    return read_vector(values, role, may_be_labels=True).levels is not None


def _collect_levels(
    partitions: Partitions, reader: PartReader, designs: dict[str, Terms], outcomes: list[str]
) -> _Levels:
    """Find, in one pass, the distinct values of some outcomes and of the categorical factors."""

    def visit(part: Part) -> list[_Levels]:
        complete = _drop_incomplete(part, reader)
        if not complete:
            return []
        found = {}
        for role, terms in designs.items():
            for expression, values in find_levels(terms, complete[FRAME]).items():
                found[_Categorical(role, expression)] = values
        for role in outcomes:
            found[_Categorical(role, None)] = reader.raw(complete, role)
        return [{key: _distinct(values, key.name) for key, values in found.items()}]

    (levels,) = partitions.results(visit, _merge_levels)
    return levels


def _distinct(values: Data, name: str) -> "pd.Series":
    import pandas as pd

    return check_levels(name, pd.Series(values).dropna().drop_duplicates())


def _merge_levels(left: _Levels, right: _Levels) -> _Levels:
    import pandas as pd

    merged = {}
    for key in left | right:
        both = pd.concat([levels[key] for levels in (left, right) if key in levels])
        merged[key] = _distinct(both, key.name)
    return merged


def _learn_transforms(
    partitions: Partitions, reader: PartReader, terms: Terms, head: "pd.DataFrame"
) -> None:
    """Fill in `terms.state`.

    Centring and scaling need only sums. Other transforms, such as splines, need whole columns.
    """
    need_whole_columns = []
    for factor in terms.factors:
        state = _trial_state(terms, factor, head)
        calls = [call for call in state if not call.startswith("C(")]
        if not calls:
            continue
        call = calls[0]
        match = _CENTER_OR_SCALE.fullmatch(call)
        if len(calls) == 1 and match and state[call]:
            argument = _argument_terms(terms, factor, match["argument"])
            moments = _collect_moments(partitions, reader, argument)
            terms.state[call] = _scaling_state(state[call], moments)
        else:
            need_whole_columns.append(factor)
    if need_whole_columns:
        names = [
            name for expression, _ in need_whole_columns for name in terms.variables[expression]
        ]
        rows = _collect_columns(partitions, reader, list(dict.fromkeys(names)))
        for factor in need_whole_columns:
            terms.evaluate(factor, rows)  # which records the state


def _trial_state(terms: Terms, factor: Factor, head: "pd.DataFrame") -> dict[str, Any]:
    """Return the state that each stateful call in a factor learns from a few rows.

    If the rows are too few for it, the whole factor counts as one call whose state is None.
    """
    trial = Terms(terms.terms, terms.variables, terms.context)
    try:
        trial.evaluate(factor, head)
    except DataError:
        expression, _ = factor
        return {expression: None}
    return trial.state


def _argument_terms(terms: Terms, factor: Factor, argument: str) -> Terms:
    """Return terms whose only factor is the argument of a call within `factor`."""
    expression, _ = factor
    return Terms(
        terms=[[(argument, "python")]],
        variables={argument: terms.variables[expression]},
        context=terms.context,
    )


def _collect_columns(
    partitions: Partitions, reader: PartReader, names: list[str]
) -> "pd.DataFrame":
    """Load the complete rows of some columns into memory."""
    import pandas as pd

    def visit(part: Part) -> list[list["pd.DataFrame"]]:
        complete = _drop_incomplete(part, reader)
        if not complete:
            return []
        frames = [complete[FRAME][names]]
        return [frames]

    (frames,) = partitions.results(visit, operator.iadd)
    return pd.concat(frames, ignore_index=True)


def _collect_moments(partitions: Partitions, reader: PartReader, terms: Terms) -> _Moments:
    """Find, in one pass, the moments of the only factor of some terms."""
    (factor,) = terms.factors

    def visit(part: Part) -> list[_Moments]:
        complete = _drop_incomplete(part, reader)
        if not complete:
            return []
        x = np.asarray(unwrap(terms.evaluate(factor, complete[FRAME])), float)
        return [_Moments(rows=len(x), mean=x.mean(), sum_of_squares=len(x) * x.var())]

    (moments,) = partitions.results(visit, _merge_moments)
    return moments


def _merge_moments(left: _Moments, right: _Moments) -> _Moments:
    """Return the moments of two sets of values together."""
    rows = left.rows + right.rows
    gap = right.mean - left.mean
    within = left.sum_of_squares + right.sum_of_squares
    between = gap**2 * left.rows * right.rows / rows
    return _Moments(rows, mean=left.mean + gap * right.rows / rows, sum_of_squares=within + between)


def _scaling_state(trial_state: dict[str, Any], moments: _Moments) -> dict[str, Any]:
    """Return the state of a call to center or scale, with the mean and scale of all the rows."""
    scale = None
    if trial_state["scale"] is not None:
        scale = np.sqrt(moments.sum_of_squares / (moments.rows - trial_state["ddof"]))
    return trial_state | {"center": moments.mean, "scale": scale}
