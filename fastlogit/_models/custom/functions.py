"""A user's function of the parameters and the data, checked, with its derivatives."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from fastlogit._optimize import derivatives
from fastlogit._util.errors import DataError
from fastlogit._util.named import with_names
from fastlogit._util.types import Array, Data

Function = Callable[..., Any]

# The step of a central difference, in units of a parameter's scale.
_STEP = 2e-4
# A column whose standard deviation is below this share of its size is constant but for rounding.
_CONSTANT = 1e-8
# A scale is found from a step that moves the rows by about this share of their spread.
_PROBE = 0.01
_PROBE_TRIALS = 12
_MOST_STEP_CHANGE = 100.0  # from one trial to the next
# A user's derivative may differ from the numerical one by this share.
_DERIVATIVE_TOLERANCE = 1e-3


def spread_of(values: Array) -> Array:
    """Return each column's standard deviation; if it is constant, its size or else 1."""
    spread = values.std(axis=0)
    size = np.abs(values).max(axis=0)
    return np.where(spread > _CONSTANT * size, spread, np.where(size > 0, size, 1))


def _count_rows(data: Data) -> int | None:
    """Return the length that all arrays in the data share, if there is one."""
    if isinstance(data, Mapping):
        parts = list(data.values())
    elif isinstance(data, tuple | list):
        parts = list(data)
    else:
        parts = [data]
    lengths = {part.shape[0] for part in parts if getattr(part, "shape", ())}
    return lengths.pop() if len(lengths) == 1 else None


class RowFunction:
    """f(params, data) in plain NumPy, which gives a row of values for each observation."""

    def __init__(
        self, function: Function, data: Data, names: Sequence[Any], role: str, start: Array
    ) -> None:
        if not callable(function):
            raise TypeError(f"{role} must be a function of the parameters and the data")
        self.function = function
        self.data = data
        self.names = names
        self.role = role
        self.start = start
        self._last: tuple[bytes, Array] | None = None

    def evaluate(self, params: Array) -> Array:
        """Return the function's values as it gives them; the parameters may be complex."""
        with np.errstate(all="ignore"):
            return np.asarray(self.function(with_names(params, self.names), self.data))

    @cached_property
    def shape(self) -> tuple[int, ...]:
        """The shape of the values. It is learnt on first use, so loading a fit calls no code."""
        return self.checked_shape()

    def checked_shape(self) -> tuple[int, ...]:
        """Return the shape at the start, unless it has no row for each observation."""
        values = self.evaluate(self.start)
        rows = _count_rows(self.data)
        if values.dtype.kind not in "fiub":
            raise DataError(f"{self.role} must return real numbers, not {values.dtype} values")
        if values.ndim == 0 or 0 in values.shape or len(values) != (rows or max(values.shape)):
            hint = "Transpose it" if values.shape[-1:] == (rows,) else "Do not sum or average"
            raise DataError(
                f"{self.role} must return a row for each of the {rows or 'n'} observations, but "
                f"its shape is {values.shape}. {hint}, and put any lags into the data."
            )
        return values.shape

    def rows(self, params: Array) -> Array:
        """Return the values, (rows, m), real or complex as the parameters are."""
        shape = self.shape
        values = self.evaluate(params)
        if values.shape != shape:
            raise DataError(f"{self.role} returned the shape {values.shape} after {shape}")
        return values.reshape(len(values), -1)

    def values(self, params: Array) -> Array:
        """Return the values, (rows, m). They are remembered, so the caller must not change them."""
        last = self._last
        if last is None or last[0] != params.tobytes():
            last = params.tobytes(), np.array(self.rows(params), dtype=float, order="F")
            self._last = last
        return last[1]

    def weighted_sum(self, weights: Array) -> Callable[[Array], Array]:
        """Return the weighted sum of the rows as a function of the parameters."""
        used = slice(None) if weights.all() else weights != 0
        return lambda params: np.einsum("i,ij->j", weights[used], self.rows(params)[used])

    def complex_jacobian(self, params: Array, weights: Array, steps: Array) -> Array:
        """Return the derivative of the weighted sum by the complex step, (m, p)."""
        return derivatives.jacobian(self.weighted_sum(weights), params, steps, True)

    def scales(self, params: Array, guess: Array, used: Array, like: Array | None) -> Array:
        """Return the change in each parameter that moves the rows by about their spread.

        That is the spread of the values, unless others are given as `like`.
        """
        rows = slice(None) if used.all() else used
        values = self.values(params)[rows]
        spread = spread_of(values if like is None else like[rows])
        scales = guess.copy()
        for j, axis in enumerate(np.eye(len(params))):
            step = guess[j] * _PROBE
            for _ in range(_PROBE_TRIALS):
                with np.errstate(all="ignore"):
                    change = self.rows(params + step * axis)[rows] - values
                    squares = np.einsum("ij,ij->j", change, change) / len(change)
                    excess = (np.sqrt(squares) / spread).max() / _PROBE
                if 0.3 < excess < 3:
                    scales[j] = abs(step) / _PROBE / excess
                    break
                if np.isfinite(excess):
                    step /= np.clip(excess, 1 / _MOST_STEP_CHANGE, _MOST_STEP_CHANGE)
                else:  # out of the function's range, so try a short step the other way
                    step /= -_MOST_STEP_CHANGE
        return scales


