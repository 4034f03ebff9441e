"""The record of a likelihood model, and helpers that make its usual parts."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from fastlogit._base.predicting import make_response
from fastlogit._base.specification import Parameters, Specification
from fastlogit._data.sample import Sample
from fastlogit._data.scan import MINIMUM
from fastlogit._estimation.basis import NO_CONSTANT, Basis, unchanged_packing
from fastlogit._estimation.coordinates import Coordinates, Reparameterisation
from fastlogit._estimation.kernel import ONES, Kernel
from fastlogit._estimation.response import Response
from fastlogit._inference.labels import Labels
from fastlogit._optimize.low_rank import block_diagonal
from fastlogit._optimize.newton import MAXITER, TOL
from fastlogit._util.types import Array
from fastlogit.families._density import Density


class ExtraParameters(NamedTuple):
    """Last parameters that multiply no regressor, such as sigma. Each is a linear predictor."""

    names: Sequence[str] = ()
    transform: Reparameterisation | None = None  # from the loss's own scale to the one reported


class Scaling(NamedTuple):
    """Sizes that depend on the outcome's units, which tolerances must not."""

    eta: float = 1.0  # about how much the first linear predictor varies
    loss: float = 1.0  # about the dispersion by which the loss is divided to give a log-likelihood


class Advice(NamedTuple):
    """What to say of a fit that has no finite maximum. A function may return None."""

    remedy: str = "Drop or merge the columns, or leave out the rows that they predict."
    # For a theta at an edge of the model, where no parameter is estimated.
    at_edge: Callable[["LikelihoodSpecification", Array], str | None] | None = None
    # For a theta whose last parameter has diverged, if the others survive that.
    last_diverged: Callable[[Array], str | None] | None = None


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class LikelihoodSpecification(Specification):
    """A model whose rows depend on the parameters through one or more linear predictors."""

    kernel: Kernel
    # If the loss leaves out a family's `constant`, that family's density, which also says whether
    # there is a dispersion. None if the loss is the whole log-likelihood.
    partial_density: Density | None
    intercepts: Sequence[float]  # a starting value for each linear predictor
    # Takes the start that the intercepts give, and returns a better one.
    improve_start: Callable[["LikelihoodSpecification", Array], Array] | None = None
    # Takes whether the search from that start converged, and gives any others worth trying.
    other_starts: Callable[["LikelihoodSpecification", bool], list[Array]] | None = None
    scaling: Scaling = Scaling()
    advice: Advice = Advice()
    # For residuals: the outcome's density at some theta, if its variance follows from its mean.
    density_at: Callable[[Array], Density] | None = None

    @property
    def unit(self) -> float:
        """About the scale of the weighted loss, relative to a log-likelihood."""
        return self.sample.mean_weight * self.scaling.loss

    @property
    def has_constants(self) -> bool:
        """Whether every equation has a constant, so that the model nests the null model."""
        return NO_CONSTANT not in self.basis.constants

    @property
    def parameter_columns(self) -> list[int]:
        # Where the constant is implied, the extra parameters take its place.
        extra = 0 if self.sample.implied_constant else -1
        return [extra if column == ONES else column for column in self.kernel.columns]

    def start(self) -> Array:
        """Return a starting theta: the intercepts, with all slopes zero unless improved."""
        start = np.zeros(self.kernel.size)
        first = 0
        for predictor, intercept in zip(self.kernel.predictors, self.intercepts, strict=True):
            for column in (ONES, *self.basis.constants):
                if column in predictor:
                    start[first + predictor.index(column)] = intercept / self._packed_value(column)
            first += len(predictor)
        return start if self.improve_start is None else self.improve_start(self, start)

    def _packed_value(self, constant: int) -> float:
        if constant == ONES:
            return 1.0
        return float(self.basis.scale[constant] * self.sample.statistics[MINIMUM, constant])

    def value(self, theta: Array) -> float:
        """Return the weighted sum of the loss."""
        return float(self.kernel.sums(self.sample.source, theta, False)[0])

    def null_value(self) -> float:
        """Return the loss's greatest sum with constants alone; no regressor is read."""
        sample = self.sample
        if (
            self.kernel.levels == 2
            and self.partial_density is None
            and list(sample.vectors) == ["endog"]
        ):
            share = sample.mean("endog")  # which the constant fits exactly, so no pass is needed
            return sample.rows * sum(p * math.log(p) for p in (share, 1 - share) if p > 0)
        # Column 0 becomes the constant, of the size that the model's own has in the basis.
        size = self.scaling.eta
        source = self.sample.source.select([size, *range(1, self.sample.table_width)])
        predictors: list[list[int]] = []
        start = []
        for predictor, intercept in zip(self.kernel.predictors, self.intercepts, strict=True):
            if ONES in predictor:
                predictors.append([ONES])
                start.append(intercept)
            elif self.sample.implied_constant:  # the extra parameters take its place
                predictors.append([])
            else:
                predictors.append([0])
                start.append(intercept / size)
        kernel = self.kernel._replace(packing=unchanged_packing(1), predictors=predictors)
        return kernel.maximise(source, np.array(start), MAXITER, TOL, self.unit).value


