"""Predictions with standard errors and intervals."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from fastlogit._core import Table
from fastlogit._data.columns import label
from fastlogit._data.sample import ABSENT
from fastlogit._data.sources.base import Chunk, MemorySource, Source
from fastlogit._data.sparse import joined
from fastlogit._estimation.response import Response
from fastlogit._inference.distributions import critical_value
from fastlogit._inference.estimates import Estimates, WorkingEstimate
from fastlogit._util.types import Array, Labelled

from .averages import Population, average

# Takes a row of values for each row of data, and their columns' labels.
LabelRows = Callable[[Array, Any], Labelled]


class Headings(NamedTuple):
    """The columns of `Prediction.summary_frame`."""

    value: str = "predicted"
    error: str = "se"
    lower: str = "ci_lower"
    upper: str = "ci_upper"


class PredictionRequest(NamedTuple):
    """What to predict, from which estimate, and how to label it."""

    responses: list[Response]
    rows: Source | Population  # a population gives one row, of its averages
    estimate: WorkingEstimate
    label_rows: LabelRows
    headings: Headings = Headings()


def unlabelled(values: Array, columns: Any) -> Array:
    """Return the values as they are."""
    return values


def one_or_several(responses: list[Response], values: Array) -> Array:
    """Drop the axis of the responses, which is the second, if the model has only one."""
    return values[:, 0] if responses[0].label is None else values


def predict_rows(
    responses: list[Response], source: Source, theta: Array, label_rows: LabelRows
) -> Labelled:
    """Return each row's predictions."""

    def side_by_side(chunk: Chunk) -> Array:
        return np.column_stack([response.values(chunk.table, theta) for response in responses])

    rows = source.in_memory("a prediction for each row")
    values = rows.stack(side_by_side, responses[0].kernel.cost_on(rows, with_hessian=False))
    return label_rows(one_or_several(responses, values), [each.label for each in responses])


class Prediction:
    """Predictions and their uncertainty, as ``get_prediction`` returns them.

    Attributes
    ----------
    predicted, se : array
        A value for each row, with a column for each outcome if there are several. Also as
        `predicted_mean` and `se_mean`.
    """

    def __init__(self, request: PredictionRequest) -> None:
        self._request = request
        responses = request.responses
        theta, cov, *_ = request.estimate
        self._rows: MemorySource | None = None
        if isinstance(request.rows, Population):
            means = np.array([average(response, request.rows, theta) for response in responses])
            found = request.estimate.delta_method(means)
            self._values = found.values[None]
            self._errors = found.errors[None]
        else:
            self._rows = request.rows.in_memory("a prediction for each row")
            self._values = self._each(lambda response, table: response.values(table, theta))
            self._errors = self._each(lambda response, table: response.errors(table, theta, cov))
        self.predicted = self.predicted_mean = one_or_several(responses, self._values)
        self.se = self.se_mean = one_or_several(responses, self._errors)

    def _each(self, function: Callable[[Response, Table], Array]) -> Array:
        """Return a function's values for each row (the first axis) and response (the second)."""
        responses = self._request.responses

        def side_by_side(chunk: Chunk) -> Array:
            return np.stack([function(response, chunk.table) for response in responses], axis=1)

        assert self._rows is not None
        return self._rows.stack(side_by_side, len(self._request.estimate.theta) + 4)

    def _limits(self, alpha: float) -> Array:
        estimate = self._request.estimate
        first = self._request.responses[0]
        critical = critical_value(alpha, estimate.df)
        if self._rows is not None and len(first.kernel.predictors) == 1:
            return self._each(
                lambda each, table: _transformed_limits(each, table, estimate, critical)
            )
        if first.is_probability:
            return _log_odds_limits(self._values, self._errors, critical)
        return Estimates(self._values, self._errors, estimate.df).interval(alpha)

    def conf_int(self, alpha: float = 0.05) -> Array:
        """Return the lower and upper limits, on the last axis.

        Parameters
        ----------
        alpha : float
            The intervals have level 1 - alpha.
        """
        return one_or_several(self._request.responses, self._limits(alpha))

    def _figures(self, alpha: float) -> dict[str, Array]:
        lower, upper = np.moveaxis(self._limits(alpha), -1, 0)
        figures = self._values, self._errors, lower, upper
        return dict(zip(self._request.headings, figures, strict=True))

    def summary_frame(self, alpha: float = 0.05) -> Labelled:
        """Return the predictions, errors and limits as a frame.

        Parameters
        ----------
        alpha : float
            The intervals have level 1 - alpha.
        """
        import pandas as pd

        figures = self._figures(alpha)
        outcomes = [response.label for response in self._request.responses]
        columns: Any = list(figures)
        if outcomes != [None]:
            columns = pd.MultiIndex.from_tuples([(name, o) for name in figures for o in outcomes])
        frame = self._request.label_rows(np.hstack(list(figures.values())), columns)
        return label(frame, None, columns) if isinstance(frame, np.ndarray) else frame


class LinearPrediction(Prediction):
    """A `Prediction` that also has intervals for a new observation of weight 1.

    Attributes
    ----------
    se_obs : array
        The standard error of a new observation about its prediction.
    """

    def __init__(self, request: PredictionRequest, error_variance: float) -> None:
        super().__init__(request)
        self.se_obs = np.sqrt(self.se**2 + error_variance)

    def conf_int(self, alpha: float = 0.05, obs: bool = False) -> Array:
        """Return the lower and upper limits, on the last axis.

        Parameters
        ----------
        alpha : float
            The intervals have level 1 - alpha.
        obs : bool
            Give the limits for a new observation, and not for the mean.
        """
        if not obs:
            return super().conf_int(alpha)
        return Estimates(self.predicted, self.se_obs, self._request.estimate.df).interval(alpha)

    def _figures(self, alpha: float) -> dict[str, Array]:
        lower, upper = np.hsplit(self.conf_int(alpha, obs=True), 2)
        return super()._figures(alpha) | {"obs_ci_lower": lower, "obs_ci_upper": upper}


def _transformed_limits(
    response: Response, table: Table, estimate: WorkingEstimate, critical: float
) -> Array:
    """Return a response at both ends of the interval of its one linear predictor."""
    eta = response.with_kernel(loss="identity", outcomes=(), options=(), transform="plain")
    middle = eta.values(table, estimate.theta)
    error = eta.errors(table, estimate.theta, estimate.cov)
    # The same response with no parameters, whose predictor is an offset in a new last column.
    at_offset = response.with_kernel(predictors=[()], offsets=[table.width], exposure=ABSENT)
    at_offset = at_offset._replace(matrix=np.zeros((0, len(estimate.theta))), shift=0.0)
    ends = [joined(table, middle + sign * critical * error) for sign in (-1, 1)]
    return np.sort([at_offset.values(end, estimate.theta) for end in ends], axis=0).T


def _log_odds_limits(probabilities: Array, errors: Array, critical: float) -> Array:
    """Return intervals that are symmetric in the log-odds, and so stay between 0 and 1."""
    from scipy import special

    derivative = probabilities * (1 - probabilities)  # of the probability in its log-odds
    half = critical * errors / np.where(derivative > 0, derivative, np.inf)
    middle = special.logit(np.minimum(probabilities, 1))
    return special.expit(np.stack([middle - half, middle + half], axis=-1))
