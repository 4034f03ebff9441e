"""The scores of a chunk's rows, and sums of them that need no matrix of rows by parameters."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fastlogit._core import Table, core
from fastlogit._data.sources.base import Chunk, Source
from fastlogit._optimize.bordered import hessian_from
from fastlogit._util.types import Array

from .kernel import Kernel

# Gives a chunk's weighted scores, (rows, m).
Scores = Callable[[Chunk], Array]


@dataclass(frozen=True)
class KernelScores:
    """`Scores` that are a kernel's columns times each row's gradient in its linear predictors."""

    kernel: Kernel
    # Gives theta; or if the kernel's loss is "given", a chunk's (predictors, rows) gradients.
    point: Callable[[Chunk], Array]
    matrix: Array | None = None  # the scores are the kernel's times this
    change: Callable[[Table], Table] | None = None  # gives the table that the kernel reads

    def table_of(self, chunk: Chunk) -> Table:
        """Return the table that the kernel reads."""
        return chunk.table if self.change is None else self.change(chunk.table)

    def __call__(self, chunk: Chunk) -> Array:
        scores = core.scores(self.kernel, self.table_of(chunk), self.point(chunk))
        return scores if self.matrix is None else scores @ self.matrix

    def compressed(self, chunk: Chunk) -> Any:
        """Return the kernel's own scores in SciPy's CSR form."""
        from scipy.sparse import csr_array

        entries = core.sparse_scores(self.kernel, self.table_of(chunk), self.point(chunk))
        return csr_array(entries, shape=(len(chunk.table), self.kernel.size))

    def transformed(self, products: Array) -> Array:
        """Turn a sum of outer products of the kernel's own scores into that of these."""
        return products if self.matrix is None else self.matrix.T @ products @ self.matrix

    def total(self, source: Source) -> Array:
        """Return the sum over rows of the scores."""
        sums = source.total(
            lambda chunk: core.score_sums(
                self.kernel, self.table_of(chunk), self.point(chunk), False
            ),
            self.kernel.cost_on(source, with_hessian=False),
        )
        return sums[1:] if self.matrix is None else sums[1:] @ self.matrix

    def outer_products(self, source: Source, divisors: Sequence[int] = ()) -> Array:
        """Return the sum over rows of s s', each divided by the product of some columns."""
        kernel = self.kernel.eliminating(source)
        sums = source.total(
            lambda chunk: core.score_sums(
                kernel, self.table_of(chunk), self.point(chunk), True, divisors
            ),
            kernel.cost_on(source),
        )
        size = kernel.size
        return self.transformed(hessian_from(sums[1 + size :], size, kernel.eliminated))


def given_scores(
    kernel: Kernel, gradients: Callable[[Chunk], Array], matrix: Array | None = None
) -> KernelScores:
    """Return a kernel's columns times unweighted gradients that do not come from its loss."""
    return KernelScores(
        Kernel("given", kernel.packing, kernel.predictors, weights=kernel.weights),
        lambda chunk: np.ascontiguousarray(gradients(chunk)),
        matrix,
    )
