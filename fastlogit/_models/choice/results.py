"""What the results of ordered and multinomial models share."""

import numpy as np

from fastlogit._base.likelihood.results import LikelihoodResults
from fastlogit._base.predicting import responses_for
from fastlogit._data.sources.base import Chunk
from fastlogit._util.types import Array, Labelled


class ClassResults(LikelihoodResults):
    """A fitted model of several classes."""

    @property
    def resid_misclassified(self) -> Labelled:
        """1 where the most probable class is not the actual one, else 0."""
        predicted = np.argmax(np.asarray(self.predict()), axis=1)
        return self._spec.sample.by_row((predicted != self.model.endog).astype(float))

    def pred_table(self) -> Array:
        """Return weighted counts of actual classes (rows) against the most probable (columns)."""
        responses = responses_for(self._spec, "mean")
        classes = len(responses)
        sample = self._spec.sample
        theta = self._fit.theta

        def counts(chunk: Chunk) -> Array:
            predicted = np.argmax([each.values(chunk.table, theta) for each in responses], axis=0)
            actual = chunk.column(sample.column("endog")).astype(int)
            weight = chunk.product(sample.population_weights)
            cells = np.bincount(actual * classes + predicted, weight, classes**2)
            return cells.reshape(classes, classes)

        return sample.source.total(counts, classes * len(theta))
