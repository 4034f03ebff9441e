"""Exact dependencies among many sparse columns, from their cross products alone.

Cross products cannot tell an exact dependency from a near one, so the rows confirm what is found.
"""

from collections.abc import Sequence

import numpy as np

from fastlogit._core import core
from fastlogit._data.sample import Sample
from fastlogit._optimize.bordered import Bordered, hessian_from
from fastlogit._util.types import Array

from .basis import COLLINEAR, INVOLVED, Basis
from .gram import gram_kernel

# Above this 1 - R^2 the columns are used as they are, and variances keep eight digits.
_LEAST_PIVOT = 1e-8
# Pivots in a fixed order can hide a smaller one, so they settle the matter only above this.
_PLAIN_PIVOT = 1e-7


def _null_vectors(products: Array, norms: Array) -> Array:
    """Return rows that span the combinations that nearly vanish, for columns of norm 1."""
    from scipy.linalg import lapack, solve_triangular

    others = np.arange(len(norms))
    directions = None
    if isinstance(products, Bordered):
        others = products.others
        products, directions = products.reduced(norms[products.eliminated] ** 2)
    correlations = products / np.outer(norms[others], norms[others])
    root, order, rank, _ = lapack.dpstrf(correlations, tol=_LEAST_PIVOT)
    if correlations.diagonal().max(initial=0) <= _LEAST_PIVOT:  # LAPACK takes any first pivot
        rank = 0
    kept = order[:rank] - 1
    explained = order[rank:] - 1
    null = np.zeros((len(explained), len(others)))
    null[np.arange(len(explained)), explained] = 1
    if rank and len(explained):
        null[:, kept] = -solve_triangular(root[:rank, :rank], root[:rank, rank:]).T
    return null if directions is None else null / norms[others] @ directions.T * norms


def _by_last_column(null: Array, places: Array) -> dict[int, Array]:
    """Recombine null vectors until each ends at a column of its own, in the order of `places`."""
    found: dict[int, Array] = {}
    for vector in null:
        while True:
            vector = np.where(np.abs(vector) > INVOLVED * np.abs(vector).max(), vector, 0)
            last = int(np.where(vector != 0, places, -1).argmax())
            if last not in found:
                break
            vector = vector + vector[last] * found[last]
            vector[last] = 0
        found[last] = vector / -vector[last]
    return found


def _vanish(sample: Sample, basis: Basis, span: range, null: Array, norms: Array) -> bool:
    """Tell whether some combinations are zero in the rows, from one arbitrary mixture of them."""
    null = null / np.abs(null).max(axis=1)[:, None]
    theta = (2 + np.cos(np.arange(len(null)))) @ null / norms
    with_zeros = sample.source.select([*range(sample.table_width), 0.0])
    kernel = gram_kernel(basis.packing, span, sample.weights)
    kernel = kernel._replace(outcomes=[sample.table_width])
    squares = -2 * kernel.sums(with_zeros, theta, with_hessian=False)[0]
    return bool(squares <= COLLINEAR**2)


def exact_dependencies(
    sample: Sample, basis: Basis, span: range, order: Sequence[int]
) -> dict[int, Array] | None:
    """Return what `rank.dependencies` does; or None if some dependency is only a near one."""
    kernel = gram_kernel(basis.packing, span, sample.weights)
    kernel = kernel.eliminating(sample.source)
    flat = kernel.sums(sample.source, np.zeros(len(span)))[1 + len(span) :]
    if core.least_pivot(flat.reshape(-1, len(span)), kernel.eliminated) > _PLAIN_PIVOT:
        return {}
    products = hessian_from(flat, len(span), kernel.eliminated)
    squares = products.diagonal()
    norms = np.sqrt(np.where(squares > 0, squares, 1))
    null = _null_vectors(products, norms)
    null = null[~null[:, squares == 0].any(axis=1)]
    if len(null) and not _vanish(sample, basis, span, null, norms):
        return None
    found = dict.fromkeys(
        (span.start + np.flatnonzero(squares == 0)).tolist(), np.zeros(sample.width)
    )
    for j, vector in _by_last_column(null, np.argsort(order)).items():
        found[span[j]] = np.zeros(sample.width)
        found[span[j]][span.start : span.stop] = vector / norms * norms[j]
    return dict(sorted(found.items()))
