"""Labelled outcomes as codes 0, 1, ... into their levels."""

from typing import Any

import numpy as np

from fastlogit._util.errors import DataError, listing
from fastlogit._util.types import Array

from .columns import Columns
from .inputs import LevelKind
from .sample import Sample
from .sources.base import Chunk

MAX_CLASSES = 200


def distinct_values(sample: Sample, role: str, kind: LevelKind) -> Array | None:
    """Return the values that an outcome takes, or None for shares between 0 and 1."""
    low, high = sample.minimum(role), sample.maximum(role)
    if low >= 0 and high <= 1 and low < high:
        if not sample.has_fractions(role):
            return np.array([0.0, 1.0])
        if kind == "share":
            return None
        if kind == "binary":
            raise DataError(
                f"{sample.describe(role)} holds fractions, but this model needs two outcomes. "
                "Logit and the binomial GLM take shares."
            )
    column, name = sample.column(role), sample.describe(role)

    def within_limit(values: Array) -> Array:
        if len(values) > MAX_CLASSES:
            wanted = f"at most {MAX_CLASSES}" if kind == "classes" else "two"
            raise DataError(
                f"{name} has more than {MAX_CLASSES} distinct values, but this model takes "
                f"{wanted}. Is it an id or a continuous variable?"
            )
        return values

    return sample.source.total(
        lambda chunk: within_limit(np.unique(chunk.column(column))),
        4,
        lambda left, right: within_limit(np.union1d(left, right)),
    )


def name_levels(
    sample: Sample, role: str, values: Array, read: Columns, kind: LevelKind
) -> list[Any]:
    """Return the labels of an outcome's distinct values, if their number suits the model."""
    if read.levels is None:
        levels = values.astype(read.arrays[0].dtype).tolist()
    else:
        levels = [read.levels[int(code)] for code in values]
    if len(levels) < 2:
        raise DataError(
            f"{sample.describe(role)} has only one level, {levels[0]!r}, so there is nothing "
            "to explain"
        )
    if len(levels) > 2 and kind != "classes":
        shares = " or shares between 0 and 1" if kind == "share" else ""
        raise DataError(
            f"{sample.describe(role)} must have two levels{shares}, but has {len(levels)}: "
            f"{listing(levels, 6)}"
        )
    return levels


def recoded_arrays(read: dict[str, Columns], codes: dict[str, Array]) -> list[Array]:
    """Return all arrays, with some outcomes replaced by their places among sorted values."""
    arrays = {role: columns.arrays for role, columns in read.items()}
    for role, values in codes.items():
        (y,) = arrays[role]
        arrays[role] = [
            y == values[1] if len(values) == 2 else np.searchsorted(values, y).astype(np.int16)
        ]
    return [array for some in arrays.values() for array in some]


def class_totals(sample: Sample, role: str) -> Array:
    """Return the total weight of each level."""
    column = sample.column(role)
    weights = sample.weights
    count = len(sample.levels(role))

    def tally(chunk: Chunk) -> Array:
        codes = chunk.column(column).astype(np.intp)
        return np.bincount(codes, chunk.product(weights) if weights else None, count)

    return require_classes(sample, role, sample.source.total(tally, 4))


def require_classes(sample: Sample, role: str, totals: Array) -> Array:
    """Return the levels' total weights, if none is zero."""
    if not totals.all():
        empty = [v for v, n in zip(sample.vectors[role].levels or (), totals, strict=True) if not n]
        raise DataError(f"the class {listing(empty)} has no weight")
    return totals
