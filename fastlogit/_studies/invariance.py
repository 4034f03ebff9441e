"""How each test statistic moves when the same hypothesis is tested in another guise."""

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from fastlogit._base.model import model_from
from fastlogit._base.results import Results, fitted_of, hypothesis_of
from fastlogit._data.convert import as_pandas
from fastlogit._data.sample import Sample
from fastlogit._data.sources.base import MemorySource
from fastlogit._data.sparse import at_positions, joined
from fastlogit._inference.covariance.sandwich import estimate_covariance
from fastlogit._models.custom.model import UserModel, refit_with
from fastlogit._models.custom.search import UserEstimator
from fastlogit._models.custom.specification import UserSpecification
from fastlogit._util.errors import DataError, caught_warnings, listing
from fastlogit._util.named import with_names
from fastlogit._util.plots import MARKERS, axes, plain
from fastlogit._util.summary import ShownBySummary, Summary
from fastlogit._util.tables import TextTable
from fastlogit._util.types import Array, Data, Labelled

Map = Callable[[Array], Array]

_LEVEL = 0.05  # of the decisions that the summary compares
_UNCHANGED = 1e-6  # the most that an invariant statistic moves, relative to its size
_LARGEST_STEP = 1.5  # the factor by which a user's data are rescaled between two fits
_INVERSE_TOLERANCE = 1e-8


@dataclass(frozen=True, repr=False)
class InvarianceCheck(ShownBySummary):
    """The outcome of `invariance_check`.

    Attributes
    ----------
    statistics, pvalues : DataFrame
        A row for each guise, and a column for each method. An invalid test has no p-value.
    """

    statistics: Labelled
    pvalues: Labelled

    @property
    def spread(self) -> Labelled:
        """Each statistic's range over the guises, relative to its largest value."""
        return (self.statistics.max() - self.statistics.min()) / self.statistics.max()

    def summary(self) -> Summary:
        """Return the statistics, and which of them moved."""
        table = self.statistics
        rows = [["", *table]]
        for guise, row in zip(table.index, table.to_numpy().tolist(), strict=True):
            rows.append([str(guise), *row])
        is_reversed = (self.pvalues < _LEVEL).any() & (self.pvalues >= _LEVEL).any()
        kinds = {
            "Unchanged to 1e-6": (self.spread <= _UNCHANGED) & table.notna().all(),
            "Changed": self.spread > _UNCHANGED,
            "The verdict at 5% is reversed by": is_reversed,
            "Invalid in some guise": self.pvalues.isna().any(),
        }
        notes = [
            f"{title}: {listing(table.columns[mask])}."
            for title, mask in kinds.items()
            if mask.any()
        ]
        if self.spread.max() > _UNCHANGED:
            notes.append(f"The largest change is {100 * self.spread.max():.2g}% of the statistic.")
        return Summary("Invariance check", [TextTable(rows)], notes)

    def plot(self, ax: Any = None) -> Any:
        """Draw how far each statistic moves from its value as fitted, and return the axes.

        Parameters
        ----------
        ax : matplotlib axes, optional
        """
        ax = axes(ax)
        table = self.statistics
        # Each is measured as `spread` is, so that a small change shows beside a large statistic.
        changes = 100 * (table - table.iloc[0]) / table.max()
        for method, marker in zip(table, MARKERS, strict=False):
            label = f"{method} ({table[method].iloc[0]:.4g} as fitted)"
            ax.plot(changes[method].to_numpy(), marker=marker, fillstyle="none", label=label)
        ax.set_xticks(range(len(table)), list(map(plain, table.index)), rotation=30, ha="right")
        ax.set_ylabel("Change, in % of the statistic's largest value")
        if (
            not changes.abs().max(axis=None) > 100 * _UNCHANGED
        ):  # rounding must not look like change
            ax.set_ylim(-1, 1)
        ax.legend()
        return ax


class _Guise(NamedTuple):
    """A fit, and the hypothesis in its own terms."""

    results: Results
    hypothesis: Any


def _scaled_data(data: Data, columns: Sequence[Any], factor: float) -> Data:
    """Return a copy of a user's data with some columns multiplied by a factor."""
    frame = as_pandas(data)
    if frame is not None:
        copied = frame.copy()
    elif isinstance(data, Mapping):
        copied = dict(data)
    elif isinstance(data, np.ndarray) and data.ndim == 2:
        factors = np.ones(data.shape[1], np.result_type(factor, 1))
        factors[list(columns)] = factor
        return data * factors
    else:
        raise DataError(
            "only an array, a frame or a mapping can be rescaled; pass a function as a transform"
        )
    for column in columns:
        if column not in copied:
            raise DataError(f"the data lack {column!r}")
        copied[column] = copied[column] * factor
    return copied


def _scaled_sample(sample: Sample, columns: Sequence[Any], factor: float) -> Sample:
    """Return a copy of a sample with some regressors multiplied by a factor."""
    names = sample.column_names()
    if absent := [column for column in columns if column not in names[: sample.width]]:
        raise DataError(f"the model has no column {listing(absent)}")
    table = sample.source.in_memory("rescaling").table
    chosen = [j for j, name in enumerate(names) if name in columns]
    layout = [table.width + chosen.index(j) if j in chosen else j for j in range(table.width)]
    scaled = joined(table, table.select(chosen).matrix() * factor).select(layout)
    return sample.with_values(MemorySource(at_positions(scaled, np.r_[table.positions])))


