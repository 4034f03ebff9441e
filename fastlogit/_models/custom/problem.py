"""The base class of the problems that a user's function poses."""

from functools import partial

import numpy as np

from fastlogit._estimation.problem import Problem
from fastlogit._estimation.scores import Scores
from fastlogit._optimize.bounds import within
from fastlogit._optimize.exploration import Surface, explore
from fastlogit._optimize.multistart import Peak
from fastlogit._optimize.newton import Objective, infeasible
from fastlogit._util.types import Array

from .search import Search
from .specification import UserSpecification


def _refusals_as_infeasible(objective: Objective, theta: Array, with_hessian: bool) -> Array:
    """Evaluate an objective at a point that the user did not choose, and may not have foreseen."""
    try:
        return objective(theta, with_hessian)
    except (ArithmeticError, ValueError):
        return infeasible(len(theta), with_hessian)


class UserProblem(Problem):
    """A function that is evaluated on all the rows given, of which the sample picks some.

    The function is sought only when a statistic needs it, so Wald tests work without the data.
    """

    def __init__(self, spec: UserSpecification, search: Search, unit: float) -> None:
        scale = spec.settings.scale
        super().__init__(
            spec.sample,
            spec.coordinates,
            cost=2 * len(scale) + 4,
            unit=unit,
            bounds=None if search.bounds is None else search.bounds / scale,
            other_starts=[start / scale for start in search.starts],
        )
        self.spec = spec
        self.explores = search.explores

    @property
    def is_concave(self) -> bool:
        return not self.explores

    def by_chunk(self, values: Array) -> Scores:
        """Return the weighted rows of a chunk, from values for all the rows given."""
        weights = self.sample.weights
        if not weights:
            return lambda chunk: values[chunk.table.positions]
        return lambda chunk: values[chunk.table.positions] * chunk.product(weights)[:, None]

    def value(self, theta: Array) -> float:
        """Return the criterion alone, from one call of the function."""
        raise NotImplementedError

    def _guarded(self, objective: Objective) -> Objective:
        """Return an objective that is minus infinity outside the bounds or the function's range."""
        return partial(within, self.bounds, partial(_refusals_as_infeasible, objective))

    def other_peaks(self, theta: Array, directions: Array) -> list[Peak]:
        if not self.explores:
            return []
        objective = self._guarded(self.objectives[0])
        value = self._guarded(lambda at, _: np.array([self.value(at)]))
        return explore(
            Surface(objective, lambda at: value(at, False)[0], directions, self.unit), theta
        )
