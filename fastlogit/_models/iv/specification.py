"""The specification of y = exog'a + endog'b + u, and the checks that it can be estimated.

The packed columns are exog, endog, the instruments and, last, the outcome. All later work is small
algebra on one triangular root of their cross products, and on combinations of those columns.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from fastlogit._base.predicting import make_response
from fastlogit._base.specification import (
    ModelSettings,
    NewData,
    Parameters,
    Predictions,
    Specification,
)
from fastlogit._data.columns import check_dense_algebra, with_dummies
from fastlogit._data.sample import Design, Sample
from fastlogit._estimation.absorbed.within import prepared, within, within_sample
from fastlogit._estimation.basis import COLLINEAR, NO_CONSTANT, Basis, scaled_basis, triangle_of
from fastlogit._estimation.coordinates import Coordinates
from fastlogit._estimation.gram import cross_root
from fastlogit._estimation.rank import (
    constant_first,
    dependencies,
    describe_dependencies,
    least_norms,
)
from fastlogit._estimation.response import Response
from fastlogit._inference.covariance.settings import CovarianceSettings
from fastlogit._inference.labels import Labels
from fastlogit._saving.records import saved_as
from fastlogit._util.errors import CollinearityError, DataError, listing
from fastlogit._util.types import Array

# Regressors and instruments with a smaller canonical correlation are uncorrelated but for rounding.
_UNCORRELATED = 1e-7


def columns_of(sample: Sample, *roles: str) -> list[int]:
    """Return the columns of those of some designs that the model has."""
    designs = sample.designs
    return [column for role in roles if role in designs for column in designs[role].columns]


def names_of(sample: Sample, *roles: str) -> list[Any]:
    """Return those columns' names."""
    names = sample.column_names()
    return [names[column] for column in columns_of(sample, *roles)]


def combinations_of(sample: Sample, *roles: str) -> Array:
    """Return the combinations of the packed columns that pick those columns."""
    return np.eye(sample.width + 1)[:, columns_of(sample, *roles)]


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class IVSpecification(Specification):
    """A linear model with instruments."""

    settings: "IVSettings"
    known_root: Array | None = None  # left by the checks of rank, so that a fit needs no pass

    @cached_property
    def rows(self) -> Sample:
        """The sample, with any absorbed effects taken out of its columns."""
        return within_sample(self.sample)

    def effects(self, theta: Array) -> Array | None:
        """Return the absorbed effects that go with some coefficients."""
        if self.sample.absorbed is None:
            return None
        shifts = within(self.sample).shifts
        params = self.coordinates.public(theta)
        return np.einsum("ij,j", shifts[:, : len(params)], params) + shifts[:, -1]

    def root(self) -> Array:
        """Return the root of the packed columns' cross products."""
        if self.known_root is not None:
            return self.known_root
        return cross_root(self.rows.source, self.basis.packing, self.sample.weights)

    @property
    def outcome_unit(self) -> float:
        """The user's outcome is the packed one times this."""
        return 1 / self.basis.scale[-1]

    @property
    def outcome(self) -> Array:
        """The combination that is the outcome, scaled but not centred."""
        y = np.eye(self.sample.width + 1)[-1]
        (constant,) = self.basis.constants
        if constant != NO_CONSTANT:
            y[constant] += self.basis.center[-1] * self.basis.scale[-1]
        return y

    @property
    def constant(self) -> Array:
        """The combination that is constant, as a matrix of one column, or of none."""
        regressors = combinations_of(self.sample, "exog", "endog")
        if self.settings.constant is None:
            return regressors[:, :0]
        count = regressors.shape[1]
        working = np.linalg.solve(self.basis.matrix[:count, :count], self.settings.constant)
        return regressors @ working[:, None]

    @property
    def instrument_matrix(self) -> Array:
        """The working instruments are the user's times this."""
        matrix = self.basis.matrix @ self.settings.instruments
        return matrix[columns_of(self.sample, "exog", "instruments")]


