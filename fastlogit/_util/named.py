"""Parameters that a user's function can index by name."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .types import Array


class NamedParameters(np.ndarray):
    """What a user's function receives: an array that also takes a parameter's name as index."""

    positions: dict[str, int]

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, list):
            key = [self._position(name) for name in key]
        return self.view(np.ndarray)[self._position(key)]

    def _position(self, key: Any) -> Any:
        """Return the position of a name; any other key is left for NumPy to interpret."""
        if not isinstance(key, str):
            return key
        if key not in self.positions:
            raise KeyError(f"there is no parameter named {key!r}")
        return self.positions[key]


def with_names(params: Array, names: Sequence[Any]) -> Array:
    """Return a copy of the parameters that can be indexed by name or position."""
    named = params.copy().view(NamedParameters)
    named.positions = {str(name): j for j, name in enumerate(names)}
    return named
