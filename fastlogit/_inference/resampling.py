"""Bootstrap samples, as views of the rows."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from fastlogit._core import Table
from fastlogit._data.groups import chunk_ids
from fastlogit._data.sample import Sample
from fastlogit._data.sources.base import MemorySource
from fastlogit._util.errors import DataError


def resampler(sample: Sample, groups: list[Any]) -> Callable[[np.random.Generator], Sample]:
    """Return a function that draws rows, or whole clusters, with replacement."""
    source = sample.source.in_memory("the bootstrap")
    if len(groups) > 1:
        raise ValueError("the bootstrap resamples one column of clusters, not two")
    if groups:
        draw = _clusters(source, groups[0])
    elif "freq_weights" in sample.vectors:
        draw = _repeated_rows(source, sample.column("freq_weights"))
    else:

        def draw(rng: np.random.Generator) -> MemorySource:
            counts = np.bincount(rng.integers(source.rows, size=source.rows))
            return source.take(np.repeat(np.arange(len(counts)), counts))

    def resample(rng: np.random.Generator) -> Sample:
        drawn = draw(rng)
        return replace(sample, row_source=drawn, rows=drawn.rows)

    return resample


def _clusters(source: MemorySource, ids: Any) -> Callable[[np.random.Generator], MemorySource]:
    codes, distinct = chunk_ids(source.including({"ids": ids}).chunk(), "ids")
    count = len(distinct)
    if count < 2:
        raise DataError("groups holds only one cluster, and at least two are needed")

    def draw(rng: np.random.Generator) -> MemorySource:
        times = np.bincount(rng.integers(count, size=count), minlength=count)
        return source.take(np.repeat(np.arange(source.rows), times[codes]))

    return draw


def _repeated_rows(
    source: MemorySource, column: int
) -> Callable[[np.random.Generator], MemorySource]:
    """Resample the observations that the rows stand for."""
    values = source.table.matrix()
    counts = values[:, column]
    if (counts % 1).any():
        raise DataError("the bootstrap needs freq_weights that are whole numbers")

    def draw(rng: np.random.Generator) -> MemorySource:
        drawn = rng.multinomial(int(counts.sum()), counts / counts.sum())
        return MemorySource(
            Table([values[:, :column], drawn, values[:, column + 1 :]], source.rows)
        )

    return draw
