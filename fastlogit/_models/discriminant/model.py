"""Normal discriminant analysis."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self, Unpack

import numpy as np

from fastlogit._base.model import CommonKeywords, model_from, read_regression_sample
from fastlogit._base.predicting import PredictingModel
from fastlogit._base.specification import ModelSettings, Parameters, Predictions, Specification
from fastlogit._core import Table, core
from fastlogit._data.collect import make_sample, place_columns, read_arguments
from fastlogit._data.columns import Columns, read_matrix
from fastlogit._data.convert import is_pandas
from fastlogit._data.inputs import gather_inputs
from fastlogit._data.sample import Sample, Vector
from fastlogit._estimation.basis import Basis, scaled_basis
from fastlogit._estimation.coordinates import Coordinates
from fastlogit._estimation.response import Response
from fastlogit._inference.covariance.choice import read_covariance
from fastlogit._inference.covariance.sandwich import estimate_covariance
from fastlogit._inference.labels import Labels
from fastlogit._models.choice.classes import (
    class_labels,
    class_linear_predictors,
    class_probabilities,
)
from fastlogit._saving.records import saved_as
from fastlogit._util.errors import DataError, refuse_keywords
from fastlogit._util.progress import with_one_bar
from fastlogit._util.types import Array, Data

from .problem import ClassMoments, DiscriminantSpecification, NormalClasses
from .results import DiscriminantResults

# A user's correlations may be this asymmetric, and the priors' sum this far from 1, by rounding.
_ASYMMETRY = 1e-8
_PRIOR_ROUNDING = 1e-6


def _mean(spec: Specification) -> list[Response]:
    """Predict each class's probability; or for two classes only that of the second, as a logit."""
    responses = class_probabilities(spec)
    return [responses[1]._replace(label=None)] if len(responses) == 2 else responses


_PREDICTIONS = Predictions(
    {"mean": _mean, "prob": class_probabilities, "linear": class_linear_predictors}
)


@saved_as("discriminant_settings", moments="moments")
@dataclass(frozen=True, eq=False, repr=False)
class DiscriminantSettings(ModelSettings[DiscriminantSpecification]):
    """The implied logit: an intercept and slopes for each class against the first."""

    moments: ClassMoments | None = None  # if they were given in place of rows

    def specify(self, sample: Sample, basis: Basis) -> DiscriminantSpecification:
        equations = len(sample.levels("endog")) - 1
        labels = class_labels(sample, base=0)
        if equations == 1:
            labels = Labels(labels.row_names, labels.outcome, labels.labelled)
        parameters = Parameters(
            labels,
            Coordinates(np.kron(np.eye(equations), basis.matrix)),
            df_model=equations * (sample.width - 1),
            df_resid=sample.nobs - equations * sample.width,
        )
        return DiscriminantSpecification(
            settings=self,
            sample=sample,
            basis=basis,
            parameters=parameters,
            predictions=_PREDICTIONS,
        )


def _read_pooled_covariance(covariance: Data, means: Columns, counts: Array) -> Array:
    """Return one covariance for all classes, if it is symmetric and positive definite."""
    width = means.width
    if is_pandas(covariance) and means.names and list(covariance.columns) != means.names:
        raise DataError("covariance and means have different columns")
    pooled = np.atleast_2d(np.array(covariance, dtype=float))
    if pooled.shape == (means.rows, width, width):
        pooled = np.average(pooled, axis=0, weights=counts)
    is_finite = all(np.isfinite(array).all() for array in (pooled, *means.arrays))
    if pooled.shape != (width, width) or not is_finite:
        raise DataError(f"means must be finite, and covariance a finite {width} by {width} matrix")
    spread = np.sqrt(np.abs(pooled.diagonal()))
    is_asymmetric = (np.abs(pooled - pooled.T) > _ASYMMETRY * np.outer(spread, spread)).any()
    if is_asymmetric or not core.least_pivot(np.ascontiguousarray(pooled)):
        raise DataError("covariance is not symmetric and positive definite")
    return pooled


def _sample_without_rows(means: Columns, typical_rows: Array, count: int) -> Sample:
    """Return a sample that has the columns of `means`, scaled as some typical rows suggest."""
    inputs = gather_inputs({"exog": means}, {}, implied_constant=True)
    layout = place_columns(read_arguments(inputs.arguments, inputs), inputs)
    levels = list(range(means.rows) if means.row_labels is None else means.row_labels)
    layout = layout._replace(vectors={"endog": Vector(means.width + 1, "class", levels)})
    table = Table([np.ones(()), typical_rows, np.zeros(())], len(typical_rows))
    return make_sample(layout, inputs, core.scan(table), source=None)._replace(rows=count)


