"""The frame of systems of equations, with linear restrictions across them."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, Self

import numpy as np

from fastlogit._base.predicting_model import PredictingModel
from fastlogit._core import core
from fastlogit._data.sources.base import Chunk
from fastlogit._estimation.basis import cross_products
from fastlogit._estimation.coordinates import Coordinates
from fastlogit._estimation.problem import Fit
from fastlogit._estimation.response import Response
from fastlogit._inference.testing.hypothesis import read_hypothesis
from fastlogit._optimize.newton import invert_semidefinite
from fastlogit._util.errors import CollinearityError, DataError, listing
from fastlogit._util.types import Array, Data

from .problem import Observe, SystemProblem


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


class SystemModel(PredictingModel):
    """Equations on the same rows. A fit's model also holds the restrictions that it imposed."""

    @property
    def _labels(self) -> list[str]:
        return self._settings["equations"]

    def _vector_columns(self, part: str) -> list[int]:
        return [self._sample.column(f"{name}'s {part}") for name in self._labels]

    @property
    def endog_names(self) -> Any:
        """The equations' names."""
        return ", ".join(self._labels)

    @cached_property
    def _names(self) -> list[Any]:  # type: ignore[override]
        designs = zip(self._labels, self._sample.designs.values(), strict=True)
        return [f"{label}_{name}" for label, design in designs for name in design.names]

    @property
    def df_model(self) -> int:
        """The number of free coefficients."""
        return self._coordinates.matrix.shape[1]

    @property
    def df_resid(self) -> float:
        """The observations of all equations, less the free coefficients."""
        return self._sample.nobs * len(self._labels) - self.df_model

    @cached_property
    def _working(self) -> Coordinates:
        """The map from theta to the coefficients of the working columns."""
        size = self._sample.width
        if self._settings.get("restrictions") is None:
            return Coordinates(np.eye(size), None, np.zeros(size))
        from scipy.linalg import qr

        matrix, constants = self._settings["restrictions"]
        matrix = matrix @ self._basis.matrix
        order = qr(matrix / np.abs(matrix).max(axis=1)[:, None], mode="r", pivoting=True)[1]
        solved, free = order[: len(matrix)], np.sort(order[len(matrix) :])
        span, origin = np.eye(size)[:, free], np.zeros(size)
        span[solved] = -np.linalg.solve(matrix[:, solved], matrix[:, free])
        origin[solved] = np.linalg.solve(matrix[:, solved], constants)
        return Coordinates(span, None, origin)

    @cached_property
    def _coordinates(self) -> Coordinates:  # type: ignore[override]
        (span, _, origin), change = self._working, self._basis.matrix
        matrix = change @ span
        # A coefficient that the restrictions fix must have no variance, not a rounding error's.
        matrix[np.abs(matrix) < 1e-12 * np.abs(change) @ np.abs(span)] = 0
        return Coordinates(matrix, None, change @ origin)

    def _restricted(self, restrictions: Any, common_slopes: bool) -> Self:
        """Return the model with linear restrictions imposed."""
        zeros = np.zeros(self._sample.width)
        given = [] if restrictions is None else [restrictions]
        given += [self._equal_slopes()] if common_slopes else []
        if not given:
            return self
        parts = [read_hypothesis(each, self._names, zeros, zeros) for each in given]
        if not all(part.is_linear for part in parts):
            raise ValueError("restrictions must be linear: a string, a matrix R or a pair (R, r)")
        joined = (
            np.vstack([p.jacobian(zeros) for p in parts]),
            -np.hstack([p.values(zeros) for p in parts]),
        )
        kept = read_hypothesis(joined, self._names, zeros, zeros).independent(zeros)
        if len(kept.values(zeros)) == len(zeros):
            raise ValueError("the restrictions leave nothing to estimate")
        settings = self._settings | {"restrictions": [kept.jacobian(zeros), -kept.values(zeros)]}
        return self._assemble(self._sample, self._basis, settings)

    def _equal_slopes(self) -> Array:
        sample, rows = self._sample, np.eye(self._sample.width)
        first, *others = (
            {
                name: c
                for name, c in zip(d.names, d.columns, strict=True)
                if not sample.is_constant(c)
            }
            for d in sample.designs.values()
        )
        if not first or not others or any(other.keys() != first.keys() for other in others):
            raise ValueError(
                "common_slopes needs two or more equations with regressors of the same names"
            )
        return np.array(
            [rows[first[name]] - rows[other[name]] for other in others for name in first]
        )

    def _system(self, observe: Observe, *matrices: Array | None) -> SystemProblem:
        return SystemProblem(
            self._sample, self._basis, self._coordinates, self._working, observe, *matrices
        )

    def _solve(self, options: dict[str, Any]) -> Fit:
        problem: Any = self._problem(options)
        if not core.least_pivot(np.ascontiguousarray(problem.neg_hessian)):
            raise CollinearityError(
                "the rows that have some weight do not identify the coefficients"
            )
        bread = invert_semidefinite(problem.neg_hessian)
        optimum = problem.maximise(bread @ problem.criterion(np.zeros(len(bread)), False)[1:])
        model_cov = bread @ problem.model_meat(optimum.theta) @ bread
        return Fit(optimum.theta, optimum.value, bread, model_cov, options, *optimum[3:])

    def _residual_covariance(self, fit: Fit) -> Array:
        """Return the mean products of residuals, each times the root of its own precision."""
        problem: Any = self._problem(fit.options)
        sample = self._sample

        def products(chunk: Chunk) -> Array:
            errors = problem.residuals(chunk, fit.theta)[1]
            if problem.precision is None:
                errors = errors * np.sqrt(problem.observe(chunk)[1].diagonal(0, 1, 2))
            return cross_products(errors, chunk.product(sample.weights))

        return sample.source.total(products, problem.cost) / (sample.mean_weight * sample.rows)

    def _precision(self, sigma: Array, scales: Array) -> Array:
        if core.least_pivot(sigma) < 1e-12 or (sigma.diagonal() < 1e-24 * scales**2).any():
            raise DataError(
                f"the residuals of {listing(self._labels)} are collinear: an equation fits "
                "perfectly, the outcomes add up, or there are too few rows. Leave an equation out."
            )
        return invert_semidefinite(sigma)

    def _linear_responses(self) -> list[Response]:
        designs = zip(self._labels, self._sample.designs.values(), strict=True)
        return [self._response("identity", [d.columns], name, d.start) for name, d in designs]

    def _new_designs(self, exog: Data, columns: dict[str, Data]) -> dict[str, Data]:
        by_equation = isinstance(exog, Mapping) and set(map(str, exog)) == set(self._labels)
        if by_equation and self.formula is None:
            given = {str(name): values for name, values in exog.items()}
            return {
                role: given[name]
                for role, name in zip(self._sample.designs, self._labels, strict=True)
            }
        return super()._new_designs(exog, columns)

    def _notes(self) -> list[str]:
        count = self._sample.width - self.df_model
        return super()._notes() + [f"{count} linear restriction(s) are imposed."] * bool(count)
