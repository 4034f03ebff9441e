"""Estimates with standard errors, and the table that shows them."""

from collections import Counter
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import numpy as np

from fastlogit._util.numbers import decimals_for, fixed
from fastlogit._util.tables import TextTable
from fastlogit._util.types import Array

from .distributions import Degrees, critical_value, two_sided
from .few_clusters.bias_reduced import Satterthwaite

_TEST_DECIMALS = 3  # of a z or t statistic
_BEFORE_DF = 4  # the name, the value, its error and their ratio


class Estimates(NamedTuple):
    """Values and their errors, with Student's degrees of freedom or None for the normal."""

    values: Array
    errors: Array
    df: Degrees = None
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

    def table(
        self,
        names: Sequence[Any],
        alpha: float,
        heading: str = "coef",
        untested: Collection[int] = (),
    ) -> TextTable:
        """Return the usual table of coefficients. For the `untested`, 0 is no hypothesis."""
        letter = "z" if self.df is None else "t"
        headings = ["", heading, "std err", letter, f"P>|{letter}|", *limit_headings(alpha)]
        own_dfs = self.df if isinstance(self.df, np.ndarray) else None
        return figures_table(headings, names, self.columns(alpha), untested, own_dfs)


def precisions(values: Array, errors: Array) -> list[float]:
    """Return the size that decides how many decimals each estimate needs."""
    return np.where(errors > 0, errors, np.abs(values)).tolist()


def figures_table(
    headings: list[str],
    names: Sequence[Any],
    figures: Array,
    untested: Collection[int] = (),
    dfs: Array | None = None,
) -> TextTable:
    """Lay out what `Estimates.columns` gives. Values, errors and limits share their decimals."""
    sizes = precisions(figures[:, 0], figures[:, 1])
    decimals = decimals_for(sizes)
    rows = [headings]
    for j, (value, error, ratio, pvalue, *limits) in enumerate(figures.tolist()):
        cells = [fixed(each, decimals, sizes[j]) for each in (value, error, *limits)]
        test = ["", ""] if j in untested else [fixed(ratio, _TEST_DECIMALS, 1), f"{pvalue:.3f}"]
        rows.append([str(names[j]), *cells[:2], *test, *cells[2:]])
    if dfs is not None:
        for row, cell in zip(rows, ["df", *(f"{df:.1f}" for df in dfs)], strict=True):
            row.insert(_BEFORE_DF, cell)
    return TextTable(rows)


class Coefficients(NamedTuple):
    """A fit's estimates as a table or a plot shows them."""

    names: list[Any]
    estimates: Estimates
    untested: Collection[int] = ()  # those for which 0 is no hypothesis, such as sigma


def keyed(names: Sequence[Any]) -> list[tuple[Any, int]]:
    """Return each name with the number of times that it came before, which matches fits' rows."""
    seen: Counter[Any] = Counter()
    keys = []
    for name in names:
        keys.append((name, seen[name]))
        seen[name] += 1
    return keys


class WorkingEstimate(NamedTuple):
    """theta with its covariance, which is all that the delta method needs of a fit."""

    theta: Array
    cov: Array
    df: float | None  # Student's, or None for the normal distribution
    degrees: Satterthwaite | None = None  # gives each function its own

    def df_of(self, gradients: Array) -> Degrees:
        """Return the degrees of freedom of functions with these gradients in theta."""
        if self.df is None or self.degrees is None:
            return self.df
        return self.degrees.of_each(np.asarray(gradients))

    def delta_method(self, functions: Array) -> Estimates:
        """Return estimates with their errors, from rows of a value and its gradient in theta."""
        functions = functions.reshape(-1, functions.shape[-1])
        gradients = functions[:, 1:]
        variances = np.einsum("ij,ij->i", gradients @ self.cov, gradients)
        return Estimates(functions[:, 0], roots_of(variances), self.df_of(gradients))

    def covariance_of(self, functions: Array) -> Array:
        """Return those estimates' covariance."""
        gradients = functions.reshape(-1, functions.shape[-1])[:, 1:]
        return gradients @ self.cov @ gradients.T


def limit_headings(alpha: float) -> list[str]:
    """Return the headings of an interval's two columns."""
    return [f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]


def standard_errors(cov: Array) -> Array:
    """Return the roots of a covariance's diagonal."""
    return roots_of(cov.diagonal())


def roots_of(variances: Array) -> Array:
    """Return standard errors; a negative variance, already warned of, gives NaN."""
    if min(variances.tolist(), default=0) >= 0:
        return np.sqrt(variances)
    return np.sqrt(np.where(variances < 0, np.nan, variances))
