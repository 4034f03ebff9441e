"""Hypotheses as functions of the public parameters that are zero under the null."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from fastlogit._estimation.coordinates import Coordinates
from fastlogit._estimation.rank import dependencies
from fastlogit._optimize import derivatives
from fastlogit._optimize.constrained import Restriction
from fastlogit._util.errors import DataError
from fastlogit._util.named import with_names
from fastlogit._util.types import Array, Data

from .equations import parse_equations

# An estimate meets a hypothesis if changes of this share of its size and errors would make it.
_MEETS = 1e-6


class Hypothesis(NamedTuple):
    """The restrictions `values(params) = 0`."""

    values: Callable[[Array], Array]
    jacobian: Callable[[Array], Array]
    is_linear: bool
    text: str

    def independent(self, params: Array, free: Array | None = None) -> "Hypothesis":
        """Drop the restrictions that others imply, or that hold along all `free` directions."""
        jacobian, values = self.jacobian(params), self.values(params)
        if not (np.isfinite(jacobian).all() and np.isfinite(values).all()):
            raise ValueError(f"the hypothesis {self.text} is not finite at the estimates")
        terms = np.abs(values) + np.abs(jacobian) @ np.abs(params)
        if free is not None:
            moves = jacobian @ free
            jacobian = np.where(np.abs(moves) > 1e-10 * np.abs(jacobian) @ np.abs(free), moves, 0)
        size = np.abs(jacobian).max(axis=0)
        rows = range(len(values))
        implied = dependencies((jacobian / np.where(size, size, 1)).T, rows, np.zeros(len(rows)))
        if len(implied) == len(rows):
            raise ValueError(f"the hypothesis {self.text} restricts no parameter that is free")
        if any(abs(mix @ values) > 1e-7 * np.abs(mix) @ terms for mix in implied.values()):
            raise ValueError(f"the restrictions in {self.text} contradict each other")
        kept = [row for row in rows if row not in implied]
        return self._replace(
            values=lambda b: self.values(b)[kept], jacobian=lambda b: self.jacobian(b)[kept]
        )

    def in_theta(self, coordinates: Coordinates) -> Restriction:
        """Return the same restrictions on the working parameters."""
        return Restriction(
            lambda theta: self.values(coordinates.public(theta)),
            lambda theta: self.jacobian(coordinates.public(theta)) @ coordinates.jacobian(theta),
            self.is_linear and coordinates.tail is None,
        )


def linear_hypothesis(matrix: Array, constants: Array, text: str) -> Hypothesis:
    """Return the hypothesis `matrix @ params = constants`."""
    return Hypothesis(lambda params: matrix @ params - constants, lambda _: matrix, True, text)


def read_hypothesis(given: Any, names: Sequence[Any], params: Array, errors: Array) -> Hypothesis:
    """Read a string, a matrix R, a pair (R, r) or a function."""
    if isinstance(given, Hypothesis):
        return given
    if isinstance(given, list | tuple) and given and all(isinstance(part, str) for part in given):
        given = ", ".join(given)
    if isinstance(given, str):
        function, is_linear = parse_equations(given, names)
        if not is_linear:
            return _smooth(function, given, params, errors)
        with np.errstate(all="ignore"):
            matrix = np.imag([function(1j * axis) for axis in np.eye(len(names))]).T
            return linear_hypothesis(matrix, -function(np.zeros(len(names))), given)
    if callable(given):

        def values(point: Array) -> Array:
            return np.ravel(np.asarray(given(with_names(point, names))))

        name = getattr(given, "__name__", "<lambda>").replace("<lambda>", "psi")
        return _smooth(values, f"{name}(params) = 0", params, errors)
    return _read_matrix(given, names)


def _smooth(
    values: Callable[[Array], Array], text: str, params: Array, errors: Array
) -> Hypothesis:
    size = np.where(params == 0, 1, np.abs(params))
    errors = np.where(errors > 0, errors, size)
    # Small beside both the estimate and its error, but not lost in the estimate's rounding.
    steps = 1e-3 * np.maximum(np.clip(size, 1e-2 * errors, errors), 1e-4 * size)
    if values(params).size == 0:
        raise ValueError("the hypothesis function returns no values")
    exact = derivatives.agrees(
        lambda b: derivatives.jacobian(values, b, steps, True), values, params, steps
    )
    return Hypothesis(values, lambda b: derivatives.jacobian(values, b, steps, exact), False, text)


def _read_matrix(given: Any, names: Sequence[Any]) -> Hypothesis:
    is_pair = isinstance(given, tuple) and len(given) == 2 and np.ndim(given[0]) > 0
    matrix, constants = given if is_pair else (given, None)
    try:
        matrix = np.atleast_2d(np.array(matrix, dtype=float))
        constants = np.ravel(np.array(0 if constants is None else constants, dtype=float))
    except (TypeError, ValueError):
        raise TypeError(
            "a hypothesis is a string, a matrix R, a pair (R, r) or a function"
        ) from None
    if matrix.shape[1:] != (len(names),) or len(matrix) == 0:
        raise ValueError(
            f"R needs a column for each of {len(names)} parameters, not {matrix.shape}"
        )
    if len(constants) not in (1, len(matrix)):
        raise ValueError(
            f"r needs a value for each of R's {len(matrix)} rows, not {len(constants)}"
        )
    constants = np.broadcast_to(constants, len(matrix))
    equations = [
        " + ".join(
            f"{c:g} {name}".removeprefix("1 ") for c, name in zip(row, names, strict=True) if c
        )
        .replace("+ -1 ", "- ")
        .replace("+ -", "- ")
        + f" = {constant:g}"
        for row, constant in zip(matrix[:8], constants, strict=False)
    ]
    return linear_hypothesis(matrix, constants, ", ".join(equations) + ", ..." * (len(matrix) > 8))


def restricted_theta(
    hypothesis: Hypothesis, restricted: Data, coordinates: Coordinates, errors: Array
) -> Array:
    """Return theta for a user's restricted estimate, if that meets the hypothesis."""
    theta = coordinates.working(restricted, "restricted")
    params = coordinates.public(theta)
    slack = _MEETS * np.abs(hypothesis.jacobian(params)) @ (np.abs(params) + errors)
    if (np.abs(hypothesis.values(params)) > slack).any():
        raise DataError(f"restricted does not meet the hypothesis {hypothesis.text}")
    return theta


def all_but_constant(constant: Array | None, size: int) -> Array:
    """Return the R for which R @ params = 0 says that params is a multiple of `constant`, or 0."""
    identity = np.eye(size)
    if constant is None:
        return identity
    pivot = np.abs(constant).argmax()
    return np.delete(identity - np.outer(constant / constant[pivot], identity[pivot]), pivot, 0)
