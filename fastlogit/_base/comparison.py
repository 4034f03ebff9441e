"""Several fits side by side, in a table or a plot."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from fastlogit._inference import plots
from fastlogit._inference.estimates import Coefficients, Estimates, keyed, precisions
from fastlogit._util.errors import check_choice, check_count, check_share, listing
from fastlogit._util.numbers import decimals_for, fixed
from fastlogit._util.summary import Summary
from fastlogit._util.tables import Hanging, TextTable
from fastlogit._util.types import Array

from .fixed_effects import absorbed_lines
from .results import Results

Key = tuple[Any, int]  # a parameter's name, and how often it came before in its fit

_BELOW = {
    "std_err": "Standard errors",
    "statistic": "z or t statistics",
    "pvalue": "p-values",
}
# The lines of the fits' own summaries that go below the estimates.
_FOOT = (
    *("No. observations", "Covariance", "Clustered by", "No. clusters", "Family", "Link"),
    *("R-squared", "Pseudo R-squared", "Log-likelihood", "Hansen's J", "J's p-value"),
)
_FOOT_DECIMALS = 3
_ROUNDED = 0.1  # how far rounding a frame may have moved an effect over its error


class _Column(NamedTuple):
    """One fit's part of a comparison."""

    coefficients: Coefficients
    pvalues: Array
    results: Results | None  # None for a frame of marginal effects


def _read_column(fit: Any) -> _Column:
    if isinstance(fit, Results):
        coefficients = fit._coefficients()
        return _Column(coefficients, coefficients.estimates.pvalues, fit)
    if not {"effect", "std_err", "z", "pvalue"} <= set(getattr(fit, "columns", ())):
        raise TypeError(
            "each fit must be what fit() or marginal_effects() returns in fastlogit, not "
            f"{type(fit).__name__}"
        )
    from fastlogit._inference.effects.frame import row_names

    values, errors, ratios, pvalues = fit[["effect", "std_err", "z", "pvalue"]].to_numpy(float).T
    estimates = Estimates(values, errors)
    # A frame that was multiplied, as into percentage points, has had its p-values multiplied too.
    if not np.allclose(ratios, estimates.ratios, rtol=_ROUNDED, equal_nan=True):
        pvalues = estimates.pvalues
    return _Column(Coefficients(row_names(fit), estimates), pvalues, None)


def _read_columns(given: Any) -> dict[str, _Column]:
    """Return the fits by their titles, which are (1), (2) and so on unless they are given."""
    if isinstance(given, Results) or hasattr(given, "columns"):
        given = [given]
    if not isinstance(given, Mapping):
        given = {f"({j})": fit for j, fit in enumerate(given, start=1)}
    if not given:
        raise ValueError("there are no fits")
    return {str(title): _read_column(fit) for title, fit in given.items()}


def _read_rows(columns: Mapping[str, _Column], names: Sequence[Any] | None) -> list[Key]:
    """Return the rows to show: those named, or else all, with sigma and cut points last."""
    is_last: dict[Key, bool] = {}
    for column in columns.values():
        own, _, untested = column.coefficients
        for position, key in enumerate(keyed(own)):
            is_last.setdefault(key, position in untested)
    if names is None:
        return sorted(is_last, key=is_last.__getitem__)
    names = [names] if isinstance(names, str) else list(names)
    if unknown := [name for name in names if (name, 0) not in is_last]:
        known = listing(name for name, _ in is_last)
        raise ValueError(f"no fit has the parameter {listing(unknown)}; they have {known}")
    return [key for name in names for key in is_last if key[0] == name]


def _estimate_cells(
    column: _Column,
    rows: list[Key],
    decimals: int | None,
    stars: Sequence[float],
    below: str | None,
) -> list[Any]:
    """Return a fit's cells: for each row its estimate, and what stands below that."""
    names, estimates, untested = column.coefficients
    position_of = {key: position for position, key in enumerate(keyed(names))}
    sizes = precisions(estimates.values, estimates.errors)
    places = decimals
    if places is None:
        shown = [sizes[position_of[key]] for key in rows if key in position_of]
        places = decimals_for(shown, is_brief=True)
    under = {"std_err": estimates.errors, "statistic": estimates.ratios, "pvalue": column.pvalues}

    def written(value: float, size: float) -> str:
        return fixed(value, places, size) if decimals is None else f"{value:z.{decimals}f}"

    cells: list[Any] = []
    for key in rows:
        pair: list[Any] = ["", ""]
        if (j := position_of.get(key)) is not None:
            count = 0 if j in untested else sum(column.pvalues[j] < level for level in stars)
            pair[0] = Hanging(written(estimates.values[j], sizes[j]), "*" * int(count))
            if below == "std_err" or (below is not None and j not in untested):
                size = sizes[j] if below == "std_err" else 1
                pair[1] = Hanging("(" + written(under[below][j], size), ")")
        cells += pair[:1] if below is None else pair
    return cells


