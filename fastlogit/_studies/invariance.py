"""How each test statistic moves when the same hypothesis is tested in another guise."""

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fastlogit._core import Table
from fastlogit._data.columns import as_pandas
from fastlogit._data.scan import scan
from fastlogit._data.sources.base import MemorySource
from fastlogit._inference.covariance.settings import estimate_covariance
from fastlogit._models.custom.model import UserModel
from fastlogit._util.errors import DataError, caught_warnings, listing
from fastlogit._util.named import with_names
from fastlogit._util.plots import axes, plain
from fastlogit._util.summary import Summary, TextTable, number
from fastlogit._util.types import Array, Data, Labelled

Map = Callable[[Array], Array]


@dataclass(frozen=True, repr=False)
class InvarianceCheck:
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
        rows = [
            ["", *table],
            *(
                [guise, *map(number, row)]
                for guise, row in zip(table.index, table.to_numpy().tolist(), strict=True)
            ),
        ]
        rejects = self.pvalues < 0.05
        kinds = {
            "Unchanged to 1e-6": (self.spread <= 1e-6) & table.notna().all(),
            "Changed": self.spread > 1e-6,
            "The verdict at 5% is reversed by": rejects.any() & (self.pvalues >= 0.05).any(),
            "Invalid in some guise": self.pvalues.isna().any(),
        }
        notes = [
            f"{title}: {listing(table.columns[mask])}."
            for title, mask in kinds.items()
            if mask.any()
        ]
        return Summary("Invariance check", [TextTable(rows)], notes)

    def plot(self, ax: Any = None) -> Any:
        """Draw each statistic across the guises; return the axes."""
        ax, table = axes(ax), self.statistics
        for method, marker in zip(table, "osx+^v", strict=False):
            ax.plot(table[method].to_numpy(), marker=marker, fillstyle="none", label=method)
        ax.set_xticks(range(len(table)), list(map(plain, table.index)), rotation=30, ha="right")
        ax.set_ylabel("Statistic")
        ax.legend()
        return ax

    def __repr__(self) -> str:
        return self.summary().as_text()


def _scaled_data(data: Data, columns: Sequence[Any], factor: float) -> Data:
    frame = as_pandas(data)
    if frame is not None or isinstance(data, Mapping):
        copied = dict(data) if frame is None else frame.copy()
    elif isinstance(data, np.ndarray) and data.ndim == 2:
        return data * np.where(
            np.isin(np.arange(data.shape[1]), np.arange(data.shape[1])[list(columns)]), factor, 1
        )
    else:
        raise DataError(
            "only an array, a frame or a mapping can be rescaled; pass a function as a transform"
        )
    for column in columns:
        if column not in copied:
            raise DataError(f"the data lack {column!r}")
        copied[column] = copied[column] * factor
    return copied


def _rescaled_fit(results: Any, columns: Sequence[Any], factor: float) -> Any:
    model = results.model
    if not isinstance(model, UserModel):
        return _fit_like(results, _rescaled(model, columns, factor))
    # A nonlinear model's estimate moves with the units, so it is followed there in small steps.
    count, function = (
        max(1, math.ceil(abs(math.log(abs(factor))) / math.log(1.5))),
        model._function(),
    )
    for step in range(1, count + 1):
        data = _scaled_data(
            function.data, columns, math.copysign(abs(factor) ** (step / count), factor)
        )
        with caught_warnings() if step < count else nullcontext():
            other = model._rebuilt(function.function, data, results._values)
            results = _fit_like(results, other, starts=[results._values])
    return results


def _rescaled(model: Any, columns: Sequence[Any], factor: float) -> Any:
    sample, names = model._sample, model._sample.column_names()
    if absent := [column for column in columns if column not in names[: sample.width]]:
        raise DataError(f"the model has no column {listing(absent)}")
    source = sample.source.in_memory("rescaling")
    # The rows keep their places, so that cluster ids still line up.
    values = np.zeros((sample.rows + sample.dropped, len(names)))
    values[source.table.positions] = source.table.matrix() * [
        factor if n in columns else 1 for n in names
    ]
    rows = MemorySource(Table([values], len(values))).take(np.r_[source.table.positions])
    other = model._assemble(
        replace(sample, row_source=rows, statistics=scan(rows, len(names))),
        model._basis,
        dict(model._settings),
    )
    other._basis = other._choose_basis("raise")
    return other


def _fit_like(results: Any, model: Any, **options: Any) -> Any:
    if isinstance(model, UserModel):
        model, fit = model._fitted(results._fit.options | options)
    else:
        fit = model._refit(results._fit, None)
    covariance = estimate_covariance(
        model._problem(fit.options), fit, results._covariance.recipe.fresh()
    )
    return type(results)(model, fit, covariance, results.use_t)


def _reparameterised(results: Any, hypothesis: Any, forward: Map, backward: Map) -> tuple[Any, Map]:
    model, null = results.model, results._hypothesis(hypothesis)
    function, names, start = (
        model._function(),
        model._names,
        np.asarray(forward(with_names(results._values, model._names)), float),
    )

    def old(params: Array) -> Array:
        return np.asarray(backward(with_names(np.asarray(params), names)))

    if not np.allclose(old(start), results._values, 1e-8, 0):
        raise ValueError("the second function of a reparameterisation must undo the first")
    if results._fit.options["bounds"] is not None:
        raise ValueError("a fit with bounds cannot be reparameterised")
    other = model._rebuilt(
        lambda params, data: function.evaluate(old(params)), function.data, start
    )
    return _fit_like(results, other, starts=[start]), lambda params: null.values(old(params))


def invariance_check(
    results: Any,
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
    hypothesis
        As for `Results.test`. It must mean the same in each guise, as a zero coefficient does.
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

    model, columns = results.model, [rescale] if isinstance(rescale, str | int) else list(rescale)
    if (transforms or reparameterizations) and not isinstance(model, UserModel):
        raise TypeError("transforms and reparameterizations are for GMM, MEstimator and PseudoML")
    if not (columns or transforms or reparameterizations or rewordings):
        raise TypeError("give rescale, transforms, reparameterizations or rewordings")
    if not all(np.isfinite(factor) and factor != 0 for factor in factors):
        raise ValueError("factors must be finite and not zero")
    guises = {"as fitted": (results, hypothesis)}
    for factor in factors if columns else ():
        guises[f"times {factor:g}"] = _rescaled_fit(results, columns, factor), hypothesis
    for name, change in transforms.items():
        function = model._function()
        other = model._rebuilt(function.function, change(function.data), model._settings["start"])
        guises[name] = _fit_like(results, other), hypothesis
    guises |= {
        name: _reparameterised(results, hypothesis, *pair)
        for name, pair in reparameterizations.items()
    }
    guises |= {name: (results, wording) for name, wording in rewordings.items()}
    methods = results._tester.problem.offered_tests
    tests = [[fit.test(null, method) for method in methods] for fit, null in guises.values()]
    statistics, pvalues = (
        pd.DataFrame(
            [[getattr(test, figure) for test in row] for row in tests], list(guises), methods
        )
        for figure in ("statistic", "pvalue")
    )
    return InvarianceCheck(statistics, pvalues)
