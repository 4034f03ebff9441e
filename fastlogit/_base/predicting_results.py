"""Results of models that predict an outcome from regressors."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from fastlogit._data.columns import label
from fastlogit._inference import plots
from fastlogit._inference.effects.averages import Population
from fastlogit._inference.effects.margins import (
    Margins,
    delta_method,
    effect_index,
    effects_by_variable,
)
from fastlogit._inference.effects.prediction import Prediction
from fastlogit._inference.effects.variables import Scenario
from fastlogit._util.types import Data, Labelled

from .results import Results


class PredictingResults(Results):
    """Everything in `Results`, with predictions and marginal effects."""

    _prediction: ClassVar[type[Prediction]] = Prediction
    _prediction_columns: ClassVar = ("predicted", "se", "ci_lower", "ci_upper")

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
            `exog`; otherwise an offset defaults to 0 and an exposure to 1.
        """
        return self.model._predict(self._fit.theta, exog, transform, which, columns)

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

        The arguments are those of `predict`. With `average`, the mean over the rows is given.
        """
        rows, labelled = self.model._rows_to_predict(exog, transform, columns)
        if average:
            rows = Population.of(self._sample) if exog is None else Population(rows, (), rows.rows)
            labelled = lambda values, labels: values  # noqa: E731
        return self._prediction(self, self.model._responses(which), rows, labelled)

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
            The prediction, as in `predict`.
        """
        options = {
            "at": str(at).lower(),
            "method": str(method).lower(),
            "dummy": dummy,
            "count": count,
        }
        return Margins(self, self.model._responses(which), options, atexog)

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
            The prediction, as in `predict`.
        alpha : float
            The intervals have level 1 - alpha.

        Returns
        -------
        DataFrame
            Columns ``effect std_err z pvalue lower upper``, by variable, or by outcome and
            variable.
        """
        responses, scenario = self.model._responses(which), Scenario.at(self._sample, at)
        names, effects = effects_by_variable(scenario, responses, self._fit.theta)
        found = delta_method(effects, self._covariance.matrix, self._df)[0]
        index = effect_index([r.label for r in responses], names, ["outcome", "variable"])
        columns = ["effect", "std_err", "z", "pvalue", "lower", "upper"]
        frame = label(found.columns(alpha), index, columns)
        # In a system, an equation need not hold every variable.
        return frame[effects.any(axis=-1).ravel()] if len(responses) > 1 else frame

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

        The other arguments are those of `marginal_effects`.
        """
        scenario, responses = Scenario.at(self._sample, at), self.model._responses(which)

        def predict(value: Any) -> tuple[Any, Any]:
            population = scenario.setting({variable: value}).population()
            found = Prediction(self, responses, population, np.asarray)
            return found._values[0], found._limits(alpha)[0]

        kind = "probability" if responses[0].is_probability else which
        title = f"Predicted {kind}: {self.model.endog_names}"
        return plots.prediction(
            scenario, variable, predict, [r.label for r in responses], title, ax
        )
