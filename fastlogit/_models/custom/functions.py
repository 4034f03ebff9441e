"""A user's function of the parameters and the data, checked, with its derivatives."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from fastlogit._optimize import derivatives
from fastlogit._util.errors import DataError
from fastlogit._util.named import with_names
from fastlogit._util.types import Array, Data

# The step of a central difference, in units of a parameter's scale.
_STEP = 2e-4


def spread_of(values: Array) -> Array:
    """Return each column's standard deviation; if it is constant, its size or else 1."""
    spread, size = values.std(axis=0), np.abs(values).max(axis=0)
    return np.where(spread > 1e-8 * size, spread, np.where(size > 0, size, 1))


def _count_rows(data: Data) -> int | None:
    parts = (
        data.values()
        if isinstance(data, Mapping)
        else data
        if isinstance(data, tuple | list)
        else [data]
    )
    lengths = {part.shape[0] for part in parts if getattr(part, "shape", ())}
    return lengths.pop() if len(lengths) == 1 else None


class RowFunction:
    """f(params, data) in plain NumPy, which gives a row of values for each observation."""

    def __init__(
        self, function: Callable[..., Any], data: Data, names: Sequence[Any], role: str
    ) -> None:
        if not callable(function):
            raise TypeError(f"{role} must be a function of the parameters and the data")
        self.function, self.data, self.names, self.role = function, data, names, role
        self.derivative: RowFunction | None = None  # the user's own
        self.by_complex_step = False
        self.shape: tuple[int, ...] = ()
        self._last: tuple[bytes, Array] | None = None

    def evaluate(self, params: Array) -> Array:
        """Return the function's values as it gives them; the parameters may be complex."""
        with np.errstate(all="ignore"):
            return np.asarray(self.function(with_names(params, self.names), self.data))

    def check_shape(self, params: Array) -> None:
        """Learn the shape of the values, and refuse one that has no row for each observation."""
        values, rows = self.evaluate(params), _count_rows(self.data)
        if values.dtype.kind not in "fiub":
            raise DataError(f"{self.role} must return real numbers, not {values.dtype} values")
        if values.ndim == 0 or 0 in values.shape or len(values) != (rows or max(values.shape)):
            hint = "Transpose it" if values.shape[-1:] == (rows,) else "Do not sum or average"
            raise DataError(
                f"{self.role} must return a row for each of the {rows or 'n'} observations, but "
                f"its shape is {values.shape}. {hint}, and put any lags into the data."
            )
        self.shape, self.start = values.shape, params

    def _rows(self, params: Array) -> Array:
        values = self.evaluate(params)
        if values.shape != self.shape:
            raise DataError(f"{self.role} returned the shape {values.shape} after {self.shape}")
        return values.reshape(len(values), -1)

    def values(self, params: Array) -> Array:
        """Return the values, (rows, m). They are remembered, so the caller must not change them."""
        last = self._last
        if last is None or last[0] != params.tobytes():
            self._last = last = (
                params.tobytes(),
                np.array(self._rows(params), dtype=float, order="F"),
            )
        return last[1]

    def _weighted_sum(self, weights: Array) -> Callable[[Array], Array]:
        used = slice(None) if weights.all() else weights != 0
        return lambda params: np.einsum("i,ij->j", weights[used], self._rows(params)[used])

    def complex_jacobian(self, params: Array, weights: Array, steps: Array) -> Array:
        """Return `jacobian` by the complex step."""
        return derivatives.jacobian(self._weighted_sum(weights), params, steps, True)

    def jacobian(self, params: Array, weights: Array, scale: Array) -> Array:
        """Return the weighted sum of the rows' derivatives, (m, p)."""
        if self.derivative is not None:
            return self.derivative._weighted_sum(weights)(params).reshape(-1, len(params))
        if self.by_complex_step:
            return self.complex_jacobian(params, weights, _STEP * scale)
        with np.errstate(all="ignore"):
            return derivatives.jacobian(self._weighted_sum(weights), params, _STEP * scale, False)

    def row_jacobians(self, params: Array, scale: Array) -> Array:
        """Return each row's derivatives, (rows, m, p)."""
        if self.derivative is not None:
            values = self.derivative.values(params)
            return values.reshape(len(values), -1, len(params))
        with np.errstate(all="ignore"):
            return derivatives.jacobian(self._rows, params, _STEP * scale, self.by_complex_step)

    def scales(self, params: Array, guess: Array, used: Array, like: Array | None) -> Array:
        """Return the change in each parameter that moves the rows by about their spread.

        That is the spread of the values, unless others are given as `like`.
        """
        rows = slice(None) if used.all() else used
        values = self.values(params)[rows]
        spread, scales = spread_of(values if like is None else like[rows]), guess.copy()
        for j, axis in enumerate(np.eye(len(params))):
            step = guess[j] / 100
            for _ in range(12):
                with np.errstate(all="ignore"):
                    change = self._rows(params + step * axis)[rows] - values
                    squares = np.einsum("ij,ij->j", change, change) / len(change)
                    excess = 100 * (np.sqrt(squares) / spread).max()
                if 0.3 < excess < 3:
                    scales[j] = 100 * abs(step) / excess
                    break
                step /= np.clip(excess, 1e-2, 1e2) if np.isfinite(excess) else -1e2
        return scales

    def choose_derivatives(self, points: list[Array], used: Array, scale: Array) -> None:
        """Check the user's derivative, or else see whether the complex step can be trusted."""
        # Uneven weights keep the rows' derivatives from cancelling.
        weights = used * (1 + used.sum() ** 0.5 * np.cos(np.arange(len(used)) ** 2.0))
        total, steps = self._weighted_sum(weights), _STEP * scale
        if self.derivative is None:
            self.by_complex_step = all(
                derivatives.agrees(
                    lambda at: self.complex_jacobian(at, weights, steps), total, point, steps
                )
                for point in points
            )
            return
        wanted = (*self.shape, len(scale))
        if self.derivative.shape[-1] != len(scale) or np.prod(self.derivative.shape) != np.prod(
            wanted
        ):
            raise DataError(f"jacobian must give each row's derivatives, in the shape {wanted}")
        if not derivatives.agrees(
            lambda at: self.jacobian(at, weights, scale), total, points[0], steps, 1e-3
        ):
            raise DataError(
                f"jacobian is not the derivative of {self.role}; mend it or leave it out"
            )
