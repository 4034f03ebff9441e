"""Results of models that predict an outcome from regressors."""

from collections.abc import Iterator, Mapping
from typing import Any, ClassVar

from fastlogit._estimation.response import Response
from fastlogit._inference import plots
from fastlogit._inference.effects.absorbed import AbsorbedAverages
from fastlogit._inference.effects.averages import Population
from fastlogit._inference.effects.by_variable import effects_frame
from fastlogit._inference.effects.margins import MarginOptions, Margins
from fastlogit._inference.effects.prediction import (
    Headings,
    Prediction,
    PredictionRequest,
    unlabelled,
)
from fastlogit._inference.effects.scenario import Scenario
from fastlogit._util.types import Data, Labelled

from .fixed_effects import effects_by_factor
from .predicting import PredictingModel, predict, responses_for, rows_to_predict
from .results import Results
from .specification import NewData, refuse_with_effects

_NO_ERRORS = "The effects have no standard errors. Use predict, or dummies for the factors."


class PredictingResults(Results):
    """A fitted model with regressors: everything in `Results`, with predictions and effects."""

    model: PredictingModel
    _prediction_headings: ClassVar[Headings] = Headings()

    @property
    def fixed_effects(self) -> dict[Any, Labelled]:
        """Each absorbed factor's effects, as a series by level.

        Each factor after the first has an effect of 0 at its first level, in every connected
        component.
        """
        effects = self._fit.effects
        return {} if effects is None else effects_by_factor(self._spec.sample, effects)

    def _absorbed_averages(self, response: Response) -> AbsorbedAverages | None:
        """Return what allows for absorbed effects in average effects, if these depend on them."""
        return None

    def predict(
        self, exog: Data = None, transform: bool = True, *, which: str = "mean", **columns: Data
    ) -> Labelled:
        """Predict for new rows, or for those that were fitted.

        Parameters
        ----------
        exog : array, frame or mapping, optional
            The new regressors, or for a formula its variables. A frame's columns are
            matched by name. A row with a missing value gives NaN.
        transform : bool
            Pass the data through the formula. If False, `exog` holds the formula's columns.
        which : str
            "mean" (for a discrete outcome, probabilities), "linear", or another kind that the
            model's docstring lists.
        **columns
            Per-row inputs such as `offset`. One that a formula took by name is read from
            `exog`; otherwise an offset defaults to 0 and an exposure to 1. `absorb` takes the
            ids of absorbed factors that `exog` does not hold.
        """
        return predict(self._spec, self._fit.theta, NewData(exog, columns, transform), which)

    def _prediction_request(self, new: NewData, which: str, average: bool) -> PredictionRequest:
        refuse_with_effects(self._spec, "get_prediction", _NO_ERRORS)
        source, label_rows = rows_to_predict(self._spec, new)
        request = PredictionRequest(
            responses_for(self._spec, which),
            source,
            self._working_estimate,
            label_rows,
            self._prediction_headings,
        )
        if not average:
            return request
        if new.exog is None:
            population = Population.of(self._spec.sample)
        else:
            population = Population(source, (), source.rows)
        return request._replace(rows=population, label_rows=unlabelled)

    def get_prediction(
        self,
        exog: Data = None,
        transform: bool = True,
        *,
        which: str = "mean",
        average: bool = False,
        **columns: Data,
    ) -> Prediction:
        """Predict with standard errors and intervals.

        Parameters
        ----------
        exog : array, frame or mapping, optional
            The new regressors, or for a formula its variables. By default the rows fitted.
        transform : bool
            Pass the data through the formula. If False, `exog` holds the formula's columns.
        which : str
            "mean", "linear", or another kind that the model's docstring lists.
        average : bool
            Give the mean over the rows.
        **columns
            Per-row inputs such as `offset`.
        """
        new = NewData(exog, columns, transform)
        return Prediction(self._prediction_request(new, which, average))

    def predict_parts(self, data: Data = None, **options: Any) -> Iterator[Labelled]:
        """Yield the predictions for a stream, one part at a time and in the rows' order.

        Parameters
        ----------
        data : pyarrow dataset, Polars LazyFrame, DuckDB relation or Dask collection, optional
            By default the formula's own data. Every row has a prediction, also one that the fit
            dropped; it is NaN if a regressor is missing.
        **options
            Those of `predict`, such as `which`.
        """
        from fastlogit._data.sources.opening import each_part

        sample = self._spec.sample
        if data is None:
            data = getattr(sample.named_columns, "data", None)
        wanted = None
        if sample.formula is not None:
            parts: list[Any] = [*sample.designs.values(), *sample.vectors.values()]
            wanted = [
                name for part in parts if part.terms is not None for name in part.terms.inputs
            ]
        return (self.predict(part, **options) for part in each_part(data, wanted))

    def get_margeff(
        self,
        at: str = "overall",
        method: str = "dydx",
        atexog: Any = None,
        dummy: bool = False,
        count: bool = False,
        *,
        which: str = "mean",
    ) -> Margins:
        """Return the effect of each column with the others held fixed, as in statsmodels.

        Parameters
        ----------
        at : {"overall", "mean", "median", "zero", "all"}
            Average over the rows, evaluate at one point, or give every row's effect.
        method : {"dydx", "eyex", "dyex", "eydx"}
            The derivative; an "e" takes the logarithm of that side.
        atexog : mapping, optional
            Values for some columns, by position or name.
        dummy, count : bool
            For 0-1 columns give the change from 0 to 1; for other columns of counts, half
            the change from one less to one more.
        which : str
            The kind of prediction, such as "mean" or "linear".
        """
        refuse_with_effects(self._spec, "get_margeff", "Use marginal_effects.")
        columns = self._spec.parameter_columns
        return Margins(
            self._spec.sample,
            responses_for(self._spec, which),
            self._working_estimate,
            MarginOptions(str(at).lower(), str(method).lower(), dummy, count),
            atexog,
            self.model.endog_names,
            self._fit.notes,
            {columns[j] for j in self._fit.unidentified},
        )

    def marginal_effects(
        self, at: str | Mapping[Any, Any] = "overall", *, which: str = "mean", alpha: float = 0.05
    ) -> Labelled:
        """Return the average effect of each variable, through all of its terms.

        A numeric variable gets a derivative, a 0-1 variable the change from 0 to 1, and a
        factor the change from its first level to each other one.

        Parameters
        ----------
        at : {"overall", "mean", "median"} or mapping
            Leave the variables as they are, set the numeric ones to their means or medians,
            or set some by name. Effects are averaged over whatever still varies.
        which : str
            The kind of prediction, such as "mean" or "linear".
        alpha : float
            The intervals have level 1 - alpha.

        Returns
        -------
        DataFrame
            Columns ``effect std_err z pvalue lower upper``, by variable, or by outcome and
            variable. It prints in full, and its ``summary()`` converts to LaTeX.
        """
        responses = responses_for(self._spec, which)
        scenario = Scenario.at(self._spec.sample, at)
        return effects_frame(
            scenario,
            responses,
            self._working_estimate,
            alpha,
            self._absorbed_averages(responses[0]),
        )

    def plot_prediction(
        self,
        variable: Any,
        at: str | Mapping[Any, Any] = "overall",
        *,
        which: str = "mean",
        alpha: float = 0.05,
        ax: Any = None,
    ) -> Any:
        """Draw the average prediction along one variable, with its interval; return the axes.

        A factor, or a variable with at most ten values, is drawn as points. The intervals are for
        the average prediction at each value, and not for a new outcome.

        Parameters
        ----------
        variable : name
        at : {"overall", "mean", "median"} or mapping
            Leave the other variables as they are, set the numeric ones to their means or
            medians, or set some by name.
        which : str
            The kind of prediction, such as "mean" or "linear".
        alpha : float
            The interval has level 1 - alpha.
        ax : matplotlib axes, optional
        """
        refuse_with_effects(self._spec, "plot_prediction", _NO_ERRORS)
        scenario = Scenario.at(self._spec.sample, at)
        responses = responses_for(self._spec, which)
        kind = "probability" if responses[0].is_probability else which
        title = f"Predicted {kind}: {self.model.endog_names}"
        estimate = self._working_estimate
        return plots.plot_prediction(scenario, variable, responses, estimate, alpha, title, ax)
