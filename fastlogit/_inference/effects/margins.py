"""Marginal effects by column, as statsmodels' `get_margeff` gives them."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from fastlogit._data.columns import label
from fastlogit._data.sample import Sample
from fastlogit._data.scan import HAS_FRACTIONS, MAXIMUM, MINIMUM
from fastlogit._estimation.response import Response
from fastlogit._inference.estimates import Estimates, WorkingEstimate
from fastlogit._util.errors import DataError, check_choice, listing
from fastlogit._util.summary import Summary
from fastlogit._util.tables import header_table
from fastlogit._util.types import Array, Labelled

from .averages import Population, average, column_derivatives, column_groups, row_derivatives

_HEADINGS = {"dydx": "dy/dx", "eyex": "d(lny)/d(lnx)", "dyex": "dy/d(lnx)", "eydx": "d(lny)/dx"}


class MarginOptions(NamedTuple):
    """The arguments of `get_margeff` that say which effects are wanted."""

    at: str
    method: str
    dummy: bool
    count: bool  # type: ignore[assignment]  # hides the tuple's method

    @property
    def of_log_y(self) -> bool:
        """Whether the change is that of the prediction's logarithm."""
        return "ey" in self.method

    @property
    def in_log_x(self) -> bool:
        """Whether the derivative is in the regressor's logarithm."""
        return "ex" in self.method

    def check(self) -> None:
        """Refuse options that do not go together."""
        check_choice("at", self.at, ("overall", "mean", "median", "zero", "all"))
        check_choice("method", self.method, _HEADINGS)
        if (self.dummy or self.count) and (self.in_log_x or self.at == "all"):
            raise ValueError("dummy and count need the method 'dydx' or 'eydx', and not at='all'")


class Margins:
    """Marginal effects by column, as ``get_margeff`` returns them.

    Attributes
    ----------
    margeff, margeff_se, tvalues, pvalues : array
        One value for each regressor but the constant, and a column for each outcome if there
        are several. With ``at="all"``, only `margeff` exists, with a row for each observation.
    margeff_cov : array
        Their covariance, outcome after outcome.
    margeff_options : dict
    """

    def __init__(
        self,
        sample: Sample,
        responses: list[Response],
        estimate: WorkingEstimate,
        options: MarginOptions,
        atexog: Any,
        outcome: Any,
        notes: Sequence[str],
        diverged: Collection[int] = (),
    ) -> None:
        options.check()
        named_groups = column_groups(sample)
        if not named_groups:
            raise DataError("the model has no regressor that varies")
        self.margeff_options = options._asdict()
        self._names = [name for name, _ in named_groups]
        self._labels = [response.label for response in responses]
        self._outcome = outcome
        self._notes = notes

        groups = list(named_groups.values())
        if options.of_log_y:
            responses = [response.logarithm() for response in responses]
        population = _population_at(sample, options.at, _read_atexog(sample, groups, atexog))
        if options.at == "all":
            effects = _row_effects(responses, population, estimate.theta, groups, options)
            self.margeff = effects[..., 0] if self._labels == [None] else effects
            return
        effects = _mean_effects(sample, responses, population, estimate.theta, groups, options)
        # The effect of a column whose coefficient is infinite is as arbitrary as that is.
        effects[:, [any(column in diverged for column in group) for group in groups], 1:] = np.nan
        self._found = estimate.delta_method(effects)
        self.margeff_cov = estimate.covariance_of(effects)
        self.margeff = self._shaped(self._found.values)
        self.margeff_se = self._shaped(self._found.errors)
        self.tvalues = self._shaped(self._found.ratios)
        self.pvalues = self._shaped(self._found.pvalues)

    @property
    def _estimates(self) -> Estimates:
        if self.margeff_options["at"] == "all":
            raise ValueError("effects with at='all' have no standard errors")
        return self._found

    def _shaped(self, values: Array) -> Array:
        return values if self._labels == [None] else values.reshape(len(self._labels), -1).T

    def conf_int(self, alpha: float = 0.05) -> Array:
        """Return the lower and upper limits, on the second axis.

        Parameters
        ----------
        alpha : float
            The intervals have level 1 - alpha.
        """
        lower, upper = self._estimates.interval(alpha).T
        return np.stack([self._shaped(lower), self._shaped(upper)], axis=1)

    def summary_frame(self, alpha: float = 0.05) -> Labelled:
        """Return the table as a frame.

        Parameters
        ----------
        alpha : float
            The intervals have level 1 - alpha.
        """
        # statsmodels' headings, with its misprint in the last.
        columns = ["Std. Err.", "z", "Pr(>|z|)", "Conf. Int. Low", "Cont. Int. Hi."]
        index = effect_index(self._labels, self._names, ["endog", "exog"])
        heading = _HEADINGS[self.margeff_options["method"]]
        return label(self._estimates.columns(alpha), index, [heading, *columns])

    def summary(self, alpha: float = 0.05) -> Summary:
        """Return a printable report.

        Parameters
        ----------
        alpha : float
            The intervals have level 1 - alpha.
        """
        method = self.margeff_options["method"]
        names = [
            name if outcome is None else f"{outcome}: {name}"
            for outcome in self._labels
            for name in self._names
        ]
        lines = [
            ("Dep. variable", self._outcome),
            ("Method", method),
            ("At", self.margeff_options["at"]),
        ]
        table = self._estimates.table(names, alpha, _HEADINGS[method])
        return Summary("Marginal effects", [header_table(lines), table], self._notes)

    def __repr__(self) -> str:
        if self.margeff_options["at"] == "all":
            return f"<Marginal effects for each of {len(self.margeff)} rows>"
        return self.summary().as_text()


