"""A prediction as a kernel, so that the block driver gives its derivatives too."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from fastlogit._core import Table, core
from fastlogit._util.types import Array

from .kernel import Kernel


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
        gradient = core.scores(*self.bind(table, theta)) @ self.matrix
        variance = np.einsum("ij,ij->i", gradient @ cov, gradient)
        return np.sqrt(np.where(variance < 0, np.nan, variance))


def with_constants(table: Table, fixed: Mapping[int, float]) -> Table:
    """Return a table in which some columns are replaced by constants."""
    if not fixed:
        return table
    return table.select([float(fixed[j]) if j in fixed else j for j in range(table.width)])
