"""Labelled outcomes as codes 0, 1, ... into their levels."""

from typing import Any

import numpy as np

from fastlogit._util.errors import DataError, listing
from fastlogit._util.types import Array

from .columns import Columns, check_parameter_count
from .inputs import LevelKind
from .sample import Sample
from .sources.base import Chunk

MAX_CLASSES = 200  # an outcome with more values is probably an id or a continuous variable
_MANY_LEVELS = ("ordered", "unordered")
_COUNTING_COST = 4  # of finding or counting an outcome's levels, in values touched for each row
_LEVELS_SHOWN = 6  # in an error message, which should fit on a line


def distinct_values(sample: Sample, role: str, kind: LevelKind) -> Array | None:
    """Return the values that an outcome takes, or None for shares between 0 and 1."""
    low = sample.minimum(role)
    high = sample.maximum(role)
    if 0 <= low < high <= 1:
        if not sample.has_fractions(role):
            return np.array([0.0, 1.0])
        if kind == "share":
            return None
        if kind == "binary":
            raise DataError(
                f"{sample.describe(role)} holds fractions, but this model needs two outcomes. "
                "Logit and the binomial GLM take shares."
            )
    column = sample.column(role)
    name = sample.describe(role)

    def within_limit(values: Array) -> Array:
        check_class_count(name, len(values), kind)
        return values

    return sample.source.total(
        lambda chunk: within_limit(np.unique(chunk.column(column))),
        _COUNTING_COST,
        lambda left, right: within_limit(np.union1d(left, right)),
    )


def check_class_count(name: str, count: int, kind: LevelKind) -> None:
    """Refuse an outcome with implausibly many levels."""
    if count > MAX_CLASSES:
        wanted = f"at most {MAX_CLASSES}" if kind in _MANY_LEVELS else "two"
        raise DataError(
            f"{name} has more than {MAX_CLASSES} distinct values, but this model takes "
            f"{wanted}. Is it an id or a continuous variable?"
        )


def name_levels(
    sample: Sample, role: str, values: Array, read: Columns, kind: LevelKind
) -> list[Any]:
    """Return the labels of an outcome's distinct values. Raise if there are too few or many."""
    if read.levels is None:
        levels = values.astype(read.declared or read.arrays[0].dtype).tolist()
    else:
        levels = [read.levels[int(code)] for code in values]
    if len(levels) < 2:
        raise DataError(
            f"{sample.describe(role)} has only one level, {levels[0]!r}, so there is nothing "
            "to explain"
        )
    if len(levels) > 2 and kind not in _MANY_LEVELS:
        shares = " or shares between 0 and 1" if kind == "share" else ""
        raise DataError(
            f"{sample.describe(role)} must have two levels{shares}, but has {len(levels)}: "
            f"{listing(levels, _LEVELS_SHOWN)}"
        )
    if kind == "unordered":
        check_parameter_count(len(levels), sample.width)
    return levels


def limits_in_outcome_precision(read: dict[str, Columns]) -> dict[str, Columns]:
    """Round limits as a float32 or float16 outcome was, so that one stored at a limit equals it."""
    precision = read["endog"].declared if "lower" in read else None
    if precision is None or precision.kind != "f" or precision.itemsize >= np.dtype(float).itemsize:
        return read
    rounded = {}
    for role in ("lower", "upper"):
        (limit,) = read[role].arrays
        with np.errstate(over="ignore"):
            nearest = limit.astype(precision).astype(float)
        rounded[role] = read[role]._replace(arrays=[np.where(np.isinf(nearest), limit, nearest)])
    return read | rounded


def recoded_arrays(read: dict[str, Columns], codes: dict[str, Array]) -> list[Array]:
    """Return the arrays of all arguments, with some outcomes coded 0, 1, ...

    `codes` holds the sorted distinct values of each outcome that is to be coded.
    """
    arrays = []
    for role, columns in read.items():
        if role in codes:
            (outcome,) = columns.arrays
            arrays.append(_coded(outcome, codes[role]))
        else:
            arrays += columns.arrays
    return arrays


def _coded(outcome: Array, sorted_values: Array) -> Array:
    """Return the position of each row's outcome among the sorted values."""
    if len(sorted_values) == 2:
        return outcome == sorted_values[1]
    return np.searchsorted(sorted_values, outcome).astype(np.int16)


def class_totals(sample: Sample, role: str) -> Array:
    """Return the total weight of each level."""
    column = sample.column(role)
    weights = sample.weights
    count = len(sample.levels(role))

    def tally(chunk: Chunk) -> Array:
        codes = chunk.column(column).astype(np.intp)
        row_weights = chunk.product(weights) if weights else None
        return np.bincount(codes, row_weights, minlength=count)

    return require_classes(sample, role, sample.source.total(tally, _COUNTING_COST))


def require_classes(sample: Sample, role: str, totals: Array) -> Array:
    """Return the levels' total weights unchanged. Raise if any is zero."""
    if not totals.all():
        levels = sample.vectors[role].levels or ()
        empty = [level for level, total in zip(levels, totals, strict=True) if total == 0]
        raise DataError(f"the class {listing(empty)} has no weight")
    return totals