def effect_index(outcomes: list[Any], names: list[Any], titles: Sequence[str]) -> Any:
    """Return a pandas index of names, within each outcome if there are several."""
    import pandas as pd

    if outcomes == [None]:
        return pd.Index(names)
    pairs = [(outcome, name) for outcome in outcomes for name in names]
    return pd.MultiIndex.from_tuples(pairs, names=titles)


def _read_atexog(sample: Sample, groups: list[list[int]], atexog: Any) -> dict[int, float]:
    """Return the value of each column of the table that the user has fixed."""
    first = 1 if sample.implied_constant else 0
    names = sample.column_names()[first : sample.width]
    positions = range(len(names))
    if atexog is not None and not isinstance(atexog, Mapping):
        if np.size(atexog) != len(names):
            raise DataError(f"atexog must be a mapping, or one row of {len(names)} values")
        atexog = dict(enumerate(np.ravel(atexog)))
    fixed: dict[int, float] = {}
    for key, value in (atexog or {}).items():
        if key not in names and key not in positions:
            raise DataError(f"atexog names {key!r}, but the columns are {listing(names)}")
        if not np.isfinite(value):
            raise DataError(f"atexog sets {key!r} to {value}")
        column = first + (key if key in positions else names.index(key))
        group = next((group for group in groups if column in group), [column])
        fixed |= dict.fromkeys(group, float(value))
    return fixed


def _population_at(sample: Sample, at: str, fixed: dict[int, float]) -> Population:
    """Return the rows at which effects are evaluated: the sample's own, or one typical row."""
    population = Population.of(sample)
    columns = range(sample.table_width)
    if at in ("overall", "all"):
        source = population.source.select([fixed.get(j, j) for j in columns])
        return population._replace(source=source)

    def median(j: int) -> float:
        return population.median(lambda chunk: chunk.column(j))

    row = np.array([median(j) for j in columns]) if at == "median" else population.column_means()
    if at == "zero":
        row[[j for j in range(sample.width) if not sample.is_constant(j)]] = 0
    row[list(fixed)] = list(fixed.values())
    return Population.at_point(row)


def _row_effects(
    responses: list[Response],
    population: Population,
    theta: Array,
    groups: list[list[int]],
    options: MarginOptions,
) -> Array:
    """Return the effects by row, regressor and response."""
    table = population.source.in_memory("an effect for each row").table
    effects = np.stack([row_derivatives(each, table, theta, groups) for each in responses], -1)
    if options.in_log_x:
        effects *= table.select([group[0] for group in groups]).matrix()[..., None]
    return effects


def _mean_effects(
    sample: Sample,
    responses: list[Response],
    population: Population,
    theta: Array,
    groups: list[list[int]],
    options: MarginOptions,
) -> Array:
    """Return the mean effects by response and regressor, each with its gradient in theta."""
    effects = np.array(
        [
            column_derivatives(each, population, theta, groups, options.in_log_x)
            for each in responses
        ]
    )
    for j, group in enumerate(groups):
        low, high, has_fractions = sample.statistics[[MINIMUM, MAXIMUM, HAS_FRACTIONS], group[0]]
        if has_fractions or low < 0:
            continue
        is_dummy = low == 0 and high == 1
        if is_dummy and options.dummy:
            effects[:, j] = [_dummy_effect(each, population, theta, group) for each in responses]
        elif not is_dummy and options.count:
            effects[:, j] = [_count_effect(each, population, theta, group) for each in responses]
    return effects


def _dummy_effect(
    response: Response, population: Population, theta: Array, group: list[int]
) -> Array:
    """Return the change from 0 to 1."""
    at_zero = average(response, population.fixing(dict.fromkeys(group, 0)), theta)
    at_one = average(response, population.fixing(dict.fromkeys(group, 1)), theta)
    return at_one - at_zero


def _count_effect(
    response: Response, population: Population, theta: Array, group: list[int]
) -> Array:
    """Return half the change from one less to one more. Moving a centre moves its column."""
    center, scale, _ = response.kernel.packing
    moved = np.isin(np.arange(len(center)), group)
    below = average(response.with_kernel(packing=(center + moved, scale, None)), population, theta)
    above = average(response.with_kernel(packing=(center - moved, scale, None)), population, theta)
    return (above - below) / 2