def _fitted_values(spec: IVSpecification) -> list[Response]:
    return [make_response(spec, "identity", [range(len(spec.labels.names))])]


def _complete_new_data(sample: Sample, new: NewData) -> NewData:
    designs = sample.designs
    has_both = "exog" in designs and "endog" in designs
    # Named columns can be found in one frame; two unnamed designs cannot.
    if has_both and not designs["endog"].named and "endog" not in new.columns:
        raise DataError("pass the endogenous regressors as endog")
    columns = {role: new.columns.get(role, new.exog) for role in ("exog", "endog")}
    if sample.formula is None:
        columns = {role: with_dummies(values, role) for role, values in columns.items()}
    return new._replace(columns=columns | {"instruments": None})


@saved_as("k_class_choice", kappa="kappa", fuller="fuller")
class KClassChoice(NamedTuple):
    """Which k-class estimator `IVLIML` gives."""

    kappa: float | None  # None for LIML's own
    fuller: float


@saved_as(
    "iv_settings",
    regressors="regressors",
    instruments="instruments",
    constant="constant",
    weighting="weighting",
    k_class="k_class",
)
@dataclass(frozen=True, eq=False, repr=False)
class IVSettings(ModelSettings[IVSpecification]):
    """Well-conditioned coordinates for the regressors and the instruments."""

    regressors: Array  # orthonormal combinations of the packed columns, exogenous ones first
    instruments: Array  # likewise
    constant: Array | None  # the user's coefficients that give a constant, if any do
    weighting: CovarianceSettings | None  # how GMM estimates the moments' covariance
    k_class: KClassChoice | None = None

    def build(self, sample: Sample, collinear: str = "raise") -> IVSpecification:
        return build_iv(sample, collinear, self.weighting, self.k_class)

    def specify(self, sample: Sample, basis: Basis) -> IVSpecification:
        names = names_of(sample, "exog", "endog")
        matrix = (basis.matrix @ self.regressors)[: len(names)] / basis.scale[-1]
        parameters = Parameters(
            Labels(names, sample.vectors["dependent"].name, sample.labelled),
            Coordinates(matrix),
            df_model=len(names),  # with the constant, as in linearmodels
            df_resid=sample.nobs - len(names) - sample.absorbed_df,
        )
        predictions = Predictions(
            {"mean": _fitted_values, "linear": _fitted_values},
            ["endog"] if "endog" in sample.designs else [],
            _complete_new_data,
        )
        return IVSpecification(
            settings=self,
            sample=sample,
            basis=basis,
            parameters=parameters,
            predictions=predictions,
        )


def _scaled_basis(sample: Sample) -> Basis:
    """Scale all columns. Only a constant among exog, being in both stages, can absorb a shift."""
    packed = range(sample.width + 1)
    basis = scaled_basis(sample.statistics, [packed])
    if basis.constants[0] in columns_of(sample, "exog") and sample.absorbed is None:
        return basis
    unshifted = scaled_basis(sample.statistics, [range(j, j + 1) for j in packed])
    return unshifted._replace(constants=[NO_CONSTANT])


