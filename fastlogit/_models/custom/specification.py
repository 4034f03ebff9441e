"""The specification of a model that a user writes as a function."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from fastlogit._base.specification import ModelSettings, Parameters, Specification
from fastlogit._data.sample import Sample
from fastlogit._estimation.basis import Basis, scaled_basis
from fastlogit._estimation.coordinates import Coordinates
from fastlogit._inference.labels import Labels
from fastlogit._saving.code import public_name
from fastlogit._saving.records import Rows, register, saved_as
from fastlogit._util.errors import DataError
from fastlogit._util.types import Array, Data
from fastlogit.families import Family

from .functions import Differentiable, Function, RowFunction
from .rowwise import RowWise, bind, rowwise


class Supplied(NamedTuple):
    """What the user gave, all of which grows with the rows."""

    calculus: Differentiable
    outcomes: Array | None  # of a model of a mean, (rows, outcomes)
    keywords: dict[str, Any]  # the constructor's weights and `missing`

    @property
    def function(self) -> RowFunction:
        """The function, bound to its data."""
        return self.calculus.function


@saved_as(
    "mean_settings", family="family", outcome_name="outcome_name", outcome_count="outcome_count"
)
class MeanSettings(NamedTuple):
    """What a model of a mean has beside its function."""

    family: Family
    outcome_name: str
    outcome_count: int


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class UserSettings(ModelSettings["UserSpecification"]):
    """A function of the parameters, which are theta times `scale`."""

    role: str  # what the function gives: "moments", "objective" or "mean"
    names: list[Any]
    start: Array
    scale: Array
    mean: MeanSettings | None
    supplied: Supplied | None  # None once the data have been removed

    def build(self, sample: Sample, collinear: str = "raise") -> "UserSpecification":
        # The sample's one column only marks the rows in use, so there is no rank to check.
        return self.specify(sample, scaled_basis(sample.statistics, [range(1)]))

    def specify(self, sample: Sample, basis: Basis) -> "UserSpecification":
        outcome = f"(the {self.role})" if self.mean is None else self.mean.outcome_name
        parameters = Parameters(
            Labels(self.names, outcome, sample.labelled),
            Coordinates(np.diag(self.scale)),
            df_model=len(self.names),
            df_resid=sample.nobs - len(self.names),
        )
        return UserSpecification(settings=self, sample=sample, basis=basis, parameters=parameters)


class SampleRows:
    """The rows of a sample, among all the rows for which a function gives values."""

    def __init__(self, sample: Sample, given: int) -> None:
        chunk = sample.source.in_memory("a user's function").chunk()
        self.given = given
        self.positions = chunk.table.positions  # a slice if the sample has every row
        self._places = np.r_[self.positions]
        self._weights = chunk.product(sample.weights)

    def weights(self, factors: Array | None = None) -> Array:
        """Return the total weight of each row given, after multiplying by some factors."""
        weights = self._weights if factors is None else self._weights * factors
        return np.bincount(self._places, weights, self.given)

    @cached_property
    def used(self) -> Array:
        """The mask of the rows given that have some weight."""
        return self.weights() > 0

    def total(self, values: Array) -> Array:
        """Return the weighted sum over the sample of values for the rows given."""
        return np.einsum("i,i...", self._weights, values[self.positions])


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class UserSpecification(Specification):
    """A user's function on one sample."""

    settings: UserSettings

    @property
    def supplied(self) -> Supplied:
        """The function and its data."""
        if self.settings.supplied is None:
            raise DataError("this needs the model's function and data, which were removed")
        return self.settings.supplied

    @cached_property
    def rows(self) -> SampleRows:
        """The sample's place among the function's rows."""
        return SampleRows(self.sample, self.supplied.function.shape[0])

    def values(self, theta: Array) -> Array:
        """Return the function's values for all rows given, (rows, m)."""
        return self.supplied.function.values(theta * self.settings.scale)

    def jacobian(self, theta: Array, weights: Array) -> Array:
        """Return the derivative in theta of the weighted sum of those rows, (m, p)."""
        scale = self.settings.scale
        return self.supplied.calculus.jacobian(theta * scale, weights, scale) * scale

    def row_jacobians(self, theta: Array) -> Array:
        """Return each row's derivatives in theta, (rows, m, p)."""
        scale = self.settings.scale
        return self.supplied.calculus.row_jacobians(theta * scale, scale) * scale


@saved_as("function", code="code", rowwise="is_rowwise")
class _SavedFunction(NamedTuple):
    code: Function
    is_rowwise: bool  # `code` is what `rowwise` wrapped, as the wrapper has no name of its own

    @property
    def function(self) -> Function:
        return rowwise(self.code) if self.is_rowwise else self.code


def _saved_function(bound: RowFunction) -> _SavedFunction:
    function = bound.function
    if isinstance(function, RowWise) and public_name(function) is None:
        return _SavedFunction(function.__wrapped__, is_rowwise=True)
    return _SavedFunction(function, is_rowwise=False)


@saved_as(
    "user_function",
    function="function",
    jacobian="jacobian",
    data="data",
    by_complex_step="by_complex_step",
    outcomes="outcomes",
    keywords="keywords",
)
class _SavedSupplied(NamedTuple):
    function: _SavedFunction
    jacobian: _SavedFunction | None
    data: Data
    by_complex_step: bool
    outcomes: Array | None
    keywords: dict[str, Any]


def _write_settings(settings: UserSettings) -> dict[str, Any]:
    user = None
    if (supplied := settings.supplied) is not None:
        function, derivative, by_complex_step = supplied.calculus
        user = _SavedSupplied(
            function=_saved_function(function),
            jacobian=None if derivative is None else _saved_function(derivative),
            data=function.data,
            by_complex_step=by_complex_step,
            outcomes=supplied.outcomes,
            keywords=supplied.keywords,
        )
    return {
        "role": settings.role,
        "names": settings.names,
        "start": settings.start,
        "scale": settings.scale,
        "mean": settings.mean,
        "user": Rows(user),
    }


def _read_settings(
    role: str, names: list[Any], start: Array, user: _SavedSupplied | None, **fields: Any
) -> UserSettings:
    supplied = None
    if user is not None:
        function = bind(user.function.function, user.data, names, role, start)
        derivative = None
        if user.jacobian is not None:
            derivative = bind(user.jacobian.function, user.data, names, "jacobian", start)
        calculus = Differentiable(function, derivative, user.by_complex_step)
        supplied = Supplied(calculus, user.outcomes, user.keywords)
    return UserSettings(role=role, names=names, start=start, supplied=supplied, **fields)


register("user_settings", UserSettings, _write_settings, _read_settings)
