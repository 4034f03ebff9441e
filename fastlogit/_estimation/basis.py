"""The working columns Z = X T: shifted, scaled, of full rank and well conditioned."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fastlogit._core import Table, core
from fastlogit._data.sample import Sample
from fastlogit._data.scan import MAXIMUM, MINIMUM
from fastlogit._data.sources.base import Chunk, MemorySource, Source
from fastlogit._util.errors import CollinearityError, listing
from fastlogit._util.types import Array

# Below this 1 - R^2, a Gram matrix would lose more than four digits, so columns are whitened.
WELL_CONDITIONED = 1e-4
# A column is collinear if the others explain it to this share of its norm, as in R's lm.
_COLLINEAR = 1e-7

Packing = tuple[Array, Array, Array | None]


@dataclass(slots=True)
class Basis:
    """How the kernels pack the table's first columns."""

    center: Array
    scale: Array
    mix: Array | None
    matrix: Array  # T
    constants: list[int]  # the constant column of each span, or -1

    @property
    def packing(self) -> Packing:
        """The form that the kernels take."""
        return self.center, self.scale, self.mix

    def stretch(self, columns: range, unit: float) -> None:
        """Scale a span so that coefficients near 1 give an index of about `unit`."""
        self.scale[columns] *= unit
        self.matrix[:, columns] *= unit


def scaled_basis(statistics: Array, spans: Sequence[range]) -> Basis:
    """Shift and scale each span of columns; together they must be the table's first ones."""
    if len(spans) == 1:
        center, scale, matrix, constant = core.scaling(statistics, 0, spans[0].stop)
        return Basis(center, scale, None, matrix, [constant])
    width = spans[-1].stop
    basis = Basis(np.zeros(width), np.zeros(width), None, np.zeros((width, width)), [])
    for span in spans:
        at = slice(span.start, span.stop)
        scaling = core.scaling(statistics, span.start, span.stop)
        basis.center[at], basis.scale[at], basis.matrix[at, at], constant = scaling
        basis.constants.append(constant + span.start if constant >= 0 else -1)
    return basis


def gram(source: Source, packing: Packing, weights: Sequence[int], every: int = 1) -> Array:
    """Return Z'WZ, from one block of rows in `every`."""
    k = len(packing[0])
    return source.total(
        lambda chunk: chunk.table.gram(packing, weights, every), (k / 2 + k * k / 128) / every
    )


def householder_root(source: Source, packing: Packing, weights: Sequence[int]) -> Array:
    """Return a square R with R'R = Z'WZ, accurate at any conditioning."""
    k = len(packing[0])

    def root(chunk: Chunk) -> Array:
        weighted = chunk.table.matrix(packing) * np.sqrt(chunk.product(weights))[:, None]
        return triangle_of(weighted, np.zeros((k, k)))

    return source.total(root, k, triangle_of)


def cross_root(source: Source, packing: Packing, weights: Sequence[int]) -> Array:
    """Return the same R, from one compiled pass unless the columns are ill-conditioned."""
    products = gram(source, packing, weights)
    pivot = core.least_pivot(products)
    if pivot < 1e-11:
        return householder_root(source, packing, weights)
    root = np.linalg.cholesky(products).T
    if pivot > WELL_CONDITIONED:
        return root
    # The columns times inv(R) are nearly orthonormal, so their products lose nothing.
    whitened = *packing[:2], np.ascontiguousarray(np.linalg.inv(root).T)
    return np.linalg.cholesky(gram(source, whitened, weights)).T @ root


def triangle_of(*blocks: Array) -> Array:
    """Return the R of the QR factorisation of some stacked rows."""
    return np.asarray(np.linalg.qr(np.vstack(blocks), mode="r"))


def pilot_rows(source: Source, count: int) -> Source:
    """Return about `count` spread-out rows, if the source can reach them cheaply."""
    if not isinstance(source, MemorySource) or source.rows < 2 * count:
        return source
    # Golden-ratio steps never fall into step with a panel's period.
    shares = np.arange(count) * 0.6180339887498949 % 1
    return source.take(np.sort((shares * source.rows).astype(np.int64)))


def dependencies(root: Array, order: Sequence[int], floor: Array) -> dict[int, Array]:
    """Map each column that earlier ones explain to the combination of columns that vanishes."""
    found: dict[int, Array] = {}
    kept: list[int] = []
    axes = np.zeros((len(order), len(root)))
    for j in order:
        residual = root[:, j]
        for _ in range(2):  # twice, to stay orthogonal in floating point
            residual = residual - axes[: len(kept)] @ residual @ axes[: len(kept)]
        length = np.linalg.norm(residual)
        if length > max(_COLLINEAR * np.linalg.norm(root[:, j]), floor[j]):
            axes[len(kept)] = residual / length
            kept.append(j)
        else:
            found[j] = np.zeros(root.shape[1])
            found[j][kept] = np.linalg.lstsq(root[:, kept], root[:, j])[0]
            found[j][j] = -1
    return found