def build_iv(
    sample: Sample,
    collinear: str,
    weighting: CovarianceSettings | None = None,
    k_class: KClassChoice | None = None,
) -> IVSpecification:
    """Check rank and identification from one pass over the data, and return the specification."""
    check_dense_algebra(sample.width, "instrumental variables")
    rows = sample
    if sample.absorbed is not None:
        sample = prepared(sample)
        rows = within_sample(sample)
        rows = rows.with_values(rows.source)
    basis = _scaled_basis(rows)
    root = cross_root(rows.source, basis.packing, sample.weights)
    floor = least_norms(sample, basis)
    exog = constant_first(columns_of(sample, "exog"), basis.constants[0])
    for role, what in (("endog", "regressors"), ("instruments", "instruments")):
        if found := dependencies(root, exog + columns_of(sample, role), floor):
            if collinear == "drop":
                return build_iv(sample.without_columns(found), collinear, weighting, k_class)
            relations = describe_dependencies(found, basis, sample)
            raise CollinearityError(
                f'the {what} are collinear: {relations}. Remove columns, or pass collinear="drop".'
            )
    _check_instruments(sample, basis, root, exog + columns_of(sample, "instruments"), floor)

    size = np.sqrt(sample.rows * sample.mean_weight)  # the norm of a working column

    def orthonormal(role: str) -> Array:
        columns = combinations_of(sample, "exog", role)
        return columns @ np.linalg.inv(triangle_of(root @ columns)) * size

    regressors = orthonormal("endog")
    instruments = orthonormal("instruments")
    correlations = (root @ instruments / size).T @ (root @ regressors / size)
    if np.linalg.svd(correlations, compute_uv=False)[-1] < _UNCORRELATED:
        raise CollinearityError(
            f"the instruments do not identify {listing(names_of(sample, 'endog'))}: some "
            "combination is uncorrelated with them all"
        )
    settings = IVSettings(
        regressors, instruments, _find_constant(sample, basis), weighting, k_class
    )
    return replace(settings.specify(sample, basis), known_root=root)


def _check_instruments(
    sample: Sample, basis: Basis, root: Array, instruments: list[int], floor: Array
) -> None:
    """Refuse too few or too many instruments, and any that is an endogenous regressor."""
    endog = columns_of(sample, "endog")
    excluded = len(columns_of(sample, "instruments"))
    if excluded < len(endog):
        raise DataError(
            f"there are too few instruments: {excluded} for {len(endog)} endogenous regressors"
        )
    if sample.nobs - sample.absorbed_df <= len(instruments):
        raise DataError(
            f"there are {len(instruments)} instruments and only {sample.nobs} observations"
        )
    for column in endog:
        if found := dependencies(root, [*instruments, column], floor):
            relations = describe_dependencies(found, basis, sample)
            raise CollinearityError(
                f"an instrument equals an endogenous regressor: {relations}. If it is exogenous, "
                "move it to exog."
            )


def _find_constant(sample: Sample, basis: Basis) -> Array | None:
    """Return the coefficients that give a constant, if there are any: dummies may add up to one."""
    if sample.absorbed is not None:
        return None
    count = len(columns_of(sample, "exog", "endog"))
    (column,) = basis.constants
    if column != NO_CONSTANT:
        return basis.matrix[:count, column]
    # Regress a column of ones, put after the regressors, on them.
    with_ones = sample.source.select([1.0 if j == count else j for j in range(sample.table_width)])
    packing = np.zeros(count + 1), np.append(basis.scale[:count], 1), None
    root = cross_root(with_ones, packing, sample.weights)
    if abs(root[count, count]) > COLLINEAR * np.linalg.norm(root[:, count]):
        return None
    return np.linalg.solve(root[:count, :count], root[:count, count]) * basis.scale[:count]


def first_stage_sample(sample: Sample, outcome: int) -> Sample:
    """Return the sample for the regression of one column on all the instruments."""
    columns = columns_of(sample, "exog", "instruments")
    names = sample.column_names()
    design = Design(0, [names[c] for c in columns], list(range(len(columns))), sample.labelled)
    vectors = {
        role: vector._replace(column=len(columns) + j)
        for j, (role, vector) in enumerate(sample.vectors.items())
    }
    vectors["dependent"] = vectors["dependent"]._replace(name=names[outcome])
    layout = [*columns, outcome, *range(sample.width + 1, sample.table_width)]
    return sample._replace(
        designs={"exog": design},
        vectors=vectors,
        statistics=np.ascontiguousarray(sample.statistics[:, layout]),
        row_source=sample.source.select(layout),
        formula=None,
    )
