"""Marginal effects as users ask for them: by column, as in statsmodels, or by variable."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from fastlogit._data.columns import label
from fastlogit._data.sample import Sample
from fastlogit._data.scan import HAS_FRACTIONS, MAXIMUM, MINIMUM
from fastlogit._estimation.response import Response
from fastlogit._inference.estimates import Estimates, standard_errors
from fastlogit._util.errors import DataError, InferenceWarning, check_choice, listing, warn
from fastlogit._util.summary import Summary, header_table
from fastlogit._util.types import Array, Labelled

from .averages import Population, average, column_derivatives, column_groups, row_derivatives
from .variables import Scenario

_HEADINGS = {"dydx": "dy/dx", "eyex": "d(lny)/d(lnx)", "dyex": "dy/d(lnx)", "eydx": "d(lny)/dx"}


def delta_method(effects: Array, cov: Array, df: float | None) -> tuple[Estimates, Array]:
    """Return estimates and their covariance, from rows of a value and its gradient."""
    effects = effects.reshape(-1, effects.shape[-1])
    joint = effects[:, 1:] @ cov @ effects[:, 1:].T
    return Estimates(effects[:, 0], standard_errors(joint), df), joint


class Margins:
    """Marginal effects by column, from `get_margeff`.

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
        results: Any,
        responses: list[Response],
        options: dict[str, Any],
        atexog: Any,
    ) -> None:
        check_choice("at", options["at"], ("overall", "mean", "median", "zero", "all"))
        check_choice("method", options["method"], _HEADINGS)
        is_discrete = options["dummy"] or options["count"]
        if is_discrete and ("ex" in options["method"] or options["at"] == "all"):
            raise ValueError("dummy and count need the method 'dydx' or 'eydx', and not at='all'")
        sample, theta = results._sample, results._fit.theta
        named = column_groups(sample)
        if not named:
            raise DataError("the model has no regressor that varies")
        groups, times_x = list(named.values()), "ex" in options["method"]
        self.margeff_options, self._names = options, [name for name, _ in named]
        self._outcome, self._notes = results.model.endog_names, results._fit.notes
        self._labels = [response.label for response in responses]
        if "ey" in options["method"]:
            responses = [response.logarithm() for response in responses]
        population = _people_at(sample, options["at"], _read_atexog(sample, groups, atexog))
        if options["at"] == "all":
            table = population.source.in_memory("an effect for each row").table
            effects = np.stack([row_derivatives(r, table, theta, groups) for r in responses], -1)
            if times_x:
                effects *= table.select([group[0] for group in groups]).matrix()[..., None]
            self.margeff = effects[..., 0] if self._labels == [None] else effects
            return
        effects = np.array(
            [column_derivatives(r, population, theta, groups, times_x) for r in responses]
        )
        for j, group in enumerate(groups if is_discrete else ()):
            low, high, fraction = sample.statistics[[MINIMUM, MAXIMUM, HAS_FRACTIONS], group[0]]
            is_dummy = (low, high) == (0, 1)
            if not fraction and low >= 0 and options["dummy" if is_dummy else "count"]:
                change = _switch if is_dummy else _step
                effects[:, j] = [change(r, population, theta, group) for r in responses]
        self._found, self.margeff_cov = delta_method(
            effects, results._covariance.matrix, results._df
        )
        self.margeff, self.margeff_se = map(self._shaped, self._found[:2])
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
        """Return the lower and upper limits, on the second axis."""
        return np.stack(list(map(self._shaped, self._estimates.interval(alpha).T)), axis=1)

    def summary_frame(self, alpha: float = 0.05) -> Labelled:
        """Return the table as a frame."""
        columns = ["Std. Err.", "z", "Pr(>|z|)", "Conf. Int. Low", "Cont. Int. Hi."]
        index = effect_index(self._labels, self._names, ["endog", "exog"])
        heading = _HEADINGS[self.margeff_options["method"]]
        return label(self._estimates.columns(alpha), index, [heading, *columns])

    def summary(self, alpha: float = 0.05) -> Summary:
        """Return a printable report."""
        options = self.margeff_options
        names = [n if o is None else f"{o}: {n}" for o in self._labels for n in self._names]
        facts = [
            ("Dep. variable", self._outcome),
            ("Method", options["method"]),
            ("At", options["at"]),
        ]
        table = self._estimates.table(names, alpha, _HEADINGS[options["method"]])
        return Summary("Marginal effects", [header_table(facts), table], self._notes)


