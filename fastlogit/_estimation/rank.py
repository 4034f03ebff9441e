"""Finding collinear columns, and choosing a working basis of full rank."""

from collections.abc import Sequence

import numpy as np

from fastlogit._core import core
from fastlogit._data.sample import Sample
from fastlogit._data.scan import MAXIMUM, MINIMUM
from fastlogit._data.sources.base import MemorySource, Source
from fastlogit._data.sparse import DENSE
from fastlogit._optimize.low_rank import axes
from fastlogit._util.errors import CollinearityError, listing
from fastlogit._util.types import Array

from .absorbed.within import absorbed_norms, prepared, within, within_sample
from .basis import (
    COLLINEAR,
    INVOLVED,
    NO_CONSTANT,
    WELL_CONDITIONED,
    Basis,
    pilot_rows,
    scaled_basis,
    whitened,
)
from .gram import gram, householder_root, is_large_and_sparse
from .sparse_rank import exact_dependencies

# A column whose centre is this many times its range may vary by rounding alone.
_FAR_FROM_ZERO = 1e4
_MOST_DESCRIBED = 5
_ROUNDINGS = 8  # that taking absorbed effects out of a column may add up to
_SPREADS = 3  # most of a column lies within this many standard deviations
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

# A basis, and in it the `dependencies` among the columns.
_Check = tuple[Basis, dict[int, Array]]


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
            if np.linalg.norm(root[:, j]) > floor[j]:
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
    return np.flatnonzero(size > INVOLVED * np.abs(combination).max()).tolist()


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


