"""Passes over some of the rows of data in parts, before their columns can be built."""

import operator
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from fastlogit._util.types import Array

from .partitions import FRAME, Part, Partitions, count_rows
from .reader import PartReader

if TYPE_CHECKING:
    import pandas as pd

# Gives the mask of a part's rows from which something is learnt.
RowRule = Callable[[Part], Array]


def on_rows(
    reader: PartReader, rule: RowRule, function: Callable[[Part, Array], Any]
) -> Callable[[Part], list[Any]]:
    """Return a visit that applies a function to each part that has some rows under a rule."""

    def visit(part: Part) -> list[Any]:
        if not count_rows(part):
            return []
        part = reader.prepared(part)
        rows = rule(part)
        return [function(part, rows)] if rows.any() else []

    return visit


def collect_columns(
    partitions: Partitions, reader: PartReader, names: list[str], rule: RowRule
) -> "pd.DataFrame":
    """Load some columns into memory."""
    import pandas as pd

    visit = on_rows(reader, rule, lambda part, rows: [part[FRAME].to_pandas(names)[rows]])
    (frames,) = partitions.results(visit, operator.iadd)
    return pd.concat(frames, ignore_index=True)
