"""Hypotheses as functions of the public parameters that are zero under the null."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from fastlogit._estimation.coordinates import Coordinates
from fastlogit._estimation.rank import dependencies
from fastlogit._optimize import derivatives, projected
from fastlogit._optimize.constrained import Restriction
from fastlogit._util.errors import DataError
from fastlogit._util.named import with_names
from fastlogit._util.types import Array, Data

from .equations import parse_equations

# An estimate meets a hypothesis if changes of this share of its size and errors would make it.
_MEETS_TOLERANCE = 1e-6
# A derivative below this share of the terms that it sums is only their rounding error.
_ZERO_DERIVATIVE = 1e-10
# Dependent restrictions contradict each other if they differ by this share of their terms.
_CONTRADICTION = 1e-7
# A numerical derivative's step, as a share of the parameter's scale; see `_difference_steps`.
_STEP = 1e-3
# The least scale, as a share of the standard error, for an estimate that happens to be near zero.
_LEAST_SHARE_OF_ERROR = 1e-2
# The least scale, as a share of the estimate, so that the step is not lost in its rounding.
_LEAST_SHARE_OF_ESTIMATE = 1e-4
# Only this many rows of R are written out, to keep a report short.
_ROWS_SHOWN = 8


class Hypothesis(NamedTuple):
    """The restrictions `values(params) = 0`."""

    values: Callable[[Array], Array]
    jacobian: Callable[[Array], Array]
    is_linear: bool
    text: str

    def independent(self, params: Array, free: Array | None = None) -> "Hypothesis":
        """Drop the restrictions that others imply, or that hold along all `free` directions."""
        jacobian = self.jacobian(params)
        values = self.values(params)
        if not (np.isfinite(jacobian).all() and np.isfinite(values).all()):
            raise ValueError(f"the hypothesis {self.text} is not finite at the estimates")
        term_sizes = np.abs(values) + np.abs(jacobian) @ np.abs(params)
        if free is not None:
            jacobian = _jacobian_along(jacobian, free)
        implied = _dependent_rows(jacobian)
        if len(implied) == len(values):
            raise ValueError(f"the hypothesis {self.text} restricts no parameter that is free")
        for combination in implied.values():
            # Where a combination of the gradients vanishes, that of the values must too.
            if abs(combination @ values) > _CONTRADICTION * np.abs(combination) @ term_sizes:
                raise ValueError(f"the restrictions in {self.text} contradict each other")
        if not implied:
            return self
        kept = [row for row in range(len(values)) if row not in implied]
        return self._replace(
            values=lambda point: self.values(point)[kept],
            jacobian=lambda point: self.jacobian(point)[kept],
        )

    def in_theta(self, coordinates: Coordinates) -> Restriction:
        """Return the same restrictions on the working parameters."""

        def values(theta: Array) -> Array:
            return self.values(coordinates.public(theta))

        def jacobian(theta: Array) -> Array:
            return self.jacobian(coordinates.public(theta)) @ coordinates.jacobian(theta)

        is_linear = self.is_linear
        if is_linear and coordinates.tail is not None:
            # Among many parameters it pays to see that the nonlinear ones are left free.
            matrix = self.jacobian(np.zeros(len(coordinates.matrix)))
            is_many = matrix.shape[1] > projected.MANY_PARAMETERS
            is_linear = is_many and not matrix[:, -coordinates.tail.size :].any()
        return Restriction(values, jacobian, is_linear)


def _jacobian_along(jacobian: Array, directions: Array) -> Array:
    """Return `jacobian @ directions`, with zeros in place of what is only rounding error."""
    product = jacobian @ directions
    rounding = _ZERO_DERIVATIVE * np.abs(jacobian) @ np.abs(directions)
    return np.where(np.abs(product) > rounding, product, 0)


def _dependent_rows(jacobian: Array) -> dict[int, Array]:
    """Map each row that earlier ones explain to the combination of rows that vanishes."""
    is_nonzero = jacobian != 0
    if (is_nonzero & (is_nonzero.sum(axis=0) == 1)).any(axis=1).all():
        return {}  # each row has a parameter of its own
    # Scaling each column makes the answer independent of the parameters' units.
    scale = np.abs(jacobian).max(axis=0)
    scaled = jacobian / np.where(scale == 0, 1, scale)
    rows = len(jacobian)
    return dependencies(scaled.T, order=range(rows), floor=np.zeros(rows))


def linear_hypothesis(matrix: Array, constants: Array, text: str) -> Hypothesis:
    """Return the hypothesis `matrix @ params = constants`."""
    return Hypothesis(
        values=lambda params: matrix @ params - constants,
        jacobian=lambda _: matrix,
        is_linear=True,
        text=text,
    )


def read_hypothesis(given: Any, names: Sequence[Any], params: Array, errors: Array) -> Hypothesis:
    """Read a string, a matrix R, a pair (R, r) or a function."""
    if isinstance(given, Hypothesis):
        return given
    if isinstance(given, list | tuple) and given and all(isinstance(part, str) for part in given):
        given = ", ".join(given)
    if isinstance(given, str):
        return _read_text(given, names, params, errors)
    if callable(given):
        return _read_function(given, names, params, errors)
    return _read_matrix(given, names)


def _read_text(text: str, names: Sequence[Any], params: Array, errors: Array) -> Hypothesis:
    function, is_linear = parse_equations(text, names)
    if not is_linear:
        return _nonlinear_hypothesis(function, text, params, errors)
    with np.errstate(all="ignore"):
        # For f(b) = R b - r, column j of R is the imaginary part of f(i e_j), and r is -f(0).
        matrix = np.imag([function(1j * axis) for axis in np.eye(len(names))]).T
        constants = -function(np.zeros(len(names)))
    return linear_hypothesis(matrix, constants, text)


def _read_function(
    function: Callable[[Array], Data], names: Sequence[Any], params: Array, errors: Array
) -> Hypothesis:
    def values(point: Array) -> Array:
        return np.ravel(np.asarray(function(with_names(point, names))))

    name = getattr(function, "__name__", "<lambda>").replace("<lambda>", "psi")
    return _nonlinear_hypothesis(values, f"{name}(params) = 0", params, errors)


def _nonlinear_hypothesis(
    values: Callable[[Array], Array], text: str, params: Array, errors: Array
) -> Hypothesis:
    """Add a Jacobian: by complex step if that agrees with differences, else by differences."""
    steps = _difference_steps(params, errors)
    if values(params).size == 0:
        raise ValueError("the hypothesis function returns no values")

    def complex_step_jacobian(point: Array) -> Array:
        return derivatives.jacobian(values, point, steps, by_complex_step=True)

    def difference_jacobian(point: Array) -> Array:
        return derivatives.jacobian(values, point, steps, by_complex_step=False)

    if derivatives.agrees(complex_step_jacobian, values, params, steps):
        return Hypothesis(values, complex_step_jacobian, is_linear=False, text=text)
    return Hypothesis(values, difference_jacobian, is_linear=False, text=text)


def _difference_steps(params: Array, errors: Array) -> Array:
    """Return steps that are small beside both each estimate and its standard error."""
    size = np.where(params == 0, 1, np.abs(params))
    errors = np.where(errors > 0, errors, size)
    scale = np.clip(size, _LEAST_SHARE_OF_ERROR * errors, errors)
    return _STEP * np.maximum(scale, _LEAST_SHARE_OF_ESTIMATE * size)


def _read_matrix(given: Any, names: Sequence[Any]) -> Hypothesis:
    if isinstance(given, tuple) and len(given) == 2 and np.ndim(given[0]) > 0:
        matrix, constants = given
    else:
        matrix = given
        constants = None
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
    return linear_hypothesis(matrix, constants, _format_equations(matrix, constants, names))


def _format_equations(matrix: Array, constants: Array, names: Sequence[Any]) -> str:
    """Write out the first rows of R b = r, such as "educ - 2 exper = 0"."""
    equations = []
    for row, constant in zip(matrix[:_ROWS_SHOWN], constants[:_ROWS_SHOWN], strict=True):
        terms = [
            f"{coefficient:g} {name}".removeprefix("1 ")
            for coefficient, name in zip(row, names, strict=True)
            if coefficient != 0
        ]
        left_side = " + ".join(terms).replace("+ -1 ", "- ").replace("+ -", "- ")
        equations.append(f"{left_side} = {constant:g}")
    if len(matrix) > _ROWS_SHOWN:
        equations.append("...")
    return ", ".join(equations)


def restricted_theta(
    hypothesis: Hypothesis, restricted: Data, coordinates: Coordinates, errors: Array
) -> Array:
    """Return theta for a user's restricted estimate, if that meets the hypothesis."""
    theta = coordinates.working(restricted, "restricted")
    params = coordinates.public(theta)
    slack = _MEETS_TOLERANCE * np.abs(hypothesis.jacobian(params)) @ (np.abs(params) + errors)
    if (np.abs(hypothesis.values(params)) > slack).any():
        raise DataError(f"restricted does not meet the hypothesis {hypothesis.text}")
    return theta


def all_but_constant(constant: Array | None, size: int) -> Array:
    """Return the R for which R @ params = 0 says that params is a multiple of `constant`, or 0."""
    identity = np.eye(size)
    if constant is None:
        return identity
    pivot = np.abs(constant).argmax()
    # Row j says that params[j] = params[pivot] * constant[j] / constant[pivot].
    matrix = identity - np.outer(constant / constant[pivot], identity[pivot])
    return np.delete(matrix, pivot, axis=0)
