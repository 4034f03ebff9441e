"""The covariance of all products of some combinations of the columns with some instruments."""

from typing import TYPE_CHECKING

import numpy as np

from fastlogit._core import core
from fastlogit._data.sources.base import Chunk
from fastlogit._estimation.problem import Problem
from fastlogit._estimation.scores import Scores
from fastlogit._inference.covariance.settings import CovarianceSettings
from fastlogit._util.types import Array

if TYPE_CHECKING:
    from .problem import LinearMoments, PackedColumns


def products_covariance(
    moments: "LinearMoments", left: Array, z: Array, settings: CovarianceSettings
) -> Array:
    """Return the covariance of the summed products."""
    sample = moments.sample
    mean = moments.columns.products(left, z) / sample.nobs
    if settings.is_hc and not sample.source.template.sparse_parts:
        squares = _outer_products(moments.columns, left, z)
        if settings.center:
            squares -= sample.nobs * np.outer(mean, mean)
        return settings.small_sample_factor(moments) * squares
    if settings.center and not sample.frequencies:
        # The mean is known here, which spares the settings a pass to find it.
        return settings._replace(center=False).meat(_Products(moments, left, z, mean), np.zeros(0))
    return settings.meat(_Products(moments, left, z, None), np.zeros(0))


def _pair_positions(count: int) -> Array:
    """Return the place of each entry of a symmetric matrix in its lower triangle."""
    row, column = np.indices((count, count))
    later = np.maximum(row, column)
    return np.asarray(later * (later + 1) // 2 + np.minimum(row, column))


def _outer_products(columns: "PackedColumns", left: Array, z: Array) -> Array:
    """Return the sum over observations of s s', where s holds all the products."""
    sample = columns.sample
    # A frequency weight counts once, and any other is part of s.
    weights = [*sample.weights, *(c for c in sample.weights if c not in sample.frequencies)]
    combinations = [np.ascontiguousarray(each.T) for each in (left, z)]
    size = left.shape[1] * z.shape[1]
    sums = sample.source.total(
        lambda chunk: core.fourth_moments(chunk.table, columns.packing, weights, *combinations),
        cost=len(left) + size**2 / 128,
    )
    rows = _pair_positions(left.shape[1])[:, None, :, None]
    return np.asarray(sums[rows, _pair_positions(z.shape[1])[:, None]].reshape(size, size))


class _Products(Problem):
    """The products of some combinations with every instrument, less a mean, as if moments."""

    def __init__(self, moments: "LinearMoments", left: Array, z: Array, mean: Array | None) -> None:
        cost = 5 * left.shape[1] * z.shape[1]
        super().__init__(moments.sample, moments.coordinates, cost)
        self.columns = moments.columns
        self.left = left
        self.z = z
        self.mean = mean

    def scores(self, theta: Array) -> Scores:
        def scores(chunk: Chunk) -> Array:
            left = self.columns.read(chunk, self.left) * chunk.product(self.sample.weights)
            products = left[:, None] * self.columns.read(chunk, self.z)
            if self.mean is not None:
                products -= self.mean[..., None]
            return products.reshape(-1, len(chunk.table)).T

        return scores
