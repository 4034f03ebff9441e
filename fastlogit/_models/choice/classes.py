"""An equation for all classes but one, as the multinomial logit and discriminant analysis have."""

from fastlogit._base.predicting import make_response
from fastlogit._base.specification import Specification
from fastlogit._data.sample import Sample
from fastlogit._estimation.response import Response
from fastlogit._inference.labels import Labels


def class_predictors(sample: Sample) -> list[range]:
    """Return the columns of each class's linear predictor, which are the same for all."""
    return [range(sample.width) for _ in sample.levels("endog")[1:]]


def class_labels(sample: Sample, base: int) -> Labels:
    """Name the parameters ``class:regressor``, for every class but the base."""
    regressors = sample.designs["exog"].names
    equations = [level for code, level in enumerate(sample.levels("endog")) if code != base]
    names = [f"{level}:{name}" for level in equations for name in regressors]
    return Labels(names, sample.vectors["endog"].name, sample.labelled, equations, regressors)


def class_linear_predictors(spec: Specification) -> list[Response]:
    """Predict each class's log-odds against the base."""
    predictors = class_predictors(spec.sample)
    labels = spec.labels.equations or [None]
    return [
        make_response(spec, "identity", [predictor], label, first=j * len(predictor))
        for j, (predictor, label) in enumerate(zip(predictors, labels, strict=True))
    ]


def class_probabilities(spec: Specification, base: int = 0) -> list[Response]:
    """Predict the probability of each class."""
    outcome = spec.sample.column("endog")
    predictors = class_predictors(spec.sample)
    likelihood = make_response(
        spec, "multinomial", predictors, outcomes=[outcome], options=[base], transform="exp"
    )
    return [
        likelihood._replace(label=level, fixed={outcome: code}, is_probability=True)
        for code, level in enumerate(spec.sample.levels("endog"))
    ]
