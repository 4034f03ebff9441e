"""Results of models fitted by maximum likelihood."""

import math
from typing import Any

import numpy as np

from fastlogit._core import core
from fastlogit._data.sources.base import Chunk
from fastlogit._inference.distributions import upper_tail
from fastlogit._inference.effects.averages import Population
from fastlogit._util.errors import check_share
from fastlogit._util.types import Array, Labelled

from .predicting_results import PredictingResults
from .results import stored


class LikelihoodResults(PredictingResults):
    """A fitted likelihood model: everything in `PredictingResults`, with measures of fit."""

    @stored
    def _value(self) -> float:
        """The likelihood kernel's value."""
        fit = self._fit
        return fit.value if fit.options["method"] == "mle" else self.model._value(fit.theta)

    @stored
    def _null_value(self) -> float:
        return self.model._null_value()

    @stored
    def llf(self) -> float:
        """The log-likelihood."""
        return self._loglike(self._value)

    @stored
    def llnull(self) -> float:
        """The log-likelihood with constants alone, keeping any offset and weights."""
        return self._loglike(self._null_value)

    def _loglike(self, value: float) -> float:
        return self.model._loglike(value, self.model._likelihood_scale(value, self._fit.options))

    @property
    def _lack_of_fit(self) -> float:
        """What a better model would reduce, and a perfect one bring to zero."""
        return -2 * self.llf

    @property
    def llr(self) -> float:
        """The likelihood-ratio statistic against the model with constants alone."""
        return 2 * (self.llf - self.llnull)

    @property
    def llr_pvalue(self) -> float:
        """The p-value of `llr`."""
        return float(upper_tail(max(self.llr, 0), self.df_model)) if self.df_model else math.nan

    @property
    def prsquared(self) -> float:
        """McFadden's pseudo R-squared."""
        return 1 - self.llf / self.llnull

    @property
    def aic(self) -> float:
        """Akaike's information criterion."""
        return 2 * len(self._values) - 2 * self.llf

    @property
    def bic(self) -> float:
        """Schwarz's information criterion."""
        return math.log(self.nobs) * len(self._values) - 2 * self.llf

    @property
    def fittedvalues(self) -> Labelled:
        """The linear index without offsets, as in statsmodels' discrete models."""
        responses = [r.replace(offsets=(), exposure=-1) for r in self.model._responses("linear")]
        values, labels = self.model._evaluate(responses, self._sample.source, self._fit.theta)
        return self._sample.by_row(values, labels)

    @property
    def _chunk(self) -> Chunk:
        return self._sample.source.in_memory("a residual for each row").chunk()

    def _row_terms(self, order: int) -> tuple[Array, Array, Array]:
        return core.row_terms(self.model._kernel, self._chunk.table, self._fit.theta, order)

    @property
    def resid_generalized(self) -> Labelled:
        """The derivative of each row's log-likelihood in its first linear index."""
        return self._sample.by_row(self._row_terms(1)[1][0])

    def _facts(self) -> list[tuple[str, Any]]:
        facts: list[tuple[str, Any]] = [*super()._facts(), ("Log-likelihood", self.llf)]
        if self.model._nests_null and self.df_model:
            facts += [("Null log-likelihood", self.llnull), ("Pseudo R-squared", self.prsquared)]
            # The LR test assumes that the likelihood is right, which a robust covariance doubts.
            if self.cov_type == "nonrobust" and self._fit.options["method"] == "mle":
                facts.append(("LR test p-value", f"{self.llr_pvalue:.4g}"))
        return [*facts, ("AIC", self.aic), ("BIC", self.bic)]


class MeanResults(LikelihoodResults):
    """A fitted model whose variance follows from its mean, with the usual residuals."""

    def _mean_and_residual(self) -> tuple[Array, Array]:
        mean = np.asarray(self.predict())
        return mean, self.model._outcome(self._chunk) - mean

    @property
    def _root_weights(self) -> Array:
        return np.sqrt(self._chunk.product(self._sample.precisions))

    @property
    def resid_response(self) -> Labelled:
        """The outcome less its predicted mean."""
        return self._sample.by_row(self._mean_and_residual()[1])

    @property
    def resid(self) -> Labelled:
        """The same as `resid_response`."""
        return self.resid_response

    @property
    def resid_pearson(self) -> Labelled:
        """The response residuals over their standard deviations, at a dispersion of 1."""
        mean, residual = self._mean_and_residual()
        variance = np.maximum(self.model._family_at(self._fit.theta).variance(mean), 1e-300)
        return self._sample.by_row(residual * self._root_weights / np.sqrt(variance))

    @property
    def resid_dev(self) -> Labelled:
        """The signed roots of each row's share of the deviance."""
        best = self.model._saturated(self.model._outcome(self._chunk), self._fit.theta)
        roots = np.sqrt(2 * np.maximum(best - self._row_terms(0)[0], 0)) * self._root_weights
        return self._sample.by_row(np.sign(self._mean_and_residual()[1]) * roots)


class ClassResults(LikelihoodResults):
    """A fitted model of several classes."""

    @property
    def resid_misclassified(self) -> Labelled:
        """1 where the most probable class is not the actual one, else 0."""
        called = np.argmax(np.asarray(self.predict()), axis=1)
        return self._sample.by_row(1.0 * (called != self.model.endog))

    def pred_table(self) -> Array:
        """Return weighted counts of actual classes (rows) against the most probable (columns)."""
        responses, population = self.model._responses("mean"), Population.of(self._sample)
        theta, outcome, size = self._fit.theta, self._sample.column("endog"), len(responses)

        def counts(chunk: Chunk) -> Array:
            called = np.argmax([response.values(chunk.table, theta) for response in responses], 0)
            cell = chunk.column(outcome).astype(int) * size + called
            return np.bincount(cell, chunk.product(population.weights), size**2).reshape(size, size)

        return population.source.total(counts, size * len(theta))


class BinaryResults(MeanResults):
    """A fitted binary model."""

    def pred_table(self, threshold: float = 0.5) -> Array:
        """Return weighted counts of actual outcomes (rows) against predicted ones (columns)."""
        check_share("threshold", threshold)
        (response,), population = self.model._responses("mean"), Population.of(self._sample)
        theta, outcome = self._fit.theta, self._sample.column("endog")

        def counts(chunk: Chunk) -> Array:
            y, called = chunk.column(outcome), response.values(chunk.table, theta) > threshold
            weight = chunk.product(population.weights)
            return np.array([np.bincount(called, weight * share, 2) for share in (1 - y, y)])

        return population.source.total(counts, response.kernel.cost)
