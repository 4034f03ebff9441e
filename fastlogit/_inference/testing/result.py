"""What every test returns."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fastlogit._data.columns import label
from fastlogit._inference.distributions import upper_tail
from fastlogit._inference.estimates import Estimates
from fastlogit._util.numbers import number
from fastlogit._util.summary import ShownBySummary, Summary
from fastlogit._util.tables import header_table
from fastlogit._util.types import Array, Labelled

# Rounding can take a statistic of zero this far below it; anything lower is an error.
_NEGATIVE_TOLERANCE = 1e-7


@dataclass(repr=False, eq=False)
class TestResult(ShownBySummary):
    """The outcome of a test.

    Attributes
    ----------
    name, null : str
        The test, and its hypothesis in words.
    statistic, pvalue : float
        Also as `stat` and `pval`.
    df, df_denom : float
        Degrees of freedom; `df_denom` is None unless the distribution is F.
    distribution : str
        The distribution that the p-value comes from, such as "chi2" or "F".
    valid : bool
        If false, the p-value is NaN and `reason` says why.
    invariant : bool or None
        For a test of parameters, whether the statistic stays the same when units change or
        the hypothesis is reworded.
    restricted : array or series or None
        The estimate under the hypothesis, if the test needed one.
    """

    __test__ = False  # tells pytest that this is no test case

    name: str
    null: str
    statistic: Any
    pvalue: Any
    df: Any
    distribution: str = "chi2"
    df_denom: float | None = None
    reason: str | None = None
    invariant: bool | None = None
    restricted: Labelled = None

    @property
    def valid(self) -> bool:
        """Whether the p-value can be used."""
        return self.reason is None

    @property
    def stat(self) -> float:
        """The statistic, under linearmodels' name."""
        return self.statistic

    @property
    def pval(self) -> float:
        """The p-value, under linearmodels' name."""
        return self.pvalue

    @property
    def fvalue(self) -> float:
        """An F statistic, under statsmodels' name."""
        if self.distribution != "F":
            raise AttributeError("only an F test has an fvalue; use statistic")
        return self.statistic

    @property
    def df_num(self) -> float:
        """The degrees of freedom, under statsmodels' name."""
        return self.df

    @property
    def dist_name(self) -> str:
        """The distribution with its degrees of freedom."""
        degrees = [f"{df:g}" for df in [*np.ravel(self.df), self.df_denom] if df is not None]
        return f"{self.distribution}({','.join(degrees)})"

    def summary(self) -> Summary:
        """Return a printable report."""
        entries = [
            ("Statistic", number(self.statistic)),
            ("p-value", f"{self.pvalue:.4g}"),
            ("Distribution", self.dist_name),
        ]
        if self.invariant is not None:
            entries.append(("Invariant", "yes" if self.invariant else "no"))
        return Summary(self.name, [header_table(entries)], notes_of(self))


def notes_of(test: TestResult) -> list[str]:
    """Return the lines under a test's summary."""
    notes = [f"Null: {test.null}"]
    if not test.valid:
        notes.append(f"Invalid: {test.reason}")
    return notes


def chi2_or_f_test(
    name: str,
    null: str,
    statistic: float,
    df: float,
    df_denom: float | None = None,
    reason: str | None = None,
    invariant: bool | None = None,
    restricted: Labelled = None,
) -> TestResult:
    """Refer a statistic to chi-square, or with `df_denom` to F. A reason makes it invalid."""
    if reason is None and not statistic > -_NEGATIVE_TOLERANCE:
        statistic = math.nan
        reason = "the statistic is negative or undefined."
    statistic = max(float(statistic), 0.0)
    pvalue = math.nan if reason else float(upper_tail(statistic, df, df_denom))
    return TestResult(
        name=name,
        null=null,
        statistic=statistic,
        pvalue=pvalue,
        df=df,
        distribution="chi2" if df_denom is None else "F",
        df_denom=df_denom,
        reason=reason,
        invariant=invariant,
        restricted=restricted,
    )


@dataclass(repr=False, eq=False)
class ContrastResult(TestResult):
    """A t or z test of each restriction apart; `statistic` and `pvalue` are arrays.

    Attributes
    ----------
    effect, sd : array
        Each contrast's estimate and standard error.
    """

    effect: Array = field(default_factory=lambda: np.zeros(0))
    sd: Array = field(default_factory=lambda: np.zeros(0))

    @property
    def tvalue(self) -> Array:
        """The statistics, under statsmodels' name."""
        return self.statistic

    def conf_int(self, alpha: float = 0.05) -> Array:
        """Return an interval for each contrast.

        Parameters
        ----------
        alpha : float
            The intervals have level 1 - alpha.
        """
        return Estimates(self.effect, self.sd, self.df).interval(alpha)

    def _estimates(self, xname: list[str] | None) -> tuple[Estimates, list[str]]:
        hypothesised = self.effect - self.statistic * self.sd
        names = xname or [f"c{j}" for j in range(len(self.effect))]
        return Estimates(self.effect, self.sd, self.df, hypothesised), names

    def summary(self, xname: list[str] | None = None, alpha: float = 0.05) -> Summary:
        """Return a printable table.

        Parameters
        ----------
        xname : list of str, optional
            The contrasts' names.
        alpha : float
            The intervals have level 1 - alpha.
        """
        estimates, names = self._estimates(xname)
        return Summary(self.name, [estimates.table(names, alpha)], notes_of(self))

    def summary_frame(self, xname: list[str] | None = None, alpha: float = 0.05) -> Labelled:
        """Return the table as a frame.

        Parameters
        ----------
        xname : list of str, optional
            The contrasts' names.
        alpha : float
            The intervals have level 1 - alpha.
        """
        estimates, names = self._estimates(xname)
        distribution = "z" if self.df is None else "t"
        columns = [
            "coef",
            "std err",
            distribution,
            f"P>|{distribution}|",
            "Conf. Int. Low",
            "Conf. Int. Upp.",
        ]
        return label(estimates.columns(alpha), names, columns)
