"""Estimates with standard errors, and the table that shows them."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from fastlogit._util.summary import TextTable, number
from fastlogit._util.types import Array

from .distributions import critical_value, two_sided

# A larger z or t statistic is printed with an exponent.
_LARGEST_PLAIN_RATIO = 1e6


class Estimates(NamedTuple):
    """Values and their errors, with Student's degrees of freedom or None for the normal."""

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
        figures = [self.values, self.errors, self.ratios, self.pvalues, self.interval(alpha)]
        return np.column_stack(figures)

    def table(self, names: Sequence[Any], alpha: float, heading: str = "coef") -> TextTable:
        """Return the usual table of coefficients."""
        letter = "z" if self.df is None else "t"
        rows = [["", heading, "std err", letter, f"P>|{letter}|", *limit_headings(alpha)]]
        for name, figures in zip(names, self.columns(alpha).tolist(), strict=True):
            value, error, ratio, pvalue, lower, upper = figures
            shown = number(ratio) if abs(ratio) > _LARGEST_PLAIN_RATIO else f"{ratio:.3f}"
            cells = [number(value), number(error), shown, f"{pvalue:.3f}"]
            rows.append([name, *cells, number(lower), number(upper)])
        return TextTable(rows)


class WorkingEstimate(NamedTuple):
    """theta with its covariance, which is all that the delta method needs of a fit."""

    theta: Array
    cov: Array
    df: float | None  # Student's, or None for the normal distribution

    def delta_method(self, functions: Array) -> tuple[Estimates, Array]:
        """Return estimates and their covariance, from rows of a value and its gradient in theta."""
        functions = functions.reshape(-1, functions.shape[-1])
        gradients = functions[:, 1:]
        cov = gradients @ self.cov @ gradients.T
        return Estimates(functions[:, 0], standard_errors(cov), self.df), cov


def limit_headings(alpha: float) -> list[str]:
    """Return the headings of an interval's two columns."""
    return [f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]


def standard_errors(cov: Array) -> Array:
    """Return the roots of the diagonal; a negative variance, already warned of, gives NaN."""
    variances = cov.diagonal()
    if min(variances.tolist(), default=0) >= 0:
        return np.sqrt(variances)
    return np.sqrt(np.where(variances < 0, np.nan, variances))
