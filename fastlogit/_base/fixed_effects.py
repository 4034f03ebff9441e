"""What results say of absorbed effects: their values, and the rows that were dropped."""

from typing import TYPE_CHECKING, Any

import numpy as np

from fastlogit._data.sample import Sample
from fastlogit._util.numbers import number
from fastlogit._util.tables import Line
from fastlogit._util.types import Array

if TYPE_CHECKING:
    import pandas as pd


def _normalised(sample: Sample, effects: Array) -> Array:
    """Make each later factor's effect 0 at its first level, in each connected component."""
    absorption = sample.absorption
    effects = effects.copy()
    for link in reversed(absorption.links):
        own, other = (_kept_levels(sample, factor) for factor in (link.factor, link.partner))
        labels = np.zeros(len(effects), np.intp) if link.labels is None else link.labels
        # Written from last to first, each component keeps its first level's effect.
        references = np.zeros(len(effects))
        references[labels[own[::-1]]] = effects[own[::-1]]
        effects[own] -= references[labels[own]]
        effects[other] += references[labels[other]]
    return effects


def _kept_levels(sample: Sample, factor: int) -> Array:
    """Return the numbers of a factor's kept levels, in the order of their ids if they have one."""
    _, first, count = sample.factors[factor]
    ids = sample.vectors[sample.absorption.roles[factor]].ids
    try:
        levels = first + ids.argsort()
    except TypeError:  # numbers and text are mixed
        levels = first + np.arange(count)
    return np.asarray(levels[sample.absorption.kept[levels]])


def effects_by_factor(sample: Sample, effects: Array) -> dict[Any, "pd.Series"]:
    """Return each factor's effects, by level."""
    import pandas as pd

    effects = _normalised(sample, effects)
    found = {}
    for factor, role in enumerate(sample.absorption.roles):
        vector = sample.vectors[role]
        levels = _kept_levels(sample, factor)
        ids = vector.ids[levels - sample.factors[factor][1]]
        is_joint = isinstance(ids[0], tuple)
        index = pd.MultiIndex.from_tuples(ids) if is_joint else ids.rename(vector.name)
        found[vector.name] = pd.Series(effects[levels], index, name="effect")
    return found


def dropped_by_reason(sample: Sample) -> dict[str, tuple[int, int]]:
    """Return the numbers of rows and of groups that were left out for each reason."""
    absorbed = sample.absorbed
    if absorbed is None:
        return {"missing": (sample.dropped, 0)}
    missing = sample.dropped - absorbed.singletons[0] - absorbed.perfect[0]
    return {
        "missing": (missing, 0),
        "singleton": absorbed.singletons,
        "one outcome": absorbed.perfect,
    }


def dropped_lines(sample: Sample) -> list[Line]:
    """Return a summary's lines for those."""
    return [
        (f"Dropped ({reason})", f"{number(rows)} in {number(groups)} groups" if groups else rows)
        for reason, (rows, groups) in dropped_by_reason(sample).items()
        if rows
    ]


def absorbed_lines(sample: Sample) -> list[Line]:
    """Return a summary's line for each absorbed factor, with its number of levels."""
    if sample.absorbed is None:
        return []
    groups = zip(sample.absorbed.roles, sample.group_counts, strict=True)
    return [(f"Groups of {sample.vectors[role].name}", count) for role, count in groups]