def describe_dependencies(found: dict[int, Array], basis: Basis, sample: Sample) -> str:
    """Say which columns are collinear with which, or with absorbed effects."""
    names = sample.column_names()
    roles = () if sample.absorbed is None else sample.absorbed.roles
    effects = f"the effects of {listing(sample.vectors[role].name for role in roles)}"
    sentences = []
    for j, combination in list(found.items())[:_MOST_DESCRIBED]:
        others = [names[i] for i in involved_columns(combination, basis) if i != j]
        relation = f"a linear combination of {listing(others)}" if others else "zero in every row"
        if roles:
            relation = f"{relation}, with {effects}" if others else f"absorbed by {effects}"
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
    thinning = source.rows // (_GRAM_ROWS + _GRAM_ROWS_PER_COLUMN * sample.width)
    trials = [(source, 1)]
    if (pilot := source.pilot()) is not None:
        trials.insert(0, (pilot, 1))
    elif thinning > 1 and isinstance(source, MemorySource):
        trials[:0] = [(source, every) for every in (thinning, thinning // _MORE_ROWS) if every > 1]
    # Rows can only add rank, so a healthy subsample settles the matter.
    for rows, every in trials:
        products = gram(rows, basis.packing, sample.weights, every)
        blocks = [products] if len(spans) == 1 else [products[np.ix_(s, s)] for s in spans]
        if min(map(core.least_pivot, blocks)) > WELL_CONDITIONED:
            return not _is_far_from_zero(basis)
    return False


def _is_far_from_zero(basis: Basis) -> bool:
    return max(map(abs, (basis.center * basis.scale).tolist())) > _FAR_FROM_ZERO


def _check_dense(sample: Sample, basis: Basis, spans: list[range]) -> _Check:
    if _is_plainly_full_rank(sample, basis, spans):
        return basis, {}
    orders = [constant_first(s, c) for s, c in zip(spans, basis.constants, strict=True)]
    some_rows = pilot_rows(sample.source, _QR_ROWS + _QR_ROWS_PER_COLUMN * sample.width)
    for rows in dict.fromkeys([some_rows, sample.source]):
        root = householder_root(rows, basis.packing, sample.weights)
        floor = rounding_floor(sample, basis, rows)
        found = {j: c for order in orders for j, c in dependencies(root, order, floor).items()}
        if not found:
            return whitened(basis, root, orders), {}
    return basis, found


def _check_dense_part(sample: Sample, basis: Basis, orders: list[list[int]]) -> _Check:
    """Check the columns that are not sparse among themselves, and whiten them if they need it."""
    parts, _ = sample.source.template.sparsity()
    columns = np.flatnonzero(parts[: sample.width] == DENSE).tolist()
    if not columns:
        return basis, {}
    place = {column: j for j, column in enumerate(columns)}
    orders = [own for order in orders if (own := [place[j] for j in order if j in place])]
    source = sample.source.select([*columns, *sample.weights])
    packing = basis.center[columns], basis.scale[columns], None
    weights = range(len(columns), len(columns) + len(sample.weights))
    products = gram(source, packing, weights)
    pivots = [core.least_pivot(products[np.ix_(order, order)]) for order in orders]
    if min(pivots, default=1) > WELL_CONDITIONED and not _is_far_from_zero(basis):
        return basis, {}
    root = householder_root(source, packing, weights)
    floor = rounding_floor(sample, basis, sample.source)[columns]
    found = {
        columns[j]: axes(sample.width, columns) @ combination
        for order in orders
        for j, combination in dependencies(root, order, floor).items()
    }
    return (basis, found) if found else (whitened(basis, root, orders, columns), {})


def _check_sparse(sample: Sample, basis: Basis, spans: list[range]) -> _Check | None:
    """Check the rank and leave the sparse columns so; or return None if they need whitening."""
    orders = [constant_first(s, c) for s, c in zip(spans, basis.constants, strict=True)]
    basis, found = _check_dense_part(sample, basis, orders)
    if found:
        return basis, found
    for span, order in zip(spans, orders, strict=True):
        own = exact_dependencies(sample, basis, span, order)
        if own is None:
            return None
        found |= own
    return basis, found


def least_norms(sample: Sample, basis: Basis) -> Array:
    """Return the `rounding_floor` of all rows, or the higher one that absorbed effects leave."""
    floor = rounding_floor(sample, basis, sample.source)
    if sample.absorbed is not None:
        own = slice(sample.width)
        floor[own] = np.maximum(_ROUNDINGS * floor[own], absorbed_norms(sample) * basis.scale[own])
    return floor


def _check_within(sample: Sample) -> _Check:
    """Check what absorbed effects leave of the columns, and scale that."""
    width = sample.width
    products = np.ascontiguousarray(within(sample).products[:-1, :-1])
    norms = np.sqrt(np.abs(products.diagonal()))
    typical = np.where(norms > 0, norms, 1) / np.sqrt(sample.rows * sample.mean_weight)
    scale = np.exp2(-np.round(np.log2(_SPREADS * typical)))
    # With effects added no column is sparse, and a mix tells the kernels so.
    mix = np.eye(width) if sample.source.template.sparse_parts else None
    basis = Basis(np.zeros(width), scale, mix, np.diag(scale), [NO_CONSTANT])
    floor = least_norms(sample, basis)
    is_clear_of_floor = ((norms * scale) ** 2 * WELL_CONDITIONED > floor**2).all()
    if is_clear_of_floor and core.least_pivot(products) > WELL_CONDITIONED:
        return basis, {}
    root = householder_root(within_sample(sample).source, basis.packing, sample.weights)
    found = dependencies(root, range(width), floor)
    return (basis, found) if found else (whitened(basis, root, [range(width)]), {})


def choose_basis(sample: Sample, collinear: str) -> tuple[Sample, Basis]:
    """Check each design's rank. Return the sample, less any columns dropped, and its basis."""
    spans = [design.columns for design in sample.designs.values()]
    if sample.absorbed is not None:
        sample = prepared(sample)
        basis, found = _check_within(sample)
    else:
        basis = scaled_basis(sample.statistics, spans)
        is_sparse = is_large_and_sparse(sample.source, sample.width)
        check = _check_sparse(sample, basis, spans) if is_sparse else None
        basis, found = check or _check_dense(sample, basis, spans)
    if not found:
        return sample, basis

    leaves_each_design_a_column = all(set(span) - set(found) for span in spans)
    if collinear == "drop" and leaves_each_design_a_column:
        return choose_basis(sample.without_columns(found), collinear)
    relations = describe_dependencies(found, basis, sample)
    hint = "This model supplies its own constant. " if sample.implied_constant else ""
    raise CollinearityError(
        f'the columns are collinear: {relations}. {hint}Remove columns, or pass collinear="drop".'
    )
