"""Predictions with standard errors and intervals."""

from collections.abc import Callable
from typing import Any

import numpy as np

from fastlogit._core import Table
from fastlogit._data.columns import label
from fastlogit._data.sources.base import Chunk, Source
from fastlogit._estimation.response import Response
from fastlogit._inference.distributions import critical_value
from fastlogit._inference.estimates import Estimates
from fastlogit._util.types import Array, Labelled

from .averages import Population, average
from .margins import delta_method


class Prediction:
    """Predictions and their uncertainty, from `get_prediction`.

    Attributes
    ----------
    predicted, se : array
        A value for each row, with a column for each outcome if there are several. Also as
        `predicted_mean` and `se_mean`.
    """

    def __init__(
        self,
        results: Any,
        responses: list[Response],
        rows: Source | Population,
        labelled: Callable[..., Labelled],
    ) -> None:
        self._theta, self._cov, self._df = (
            results._fit.theta,
            results._covariance.matrix,
            results._df,
        )
        self._responses, self._labelled = responses, labelled
        self._columns = results._prediction_columns
        if isinstance(rows, Population):
            self._rows = None
            means = np.array([average(response, rows, self._theta) for response in responses])
            found = delta_method(means, self._cov, None)[0]
            self._values, self._errors = found.values[None], found.errors[None]
        else:
            self._rows = rows.in_memory("a prediction for each row")
            self._values = self._each(lambda r, table: r.values(table, self._theta))
            self._errors = self._each(lambda r, table: r.errors(table, self._theta, self._cov))
        self.predicted = self.predicted_mean = self._shaped(self._values)
        self.se = self.se_mean = self._shaped(self._errors)

    def _each(self, function: Callable[[Response, Table], Array]) -> Array:
        def side_by_side(chunk: Chunk) -> Array:
            return np.stack([function(response, chunk.table) for response in self._responses], 1)

        assert self._rows is not None
        return self._rows.stack(side_by_side, len(self._theta) + 4)

    def _shaped(self, values: Array) -> Array:
        return values[:, 0] if self._responses[0].label is None else values

    def _through_index(self, response: Response, table: Table, critical: float) -> Array:
        """Return the response at both ends of the index's own interval."""
        index = response.replace(loss="identity", outcomes=(), options=(), transform="plain")
        middle, error = (
            index.values(table, self._theta),
            index.errors(table, self._theta, self._cov),
        )
        shifted = response.replace(predictors=[()], offsets=[table.width], exposure=-1)
        shifted, rest = shifted._replace(select=response.select[:0], shift=0.0), table.matrix()
        ends = [Table([rest, middle + sign * critical * error], len(table)) for sign in (-1, 1)]
        return np.sort([shifted.values(end, self._theta) for end in ends], axis=0).T

    def _limits(self, alpha: float) -> Array:
        critical, first = critical_value(alpha, self._df), self._responses[0]
        if self._rows is not None and len(first.kernel.predictors) == 1:
            return self._each(
                lambda response, table: self._through_index(response, table, critical)
            )
        if first.is_probability:
            return share_interval(self._values, self._errors, critical)
        return Estimates(self._values, self._errors, self._df).interval(alpha)

    def conf_int(self, alpha: float = 0.05) -> Array:
        """Return the lower and upper limits, on the last axis."""
        return self._shaped(self._limits(alpha))

    def _figures(self, alpha: float) -> dict[str, Array]:
        lower, upper = np.moveaxis(self._limits(alpha), -1, 0)
        return dict(zip(self._columns, (self._values, self._errors, lower, upper), strict=True))

    def summary_frame(self, alpha: float = 0.05) -> Labelled:
        """Return the predictions, errors and limits as a frame."""
        import pandas as pd

        figures, outcomes = self._figures(alpha), [response.label for response in self._responses]
        columns: Any = list(figures)
        if outcomes != [None]:
            columns = pd.MultiIndex.from_tuples([(name, o) for name in figures for o in outcomes])
        frame = self._labelled(np.hstack(list(figures.values())), columns)
        return label(frame, None, columns) if isinstance(frame, np.ndarray) else frame


def share_interval(shares: Array, errors: Array, critical: float) -> Array:
    """Return intervals that are symmetric in the log-odds, and so stay between 0 and 1."""
    from scipy import special

    spread = shares * (1 - shares)
    half = critical * errors / np.where(spread > 0, spread, np.inf)
    middle = special.logit(np.minimum(shares, 1))
    return special.expit(np.stack([middle - half, middle + half], axis=-1))