def _foot_lines(results: Results | None) -> dict[str, Any]:
    if results is None:
        return {}
    report = results._report(0.05)
    lines = [
        *report.model_lines,
        *absorbed_lines(results._spec.sample),
        *results._covariance.settings.lines(),
        *report.fit_lines,
    ]
    return {"No. observations": results.nobs, **dict(lines)}


def _foot(columns: Mapping[str, _Column], extra: Mapping[Any, Sequence[Any]]) -> list[list[Any]]:
    lines = [_foot_lines(column.results) for column in columns.values()]
    rows = []
    for label, values in extra.items():
        if isinstance(values, str) or len(values) != len(columns):
            raise ValueError(f"the row {label!r} needs a value for each of {len(columns)} fits")
        rows.append([str(label), *("" if value is None else value for value in values)])
    for label in _FOOT:
        if any(label in own for own in lines):
            rows.append([label, *(own.get(label, "") for own in lines)])
    return [
        [f"{cell:.{_FOOT_DECIMALS}f}" if isinstance(cell, float) else cell for cell in row]
        for row in rows
    ]


def _head(columns: Mapping[str, _Column]) -> list[list[Any]]:
    fits = [column.results for column in columns.values()]
    rows = [["", *columns]]
    if any(fits):
        kinds = [type(fit.model).__name__ if fit else "" for fit in fits]
        if kinds != list(columns):
            rows.append(["Model", *kinds])
        rows.append(["Outcome", *(str(fit.model.endog_names) if fit else "" for fit in fits)])
    return rows


def _notes(columns: Mapping[str, _Column], stars: Sequence[float], below: str | None) -> list[str]:
    sentences = [] if below is None else [f"{_BELOW[below]} are in parentheses."]
    if stars:
        levels = [f"{'*' * count} p < {level:g}" for count, level in enumerate(stars, start=1)]
        sentences.append(", ".join(levels) + ".")
    notes = [" ".join(sentences)] if sentences else []
    # What a fit's own summary would warn of must not be lost here.
    for title, (_, _, fit) in columns.items():
        if fit is not None:
            notes += [f"{title}: {note}" for note in (*fit._fit.notes, *fit._covariance.notes)]
    return notes


def compare(
    results: Sequence[Any] | Mapping[Any, Any],
    names: Sequence[Any] | None = None,
    *,
    labels: Mapping[Any, str] = {},
    below: str | None = "std_err",
    stars: Sequence[float] | bool = True,
    decimals: int | None = None,
    extra: Mapping[Any, Sequence[Any]] = {},
    title: str = "",
) -> Summary:
    """Return a table of several fits side by side, which converts to text, HTML and LaTeX.

    Parameters
    ----------
    results : sequence or mapping
        Fits of any models, or frames from ``marginal_effects``. A mapping's keys head the columns.
    names : sequence, optional
        The parameters to show, in order; by default all.
    labels : mapping, optional
        What to print in place of some parameters' names.
    below : {"std_err", "statistic", "pvalue", None}
        What stands in parentheses below each estimate.
    stars : bool or sequence of float
        The p-values below which an estimate gets one more star. True is 0.1, 0.05 and 0.01.
    decimals : int, optional
        By default each fit gets enough to show two digits of its smallest standard error.
    extra : mapping, optional
        Further rows, such as ``{"Controls": ["no", "yes"]}``.
    title : str
    """
    check_choice("below", below, (*_BELOW, None))
    if decimals is not None:
        check_count("decimals", decimals, 0)
    levels = sorted((0.1, 0.05, 0.01) if stars is True else stars or (), reverse=True)
    for level in levels:
        check_share("each of stars", level)
    columns = _read_columns(results)
    rows = _read_rows(columns, names)
    if unknown := labels.keys() - {name for name, _ in _read_rows(columns, None)}:
        raise ValueError(f"labels names {listing(unknown)}, which no fit has")

    stubs = []
    for name, _ in rows:
        stubs += (
            [str(labels.get(name, name))] if below is None else [str(labels.get(name, name)), ""]
        )
    cells = [_estimate_cells(column, rows, decimals, levels, below) for column in columns.values()]
    head = _head(columns)
    body = [list(row) for row in zip(stubs, *cells, strict=True)]
    table = TextTable(
        [*head, *body, *_foot(columns, extra)], header=len(head), rules=[len(head) + len(body)]
    )
    return Summary(title, [table], _notes(columns, levels, below))


def plot_coefficients(
    results: Sequence[Any] | Mapping[Any, Any],
    names: Sequence[Any] | None = None,
    alpha: float = 0.05,
    ax: Any = None,
) -> Any:
    """Draw the estimates of several fits with their intervals, and return the axes.

    Parameters
    ----------
    results : sequence or mapping
        Fits of any models, or frames from ``marginal_effects``, whose intervals are the normal
        ones. A mapping's keys make the legend.
    names : sequence, optional
        The parameters to draw, in order; by default all.
    alpha : float
        The intervals have level 1 - alpha.
    ax : matplotlib axes, optional
    """
    columns = _read_columns(results)
    fits = {title: column.coefficients for title, column in columns.items()}
    return plots.plot_coefficients(fits, _read_rows(columns, names), alpha, ax)
