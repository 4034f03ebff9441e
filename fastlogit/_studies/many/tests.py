"""One test on each of many samples."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fastlogit._inference.distributions import upper_tail
from fastlogit._inference.testing.hypothesis import Hypothesis
from fastlogit._inference.testing.result import TestResult, notes_of
from fastlogit._util.summary import Summary
from fastlogit._util.tables import header_table
from fastlogit._util.types import Array

from .samples import quadratic_forms

_LEVEL = 0.05  # at which a summary counts rejections
_ROUNDING = 1e-4  # a statistic may be this far below zero from the searches' tolerances alone


@dataclass(repr=False, eq=False)
class ManyTests(TestResult):
    """A test on each sample of `fit_many`. Its figures are arrays, with NaN where it failed."""

    def summary(self) -> Summary:
        """Return a printable report, with the share of the samples that reject at 5%."""
        pvalues = self.pvalue[~np.isnan(self.pvalue)]
        entries = [
            ("Distribution", self.dist_name),
            ("Samples", len(pvalues)),
            ("Failed", len(self.pvalue) - len(pvalues)),
        ]
        if len(pvalues):
            entries.append((f"Rejected at {_LEVEL:.0%}", f"{np.mean(pvalues <= _LEVEL):.4f}"))
        return Summary(self.name, [header_table(entries)], notes_of(self))


def many_tests(
    name: str,
    null: str,
    statistics: Array,
    df: int,
    df_denom: float | None = None,
    reason: str | None = None,
) -> ManyTests:
    """Refer statistics to chi-square, or with `df_denom` to F. A reason makes all invalid."""
    is_usable = (statistics > -_ROUNDING) & np.isfinite(statistics) & (reason is None)
    statistics = np.where(is_usable, np.maximum(statistics, 0), np.nan)
    pvalues = upper_tail(statistics, df, df_denom)
    distribution = "chi2" if df_denom is None else "F"
    return ManyTests(name, null, statistics, pvalues, df, distribution, df_denom, reason)


def linear_parts(null: Hypothesis, size: int) -> tuple[Array, Array]:
    """Return R and r, for a hypothesis R params = r."""
    zeros = np.zeros(size)
    return null.jacobian(zeros), -null.values(zeros)


def orthonormal_rows(rows: Array, gaps: Array) -> tuple[Array, Array]:
    """Return the same (R, q, p) restrictions, and their (R, q) values, in orthonormal form."""
    axes, triangles = np.linalg.qr(rows.mT)
    triangles[(triangles.diagonal(axis1=1, axis2=2) == 0).any(axis=1)] = np.nan
    return axes.mT, np.linalg.solve(triangles.mT, gaps[..., None])[..., 0]


def wald_statistics(null: Hypothesis, params: Array, jacobians: Array, covs: Any) -> Array:
    """Take the estimates, their derivatives in theta, and the covariances of theta."""
    if null.is_linear:
        rows, constants = linear_parts(null, params.shape[1])
        gaps = params @ rows.T - constants
    else:  # a user's function takes one estimate at a time
        is_fitted = np.isfinite(params).all(axis=1)
        found = np.array(
            [np.column_stack([null.values(b), null.jacobian(b)]) for b in params[is_fitted]]
        )
        both = np.full((len(params), *found.shape[1:]), np.nan)
        both[is_fitted] = found
        gaps = both[..., 0]
        rows = both[..., 1:]
    axes, gaps = orthonormal_rows(rows @ jacobians, gaps)
    return quadratic_forms(gaps, axes @ covs @ axes.mT)