def _user_specification(results: Results) -> UserSpecification:
    spec = fitted_of(results).spec
    assert isinstance(spec, UserSpecification)
    return spec


def _rescaled_user_fit(results: Results, columns: Sequence[Any], factor: float) -> Results:
    """Follow a nonlinear model's estimate, which moves with the units, in small steps."""
    function = _user_specification(results).supplied.function
    steps = max(1, math.ceil(abs(math.log(abs(factor))) / math.log(_LARGEST_STEP)))
    latest = results
    for step in range(1, steps + 1):
        partial_factor = math.copysign(abs(factor) ** (step / steps), factor)
        data = _scaled_data(function.data, columns, partial_factor)
        start = fitted_of(latest).params
        is_last = step == steps
        with nullcontext() if is_last else caught_warnings():
            latest = refit_with(
                results, function.function, data, start, only_start=True, explores=is_last
            )
    return latest


def _rescaled_fit(results: Results, columns: Sequence[Any], factor: float) -> Results:
    if isinstance(results.model, UserModel):
        return _rescaled_user_fit(results, columns, factor)
    old, estimator, _, old_covariance = fitted_of(results)
    spec = old.settings.build(_scaled_sample(old.sample, columns, factor))
    fit = estimator.estimate(spec)
    problem = estimator.problem(spec, fit)
    covariance = estimate_covariance(problem, fit, old_covariance.settings.reset())
    model = model_from(type(results.model), spec)
    return type(results)(model, estimator, fit, covariance, results.use_t)


def _transformed_fit(results: Results, transform: Callable[[Data], Data]) -> Results:
    spec = _user_specification(results)
    function = spec.supplied.function
    data = transform(function.data)
    return refit_with(results, function.function, data, spec.settings.start, only_start=False)


def _reparameterised(results: Results, hypothesis: Any, forward: Map, backward: Map) -> _Guise:
    fitted = fitted_of(results)
    null = hypothesis_of(results, hypothesis)
    function = _user_specification(results).supplied.function
    names = fitted.spec.labels.names
    start = np.asarray(forward(with_names(fitted.params, names)), float)

    def original(params: Array) -> Array:
        return np.asarray(backward(with_names(np.asarray(params), names)))

    def in_new_params(params: Array, data: Data) -> Array:
        return function.evaluate(original(params))

    if not np.allclose(original(start), fitted.params, _INVERSE_TOLERANCE, 0):
        raise ValueError("the second function of a reparameterisation must undo the first")
    assert isinstance(fitted.estimator, UserEstimator)
    if fitted.estimator.search.bounds is not None:
        raise ValueError("a fit with bounds cannot be reparameterised")
    other = refit_with(results, in_new_params, function.data, start, only_start=True)
    return _Guise(other, lambda params: null.values(original(params)))


def invariance_check(
    results: Results,
    hypothesis: Any,
    rescale: Any = (),
    factors: Sequence[float] = (0.1, 10),
    *,
    transforms: Mapping[Any, Callable[[Data], Data]] = {},
    reparameterizations: Mapping[Any, tuple[Map, Map]] = {},
    rewordings: Mapping[Any, Any] = {},
) -> InvarianceCheck:
    """Fit a model again in other guises, and compute every test of one hypothesis in each.

    Parameters
    ----------
    results
        Any fit.
    hypothesis : str, (R, r) or callable
        Equations such as ``"x1 = 0"``; or ``R @ params = r``; or a function of the parameters that
        is zero under the null. It must mean the same in each guise, as a zero coefficient does.
    rescale : column or sequence of columns
        What to multiply by each of `factors`: columns of a user's data, by name or position, or
        a built-in model's regressors, by name.
    factors : sequence of float
    transforms : mapping, optional
        For a user's model: from a label to a function that returns changed data.
    reparameterizations : mapping, optional
        For a user's model: from a label to a function that gives new parameters, and its inverse.
    rewordings : mapping, optional
        From a label to another form of the hypothesis.
    """
    import pandas as pd

    columns = [rescale] if isinstance(rescale, str | int) else list(rescale)
    if (transforms or reparameterizations) and not isinstance(results.model, UserModel):
        raise TypeError("transforms and reparameterizations are for GMM, MEstimator and PseudoML")
    if not (columns or transforms or reparameterizations or rewordings):
        raise TypeError("give rescale, transforms, reparameterizations or rewordings")
    if not all(np.isfinite(factor) and factor != 0 for factor in factors):
        raise ValueError("factors must be finite and not zero")

    guises = {"as fitted": _Guise(results, hypothesis)}
    for factor in factors if columns else ():
        guises[f"times {factor:g}"] = _Guise(_rescaled_fit(results, columns, factor), hypothesis)
    for name, transform in transforms.items():
        guises[name] = _Guise(_transformed_fit(results, transform), hypothesis)
    for name, (forward, backward) in reparameterizations.items():
        guises[name] = _reparameterised(results, hypothesis, forward, backward)
    for name, wording in rewordings.items():
        guises[name] = _Guise(results, wording)

    methods = fitted_of(results).problem().offered_tests
    tests = [[fit.test(null, method) for method in methods] for fit, null in guises.values()]
    statistics = [[test.statistic for test in row] for row in tests]
    pvalues = [[test.pvalue for test in row] for row in tests]
    return InvarianceCheck(
        pd.DataFrame(statistics, list(guises), methods),
        pd.DataFrame(pvalues, list(guises), methods),
    )
