"""Sums over the rows of a model of the mean: the deviance, Pearson's statistic, and constants."""

import math
from collections.abc import Callable

import numpy as np

from fastlogit._base.predicting import responses_for
from fastlogit._data.sample import Sample
from fastlogit._data.sources.base import Chunk
from fastlogit._util.types import Array

from .specification import LikelihoodSpecification

# Keeps a perfect fit, whose residual and variance are both 0, from giving NaN.
LEAST_VARIANCE = 1e-300
# The work of a row's constant, which takes log-gamma functions, in values touched.
_CONSTANT_COST = 20


def outcome_share(sample: Sample, chunk: Chunk) -> Array:
    """Return the outcome on the scale of its mean: successes are divided by their trials."""
    y = chunk.column(sample.column("endog"))
    if "trials" not in sample.vectors:
        return y
    trials = chunk.column(sample.column("trials"))
    return y / np.where(trials, trials, 1)


def weighted_sum(spec: LikelihoodSpecification, values: Callable[[Chunk, Array], Array]) -> float:
    """Return the weighted sum over all rows of a function of the chunk and its outcome."""
    sample = spec.sample

    def total(chunk: Chunk) -> float:
        weight = chunk.product(sample.weights)
        with np.errstate(all="ignore"):
            terms = weight * values(chunk, outcome_share(sample, chunk))
            return float(np.where(weight > 0, terms, 0).sum())

    return sample.source.total(total, 2 * spec.kernel.cost)


def pearson_chi2(spec: LikelihoodSpecification, theta: Array) -> float:
    """Return the weighted sum of (y - mean)^2 / variance(mean)."""
    assert spec.density_at is not None
    density = spec.density_at(theta)
    (response,) = responses_for(spec, "mean")

    def squares(chunk: Chunk, y: Array) -> Array:
        mean = response.values(chunk.table, theta)
        return (y - mean) ** 2 / np.maximum(density.variance(mean), LEAST_VARIANCE)

    return weighted_sum(spec, squares)


def deviance(spec: LikelihoodSpecification, value: float) -> float:
    """Return twice what a perfect fit would gain over some value of the loss."""
    density = spec.partial_density
    assert density is not None
    best = 0 if density.is_gaussian else weighted_sum(spec, lambda _, y: density.saturated(y))
    return max(2 * (best - value), 0.0)


def saturated_values(spec: LikelihoodSpecification, theta: Array, y: Array) -> Array:
    """Return each row's loss where its mean equals its outcome."""
    assert spec.density_at is not None
    density = spec.density_at(theta)
    values = density.saturated(y)
    if spec.partial_density is None or spec.partial_density is density:
        return values
    # The loss holds any part of the constant that depends on theta, as the negative binomial's.
    one = np.ones(())
    return values + density.constant(y, one) - spec.partial_density.constant(y, one)


def row_constants(spec: LikelihoodSpecification, chunk: Chunk, dispersion: float) -> Array | float:
    """Return the weighted terms of each row's log-likelihood that the loss leaves out."""
    if spec.partial_density is None:
        return 0.0
    sample = spec.sample
    y = outcome_share(sample, chunk)
    precision = chunk.product(sample.precisions)
    counts = chunk.product(sample.population_weights)
    trials = chunk.column(sample.column("trials")) if "trials" in sample.vectors else 1.0
    with np.errstate(all="ignore"):
        terms = counts * spec.partial_density.constant(y, precision / dispersion, trials)
    return np.where((precision > 0) & (counts > 0), terms, 0)


def log_likelihood(spec: LikelihoodSpecification, value: float, dispersion: float) -> float:
    """Return the log-likelihood that goes with some value of the loss."""
    if spec.partial_density is None:
        return value
    if dispersion == 0:
        return math.inf
    constants = spec.sample.source.total(
        lambda chunk: np.sum(row_constants(spec, chunk, dispersion)), _CONSTANT_COST
    )
    return float(value / dispersion + constants)
