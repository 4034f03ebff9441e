"""Draws of the influence form of Lo's statistic, from normal classes with one covariance.

Affine maps of the features leave the statistic unchanged, so that covariance is taken to be I.
"""

import numpy as np

from fastlogit._core import Table, core
from fastlogit._estimation.batch import TWO_CLASSES, Support
from fastlogit._optimize.newton import MAXITER, TOL
from fastlogit._util import threads
from fastlogit._util.progress import progress_bar
from fastlogit._util.replications import generator
from fastlogit._util.types import Array

# The samples that one thread draws at a time hold about this many values.
_VALUES_PER_BLOCK = 2**16
# Drawing more values than this takes long enough for a progress bar.
_MANY_VALUES = 1e8


def standard_means(means: Array, covariance: Array) -> Array:
    """Return the classes' means after an affine map that makes the covariance I.

    The first class is then at 0, and the second lies along the first feature.
    """
    gaps = np.linalg.solve(np.linalg.cholesky(covariance), (means[1:] - means[0]).T)
    _, triangle = np.linalg.qr(gaps)
    standard = np.zeros_like(means)
    standard[1:, : len(triangle)] = triangle.T * np.where(triangle.diagonal() < 0, -1, 1)
    return standard


def influence_statistics(y: Array, x: Array, classes: int = 2) -> Array:
    """Return the influence statistic of each of many samples; NaN for a separated one."""
    samples, rows, features = x.shape
    table = Table([np.ones(()), x, y], rows, True)
    kernel = TWO_CLASSES.kernel(1 + features)
    if classes > 2:
        predictors = [range(1 + features)] * (classes - 1)
        kernel = kernel._replace(loss="multinomial", predictors=predictors, options=[0])
    support = Support(0, classes - 1, is_whole=True)
    out = np.empty((samples, 2))  # the status and the statistic
    core.Batch(kernel, table, support, MAXITER, TOL).contrasts(0, samples, out)
    return out[:, 1]


def null_statistics(rows: int, means: Array, shares: Array, count: int, seed: int) -> Array:
    """Draw the statistic for classes with these means, one a row, and these probabilities."""
    classes, features = means.shape
    block = max(1, _VALUES_PER_BLOCK // (rows * features))
    # A uniform draw picks the classes in the order 1, 2, ... and then 0.
    limits = np.cumsum(shares[1:])
    with progress_bar(count, "draws", rows * features * count > _MANY_VALUES) as bar:

        def draw(first: int) -> list[Array]:
            rng = generator(seed, first)
            samples = min(block, count - first)
            y = (np.searchsorted(limits, rng.random((samples, rows)), "right") + 1) % classes
            x = rng.standard_normal((samples, features, rows))
            for j in np.flatnonzero(means.any(axis=0)):
                x[:, j] += means[y, j]
            bar.update(samples)
            return [influence_statistics(y, x.mT, classes)]

        return np.concatenate(threads.total(draw, range(0, count, block)))