def bind_loss(
    loss: str,
    sample: Sample,
    basis: Basis,
    outcomes: Sequence[str] = ("endog",),
    extra: ExtraParameters = ExtraParameters(),  # noqa: B008  # immutable
    **kernel_fields: Any,
) -> Kernel:
    """Return the kernel of a loss on a sample, with its weights, offset and exposure.

    By default it has one linear predictor of all the columns, and one for each extra parameter.
    """
    kernel_fields.setdefault("predictors", [range(sample.width)] + [(ONES,)] * len(extra.names))
    kernel_fields.setdefault("offsets", (sample.column("offset"),))
    return Kernel(
        loss,
        basis.packing,
        outcomes=[sample.vectors[role].column for role in outcomes],
        weights=sample.weights,
        exposure=sample.column("exposure"),
        trials=sample.column("trials"),
        **kernel_fields,
    )


def coefficient_matrix(kernel: Kernel, basis: Basis) -> Array:
    """Return the map from theta to the coefficients of the user's own columns."""
    if len(kernel.predictors) == 1:
        return basis.matrix
    selections = [None if ONES in predictor else predictor for predictor in kernel.predictors]
    return block_diagonal(basis.matrix, selections)


def likelihood_parameters(
    sample: Sample,
    basis: Basis,
    kernel: Kernel,
    extra: ExtraParameters = ExtraParameters(),  # noqa: B008  # immutable
) -> Parameters:
    """Return a kernel's parameters: a coefficient for each column, and then the extra ones."""
    column_names = sample.column_names()
    equations = [predictor for predictor in kernel.predictors if ONES not in predictor]
    names = [column_names[column] for equation in equations for column in equation]
    constants = 0 if sample.implied_constant else len(equations)
    return Parameters(
        Labels([*names, *extra.names], sample.vectors["endog"].name, sample.labelled),
        Coordinates(coefficient_matrix(kernel, basis), extra.transform),
        df_model=len(names) + sample.absorbed_df - constants,
        df_resid=sample.nobs - len(names) - sample.absorbed_df,
    )


def mean_offset(sample: Sample) -> float:
    """Return about what the offset and exposure add to the predictor, for a start to allow for."""
    shift = 0.0
    if "offset" in sample.vectors:
        shift += sample.mean("offset")
    if "exposure" in sample.vectors:
        shift += math.log(sample.mean("exposure"))
    return shift


def linear_predictor(spec: LikelihoodSpecification) -> list[Response]:
    """Predict the first linear predictor, with any offset."""
    return [make_response(spec, "identity", spec.kernel.predictors[:1])]


def probability_of(spec: LikelihoodSpecification, label: Any, *outcome: float) -> Response:
    """Return the probability of one outcome, which is the exponential of its log-likelihood."""
    kernel = spec.kernel
    response = make_response(
        spec,
        kernel.loss,
        kernel.predictors,
        label,
        outcomes=kernel.outcomes,
        offsets=kernel.offsets,
        options=kernel.options,
        transform="exp",
    )
    fixed = dict(zip(kernel.outcomes, outcome, strict=True))
    return response._replace(fixed=fixed, is_probability=True)


def event_probability(spec: LikelihoodSpecification) -> list[Response]:
    """Predict the probability that a binary outcome is 1."""
    return [probability_of(spec, None, 1)]
