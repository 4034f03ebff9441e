"""Results of discriminant analysis."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from fastlogit._base.predicting_results import PredictingResults
from fastlogit._base.results import Report
from fastlogit._data.columns import label
from fastlogit._estimation.problem import Fit
from fastlogit._util.tables import Line, TextTable
from fastlogit._util.types import Array, Data, Labelled

from .efficiency import efron_efficiency
from .problem import ClassMoments, NormalClasses

if TYPE_CHECKING:
    from .model import DiscriminantAnalysis


class DiscriminantResults(PredictingResults):
    """A fitted `DiscriminantAnalysis`. Its parameters are the implied logit's coefficients."""

    model: "DiscriminantAnalysis"
    _estimator: NormalClasses
    _fit: Fit[ClassMoments]

    def _users_moments(self) -> ClassMoments:
        """Return the moments of the user's own columns."""
        counts, means, covariance = self._fit.details
        to_users = np.linalg.inv(self._spec.basis.matrix)[:, 1:]
        shift = to_users[0]
        matrix = to_users[1:]
        return ClassMoments(counts, shift + means @ matrix, matrix.T @ covariance @ matrix)

    @property
    def _features(self) -> list[Any]:
        return self._spec.sample.designs["exog"].names[1:]

    @property
    def _priors(self) -> Array:
        counts = self._fit.details.counts
        given = self._estimator.priors
        return counts / counts.sum() if given is None else given.copy()

    @property
    def classes(self) -> list[Any]:
        """The outcome's levels; the first is the base."""
        return list(self._spec.sample.levels("endog"))

    @property
    def priors(self) -> Labelled:
        """The classes' probabilities: those given to `fit`, or else their shares."""
        return self._spec.labels.framed(self._priors, self.classes)

    @property
    def means(self) -> Labelled:
        """Each class's means, one class a row."""
        return self._spec.labels.framed(self._users_moments().means, self.classes, self._features)

    @property
    def covariance(self) -> Labelled:
        """The pooled covariance of the features, divided by the number of observations."""
        covariance = self._users_moments().covariance
        return self._spec.labels.framed(covariance, self._features, self._features)

    @property
    def mahalanobis(self) -> Labelled:
        """The distance (not squared) between two classes, or a matrix of them for more."""
        _, means, covariance = self._fit.details
        whitened = np.linalg.solve(np.linalg.cholesky(covariance), means.T).T
        distances = np.linalg.norm(whitened - whitened[:, None], axis=-1)
        if len(means) == 2:
            return float(distances[0, 1])
        return self._spec.labels.framed(distances, self.classes, self.classes)

    @property
    def efficiency(self) -> float:
        """For two classes, logit's relative efficiency; see `fastlogit.efron_efficiency`."""
        if len(self.classes) > 2:
            raise ValueError("Efron's efficiency is defined for two classes")
        return efron_efficiency(self.mahalanobis, self._priors[0])

    @property
    def llf(self) -> float:
        """The joint log-likelihood of the classes and the features."""
        counts, _, covariance = self._fit.details
        # The determinant is that of the user's columns, not of the working ones.
        log_det = (
            np.linalg.slogdet(covariance)[1] - 2 * np.linalg.slogdet(self._spec.basis.matrix)[1]
        )
        per_row = -(log_det + len(covariance) * (1 + math.log(2 * math.pi))) / 2
        return float(counts @ np.log(self._priors) + counts.sum() * per_row)

    def posterior(self, exog: Data = None) -> Labelled:
        """Return each class's posterior probability.

        Parameters
        ----------
        exog : array or frame, optional
            New features, or a formula's variables. By default the rows that were fitted.
        """
        return self.predict(exog, which="prob")

    def classify(self, exog: Data = None) -> Labelled:
        """Return the most probable class of each row; None for a row with a missing value.

        Parameters
        ----------
        exog : array or frame, optional
            New features, or a formula's variables. By default the rows that were fitted.
        """
        posterior = self.posterior(exog)
        probabilities = np.asarray(posterior)
        chosen = np.array(self.classes)[probabilities.argmax(axis=1)]
        if np.isnan(probabilities).any():
            chosen = np.where(np.isnan(probabilities[:, 0]), np.array(None), chosen)
        return chosen if isinstance(posterior, np.ndarray) else label(chosen, posterior.index)

    @property
    def _title(self) -> str:
        return "Discriminant analysis"

    def _report(self, alpha: float) -> Report:
        lines: list[Line] = [("Log-likelihood", self.llf), *self._overall_test()]
        if len(self.classes) == 2:
            lines.append(("Mahalanobis distance", self.mahalanobis))
            lines.append(("Logit's efficiency", self.efficiency))
        rows = [["class", *map(str, self.classes)], ["prior", *self._priors.tolist()]]
        for name, means in zip(self._features, self._users_moments().means.T.tolist(), strict=True):
            rows.append([f"mean {name}", *means])
        return Report([("Base class", str(self.classes[0]))], lines, [TextTable(rows)])
