"""Data with factors, and the three ways in which a model can hold their columns."""

from contextlib import ExitStack, contextmanager
from unittest.mock import patch

import numpy as np

from fastlogit._base.likelihood import diagnosis
from fastlogit._data import sparse
from fastlogit._data.formula import coding
from fastlogit._estimation import gram, kernel
from fastlogit._inference.covariance import cluster_sums
from fastlogit._optimize import low_rank, projected
from tests import zoo


def frame(rows=6000, seed=0):
    """Return the zoo's frame with factors of 14, 5 and 2 levels, of unequal shares."""
    rng = np.random.default_rng(seed)
    shares = 1 / np.arange(3, 17)
    return zoo.frame(rows, seed).assign(
        town=rng.choice([f"t{j}" for j in range(14)], rows, p=shares / shares.sum()),
        year=rng.integers(2000, 2005, rows),
        sex=rng.choice(["f", "m"], rows),
    )


@contextmanager
def dense():
    """Have formulaic code every factor into dense columns."""
    with patch.object(coding, "treatment_contrasts", lambda factor: None):
        yield


@contextmanager
def as_if_large():
    """Take the paths that are meant for thousands of levels."""
    settings = [
        (low_rank, "LARGE", 0),
        (low_rank, "_WORTH_A_SEARCH", 0),
        (kernel, "FEWEST_ELIMINATED", 4),
        (gram, "_LITTLE_DENSE_WORK", 0),
        (diagnosis, "_MOST_FOR_EIGENVALUES", 0),
        (projected, "MANY_PARAMETERS", 0),
        (sparse, "_WIDE", 8),
        (cluster_sums, "_MOST_KERNEL_SUMS", 200),
        (cluster_sums, "_MOST_STORED_SUMS", 200),
    ]
    with ExitStack() as stack:
        for module, name, value in settings:
            stack.enter_context(patch.object(module, name, value))
        yield
