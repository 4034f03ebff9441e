"""Results of discriminant analysis."""

import math
from typing import Any

import numpy as np

from fastlogit._base.predicting_results import PredictingResults
from fastlogit._data.columns import label
from fastlogit._util.summary import TextTable, number
from fastlogit._util.types import Array, Data, Labelled

from .problem import ClassMoments, efron_efficiency


class DiscriminantResults(PredictingResults):
    """A fitted discriminant analysis. Its parameters are the logit coefficients that it implies."""

    @property
    def _moments(self) -> ClassMoments:
        return ClassMoments(*self._fit.options["moments"])

    def _in_own_units(self) -> tuple[Array, Array]:
        back = np.linalg.inv(self.model._basis.matrix)[:, 1:]
        _, means, covariance = self._moments
        return back[0] + means @ back[1:], back[1:].T @ covariance @ back[1:]

    def _framed(self, values: Array, rows: list[Any], columns: list[Any] | None = None) -> Labelled:
        return label(values, rows, columns) if self._sample.labelled else values

    @property
    def _features(self) -> list[Any]:
        return self._sample.column_names()[1 : self._sample.width]

    @property
    def classes(self) -> list[Any]:
        """The outcome's levels; the first is the base."""
        return list(self.model._levels)

    @property
    def priors(self) -> Labelled:
        """The classes' probabilities: those given to `fit`, or else their shares."""
        given, counts = self._fit.options["priors"], self._moments.counts
        return self._framed(counts / counts.sum() if given is None else given.copy(), self.classes)

    @property
    def means(self) -> Labelled:
        """Each class's means, one class a row."""
        return self._framed(self._in_own_units()[0], self.classes, self._features)

    @property
    def covariance(self) -> Labelled:
        """The pooled covariance of the features, divided by the number of observations."""
        return self._framed(self._in_own_units()[1], self._features, self._features)

    @property
    def mahalanobis(self) -> Labelled:
        """The distance (not squared) between two classes, or a matrix of them for more."""
        _, means, covariance = self._moments
        whitened = np.linalg.solve(np.linalg.cholesky(covariance), means.T).T
        distances = np.linalg.norm(whitened - whitened[:, None], axis=-1)
        if len(means) == 2:
            return float(distances[0, 1])
        return self._framed(distances, self.classes, self.classes)

    @property
    def efficiency(self) -> float:
        """For two classes, logit's relative efficiency; see `fastlogit.efron_efficiency`."""
        if len(self.classes) > 2:
            raise ValueError("Efron's efficiency is defined for two classes")
        return efron_efficiency(self.mahalanobis, np.asarray(self.priors)[0])

    @property
    def llf(self) -> float:
        """The joint log-likelihood of the classes and the features."""
        counts, _, covariance = self._moments
        volume = (
            np.linalg.slogdet(covariance)[1] - 2 * np.linalg.slogdet(self.model._basis.matrix)[1]
        )
        normal = volume + len(covariance) * (1 + math.log(2 * math.pi))
        return float(counts @ np.log(np.asarray(self.priors)) - counts.sum() * normal / 2)

    def posterior(self, exog: Data = None) -> Labelled:
        """Return each class's posterior probability, for new rows or those fitted."""
        return self.predict(exog, which="prob")

    def classify(self, exog: Data = None) -> Labelled:
        """Return the most probable class of each row; None for a row with a missing value."""
        posterior = self.posterior(exog)
        chances = np.asarray(posterior)
        chosen = np.array(self.classes)[chances.argmax(axis=1)]
        if np.isnan(chances).any():
            chosen = np.where(np.isnan(chances[:, 0]), np.array(None), chosen)
        return chosen if isinstance(posterior, np.ndarray) else label(chosen, posterior.index)

    def _facts(self) -> list[tuple[str, Any]]:
        facts: list[tuple[str, Any]] = [("Log-likelihood", self.llf)]
        if len(self.classes) == 2:
            facts += [
                ("Mahalanobis distance", self.mahalanobis),
                ("Logit's efficiency", self.efficiency),
            ]
        return facts

    def _more_tables(self, alpha: float) -> list[TextTable]:
        rows = np.vstack([self.priors, self._in_own_units()[0].T]).tolist()
        names = ["prior", *(f"mean {name}" for name in self._features)]
        cells = [[name, *map(number, row)] for name, row in zip(names, rows, strict=True)]
        return [TextTable([["class", *self.classes], *cells])]
