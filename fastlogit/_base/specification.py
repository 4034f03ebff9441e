"""The frozen records that say what a model is, and how it is fitted.

A model's `ModelSettings`, with a sample and a basis, give its `Specification`. An `Estimator`
turns that into a `Fit`. Everything else in the package works from these, and not from the classes
that users see.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Generic, NamedTuple, Self, TypeVar

from fastlogit._data.sample import Sample
from fastlogit._estimation.basis import Basis
from fastlogit._estimation.coordinates import Coordinates
from fastlogit._estimation.problem import Fit, Problem
from fastlogit._estimation.rank import choose_basis
from fastlogit._estimation.response import Response
from fastlogit._inference.labels import Labels
from fastlogit._util.types import Array, Data

Spec = TypeVar("Spec", bound="Specification")
Built = TypeVar("Built", bound="Specification", covariant=True)
Details = TypeVar("Details")


class Parameters(NamedTuple):
    """The parameters that users see."""

    labels: Labels
    coordinates: Coordinates  # maps the working parameters, theta, to them
    df_model: int
    df_resid: float


class NewData(NamedTuple):
    """The arguments of a prediction for new rows."""

    exog: Data
    columns: dict[str, Data]  # by role: other designs, offsets, limits
    transform: bool  # pass the data through the formula


class Predictions(NamedTuple):
    """What a model can predict, and from which new data."""

    # For each value of `which`: a function of the specification that gives the quantities.
    kinds: Mapping[str, Callable[[Any], list[Response]]]
    # The per-row inputs that `predict` takes, beside `exog` and any offset or exposure.
    keywords: Sequence[str] = ()
    # Checks new data and fills in its `columns`, where `exog` cannot stand for every design.
    complete: Callable[[Sample, NewData], NewData] | None = None


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Specification:
    """A model on one sample. Only the first three fields are saved; the others follow from them."""

    settings: "ModelSettings[Specification]"
    sample: Sample
    basis: Basis
    parameters: Parameters
    predictions: Predictions = Predictions({})

    @property
    def labels(self) -> Labels:
        """The names of the parameters and of the outcome."""
        return self.parameters.labels

    @property
    def coordinates(self) -> Coordinates:
        """The map from theta to the parameters that users see."""
        return self.parameters.coordinates

    @property
    def parameter_columns(self) -> list[int]:
        """The column of the table that each parameter multiplies; -1 if none."""
        return [j % self.sample.width for j in range(len(self.labels.names))]

    def with_effects(self, effects: Array | None) -> Self:
        """Return the specification whose offset includes a fit's absorbed effects, if any."""
        return self if effects is None else replace(self, sample=self.sample.with_effects(effects))


class ModelSettings(Generic[Built]):
    """A model's own choices, and what it has learnt of its data, as a frozen dataclass.

    A subclass is declared with `saved_as`, which gives it its tag in saved files.
    """

    def specify(self, sample: Sample, basis: Basis) -> Built:
        """Return the specification. This reads no rows, as a loaded fit may have none."""
        raise NotImplementedError

    def build(self, sample: Sample, collinear: str = "raise") -> Built:
        """Check the columns' rank, choose a basis, and return the specification."""
        return self.specify(*choose_basis(sample, collinear))


class Estimator(Generic[Spec, Details]):
    """The choices that were made in `fit`, as a frozen dataclass declared with `saved_as`."""

    def estimate(self, spec: Spec, start: Array | None = None) -> Fit[Details]:
        """Fit a specification, from a starting theta if one is given and is of any use."""
        raise NotImplementedError

    def problem(self, spec: Spec, fit: Fit[Details]) -> Problem:
        """Return the problem that a fit solves. This reads no rows."""
        raise NotImplementedError

    def check_covariance(self, kind: str) -> None:
        """Refuse a kind of covariance that has no meaning for this estimator."""


def refuse_with_effects(spec: Specification, what: str, advice: str = "") -> None:
    """Refuse something that is not defined, or not offered, if effects are absorbed."""
    if spec.sample.absorbed is not None:
        raise NotImplementedError(f"{what} is not offered with absorbed effects. {advice}".strip())