def rounding_floor(sample: Sample, basis: Basis, source: Source) -> Array:
    """Return the norm, in working units, that rounding of the stored values could produce."""
    k = len(basis.scale)
    sizes = source.table.item_sizes()[:k] if isinstance(source, MemorySource) else [8] * k
    epsilon = np.where(np.array(sizes) == 4, 2.0**-23, 2.0**-52)
    largest = np.abs(sample.statistics[[MINIMUM, MAXIMUM], :k]).max(axis=0)
    return epsilon * largest * np.abs(basis.scale) * np.sqrt(source.rows * sample.mean_weight)


def involved_columns(combination: Array, basis: Basis) -> list[int]:
    """Return the user's columns that take part in a combination of working columns."""
    size = np.abs(basis.matrix @ combination / basis.scale)
    return np.flatnonzero(size > 1e-6 * np.abs(combination).max()).tolist()


def describe_dependencies(found: dict[int, Array], basis: Basis, names: list[Any]) -> str:
    """Say which columns are collinear with which."""
    sentences = []
    for j, combination in list(found.items())[:5]:
        others = [names[i] for i in involved_columns(combination, basis) if i != j]
        relation = f"a linear combination of {listing(others)}" if others else "zero in every row"
        sentences.append(f"{names[j]!r} is {relation}")
    return "; ".join(sentences) + (f"; and {len(found) - 5} more" if len(found) > 5 else "")


def constant_first(span: range, constant: int) -> list[int]:
    """Order columns so that the constant is never the one to be dropped or changed."""
    return sorted(span, key=lambda j: j != constant)


def choose_basis(sample: Sample, collinear: str) -> Basis:
    """Check each design's rank, drop columns if asked to, and return the working basis."""
    spans = [design.columns for design in sample.designs.values()]
    basis, source, weights = scaled_basis(sample.statistics, spans), sample.source, sample.weights
    # Rows can only add rank, so a healthy subsample settles the matter.
    thinning = source.rows // (2048 + 16 * sample.width) if isinstance(source, MemorySource) else 1
    for every in [*(step for step in (thinning, thinning // 16) if step > 1), 1]:
        products = gram(source, basis.packing, weights, every)
        blocks = [products] if len(spans) == 1 else [products[np.ix_(s, s)] for s in spans]
        if min(map(core.least_pivot, blocks)) > WELL_CONDITIONED:
            if not _may_hide_in_rounding(sample, basis):
                return basis
            break
    orders = [constant_first(s, c) for s, c in zip(spans, basis.constants, strict=True)]
    for rows in dict.fromkeys([pilot_rows(source, 100 * sample.width + 5000), source]):
        root, floor = (
            householder_root(rows, basis.packing, weights),
            rounding_floor(sample, basis, rows),
        )
        found = {j: c for order in orders for j, c in dependencies(root, order, floor).items()}
        if not found:
            whiten(basis, root, orders)
            return basis
    if collinear == "drop" and all(set(span) - set(found) for span in spans):
        sample.drop_columns(list(found))
        return choose_basis(sample, collinear)
    implied = next(iter(sample.designs.values())).implied_constant
    raise CollinearityError(
        f"the columns are collinear: {describe_dependencies(found, basis, sample.column_names())}. "
        + ("This model supplies its own constant. " if implied else "")
        + 'Remove columns, or pass collinear="drop".'
    )


def _may_hide_in_rounding(sample: Sample, basis: Basis) -> bool:
    """Tell whether a column varies so little that its variation could be mere rounding."""
    return max(map(abs, (basis.center * basis.scale).tolist())) > 1e4


def whiten(basis: Basis, root: Array, orders: Sequence[Sequence[int]]) -> None:
    """Make the working columns of each span orthogonal, leaving its first one as it is."""
    change = np.zeros_like(basis.matrix)
    for order in orders:
        triangle = triangle_of(root[:, order])
        inverse = np.linalg.inv(triangle) * triangle[0, 0] / 4
        inverse[0, 0] = 1
        change[np.ix_(order, order)] = np.triu(inverse)
    basis.mix, basis.matrix = np.ascontiguousarray(change.T), basis.matrix @ change


def cross_products(rows: Array, weights: Array | None = None) -> Array:
    """Return the sum of weight row row'. Unlike BLAS, this starts no threads of its own."""
    if weights is None:
        return Table([rows], len(rows)).gram()
    k = rows.shape[1]
    return Table([rows, weights], len(rows)).gram((np.zeros(k), np.ones(k), None), [k])
