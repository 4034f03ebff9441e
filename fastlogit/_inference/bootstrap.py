"""The bootstrap: samples drawn with replacement, as views of the rows, and fits to them."""

from collections.abc import Callable
from typing import Any

import numpy as np

from fastlogit._core import Table
from fastlogit._data.groups import chunk_ids
from fastlogit._data.sample import Sample
from fastlogit._data.sources.base import MemorySource
from fastlogit._data.sparse import own_blocks
from fastlogit._util.errors import DataError
from fastlogit._util.replications import replicate
from fastlogit._util.types import Array, Generator

Draw = Callable[[Generator], MemorySource]


def _draw_rows(source: MemorySource) -> Draw:
    def draw(rng: Generator) -> MemorySource:
        # In their own order, the rows are read faster than in the order drawn.
        times = np.bincount(rng.integers(source.rows, size=source.rows))
        return source.take(np.repeat(np.arange(len(times)), times))

    return draw


def _draw_clusters(source: MemorySource, ids: Any) -> Draw:
    codes, distinct = chunk_ids(source.including({"ids": ids}).chunk(), "ids")
    count = len(distinct)
    if count < 2:
        raise DataError("groups holds only one cluster, and at least two are needed")

    def draw(rng: Generator) -> MemorySource:
        times = np.bincount(rng.integers(count, size=count), minlength=count)
        return source.take(np.repeat(np.arange(source.rows), times[codes]))

    return draw


def _draw_observations(source: MemorySource, column: int) -> Draw:
    """Resample the observations that frequency weights stand for, by drawing new weights."""
    table = source.table
    blocks = own_blocks(table)
    layout = [table.width if j == column else j for j in range(table.width)]
    counts = source.chunk().column(column)
    if (counts % 1).any():
        raise DataError("the bootstrap needs freq_weights that are whole numbers")

    def draw(rng: Generator) -> MemorySource:
        drawn = rng.multinomial(int(counts.sum()), counts / counts.sum())
        return MemorySource(Table([*blocks, drawn], source.rows).select(layout))

    return draw


def resampler(sample: Sample, groups: list[Any]) -> Callable[[Generator], Sample]:
    """Return a function that draws rows, or whole clusters, with replacement."""
    source = sample.source.in_memory("the bootstrap")
    if len(groups) > 1:
        raise ValueError("the bootstrap resamples one column of clusters, not two")
    if groups:
        draw = _draw_clusters(source, groups[0])
    elif "freq_weights" in sample.vectors:
        draw = _draw_observations(source, sample.column("freq_weights"))
    else:
        draw = _draw_rows(source)

    def resample(rng: Generator) -> Sample:
        drawn = draw(rng)
        return sample._replace(row_source=drawn, rows=drawn.rows)

    return resample


def bootstrap_draws(
    estimate: Callable[[Generator], Array | None],
    shape: tuple[int, int],
    seed: int,
    threads: int | None,
    progress: bool,
) -> Array:
    """Return a row of estimates for each replication. A sample that has none leaves a row of NaN.

    `estimate` says so by returning None, or by raising a ValueError, as collinearity does.
    """
    draws = np.full(shape, np.nan)
    runs = replicate(estimate, len(draws), seed, threads, progress=progress)
    for row, run in zip(draws, runs, strict=True):
        if run.error is not None and not isinstance(run.error, ValueError):
            raise run.error
        if run.value is not None:
            row[:] = run.value
    return draws
