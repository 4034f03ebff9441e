"""Levels and stateful transforms, settled over all the parts before any column is made."""

import re
from typing import Any

import numpy as np

from fastlogit._data.columns import read_vector
from fastlogit._data.formula.resolve import (
    check_levels,
    find_direct_terms,
    find_levels,
    name_columns,
    sorted_levels,
)
from fastlogit._data.formula.terms import Terms, has_values, plain_rows, unwrap
from fastlogit._util.errors import DataError

from .partitions import FRAME, Part, Partitions
from .stream import PartReader, numbered

_BY_MOMENTS = re.compile(r"(?:center|scale|standardize)\(([^,]*)\)")


def _distinct(values: Any, name: str) -> Any:
    import pandas as pd

    return check_levels(name, pd.Series(values).dropna().drop_duplicates())


def _merge_levels(left: dict[Any, Any], right: dict[Any, Any]) -> dict[Any, Any]:
    import pandas as pd

    return {
        key: _distinct(pd.concat([side[key] for side in (left, right) if key in side]), key[-1])
        for key in left | right
    }


def learn_terms(partitions: Partitions, reader: PartReader, labelled: list[str]) -> Part:
    """Complete a reader's terms and labels. Return a part of a few rows, to learn names from."""
    sides = {
        role: maker for role, maker in reader.makers.items() if role in reader.designs and maker
    }
    others = [
        role
        for role, maker in reader.makers.items()
        if role not in reader.designs and not isinstance(maker, float)
    ]

    def complete(part: Part) -> Part:
        if not (part := numbered(part)):
            return {}
        keep = np.ones(len(next(iter(part.values()))), bool)
        keep &= (
            has_values(part[FRAME], [n for terms in sides.values() for n in terms.required])
            if sides
            else True
        )
        for role in others:
            values = reader.raw(part, role)
            keep &= ~np.asarray(
                values.isna() if hasattr(values, "isna") else values != values
            ).reshape(len(keep))
        rows = {
            key: plain_rows(piece, keep) if key == FRAME else piece[keep]
            for key, piece in part.items()
        }
        return rows if keep.any() else {}

    heads = partitions.first(
        lambda part: [{k: v[:50] for k, v in rows.items()} for rows in [complete(part)] if rows]
    )
    if not heads:
        raise DataError("there are no rows without missing values")
    (head,) = heads
    built = {role: terms for role, terms in sides.items() if find_direct_terms(terms, head[FRAME])}
    for terms in built.values():
        _settle_state(partitions, complete, terms, head[FRAME])
    has_labels = [
        role
        for role in labelled
        if read_vector(reader.raw(head, role), role, True).levels is not None
    ]

    def levels(part: Part) -> list[dict[Any, Any]]:
        if not (rows := complete(part)):
            return []
        found: dict[Any, Any] = {
            (role, e): v
            for role, terms in built.items()
            for e, v in find_levels(terms, rows[FRAME]).items()
        }
        found |= {(role,): reader.raw(rows, role) for role in has_labels}
        return [{key: _distinct(values, key[-1]) for key, values in found.items()}]

    if has_labels or any(find_levels(terms, head[FRAME]) for terms in built.values()):
        for (role, *expression), values in partitions.results(levels, _merge_levels)[0].items():
            known = built[role].levels if expression else reader.labels
            known[expression[0] if expression else role] = sorted_levels(values)
    for terms in built.values():
        name_columns(terms, head[FRAME])
    return head


def _settle_state(partitions: Partitions, complete: Any, terms: Terms, head: Any) -> None:
    """Learn centring and scaling from sums. Others, such as splines, need their columns."""
    import pandas as pd

    whole, trial = [], Terms(terms.terms, terms.variables, terms.context)
    for factor in terms.factors:
        trial.state = {}
        try:
            trial.evaluate(factor, head)
        except DataError:  # a few rows may be too few for it
            trial.state = {factor[0]: None}
        matches = [_BY_MOMENTS.fullmatch(call) for call in trial.state if not call.startswith("C(")]
        if len(matches) == 1 and matches[0] and trial.state[matches[0][0]]:
            inner = Terms(
                [[(matches[0][1], "python")]],
                {matches[0][1]: terms.variables[factor[0]]},
                terms.context,
            )
            terms.state[matches[0][0]] = _moment_state(
                partitions, complete, inner, trial.state[matches[0][0]]
            )
        elif matches:
            whole.append(factor)
    if whole:
        names = list(dict.fromkeys(name for factor in whole for name in terms.variables[factor[0]]))
        (frames,) = partitions.results(
            lambda part: [[rows[FRAME][names]] for rows in [complete(part)] if rows], list.__iadd__
        )
        rows = pd.concat(frames, ignore_index=True)
        for factor in whole:
            terms.evaluate(factor, rows)


def _moment_state(
    partitions: Partitions, complete: Any, inner: Terms, like: dict[str, Any]
) -> dict[str, Any]:
    def moments(part: Part) -> list[tuple[int, float, float]]:
        if not (rows := complete(part)):
            return []
        x = np.asarray(unwrap(inner.evaluate(inner.factors[0], rows[FRAME])), float)
        return [(len(x), x.mean(), len(x) * x.var())]

    def merge(left: Any, right: Any) -> tuple[int, float, float]:
        count, gap = left[0] + right[0], right[1] - left[1]
        return (
            count,
            left[1] + gap * right[0] / count,
            left[2] + right[2] + gap**2 * left[0] * right[0] / count,
        )

    ((count, mean, squares),) = partitions.results(moments, merge)
    scale = None if like["scale"] is None else np.sqrt(squares / (count - like["ddof"]))
    return like | {"center": mean, "scale": scale}
