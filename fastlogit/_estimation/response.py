"""A prediction as a kernel, so that the block driver gives its derivatives too."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from fastlogit._core import Table, core
from fastlogit._data.sources.base import Chunk
from fastlogit._data.sparse import from_compressed_rows
from fastlogit._optimize.low_rank import compressed_rows
from fastlogit._util.types import Array

from .basis import unchanged_packing
from .kernel import Kernel
from .scores import KernelScores

_SPARSE_SHARE = 0.2  # with more of its entries nonzero, a matrix is quicker to treat as dense


class Response(NamedTuple):
    """One predicted quantity, such as a mean or the probability of one class."""

    label: Any  # None if it is the model's only one
    kernel: Kernel  # on the user's own columns, unweighted; a row's value is its prediction
    matrix: Array  # the kernel's parameters are matrix @ theta + shift
    shift: Array | float = 0.0
    fixed: Mapping[int, float] = {}  # table columns held constant, such as the outcome
    is_probability: bool = False

    def params(self, theta: Array) -> Array:
        """Return the kernel's parameters."""
        return self.matrix @ theta + self.shift

    def bind(self, table: Table, theta: Array) -> tuple[Kernel, Table, Array]:
        """Return the arguments for a compiled pass."""
        return self.kernel, with_constants(table, self.fixed), self.params(theta)

    def with_kernel(self, **changes: Any) -> "Response":
        """Return the response with some fields of its kernel changed."""
        return self._replace(kernel=self.kernel._replace(**changes))

    def as_probability(self, link: str, column: int, outcome: int = 1) -> "Response":
        """Turn a linear predictor into the probability of a binary outcome.

        That is the exponential of the log-likelihood, with the outcome put into a spare column.
        """
        likelihood = self.with_kernel(loss=link, outcomes=[column], transform="exp")
        return likelihood._replace(fixed={column: outcome}, is_probability=True)

    def logarithm(self) -> "Response":
        """Return the logarithm of the prediction."""
        return self.with_kernel(transform="plain" if self.kernel.transform == "exp" else "log")

    def values(self, table: Table, theta: Array) -> Array:
        """Return each row's prediction."""
        return core.row_terms(*self.bind(table, theta), 0)[0]

    def errors(self, table: Table, theta: Array, cov: Array) -> Array:
        """Return the delta-method standard error of each row's prediction."""
        kernel, table, params = self.bind(table, theta)
        scores = KernelScores(kernel, lambda chunk: params)
        if table.sparse_parts:
            variance = _sparse_forms(scores.compressed(Chunk(table, {})), self.matrix, cov)
        else:
            variance = _quadratic_forms(scores(Chunk(table, {})) @ self.matrix, cov)
        return np.sqrt(np.where(variance < 0, np.nan, variance))


def _quadratic_forms(rows: Array, cov: Array) -> Array:
    return np.einsum("ij,ij->i", rows @ cov, rows)


def _sparse_forms(scores: Any, matrix: Array, cov: Array) -> Array:
    """Return the `_quadratic_forms` of the rows of scores @ matrix, for scores in CSR form."""
    rows = scores @ compressed_rows(matrix)
    count, size = rows.shape
    if rows.nnz > _SPARSE_SHARE * count * size:
        return _quadratic_forms(rows.toarray(), cov)
    rows.sort_indices()
    kernel = Kernel("identity", unchanged_packing(size), [range(size)])
    table = Table([from_compressed_rows(rows)], count)
    return core.predictor_covariances(kernel, table, np.ascontiguousarray(cov))[0, 0]


def with_constants(table: Table, fixed: Mapping[int, float]) -> Table:
    """Return a table in which some columns are replaced by constants."""
    if not fixed:
        return table
    return table.select([float(fixed[j]) if j in fixed else j for j in range(table.width)])
