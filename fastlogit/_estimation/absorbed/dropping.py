"""Leaving out the levels that say nothing of the slopes, and counting the effects that are left."""

import math
from itertools import combinations

import numpy as np

from fastlogit._core import core
from fastlogit._data.absorbed import Link, Workspace
from fastlogit._data.sample import Sample
from fastlogit._data.sources.base import Chunk, MemorySource
from fastlogit._util.errors import DataError
from fastlogit._util.types import Array

from .cells import Cells

# As in _core/special/levels.pxi: what a cell's outcomes are like, and the fates.
_ABOVE_LOWER_END = 1
_BELOW_UPPER_END = 2
_INSIDE = _ABOVE_LOWER_END + _BELOW_UPPER_END
_KEPT, _SINGLETON, _PERFECT = range(3)
_COST = 4  # of looking at a row's outcome, in values touched


def _outcome_kinds(sample: Sample, chunk: Chunk) -> Array:
    low, high = sample.absorption.ends
    if low == -math.inf:
        return np.full(len(chunk.table), _INSIDE, np.uint8)
    y = chunk.column(sample.column("endog"))
    has_trials = "trials" in sample.vectors and high < math.inf
    upper = chunk.column(sample.column("trials")) if has_trials else high
    is_above, is_below = (y > low).view(np.uint8), (y < upper).view(np.uint8)
    return is_above * _ABOVE_LOWER_END + is_below * _BELOW_UPPER_END


def _prune(sample: Sample, cells: Cells) -> tuple[Array, Array, Array | None]:
    """Return the fates of the levels and of the cells, and each cell's rows unless it is one."""
    in_memory = cells.keys is None

    def describe(chunk: Chunk) -> tuple[list[Array], list[Array]]:
        kinds = _outcome_kinds(sample, chunk)
        if in_memory and not sample.weights:
            return [], [kinds]
        has_weight = chunk.product(sample.weights) > 0
        counts = has_weight * (1.0 + (chunk.product(sample.frequencies) > 1))
        kinds *= has_weight
        if in_memory:
            return [], [kinds, counts]
        return [], [kinds & _ABOVE_LOWER_END, counts, kinds & _BELOW_UPPER_END, np.ones(len(kinds))]

    _, (kinds, *others) = cells.total(sample.source, describe, _COST)
    counts = others[0] if others else None
    rows = None
    if not in_memory:
        _, below, rows = others
        kinds = ((kinds > 0) * _ABOVE_LOWER_END + (below > 0) * _BELOW_UPPER_END).astype(np.uint8)
    return *core.prune(cells.levels, cells.level_count, counts, kinds), rows


def _links(sample: Sample, cells: Cells, is_kept: Array) -> list[Link]:
    """Join the factors in the tree whose pairs have the most connected components (Prim's way).

    With two factors those are all the redundant effects. With more, there may be others.
    """
    places = [cells.factors.index(factor) for factor in sample.factors]
    pairs = []
    for partner, factor in combinations(range(len(places)), 2):
        _, first, count = sample.factors[factor]
        kept = int(np.count_nonzero(is_kept[first : first + count]))
        labels = core.link_levels(
            cells.levels, cells.level_count, places[partner], places[factor], kept
        )
        components = 1 if labels is None else np.count_nonzero(labels == np.arange(len(labels)))
        link = Link(factor, partner, int(components), labels)
        pairs += [link, link._replace(factor=partner, partner=factor)]
    links: list[Link] = []
    joined = {0}
    while len(joined) < len(places):
        reaching = [link for link in pairs if link.partner in joined and link.factor not in joined]
        links.append(max(reaching, key=lambda link: link.components))
        joined.add(links[-1].factor)
    return links


def without_idle_levels(sample: Sample) -> tuple[Sample, Cells]:
    """Drop singletons and groups with infinite effects, until none is left."""
    absorption = sample.absorption
    cells = Cells.of(sample)
    level_fates, cell_fates, cell_rows = _prune(sample, cells)
    is_kept = level_fates == _KEPT
    if not is_kept.any():
        raise DataError(
            "no rows are left: every group of the absorbed factors has one row, or one outcome"
        )
    dropped = np.flatnonzero(cell_fates)

    def tally(fate: int, before: tuple[int, int]) -> tuple[int, int]:
        own = dropped[cell_fates[dropped] == fate]
        levels = cells.levels[own].ravel()
        groups = np.count_nonzero(np.bincount(levels[level_fates[levels] == fate]))
        rows = len(own) if cell_rows is None else cell_rows[own].sum()
        return before[0] + int(rows), before[1] + int(groups)

    absorption = absorption._replace(
        workspace=Workspace(),
        is_kept=is_kept,
        singletons=tally(_SINGLETON, absorption.singletons),
        perfect=tally(_PERFECT, absorption.perfect),
    )
    if len(dropped):
        sample, weight = _kept_rows(sample, is_kept, cell_fates)
        absorption = absorption._replace(weight_at_ends=absorption.weight_at_ends + weight)
        is_left = cell_fates == _KEPT
        keys = None if cells.keys is None else cells.keys[is_left]
        cells = cells._replace(levels=cells.levels.compress(is_left, axis=0), keys=keys)
    absorption = absorption._replace(links=_links(sample, cells, is_kept))
    return sample._replace(absorbed=absorption), cells


def _kept_rows(sample: Sample, is_kept: Array, cell_fates: Array) -> tuple[Sample, float]:
    """Return the sample of the kept levels, and the weight of the other rows that are at an end."""
    source = sample.source
    factors = sample.factors

    def is_left(chunk: Chunk) -> Array:
        return np.asarray(is_kept[core.levels_of_rows(chunk.table, factors)].all(axis=1))

    def weight_at_ends(chunk: Chunk) -> float:
        is_at_end = _outcome_kinds(sample, chunk) != _INSIDE
        return float(chunk.product(sample.population_weights)[is_at_end].sum())

    if isinstance(source, MemorySource):
        kept = source.take(np.flatnonzero(cell_fates == _KEPT))
        others = source.take(np.flatnonzero(cell_fates))
    else:
        kept = source.keeping(is_left)  # type: ignore[assignment]
        others = source.keeping(lambda chunk: ~is_left(chunk))  # type: ignore[assignment]
    smaller = sample.with_values(kept)._replace(
        rows=kept.rows, dropped=sample.dropped + sample.rows - kept.rows
    )
    return smaller, others.total(weight_at_ends, _COST)
