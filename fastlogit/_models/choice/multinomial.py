"""The multinomial logit."""

from dataclasses import dataclass
from functools import partial
from typing import Any, Unpack

import numpy as np

from fastlogit._base.likelihood.model import LikelihoodModel
from fastlogit._base.likelihood.specification import (
    LikelihoodSpecification,
    bind_loss,
    likelihood_parameters,
)
from fastlogit._base.model import CommonKeywords, read_regression_sample
from fastlogit._base.results import Report
from fastlogit._base.specification import ModelSettings, Predictions
from fastlogit._data.outcomes import class_totals
from fastlogit._data.sample import Sample
from fastlogit._estimation.basis import Basis
from fastlogit._saving.records import saved_as
from fastlogit._util.errors import DataError, listing
from fastlogit._util.types import Array, Data

from .classes import (
    class_labels,
    class_linear_predictors,
    class_predictors,
    class_probabilities,
)
from .results import ClassResults


@saved_as("multinomial_settings", base="base", class_totals="class_totals")
@dataclass(frozen=True, eq=False, repr=False)
class MultinomialSettings(ModelSettings[LikelihoodSpecification]):
    """A linear predictor for every class but the base."""

    base: int  # its code
    class_totals: Array  # each class's weight

    def specify(self, sample: Sample, basis: Basis) -> LikelihoodSpecification:
        totals = self.class_totals
        kernel = bind_loss(
            "multinomial",
            sample,
            basis,
            predictors=class_predictors(sample),
            options=[self.base],
            levels=len(totals),
        )
        parameters = likelihood_parameters(sample, basis, kernel)
        probabilities = partial(class_probabilities, base=self.base)
        return LikelihoodSpecification(
            settings=self,
            sample=sample,
            basis=basis,
            kernel=kernel,
            partial_density=None,
            parameters=parameters._replace(labels=class_labels(sample, self.base)),
            intercepts=np.log(np.delete(totals, self.base) / totals[self.base]).tolist(),
            predictions=Predictions(
                {"mean": probabilities, "prob": probabilities, "linear": class_linear_predictors}
            ),
        )


class MultinomialResults(ClassResults):
    """A fitted `MNLogit`."""

    model: "MNLogit"
    _settings: MultinomialSettings

    def _report(self, alpha: float) -> Report:
        base = self._spec.sample.levels("endog")[self._settings.base]
        return super()._report(alpha)._replace(model_lines=[("Base class", str(base))])


class MNLogit(LikelihoodModel[MultinomialResults], tag="multinomial_logit"):
    """Unordered classes, with log(P(class) / P(base)) = x'b for each other class.

    `params` has a column for each of those classes. In hypotheses a parameter is
    ``class:regressor``.

    Parameters
    ----------
    endog : array or series
        The classes, of any type.
    exog : array or frame
        The regressors, which are not copied. No constant is added; see `add_constant`.
    base : optional
        The class that the others are compared with; by default the first.
    freq_weights : array, optional
        How many observations each row stands for.
    sample_weights : array, optional
        Sampling weights, which imply a robust covariance.
    missing : {"raise", "drop"}
        What to do with rows that have a missing value.
    collinear : {"raise", "drop"}
        What to do with columns that earlier ones explain.
    """

    _results_class = MultinomialResults

    def __init__(
        self, endog: Data, exog: Data, *, base: Any = None, **common: Unpack[CommonKeywords]
    ) -> None:
        inputs = self._inputs({"exog": exog}, {"endog": endog}, common, {"endog": "unordered"})
        sample = read_regression_sample(inputs)
        levels = sample.levels("endog")
        if base is not None and base not in levels:
            raise DataError(f"base is {base!r}, but the classes are {listing(levels)}")
        code = 0 if base is None else levels.index(base)
        settings = MultinomialSettings(code, class_totals(sample, "endog"))
        self._spec = settings.build(sample, inputs.collinear)

    def cdf(self, X: Data) -> Array:
        """Return each class's probability, with the classes in their own order.

        Parameters
        ----------
        X : array
            Linear predictors, with a column for each class but the base.
        """
        from scipy.special import softmax

        settings = self._spec.settings
        assert isinstance(settings, MultinomialSettings)
        eta = np.asarray(X, dtype=float)
        count = len(settings.class_totals) - 1
        if eta.shape[-1:] != (count,):
            raise DataError(f"X needs {count} columns, one for each class but the base")
        return softmax(np.insert(eta, settings.base, 0, axis=-1), axis=-1)
