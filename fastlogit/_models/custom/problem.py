"""The base class of the problems that a user's function poses."""

from fastlogit._estimation.problem import Problem, Scores
from fastlogit._util.types import Array

from .search import Search
from .specification import UserSpecification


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

    def by_chunk(self, values: Array) -> Scores:
        """Return the weighted rows of a chunk, from values for all the rows given."""
        weights = self.sample.weights
        if not weights:
            return lambda chunk: values[chunk.table.positions]
        return lambda chunk: values[chunk.table.positions] * chunk.product(weights)[:, None]
