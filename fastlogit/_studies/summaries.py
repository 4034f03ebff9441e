"""Summaries of Monte Carlo draws, each figure with its own Monte Carlo error."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from fastlogit._inference.testing.result import TestResult
from fastlogit._util.errors import DataError, check_share, listing
from fastlogit._util.plots import axes, plain
from fastlogit._util.types import Data, Labelled

if TYPE_CHECKING:
    import pandas as pd

# A plotted band is this many Monte Carlo errors to each side, for 95% coverage.
_BAND_ERRORS = 1.96
# A size plot joins the rejection rates at this many nominal levels, enough to look smooth.
_PLOTTED_LEVELS = 40


def _read_draws(draws: Data) -> "pd.DataFrame":
    """Return the draws as a frame in which failed replications and infinite values are NaN."""
    import pandas as pd

    if isinstance(draws, TestResult):  # of `fit_many`
        draws = {draws.name: np.atleast_1d(draws.pvalue)}
    frame = pd.DataFrame(draws).astype(float)
    failures = getattr(draws, "attrs", {}).get("failures", ())
    frame.loc[frame.index.isin(failures)] = np.nan
    frame.attrs = {}
    return frame.where(np.isfinite(frame))


def _read_truth(truth: Data, frame: "pd.DataFrame") -> "pd.Series":
    """Return the true values, labelled by the columns of the draws that they belong to."""
    import pandas as pd

    if not isinstance(truth, Mapping | pd.Series):
        if np.size(truth) != frame.shape[1]:
            raise DataError(f"truth must hold {frame.shape[1]} values, or name some columns")
        truth = dict(zip(frame, np.ravel(truth), strict=True))
    true_values = pd.Series(truth, dtype=float)
    if absent := [name for name in true_values.index if name not in frame]:
        is_array = isinstance(frame.columns, pd.RangeIndex)
        hint = ". They have no names, so give truth as a plain sequence." if is_array else ""
        raise DataError(f"the draws lack {listing(absent)}{hint}")
    return true_values


def summarize_estimates(draws: Data, truth: Mapping[Any, float] | Sequence[float]) -> Labelled:
    """Return the bias, spread and root mean squared error of some estimates.

    Parameters
    ----------
    draws : frame or array
        One row a replication, as from `simulate` or `fit_many`.
    truth : mapping or sequence
        The true value of the columns named, or of each column.

    Returns
    -------
    DataFrame
        A row for each estimate. A column ending in ``_error`` is the Monte Carlo standard error
        of the one before it, and ``failed`` counts the replications left out.
    """
    import pandas as pd

    frame = _read_draws(draws)
    true_values = _read_truth(truth, frame)
    errors = frame[true_values.index] - true_values
    count = errors.count()
    bias = errors.mean()
    sd = errors.std()
    rmse = np.sqrt((errors**2).mean())
    # By the delta method, the standard error of sqrt(m) is that of m over 2 sqrt(m).
    columns = {
        "truth": true_values,
        "mean": bias + true_values,
        "bias": bias,
        "bias_error": errors.sem(),
        "sd": sd,
        "sd_error": ((errors - bias) ** 2).sem() / (2 * sd),
        "rmse": rmse,
        "rmse_error": (errors**2).sem() / (2 * rmse),
    }
    return pd.DataFrame(columns).assign(used=count, failed=len(frame) - count)


def rejection_rates(pvalues: Data, level: float = 0.05) -> Labelled:
    """Return how often each column of p-values is at most `level`.

    The frame has the ``rate`` among the replications ``used``, its Monte Carlo ``error``, and
    the number that ``failed`` or gave no p-value.

    Parameters
    ----------
    pvalues : frame, array or ManyTests
        A row for each replication, and a column for each test.
    level : float
    """
    import pandas as pd

    check_share("level", level)
    frame = _read_draws(pvalues)
    if outside := [name for name in frame if ((frame[name] < 0) | (frame[name] > 1)).any()]:
        raise DataError(f"these columns are not p-values: {listing(outside)}")
    count = frame.count()
    rate = (frame <= level).sum() / count
    error = np.sqrt(rate * (1 - rate) / count)
    return pd.DataFrame({"rate": rate, "error": error, "used": count, "failed": len(frame) - count})


def _plot_rates(rates: Mapping[float, "pd.DataFrame"], ax: Any) -> Any:
    """Draw a line and a band for each test, given `rejection_rates` at each horizontal value."""
    import pandas as pd

    ax = axes(ax)
    table = pd.concat(rates).unstack(sort=False).sort_index()
    for name in table["rate"]:
        rate = table["rate"][name]
        margin = _BAND_ERRORS * table["error"][name]
        lower = (rate - margin).clip(lower=0)
        upper = (rate + margin).clip(upper=1)
        (line,) = ax.plot(table.index, rate, label=plain(name))
        ax.fill_between(table.index, lower, upper, color=line.get_color(), alpha=0.2, linewidth=0)
    ax.legend()
    ax.set_ylabel("Rejection rate")
    return ax


def plot_size(pvalues: Data, largest_level: float = 0.2, ax: Any = None) -> Any:
    """Draw each test's rejection rate against its nominal level; return the axes.

    Parameters
    ----------
    pvalues : frame or array
        A row for each replication, and a column for each test.
    largest_level : float
    ax : matplotlib axes, optional
    """
    levels = np.linspace(0, largest_level, _PLOTTED_LEVELS + 1)[1:]  # without zero
    rates = {level: rejection_rates(pvalues, level) for level in levels}
    ax = _plot_rates(rates, ax)
    ax.axline((0, 0), slope=1, color="0.4", linewidth=1, linestyle="--")
    ax.set_xlabel("Nominal level")
    return ax


def plot_power(pvalues: Mapping[float, Data], level: float = 0.05, ax: Any = None) -> Any:
    """Draw each test's rejection rate against a parameter; return the axes.

    Parameters
    ----------
    pvalues : mapping
        From each value of the parameter to the p-values simulated at it.
    level : float
        The tests' nominal level.
    ax : matplotlib axes, optional
    """
    rates = {value: rejection_rates(draws, level) for value, draws in pvalues.items()}
    ax = _plot_rates(rates, ax)
    ax.axhline(level, color="0.4", linewidth=1, linestyle="--")
    ax.set(xlabel="Parameter", ylim=(0, 1.02))
    return ax
