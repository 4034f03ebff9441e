"""The map from the optimiser's parameters, theta, to those that users see."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fastlogit._util.errors import DataError
from fastlogit._util.types import Array, Data


class Reparameterisation(NamedTuple):
    """A smooth change of the last few parameters, such as sigma = exp(log sigma)."""

    size: int
    forward: Callable[[Array], Array]
    jacobian: Callable[[Array], Array]
    backward: Callable[[Array], Array]


EXPONENTIAL = Reparameterisation(1, np.exp, lambda t: np.diag(np.exp(t)), np.log)


class Coordinates(NamedTuple):
    """The public parameters are `matrix @ theta + shift`, with `tail` applied to the last."""

    matrix: Array
    tail: Reparameterisation | None = None
    shift: Array | None = None

    def linear(self, theta: Array) -> Array:
        """Return the parameters before the tail is applied."""
        return self.matrix @ theta if self.shift is None else self.matrix @ theta + self.shift

    def public(self, theta: Array) -> Array:
        """Return the parameters that users see."""
        params = self.linear(theta)
        if self.tail is not None:
            params[-self.tail.size :] = self.tail.forward(params[-self.tail.size :])
        return params

    def jacobian(self, theta: Array) -> Array:
        """Return the derivative of the public parameters in theta."""
        if self.tail is None:
            return self.matrix
        last, jacobian = slice(-self.tail.size, None), self.matrix.copy()
        jacobian[last] = self.tail.jacobian(self.linear(theta)[last]) @ self.matrix[last]
        return jacobian

    def working(self, params: Data, name: str = "params") -> Array:
        """Return theta for parameters that a user gives."""
        linear = np.array(params, dtype=float).ravel(order="F")
        if len(linear) != len(self.matrix):
            raise DataError(f"{name} must hold {len(self.matrix)} values, not {len(linear)}")
        if self.tail is not None:
            with np.errstate(all="ignore"):
                linear[-self.tail.size :] = self.tail.backward(linear[-self.tail.size :])
        if not np.isfinite(linear).all():
            raise DataError(f"{name} holds a value that is not finite or is out of range")
        linear = linear if self.shift is None else linear - self.shift
        if self.matrix.shape[0] != self.matrix.shape[1]:
            return np.linalg.lstsq(self.matrix, linear)[0]
        return np.linalg.solve(self.matrix, linear)
