"""The map from the optimiser's parameters, theta, to those that users see."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fastlogit._optimize.low_rank import LowRankUpdate, with_block
from fastlogit._util.errors import DataError
from fastlogit._util.types import Array, Data


class Reparameterisation(NamedTuple):
    """A smooth change of the last few parameters, such as sigma = exp(log sigma).

    `forward` and `jacobian` also take a row for each of many samples.
    """

    size: int  # how many parameters it changes
    forward: Callable[[Array], Array]  # to the public parameters
    jacobian: Callable[[Array], Array]  # of `forward`
    backward: Callable[[Array], Array]  # the inverse of `forward`


EXPONENTIAL = Reparameterisation(
    size=1, forward=np.exp, jacobian=lambda logs: np.exp(logs)[..., None], backward=np.log
)


class Coordinates(NamedTuple):
    """The public parameters are `matrix @ theta + shift`, with `tail` applied to the last few."""

    matrix: Array
    tail: Reparameterisation | None = None
    shift: Array | None = None

    def linear(self, theta: Array) -> Array:
        """Return the parameters before the tail is applied."""
        params = self.matrix.dot(theta)  # quicker than @ when small
        return params if self.shift is None else params + self.shift

    def public(self, theta: Array) -> Array:
        """Return the parameters that users see."""
        params = self.linear(theta)
        if self.tail is not None:
            last = slice(-self.tail.size, None)
            params[last] = self.tail.forward(params[last])
        return params

    def jacobian(self, theta: Array) -> Array:
        """Return the Jacobian of the public parameters with respect to theta."""
        if self.tail is None:
            return self.matrix
        last = slice(-self.tail.size, None)
        size = len(self.matrix)
        block = self.tail.jacobian(self.linear(theta)[last])
        if isinstance(self.matrix, LowRankUpdate):
            return with_block(size, list(range(size))[last], block) @ self.matrix
        jacobian = self.matrix.copy()
        jacobian[last] = block @ self.matrix[last]
        return jacobian

    def working(self, params: Data, name: str = "params") -> Array:
        """Return theta for public parameters. Errors refer to them as `name`."""
        n_public, n_theta = self.matrix.shape
        linear = np.array(params, dtype=float).ravel(order="F")
        if len(linear) != n_public:
            raise DataError(f"{name} must hold {n_public} values, not {len(linear)}")
        if self.tail is not None:
            last = slice(-self.tail.size, None)
            with np.errstate(all="ignore"):
                linear[last] = self.tail.backward(linear[last])
        if not np.isfinite(linear).all():
            raise DataError(f"{name} holds a value that is not finite or is out of range")
        if self.shift is not None:
            linear = linear - self.shift
        if n_public != n_theta:
            theta, *_ = np.linalg.lstsq(self.matrix, linear)
            return theta
        return np.linalg.solve(self.matrix, linear)
