"""The frame of models that a user writes as a function."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from numbers import Integral
from typing import Any, ClassVar, Self

import numpy as np

from fastlogit._base.diagnosis import report_failure
from fastlogit._base.model import Model
from fastlogit._data.columns import Columns, is_pandas
from fastlogit._data.formula.terms import read_frame
from fastlogit._estimation.basis import Basis, scaled_basis
from fastlogit._estimation.coordinates import Coordinates
from fastlogit._estimation.problem import Fit
from fastlogit._inference.covariance.settings import CovarianceSettings, estimate_covariance
from fastlogit._optimize.newton import Optimum, check_settings
from fastlogit._util.errors import BoundaryWarning, DataError, check_count, listing, warn
from fastlogit._util.types import Array, Data

from .functions import RowFunction
from .problems import UserProblem
from .rowwise import bind

Function = Callable[..., Any]


class UserModel(Model):
    """A model given by a function, either ``f(params, data)`` in NumPy or one marked `rowwise`.

    Parameters
    ----------
    data
        Passed to the function, which must give a row for each observation.
    start : array, mapping or series
        Starting values. Their labels name the parameters, which a NumPy function can then
        index by name; the default names are theta0, theta1 and so on.
    jacobian : callable, optional
        Each row's derivatives, with the parameter on the last axis. Without it they come from
        the complex step if the function allows that, else from central differences.
    freq_weights, sample_weights
        As for `Logit`; with a frame as data, also a column's name.
    missing : {"raise", "drop"}
        What to do with rows for which the function is NaN at the start.
    """

    _role: ClassVar[str]
    _results: ClassVar[Any]

    def _read_function(
        self,
        function: Function,
        data: Data,
        start: Data,
        jacobian: Function | None,
        common: dict[str, Any],
        outcomes: Array | None = None,
    ) -> None:
        is_named = isinstance(start, Mapping) or is_pandas(start)
        params = np.atleast_1d(
            np.array(list(start.values()) if isinstance(start, Mapping) else start, dtype=float)
        )
        if params.ndim != 1 or not params.size or not np.isfinite(params).all():
            raise DataError("start must hold one finite number for each parameter")
        if "collinear" in common:
            raise TypeError(f"{type(self).__name__} has no keyword 'collinear'")
        names = list(start.keys()) if is_named else [f"theta{j}" for j in range(len(params))]
        bound = bind(function, data, names, self._role)
        bound.derivative = None if jacobian is None else bind(jacobian, data, names, "jacobian")
        for each in filter(None, (bound, bound.derivative)):
            each.check_shape(params)
        values = bound.values(params)
        self._check_values(values, outcomes, len(params))
        both = values if outcomes is None else np.hstack([values, outcomes])
        lost = (
            np.isnan(both).any(axis=1)
            if common.get("missing") == "drop"
            else np.zeros(len(both), bool)
        )
        culprit = self._role + " or endog" * (outcomes is not None)
        if (bad := np.flatnonzero(~np.isfinite(both).all(axis=1) & ~lost)).size:
            raise DataError(
                f"{culprit} is NaN or infinite at "
                f"the start in {len(bad)} rows, such as "
                f'{listing(bad[:3])}. Try another start, or for missing data missing="drop".'
            )
        given = {
            k: data[v] if k.endswith("weights") and isinstance(v, str) else v
            for k, v in common.items()
        }
        index = data.index if is_pandas(data) else None
        rows = Columns([np.where(lost, np.nan, 1)], len(values), 1, None, index)
        user = {"function": bound, "outcomes": outcomes, "common": common}
        self._read_data({"data": rows}, {}, given, user=user, names=names, start=params)
        self._sample.labelled, self._sample.formula_data = is_named, _Columns(data)
        self._settings["scale"] = np.where(params == 0, 1, np.abs(params))
        self._settings["scale"] = scale = self._scale_at(params)
        # A start at 0 can hide a kink, so the derivatives are also compared a little way off.
        bound.choose_derivatives([params, params + 0.01 * scale], self._used, scale)

    def _check_values(self, values: Array, outcomes: Array | None, size: int) -> None:
        """Refuse values of a shape that this kind of model cannot use."""

    def _choose_basis(self, collinear: str) -> Basis:
        return scaled_basis(self._sample.statistics, [range(1)])

    @property
    def _user(self) -> dict[str, Any]:
        if self._settings.get("user") is None:
            raise DataError("this needs the model's function and data, which were removed")
        return self._settings["user"]

    def _function(self) -> RowFunction:
        return self._user["function"]

    @property
    def _names(self) -> list[Any]:  # type: ignore[override]
        return self._settings["names"]

    @cached_property
    def _coordinates(self) -> Coordinates:  # type: ignore[override]
        return Coordinates(np.diag(self._settings["scale"]))

    @property
    def endog_names(self) -> Any:
        """What stands in a summary for the outcome."""
        return self._settings.get("outcome", f"(the {self._role})")

    @property
    def df_model(self) -> int:
        """The number of parameters."""
        return len(self._names)

    @cached_property
    def _used(self) -> Array:
        """The mask of the rows given that the sample uses."""
        return self._bare(UserProblem, {}).row_weights() > 0

    def _scale_at(self, params: Array) -> Array:
        outcomes, old = self._user["outcomes"], self._settings["scale"]
        return self._function().scales(params, old, self._used, outcomes)

    def _bare(self, kind: Any, options: dict[str, Any]) -> Any:
        scale = self._settings["scale"]
        problem = kind(self._sample, self._function, scale)
        problem.bounds = None if options.get("bounds") is None else options["bounds"] / scale
        return problem

    def _search_options(self, bounds: Any, starts: Any, maxiter: int, tol: float) -> dict[str, Any]:
        """Check the keywords that every user's model gives to its optimiser."""
        check_settings(maxiter, tol)
        first, size = self._settings["start"], len(self._names)
        if isinstance(bounds, Mapping):
            if unknown := bounds.keys() - set(self._names):
                raise ValueError(
                    f"bounds names {listing(unknown)}, but the parameters are "
                    f"{listing(self._names)}"
                )
            bounds = [bounds.get(name, (None, None)) for name in self._names]
        if bounds is not None:
            bounds = np.array(bounds, dtype=float)
            if bounds.shape != (size, 2):
                raise ValueError(
                    f"bounds must hold a pair (lower, upper) for each of {size} parameters"
                )
            bounds = np.where(np.isnan(bounds), [-np.inf, np.inf], bounds).T
        if isinstance(starts, Integral):
            draws = np.random.default_rng(0).normal(size=(check_count("starts", starts) - 1, size))
            starts = first + draws * self._settings["scale"]
            starts = starts if bounds is None else starts.clip(*bounds)
        others = [
            self._coordinates.public(self._coordinates.working(s, "starts"))
            for s in (() if starts is None else starts)
        ]
        if (
            bounds is not None
            and not ((bounds[0] <= [first, *others]) & ([first, *others] <= bounds[1])).all()
        ):
            raise ValueError("every start must lie within the bounds")
        return {"bounds": bounds, "starts": [first, *others], "maxiter": maxiter, "tol": tol}

    def _search(self, problem: Any, options: dict[str, Any], starts: Sequence[Array]) -> Optimum:
        optimum = problem.best(starts, options["maxiter"], options["tol"])
        if optimum.status == "not finite":
            raise DataError(
                f"the criterion is not finite at the start: {self._role} must be smooth "
                "there, and in range"
            )
        return optimum

    def _estimate(self, options: dict[str, Any], starts: list[Array]) -> Fit:
        """Return the fit from some starts in theta; it may add to the options."""
        raise NotImplementedError

    def _refit(self, fit: Fit, start: Array | None) -> Fit:
        starts = [each / self._settings["scale"] for each in fit.options["starts"]]
        return self._estimate(dict(fit.options), starts if start is None else [start])

    def _fitted(self, options: dict[str, Any]) -> tuple[Self, Fit]:
        """Estimate; and again from there, if the start gave a poor idea of the scales."""
        old = self._settings["scale"]
        model, fit = (
            self,
            self._estimate(dict(options), [start / old for start in options["starts"]]),
        )
        scale = self._scale_at(fit.theta * old)
        if np.abs(np.log10(scale / old)).max() > 1.5:
            model = self._assemble(self._sample, self._basis, self._settings | {"scale": scale})
            starts = [fit.theta * old, *options["starts"][1:]]
            starts = starts if options["bounds"] is None else np.clip(starts, *options["bounds"])
            fit = model._estimate(dict(options), [start / scale for start in starts])
        if fit.status == "boundary":
            fit.notes.append(
                f"{listing(self._names[j] for j in fit.unidentified)} lies on a bound, and "
                "has no standard error. "
                "The other errors take it as fixed."
            )
            warn(fit.notes[-1], BoundaryWarning)
        elif fit.status != "converged":
            report_failure(fit)
        return model, fit

    def _finish(self, fit: Fit, recipe: CovarianceSettings) -> Any:
        problem = self._problem(fit.options)
        problem.check_recipe(recipe.kind)
        return self._results(self, fit, estimate_covariance(problem, fit, recipe))

    def _rebuilt(self, function: Function, data: Data, start: Array) -> Self:
        """Return the same kind of model for another function or other data."""
        named = dict(zip(self._names, start, strict=True)) if self._sample.labelled else start
        return type(self)(*self._arguments(function, data, named), **self._user["common"])

    def _arguments(self, function: Function, data: Data, start: Data) -> tuple[Any, ...]:
        return function, data, start

    @classmethod
    def from_formula(cls, *arguments: Any, **keywords: Any) -> Self:
        """Refuse: this model is given by a function."""
        raise TypeError(f"{cls.__name__} takes a function, not a formula")


class _Columns:
    """Lets a covariance name a column of the data, as it can with a formula."""

    def __init__(self, data: Data) -> None:
        self.data = data

    def frame(self, names: list[str]) -> tuple[Any, Any]:
        return read_frame(self.data, names)
