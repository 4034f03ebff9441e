"""A compiled family bound to the columns of a table, and passes of it over a source."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from fastlogit._core import core
from fastlogit._data.sources.base import MemorySource, Source, chunk_bounds
from fastlogit._optimize.newton import SHORT_STEP, Optimum, maximise
from fastlogit._util.types import Array

from .basis import Packing

ONES = -1  # in an index, the column of ones
_THINNING = 16


class Kernel(NamedTuple):
    """What the block driver needs to know. Integers are columns of the table."""

    loss: str
    packing: Packing
    predictors: Sequence[Sequence[int]]  # for each linear index, the column of each parameter
    outcomes: Sequence[int] = ()
    weights: Sequence[int] = ()
    offsets: Sequence[int] = ()  # for the first indices, a column or -1
    exposure: int = -1
    trials: int = -1  # the first outcome is a count out of these
    options: Sequence[float] = ()
    levels: int = 0  # how many values the outcome can take, if finitely many
    expected: bool = False  # give the expected curvature, not the observed one
    transform: str = "plain"  # or "exp" or "log" of each value, or "fractional" for shares

    @property
    def size(self) -> int:
        """The number of parameters."""
        return sum(map(len, self.predictors))

    @property
    def cost(self) -> float:
        """The work of one row, in values touched."""
        p, m = self.size, len(self.predictors)
        return 4 + p / 2 + p * p / 128 + m * m

    @property
    def step_limit(self) -> float:
        """The longest relative step. A scale or an association spoils concavity."""
        return SHORT_STEP if len(self.predictors) > 1 else 1e3

    def sums(
        self, source: Source, theta: Array, with_hessian: bool = True, every: int = 1
    ) -> Array:
        """Return the value, the gradient and, if `curved`, minus the Hessian, in one array."""
        return source.total(
            lambda chunk: core.sums(self, chunk.table, theta, with_hessian, every),
            self.cost / every,
            _add_quietly,
        )

    def maximise(
        self,
        source: Source,
        start: Array,
        maxiter: int,
        tol: float,
        unit: float,
        pilot: bool = True,
    ) -> Optimum:
        """Maximise the sum over all rows, with as few passes over them as can be."""
        guess, in_memory = None, isinstance(source, MemorySource)
        if isinstance(source, MemorySource) and len(chunk_bounds(source.rows, self.cost)) == 1:
            optimum = Optimum(*core.maximise_table(self, source.table, start, maxiter, tol, unit))
            return self._refreshed(source, optimum, 1)
        for every in (_THINNING**2, _THINNING) if pilot and in_memory else ():
            if source.rows // every >= max(2000, 50 * len(start)):
                start, guess = self._pilot(source, start, unit, every)
        # The dearer a Hessian is beside a gradient, the longer an old one is worth keeping. From
        # a stream, reading the rows costs more than either.
        reach = 0.0 if len(start) < (10 if in_memory else 100) else 0.02 if len(start) < 40 else 0.2
        every = 1 if guess is None else _THINNING
        # The more rows the pilot has, the better it corrects the Hessian for a longer last step.
        slack = 1 if guess is None else min(1e3, source.rows / 5000)
        objective, guess = partial(self.sums, source), guess if reach else None
        optimum = maximise(
            objective, start, maxiter, slack * tol, unit, reach, guess, self.step_limit
        )
        return self._refreshed(source, optimum, every)

    def _refreshed(self, source: Source, optimum: Optimum, every: int) -> Optimum:
        """Move the Hessian over the last step, to about 1e-9, by one block of rows in `every`."""
        if optimum.converged and max(map(abs, optimum.step.tolist()), default=0) > 2e-10:
            own = slice(1 + len(optimum.theta), None)
            before = (
                optimum.sums
                if every == 1
                else self.sums(source, optimum.theta - optimum.step, True, every)
            )
            optimum.sums[own] += (
                every * (self.sums(source, optimum.theta, True, every) - before)[own]
            )
        return optimum

    def _pilot(
        self, source: Source, start: Array, unit: float, every: int
    ) -> tuple[Array, Array | None]:
        """Fit one block in `every`, roughly. Return the start and curvature that it suggests."""
        objective = partial(self.sums, source, every=every)
        rough = maximise(objective, start, 12, 2500.0, unit, step_limit=self.step_limit)
        if not rough.converged:
            return start, None
        return rough.theta, rough.neg_hessian * every


def _add_quietly(left: Array, right: Array) -> Array:
    # A trial step may overflow; the line search then shortens it.
    with np.errstate(all="ignore"):
        left += right
    return left