def effect_index(outcomes: list[Any], names: list[Any], titles: Sequence[str]) -> Any:
    """Return a pandas index of names, within each outcome if there are several."""
    import pandas as pd

    if outcomes == [None]:
        return pd.Index(names)
    return pd.MultiIndex.from_tuples([(o, n) for o in outcomes for n in names], names=titles)


def _read_atexog(sample: Sample, groups: list[list[int]], atexog: Any) -> dict[int, float]:
    first = int(next(iter(sample.designs.values())).implied_constant)
    names = sample.column_names()[first : sample.width]
    if atexog is not None and not isinstance(atexog, Mapping):
        if np.size(atexog) != len(names):
            raise DataError(f"atexog must be a mapping, or one row of {len(names)} values")
        atexog = dict(enumerate(np.ravel(atexog)))
    fixed: dict[int, float] = {}
    for key, value in (atexog or {}).items():
        if key not in names and key not in range(len(names)):
            raise DataError(f"atexog names {key!r}, but the columns are {listing(names)}")
        if not np.isfinite(value):
            raise DataError(f"atexog sets {key!r} to {value}")
        column = first + (key if key in range(len(names)) else names.index(key))
        fixed |= dict.fromkeys(next((g for g in groups if column in g), [column]), float(value))
    return fixed


def _people_at(sample: Sample, at: str, fixed: dict[int, float]) -> Population:
    population, width = Population.of(sample), sample.statistics.shape[1]
    if at in ("overall", "all"):
        return population._replace(
            source=population.source.select([fixed.get(j, j) for j in range(width)])
        )
    if at == "median":
        row = np.array([population.median(lambda c, j=j: c.column(j)) for j in range(width)])  # type: ignore[misc]
    else:
        row = population.mean(lambda chunk: chunk.table.matrix().T, width)
    if at == "zero":
        row[[j for j in range(sample.width) if not sample.is_constant(j)]] = 0
    row[list(fixed)] = list(fixed.values())
    return Population.at_point(row)


def _switch(response: Response, population: Population, theta: Array, group: list[int]) -> Array:
    off, on = (average(response, population.fixing(dict.fromkeys(group, v)), theta) for v in (0, 1))
    return on - off


def _step(response: Response, population: Population, theta: Array, group: list[int]) -> Array:
    """Return half the change from one less to one more."""
    center, scale, _ = response.kernel.packing
    moved = np.isin(np.arange(len(center)), group)
    down, up = (
        average(response.replace(packing=(center - sign * moved, scale, None)), population, theta)
        for sign in (-1, 1)
    )
    return (up - down) / 2


def effects_by_variable(
    scenario: Scenario, responses: list[Response], theta: Array
) -> tuple[list[Any], Array]:
    """Return the effects' names, and their values and gradients by response and name."""
    names, effects, flat = [], [], []
    plain = [v.columns for v in scenario.variables if v.levels is None and not v.is_transformed]
    population = scenario.population()
    by_column = [column_derivatives(r, population, theta, plain) for r in responses if plain]
    for variable in scenario.variables:
        if variable.levels is not None:
            settings = [scenario.setting({variable.name: v}).population() for v in variable.levels]
            base, *others = (np.array([average(r, s, theta) for r in responses]) for s in settings)
            effects += [other - base for other in others]
            is_switch = variable.levels == [0, 1]
            names += [
                variable.name if is_switch else f"{variable.name}[T.{v}]"
                for v in variable.levels[1:]
            ]
            continue
        if variable.is_transformed:
            effect = scenario.derivatives(responses, theta, variable)
        else:
            effect = np.array([found[plain.index(variable.columns)] for found in by_column])
        if variable.is_transformed and not effect.any() and variable.name not in scenario.fixed:
            flat.append(variable.name)
        else:
            names.append(variable.name)
            effects.append(effect)
    if flat:
        warn(
            f"No effect is given for {listing(flat)}: the model depends on it only through steps. "
            "Make the steps a column of the data to compare them.",
            InferenceWarning,
        )
    if not effects:
        raise DataError("the model has no variable with a marginal effect")
    return names, np.stack(effects, axis=1)