class Differentiable(NamedTuple):
    """A function, and the source of its derivatives."""

    function: RowFunction
    derivative: RowFunction | None  # the user's own
    by_complex_step: bool  # else by central differences

    def jacobian(self, params: Array, weights: Array, scale: Array) -> Array:
        """Return the weighted sum of the rows' derivatives, (m, p)."""
        if self.derivative is not None:
            return self.derivative.weighted_sum(weights)(params).reshape(-1, len(params))
        if self.by_complex_step:
            return self.function.complex_jacobian(params, weights, _STEP * scale)
        with np.errstate(all="ignore"):
            total = self.function.weighted_sum(weights)
            return derivatives.jacobian(total, params, _STEP * scale, False)

    def row_jacobians(self, params: Array, scale: Array) -> Array:
        """Return each row's derivatives, (rows, m, p)."""
        if self.derivative is not None:
            values = self.derivative.values(params)
            return values.reshape(len(values), -1, len(params))
        with np.errstate(all="ignore"):
            return derivatives.jacobian(
                self.function.rows, params, _STEP * scale, self.by_complex_step
            )


def differentiable(
    function: RowFunction, derivative: RowFunction | None, used: Array, scale: Array
) -> Differentiable:
    """Check the user's derivative, or else see whether the complex step can be trusted."""
    # Uneven weights keep the rows' derivatives from cancelling.
    weights = used * (1 + used.sum() ** 0.5 * np.cos(np.arange(len(used)) ** 2.0))
    total = function.weighted_sum(weights)
    steps = _STEP * scale
    start = function.start

    if derivative is None:
        # A start at 0 can hide a kink, so the derivatives are also compared a little way off.
        by_complex_step = all(
            derivatives.agrees(
                lambda at: function.complex_jacobian(at, weights, steps), total, point, steps
            )
            for point in (start, start + _PROBE * scale)
        )
        return Differentiable(function, None, by_complex_step)

    wanted = (*function.shape, len(scale))
    if derivative.shape[-1] != len(scale) or np.prod(derivative.shape) != np.prod(wanted):
        raise DataError(f"jacobian must give each row's derivatives, in the shape {wanted}")
    given = Differentiable(function, derivative, by_complex_step=False)
    if not derivatives.agrees(
        lambda at: given.jacobian(at, weights, scale), total, start, steps, _DERIVATIVE_TOLERANCE
    ):
        raise DataError(
            f"jacobian is not the derivative of {function.role}; mend it or leave it out"
        )
    return given
