"""Estimates with standard errors, and the table that shows them."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from fastlogit._util.summary import TextTable, number
from fastlogit._util.types import Array

from .distributions import critical_value, two_sided


class Estimates(NamedTuple):
    """Values and their errors, with Student's degrees of freedom or None for the normal law."""

    values: Array
    errors: Array
    df: float | None = None
    null: Array | float = 0.0

    @property
    def ratios(self) -> Array:
        """The z or t statistics."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return (self.values - self.null) / self.errors

    @property
    def pvalues(self) -> Array:
        """Two-sided p-values."""
        return two_sided(self.ratios, self.df)

    def interval(self, alpha: float) -> Array:
        """Return the lower and upper limits along a new last axis."""
        half = critical_value(alpha, self.df) * self.errors
        return np.stack([self.values - half, self.values + half], axis=-1)

    def columns(self, alpha: float) -> Array:
        """Return the value, error, ratio, p-value and limits side by side."""
        return np.column_stack([*self[:2], self.ratios, self.pvalues, self.interval(alpha)])

    def table(self, names: Sequence[Any], alpha: float, heading: str = "coef") -> TextTable:
        """Return the usual table of coefficients."""
        distribution = "z" if self.df is None else "t"
        limits = [f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]
        rows = [["", heading, "std err", distribution, f"P>|{distribution}|", *limits]]
        for name, row in zip(names, self.columns(alpha).tolist(), strict=True):
            ratio = f"{row[2]:.3f}" if not abs(row[2]) > 1e6 else number(row[2])
            rows.append(
                [name, *map(number, row[:2]), ratio, f"{row[3]:.3f}", *map(number, row[4:])]
            )
        return TextTable(rows)


def standard_errors(cov: Array) -> Array:
    """Return the roots of the diagonal; a negative variance, already warned of, gives NaN."""
    variances = cov.diagonal()
    if min(variances.tolist(), default=0) >= 0:
        return np.sqrt(variances)
    return np.sqrt(np.where(variances < 0, np.nan, variances))
