"""Finding collinear columns, and choosing a working basis of full rank."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from fastlogit._core import core
from fastlogit._data.sample import Sample
from fastlogit._data.scan import MAXIMUM, MINIMUM
from fastlogit._data.sources.base import MemorySource, Source
from fastlogit._util.errors import CollinearityError, listing
from fastlogit._util.types import Array

from .basis import (
    WELL_CONDITIONED,
    Basis,
    gram,
    householder_root,
    pilot_rows,
    scaled_basis,
    whitened,
)

# A column is collinear if the others explain it to this share of its norm, as in R's lm.
COLLINEAR = 1e-7
# A column takes part in a dependency if its coefficient is this large beside the largest.
_INVOLVED = 1e-6
# A column whose centre is this many times its range may vary by rounding alone.
_FAR_FROM_ZERO = 1e4
_MOST_DESCRIBED = 5
# An eigenvalue of cross products is zero but for rounding below this share of the largest.
_SINGULAR_GRAM = 1e-13
# The rows of the quick check of the Gram matrix, and of the slower one by QR: some, and more for
# each column.
_GRAM_ROWS = 2048
_GRAM_ROWS_PER_COLUMN = 16
_QR_ROWS = 5000
_QR_ROWS_PER_COLUMN = 100
# If the quick check fails, it is tried once on this many times the rows, and then on all.
_MORE_ROWS = 16


def dependencies(root: Array, order: Sequence[int], floor: Array) -> dict[int, Array]:
    """Map each column that earlier ones explain to the combination of columns that vanishes.

    `root` has the columns' cross products, and a residual below `floor` counts as rounding.
    """
    found: dict[int, Array] = {}
    kept: list[int] = []
    axes = np.zeros((len(order), len(root)))
    for j in order:
        residual = root[:, j]
        for _ in range(2):  # Gram-Schmidt twice, to stay orthogonal in floating point
            residual = residual - axes[: len(kept)] @ residual @ axes[: len(kept)]
        length = np.linalg.norm(residual)
        if length > max(COLLINEAR * np.linalg.norm(root[:, j]), floor[j]):
            axes[len(kept)] = residual / length
            kept.append(j)
        else:
            combination = np.zeros(root.shape[1])
            combination[kept] = np.linalg.lstsq(root[:, kept], root[:, j])[0]
            combination[j] = -1
            found[j] = combination
    return found


def rounding_floor(sample: Sample, basis: Basis, source: Source) -> Array:
    """Return the norm, in working units, that rounding of the stored values could produce."""
    width = len(basis.scale)
    is_single = np.zeros(width, bool)
    if isinstance(source, MemorySource):
        is_single = np.array(source.table.item_sizes()[:width]) == np.dtype(np.float32).itemsize
    epsilon = np.where(is_single, float(np.finfo(np.float32).eps), np.finfo(np.float64).eps)
    largest = np.abs(sample.statistics[[MINIMUM, MAXIMUM], :width]).max(axis=0)
    return epsilon * largest * np.abs(basis.scale) * np.sqrt(source.rows * sample.mean_weight)


def involved_columns(combination: Array, basis: Basis) -> list[int]:
    """Return the user's columns that take part in a combination of working columns."""
    size = np.abs(basis.matrix @ combination / basis.scale)
    return np.flatnonzero(size > _INVOLVED * np.abs(combination).max()).tolist()


def undetermined_columns(sample: Sample, basis: Basis) -> list[int]:
    """Return the columns in any exact dependency, for rows drawn from those that gave the basis."""
    products = gram(sample.source, basis.packing, sample.weights)
    found: set[int] = set()
    for design in sample.designs.values():
        span = slice(design.start, design.columns.stop)
        block = np.ascontiguousarray(products[span, span])
        if core.least_pivot(block) > _SINGULAR_GRAM**0.5:
            continue
        values, axes = np.linalg.eigh(block)
        for axis in axes.T[values < _SINGULAR_GRAM * values[-1]]:
            combination = np.zeros(len(products))
            combination[span] = axis
            found.update(involved_columns(combination, basis))
    return sorted(found)


def describe_dependencies(found: dict[int, Array], basis: Basis, names: list[Any]) -> str:
    """Say which columns are collinear with which."""
    sentences = []
    for j, combination in list(found.items())[:_MOST_DESCRIBED]:
        others = [names[i] for i in involved_columns(combination, basis) if i != j]
        relation = f"a linear combination of {listing(others)}" if others else "zero in every row"
        sentences.append(f"{names[j]!r} is {relation}")
    if len(found) > _MOST_DESCRIBED:
        sentences.append(f"and {len(found) - _MOST_DESCRIBED} more")
    return "; ".join(sentences)


def constant_first(span: Sequence[int], constant: int) -> list[int]:
    """Order columns so that the constant is never the one to be dropped or changed."""
    return sorted(span, key=lambda j: j != constant)


def _is_plainly_full_rank(sample: Sample, basis: Basis, spans: list[range]) -> bool:
    """Tell whether the scaled columns are well conditioned, from as few rows as will show it."""
    source = sample.source
    thinning = 1
    if isinstance(source, MemorySource):
        thinning = source.rows // (_GRAM_ROWS + _GRAM_ROWS_PER_COLUMN * sample.width)
    thinnings = [every for every in (thinning, thinning // _MORE_ROWS) if every > 1]
    # Rows can only add rank, so a healthy subsample settles the matter.
    for every in [*thinnings, 1]:
        products = gram(source, basis.packing, sample.weights, every)
        blocks = [products] if len(spans) == 1 else [products[np.ix_(s, s)] for s in spans]
        if min(map(core.least_pivot, blocks)) > WELL_CONDITIONED:
            return max(map(abs, (basis.center * basis.scale).tolist())) <= _FAR_FROM_ZERO
    return False


def choose_basis(sample: Sample, collinear: str) -> tuple[Sample, Basis]:
    """Check each design's rank. Return the sample, less any columns dropped, and its basis."""
    spans = [design.columns for design in sample.designs.values()]
    basis = scaled_basis(sample.statistics, spans)
    if _is_plainly_full_rank(sample, basis, spans):
        return sample, basis

    orders = [constant_first(s, c) for s, c in zip(spans, basis.constants, strict=True)]
    some_rows = pilot_rows(sample.source, _QR_ROWS + _QR_ROWS_PER_COLUMN * sample.width)
    for rows in dict.fromkeys([some_rows, sample.source]):
        root = householder_root(rows, basis.packing, sample.weights)
        floor = rounding_floor(sample, basis, rows)
        found = {j: c for order in orders for j, c in dependencies(root, order, floor).items()}
        if not found:
            return sample, whitened(basis, root, orders)

    leaves_each_design_a_column = all(set(span) - set(found) for span in spans)
    if collinear == "drop" and leaves_each_design_a_column:
        return choose_basis(sample.without_columns(found), collinear)
    relations = describe_dependencies(found, basis, sample.column_names())
    hint = "This model supplies its own constant. " if sample.implied_constant else ""
    raise CollinearityError(
        f'the columns are collinear: {relations}. {hint}Remove columns, or pass collinear="drop".'
    )
