"""A prediction as a kernel, so that the block driver gives its derivatives too."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from fastlogit._core import Table, core
from fastlogit._util.types import Array

from .kernel import Kernel


class Response(NamedTuple):
    """One predicted quantity, such as a mean or the probability of one class."""

    label: Any
    kernel: Kernel  # on the user's own columns, unweighted; a row's value is its prediction
    select: Array  # the kernel's parameters are select @ theta
    fixed: Mapping[int, float] = {}  # table columns held constant, such as the outcome
    is_probability: bool = False
    shift: Array | float = 0.0  # added to the kernel's parameters

    def params(self, theta: Array) -> Array:
        """Return the kernel's parameters."""
        return self.select @ theta + self.shift

    def bind(self, table: Table, theta: Array) -> tuple[Kernel, Table, Array]:
        """Return the arguments for a compiled pass."""
        return self.kernel, with_constants(table, self.fixed), self.params(theta)

    def replace(self, **changes: Any) -> "Response":
        """Return the response with a changed kernel."""
        return self._replace(kernel=self.kernel._replace(**changes))

    def as_probability(self, link: str, column: int, outcome: int = 1) -> "Response":
        """Turn an index into the chance of a binary outcome, which is put into a spare column."""
        chance = self.replace(loss=link, outcomes=[column], transform="exp")
        return chance._replace(fixed={column: outcome}, is_probability=True)

    def logarithm(self) -> "Response":
        """Return the logarithm of the prediction."""
        return self.replace(transform="plain" if self.kernel.transform == "exp" else "log")

    def values(self, table: Table, theta: Array) -> Array:
        """Return each row's prediction."""
        return core.row_terms(*self.bind(table, theta), 0)[0]

    def errors(self, table: Table, theta: Array, cov: Array) -> Array:
        """Return the delta-method standard error of each row's prediction."""
        gradient = core.scores(*self.bind(table, theta)) @ self.select
        variance = np.einsum("ij,ij->i", gradient @ cov, gradient)
        return np.sqrt(np.where(variance < 0, np.nan, variance))


def with_constants(table: Table, fixed: Mapping[int, float]) -> Table:
    """Return a table in which some columns are replaced by constants."""
    if not fixed:
        return table
    return table.select([float(fixed[j]) if j in fixed else j for j in range(table.width)])
