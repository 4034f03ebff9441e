"""Results of the models of one binary outcome."""

from typing import TYPE_CHECKING

import numpy as np

from fastlogit._base.likelihood.results import MeanResults
from fastlogit._base.predicting import responses_for
from fastlogit._base.results import Report
from fastlogit._data.sources.base import Chunk
from fastlogit._util.errors import check_share
from fastlogit._util.types import Array

from .firth import Firth

if TYPE_CHECKING:
    from .model import BinaryModel, BinarySettings


class BinaryResults(MeanResults):
    """A fitted `Logit`, `Probit`, `CLogLog` or `LogLog`."""

    model: "BinaryModel"
    _settings: "BinarySettings"

    def pred_table(self, threshold: float = 0.5) -> Array:
        """Return weighted counts of actual outcomes (rows) against predicted ones (columns).

        Parameters
        ----------
        threshold : float
            The event is predicted where its probability is above this.
        """
        check_share("threshold", threshold)
        (response,) = responses_for(self._spec, "mean")
        sample = self._spec.sample
        theta = self._fit.theta

        def counts(chunk: Chunk) -> Array:
            y = chunk.column(sample.column("endog"))
            predicted = response.values(chunk.table, theta) > threshold
            weight = chunk.product(sample.population_weights)
            return np.array([np.bincount(predicted, weight * share, 2) for share in (1 - y, y)])

        return sample.source.total(counts, response.kernel.cost)

    @property
    def _title(self) -> str:
        if isinstance(self._estimator, Firth):
            return "Firth logit results"
        return "Logit results" if self._settings.link == "logit" else super()._title

    def _report(self, alpha: float) -> Report:
        report = super()._report(alpha)
        levels = self._spec.sample.vectors["endog"].levels
        if levels is not None:
            return report._replace(model_lines=[("Event", str(levels[1]))])
        note = "The outcome is a share, so this is a quasi-likelihood: use robust errors."
        return report._replace(model_lines=[("Event", "share")], model_notes=[note])
