"""Equations on the same rows, with linear restrictions across them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple

import numpy as np

from fastlogit._base.predicting import make_response
from fastlogit._base.specification import (
    ModelSettings,
    NewData,
    Parameters,
    Predictions,
    Specification,
)
from fastlogit._data.columns import check_dense_algebra
from fastlogit._data.sample import Sample
from fastlogit._estimation.basis import Basis
from fastlogit._estimation.coordinates import Coordinates
from fastlogit._estimation.response import Response
from fastlogit._inference.labels import Labels
from fastlogit._inference.testing.hypothesis import read_hypothesis
from fastlogit._saving.records import saved_as
from fastlogit._util.types import Array, Data

# An entry of a matrix product is zero if it is this small beside the terms that cancelled in it.
_CANCELLED = 1e-12


def role(equation: str, part: str) -> str:
    """Return the role in a sample, and so the name in messages, of one part of an equation."""
    return f"{equation}'s {part}"


def named_formulas(formulas: Any) -> list[tuple[Any, str]]:
    """Return each equation's name and formula."""
    if not isinstance(formulas, Mapping):
        raise TypeError("the formula must be a mapping from names to formulas")
    return list(formulas.items())


def read_equations(equations: Any, parts: tuple[str, ...]) -> dict[str, tuple[Data, ...]]:
    """Check a mapping from names to tuples, or to mappings with the parts' names."""
    wanted = f"({', '.join(parts)})"
    if not isinstance(equations, Mapping) or not equations:
        raise TypeError(f"equations must map each name to {wanted}")
    read = {}
    for name, given in equations.items():
        if isinstance(given, Mapping) and set(given) == set(parts):
            given = tuple(given[part] for part in parts)
        if not isinstance(given, tuple | list) or len(given) != len(parts):
            raise TypeError(f"the equation {name!r} must be {wanted}")
        read[str(name)] = tuple(given)
    return read


@saved_as("restrictions", matrix="matrix", constants="constants")
class LinearRestrictions(NamedTuple):
    """matrix @ params = constants, with independent rows."""

    matrix: Array
    constants: Array


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class SystemSpecification(Specification):
    """A system. Restrictions leave theta with fewer entries than there are coefficients."""

    settings: "SystemSettings"
    working: Coordinates  # maps theta to the coefficients of the working columns

    def columns(self, part: str) -> list[int]:
        """Return the column of one vector of each equation."""
        return [self.sample.column(role(name, part)) for name in self.settings.equations]

    def under(self, restrictions: LinearRestrictions | None) -> "SystemSpecification":
        """Return the same system under other restrictions."""
        return replace(self.settings, restrictions=restrictions).specify(self.sample, self.basis)


def linear_predictors(spec: SystemSpecification) -> list[Response]:
    """Predict each equation's linear predictor."""
    pairs = zip(spec.settings.equations, spec.sample.designs.values(), strict=True)
    return [
        make_response(spec, "identity", [design.columns], name, first=design.start)
        for name, design in pairs
    ]


def _free_coordinates(restrictions: LinearRestrictions | None, basis: Basis) -> Coordinates:
    """Solve the restrictions for some working coefficients; theta is the others."""
    size = len(basis.matrix)
    if restrictions is None:
        return Coordinates(np.eye(size), shift=np.zeros(size))
    from scipy.linalg import qr

    matrix = restrictions.matrix @ basis.matrix
    count = len(matrix)
    # Pivoting picks the coefficients for which that is best conditioned.
    _, order = qr(matrix / np.abs(matrix).max(axis=1)[:, None], mode="r", pivoting=True)
    solved = order[:count]
    free = np.sort(order[count:])
    span = np.eye(size)[:, free]
    span[solved] = -np.linalg.solve(matrix[:, solved], matrix[:, free])
    origin = np.zeros(size)
    origin[solved] = np.linalg.solve(matrix[:, solved], restrictions.constants)
    return Coordinates(span, shift=origin)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class SystemSettings(ModelSettings[SystemSpecification]):
    """The equations' names. The model of a fit also holds the restrictions that it imposed."""

    predicted: ClassVar[Mapping[str, Any]]  # the `kinds` of its `Predictions`

    equations: list[str]
    restrictions: LinearRestrictions | None = None

    def specify(self, sample: Sample, basis: Basis) -> SystemSpecification:
        check_dense_algebra(sample.width, "a system")
        working = _free_coordinates(self.restrictions, basis)
        matrix = basis.matrix @ working.matrix
        # A coefficient that the restrictions fix must have no variance, not a rounding error's.
        matrix[np.abs(matrix) < _CANCELLED * np.abs(basis.matrix) @ np.abs(working.matrix)] = 0
        pairs = zip(self.equations, sample.designs.values(), strict=True)
        names = [f"{equation}_{name}" for equation, design in pairs for name in design.names]
        free = matrix.shape[1]
        parameters = Parameters(
            Labels(names, ", ".join(self.equations), sample.labelled),
            Coordinates(matrix, shift=basis.matrix @ working.shift),
            df_model=free,
            df_resid=sample.nobs * len(self.equations) - free,
        )
        return SystemSpecification(
            settings=self,
            sample=sample,
            basis=basis,
            parameters=parameters,
            predictions=Predictions(self.predicted, complete=self._split_by_equation),
            working=working,
        )

    def _split_by_equation(self, sample: Sample, new: NewData) -> NewData:
        """Take new regressors from a mapping that has one entry for each equation."""
        exog = new.exog
        is_by_equation = isinstance(exog, Mapping) and set(map(str, exog)) == set(self.equations)
        if not is_by_equation or sample.formula is not None:
            return new
        designs = {role(str(name), "exog"): values for name, values in exog.items()}
        return new._replace(columns=designs)


def _equal_slopes(sample: Sample) -> Array:
    """Return the restrictions that regressors of one name have one slope in all equations."""
    first, *others = (
        {
            name: column
            for name, column in zip(design.names, design.columns, strict=True)
            if not sample.is_constant(column)
        }
        for design in sample.designs.values()
    )
    if not first or not others or any(other.keys() != first.keys() for other in others):
        raise ValueError(
            "common_slopes needs two or more equations with regressors of the same names"
        )
    rows = np.eye(sample.width)
    return np.array([rows[first[name]] - rows[other[name]] for other in others for name in first])


def restricted(spec: SystemSpecification, given: Any, common_slopes: bool) -> SystemSpecification:
    """Return the system with a user's linear restrictions imposed, if there are any."""
    hypotheses = [] if given is None else [given]
    if common_slopes:
        hypotheses.append(_equal_slopes(spec.sample))
    if not hypotheses:
        return spec
    names = spec.labels.names
    zeros = np.zeros(len(names))
    parts = [read_hypothesis(each, names, zeros, zeros) for each in hypotheses]
    if not all(part.is_linear for part in parts):
        raise ValueError("restrictions must be linear: a string, a matrix R or a pair (R, r)")
    matrix = np.vstack([part.jacobian(zeros) for part in parts])
    constants = -np.hstack([part.values(zeros) for part in parts])
    independent = read_hypothesis((matrix, constants), names, zeros, zeros).independent(zeros)
    restrictions = LinearRestrictions(independent.jacobian(zeros), -independent.values(zeros))
    if len(restrictions.matrix) == len(names):
        raise ValueError("the restrictions leave nothing to estimate")
    return spec.under(restrictions)


def restriction_notes(spec: SystemSpecification) -> list[str]:
    """Say how many restrictions are imposed."""
    restrictions = spec.settings.restrictions
    if restrictions is None:
        return []
    return [f"{len(restrictions.matrix)} linear restriction(s) are imposed."]