class DiscriminantAnalysis(PredictingModel, tag="discriminant_analysis"):
    """Features that are normal within each class, with one covariance for all classes.

    The class then follows a logit in the features. The parameters are that logit's intercept
    and slopes, for each class against the first. With two classes `predict` gives the
    probability of the second; ``which="prob"`` always gives that of each.

    Parameters
    ----------
    endog : array or series
        The classes, of any type.
    features : array or frame
        Without a constant column.
    freq_weights : array, optional
        How many observations each row stands for.
    sample_weights : array, optional
        Sampling weights, which imply a robust covariance.
    missing : {"raise", "drop"}
        What to do with rows that have a missing value.
    collinear : {"raise", "drop"}
        What to do with columns that earlier ones explain.
    """

    _spec: DiscriminantSpecification
    _results_class = DiscriminantResults
    _implied_constant = True

    def __init__(self, endog: Data, features: Data, **common: Unpack[CommonKeywords]) -> None:
        inputs = self._inputs({"exog": features}, {"endog": endog}, common, {"endog": "unordered"})
        sample = read_regression_sample(inputs)
        self._spec = DiscriminantSettings().build(sample, inputs.collinear)
        if self._spec.sample.width == 1:
            raise DataError("there are no features")

    @classmethod
    def from_moments(cls, means: Data, covariance: Data, counts: Data) -> Self:
        """Build the model from summary statistics, such as a paper prints.

        Parameters
        ----------
        means : array or frame, (classes, features)
            A frame's index names the classes and its columns the features.
        covariance : array, (features, features) or (classes, features, features)
            Pooled or by class; divided by the count, not by one less.
        counts : array, (classes,)
        """
        given = read_matrix(means, "means")
        counts = np.array(counts, dtype=float)
        is_positive = (np.isfinite(counts) & (counts > 0)).all()
        if counts.shape != (given.rows,) or given.rows < 2 or not is_positive:
            raise DataError("counts must be positive, one for each of two or more rows of means")
        pooled = _read_pooled_covariance(covariance, given, counts)

        centres = Table(given.arrays, given.rows).matrix()
        spread = np.sqrt(pooled.diagonal())
        typical_rows = np.vstack([centres - spread, centres + spread])
        sample = _sample_without_rows(given, typical_rows, round(counts.sum()))
        basis = scaled_basis(sample.statistics, [range(sample.width)])
        scale = basis.scale[1:]
        working_means = (centres - basis.center[1:]) * scale
        moments = ClassMoments(counts, working_means, pooled * np.outer(scale, scale))
        return model_from(cls, DiscriminantSettings(moments).specify(sample, basis))

    @with_one_bar
    def fit(
        self,
        priors: Data = None,
        *,
        cov_type: str | None = None,
        cov_kwds: Mapping[str, Any] | None = None,
        disp: Any = False,
        **unknown: Any,
    ) -> DiscriminantResults:
        """Estimate by normal maximum likelihood.

        Parameters
        ----------
        priors : array, optional
            Known probabilities of the classes; by default their shares are estimated.
        cov_type : {"nonrobust", "HC0", "HC1", "cluster", "CR3", "HAC", "pairs"}, optional
            A robust covariance does not assume normality. The default is "nonrobust", or "HC0"
            with `sample_weights`.
        cov_kwds : mapping, optional
            The covariance's settings, such as `groups` or `maxlags`.
            `Results.get_robustcov_results` lists them.
        disp
            Accepted for statsmodels' sake; nothing is printed.
        """
        refuse_keywords(unknown, self.fit, "fit")
        spec = self._spec
        if priors is not None:
            classes = len(spec.sample.levels("endog"))
            priors = np.array(priors, dtype=float)
            sums_to_one = abs(priors.sum() - 1) < _PRIOR_ROUNDING
            if priors.shape != (classes,) or not (priors.min() > 0 and sums_to_one):
                raise ValueError(f"priors must be {classes} positive numbers that sum to 1")
        settings = read_covariance(spec.sample, cov_type, cov_kwds, "nonrobust")
        estimator = NormalClasses(priors)
        fit = estimator.estimate(spec)
        covariance = estimate_covariance(estimator.problem(spec, fit), fit, settings)
        return DiscriminantResults(self, estimator, fit, covariance, None)
