"""The base class of models that a user writes as a function."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, ClassVar, NoReturn, Self, TypedDict, TypeVar

import numpy as np

from fastlogit._base.model import Model, model_from, read_regression_sample
from fastlogit._base.results import Results, fitted_of
from fastlogit._data.columns import Columns
from fastlogit._data.convert import is_pandas
from fastlogit._data.frames import read_frame
from fastlogit._estimation.problem import Fit
from fastlogit._inference.covariance.sandwich import estimate_covariance
from fastlogit._inference.covariance.settings import CovarianceSettings
from fastlogit._util.errors import DataError, listing
from fastlogit._util.types import Array, Data

from .functions import Function, differentiable
from .rowwise import bind
from .search import UserEstimator, fit_and_rescale
from .specification import MeanSettings, SampleRows, Supplied, UserSettings, UserSpecification

SomeResults = TypeVar("SomeResults", bound=Results)
_ROWS_SHOWN = 3  # in a message


class UserKeywords(TypedDict, total=False):
    """The keywords that every user's model takes."""

    freq_weights: Data
    sample_weights: Data
    missing: str


class _NamedColumns:
    """Lets a covariance name a column of the data, as it can with a formula."""

    def __init__(self, data: Data) -> None:
        self.data = data

    def frame(self, names: list[str]) -> tuple[Any, Any]:
        return read_frame(self.data, names)


def _read_start(start: Data) -> tuple[Array, list[Any] | None]:
    """Return the starting values, and their names if they have any."""
    values = list(start.values()) if isinstance(start, Mapping) else start
    params = np.atleast_1d(np.array(values, dtype=float))
    if params.ndim != 1 or not params.size or not np.isfinite(params).all():
        raise DataError("start must hold one finite number for each parameter")
    is_named = isinstance(start, Mapping) or is_pandas(start)
    return params, list(start.keys()) if is_named else None


def _missing_rows(values: Array, outcomes: Array | None, role: str, drop: bool) -> Array:
    """Return the mask of the rows to drop, and refuse any other that is not finite."""
    if outcomes is not None:
        values = np.hstack([values, outcomes])
        role += " or endog"
    missing: Any = np.isnan(values).any(axis=1) & drop
    bad = np.flatnonzero(~np.isfinite(values).all(axis=1) & ~missing)
    if bad.size:
        raise DataError(
            f"{role} is NaN or infinite at the start in {len(bad)} rows, such as "
            f'{listing(bad[:_ROWS_SHOWN])}. Try another start, or for missing data missing="drop".'
        )
    return missing


class UserModel(Model):
    """A model given by a function: ``f(params, data)`` in NumPy, or one marked `rowwise`."""

    _spec: UserSpecification
    _role: ClassVar[str]

    def _specify(
        self,
        function: Function,
        data: Data,
        start: Data,
        jacobian: Function | None,
        common: Mapping[str, Any],
        check_values: Callable[[Array, int], None],
        outcomes: Array | None = None,
        mean: MeanSettings | None = None,
    ) -> UserSpecification:
        """Return the specification; `check_values` takes the first values and the start's size."""
        params, given_names = _read_start(start)
        if "collinear" in common:
            raise TypeError(f"{type(self).__name__} has no keyword 'collinear'")
        names = given_names or [f"theta{j}" for j in range(len(params))]
        bound = bind(function, data, names, self._role, params)
        derivative = None if jacobian is None else bind(jacobian, data, names, "jacobian", params)
        values = bound.values(params)
        check_values(values, len(params))
        missing = _missing_rows(values, outcomes, self._role, common.get("missing") == "drop")

        # The sample has one column, which is NaN in the rows to drop.
        index = data.index if is_pandas(data) else None
        marker = Columns([np.where(missing, np.nan, 1)], len(values), 1, None, index)
        keywords = dict(common)
        for role in ("freq_weights", "sample_weights"):
            if isinstance(keywords.get(role), str):
                keywords[role] = data[keywords[role]]
        sample = read_regression_sample(self._inputs({"data": marker}, {}, keywords))
        sample = sample._replace(
            labelled=given_names is not None, named_columns=_NamedColumns(data)
        )

        used = SampleRows(sample, len(values)).used
        scale = bound.scales(params, np.where(params == 0, 1, np.abs(params)), used, outcomes)
        supplied = Supplied(differentiable(bound, derivative, used, scale), outcomes, dict(common))
        settings = UserSettings(
            role=self._role, names=names, start=params, scale=scale, mean=mean, supplied=supplied
        )
        return settings.build(sample)

    def _estimate(self, estimator: UserEstimator[Any]) -> tuple[Self, Fit[Any]]:
        """Return a fit, and the model in whose scales it is."""
        spec, fit = fit_and_rescale(self._spec, estimator)
        return self if spec is self._spec else model_from(type(self), spec), fit

    def _results_of(
        self,
        kind: type[SomeResults],
        estimator: UserEstimator[Any],
        fit: Fit[Any],
        settings: CovarianceSettings,
        use_t: bool | None = None,
    ) -> SomeResults:
        estimator.check_covariance(settings.kind)
        covariance = estimate_covariance(estimator.problem(self._spec, fit), fit, settings)
        return kind(self, estimator, fit, covariance, use_t)

    def _arguments(self, function: Function, data: Data, start: Data) -> tuple[Any, ...]:
        """Return the constructor's first arguments."""
        return function, data, start

    @classmethod
    def from_formula(cls, *arguments: Any, **keywords: Any) -> NoReturn:
        """Refuse: this model is given by a function.

        Parameters
        ----------
        *arguments, **keywords
            None is accepted.
        """
        raise TypeError(f"{cls.__name__} takes a function, not a formula")


def refit_with(
    results: SomeResults,
    function: Function,
    data: Data,
    start: Array,
    only_start: bool,
    explores: bool = True,
) -> SomeResults:
    """Fit a user's model as before, but to another function or other data.

    The search begins from `start` alone if `only_start`, and else from the fit's own starts. It
    seeks other optima if the fit's did, unless `explores` is false.
    """
    model = results.model
    spec, estimator, _, covariance = fitted_of(results)
    assert isinstance(spec, UserSpecification)
    assert isinstance(model, UserModel)
    assert isinstance(estimator, UserEstimator)
    labels = spec.labels
    named = dict(zip(labels.names, start, strict=True)) if labels.labelled else start
    other = type(model)(*model._arguments(function, data, named), **spec.supplied.keywords)
    search = estimator.search._replace(explores=explores and estimator.search.explores)
    estimator = replace(estimator, search=search._replace(starts=[start]) if only_start else search)
    other, fit = other._estimate(estimator)
    return other._results_of(
        type(results), estimator, fit, covariance.settings.reset(), results.use_t
    )
