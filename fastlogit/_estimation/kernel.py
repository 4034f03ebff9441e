"""A compiled loss bound to the columns of a table, and passes of it over a source."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from fastlogit._core import core
from fastlogit._data.sample import ABSENT
from fastlogit._data.sources.base import MemorySource, Source, chunk_bounds
from fastlogit._optimize.newton import SHORT_STEP, Optimum, maximise
from fastlogit._util.types import Array

from .basis import Packing

ONES = -1  # in a linear predictor, the column of ones

# A loss of one predictor is concave, so only an absurd step needs to be cut short.
_LONG_STEP = 1e3
# A pilot fit reads one block of rows in this many. A coarser pilot, at its square, comes first.
PILOT_THINNING = 16
# A pilot needs this many rows, and this many for each parameter, to be worth its cost.
_PILOT_ROWS = 2000
_PILOT_ROWS_PER_PARAMETER = 50
# A pilot stops early: its own sampling error is far larger than this Newton decrement implies.
PILOT_STEPS = 12
PILOT_TOL = 2500.0
# The more rows a pilot has, the better it corrects the Hessian for a long last step, so the
# tolerance grows by one for this many rows, up to a limit.
_ROWS_PER_SLACK = 5000
_MOST_SLACK = 1e3
# After a last step shorter than this, the Hessian before it is right to about 1e-9.
_NEGLIGIBLE_STEP = 2e-10
# A Hessian is kept while theta stays within some reach of where it was computed. The dearer it is
# beside a gradient, the longer it is worth keeping. From a stream, reading costs more than either.
_FEW_PARAMETERS_IN_MEMORY = 10
_FEW_PARAMETERS_IN_A_STREAM = 100
_MANY_PARAMETERS = 40
SHORT_REACH = 0.02
_LONG_REACH = 0.2


class Kernel(NamedTuple):
    """What the block driver needs to know. Integers are columns of the table."""

    loss: str  # a name registered in _core/losses
    packing: Packing
    predictors: Sequence[Sequence[int]]  # for each linear predictor, each parameter's column
    outcomes: Sequence[int] = ()
    weights: Sequence[int] = ()
    offsets: Sequence[int] = ()  # for each of the first predictors, a column or ABSENT
    exposure: int = ABSENT
    trials: int = ABSENT  # the first outcome is a count out of these
    options: Sequence[float] = ()
    levels: int = 0  # how many values the outcome can take, if finitely many
    expected: bool = False  # give the expected Hessian, not the observed one
    transform: str = "plain"  # or "exp" or "log" of each value, or "fractional" for shares

    @property
    def size(self) -> int:
        """The number of parameters."""
        return sum(map(len, self.predictors))

    @property
    def columns(self) -> list[int]:
        """The column that each parameter multiplies."""
        return [column for predictor in self.predictors for column in predictor]

    @property
    def cost(self) -> float:
        """The work of one row, in values touched: the loss, the gradient and the Hessian."""
        size = self.size
        return 4 + size / 2 + size * size / 128 + len(self.predictors) ** 2

    @property
    def step_limit(self) -> float:
        """The longest relative step. A scale or an association spoils concavity."""
        return SHORT_STEP if len(self.predictors) > 1 else _LONG_STEP

    def sums(
        self, source: Source, theta: Array, with_hessian: bool = True, every: int = 1
    ) -> Array:
        """Return the value, gradient and minus the Hessian, over one block of rows in `every`."""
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
        if isinstance(source, MemorySource) and len(chunk_bounds(source.rows, self.cost)) == 1:
            optimum = Optimum(*core.maximise_table(self, source.table, start, maxiter, tol, unit))
            return self._with_final_hessian(source, optimum, 1)

        in_memory = isinstance(source, MemorySource)
        pilot_hessian = None
        if pilot and in_memory:
            for every in (PILOT_THINNING**2, PILOT_THINNING):
                if source.rows // every >= least_pilot_rows(len(start)):
                    start, pilot_hessian = self._pilot(source, start, unit, every)
        every = 1
        if pilot_hessian is not None:
            every = PILOT_THINNING
            tol *= min(_MOST_SLACK, source.rows / _ROWS_PER_SLACK)

        reach = _hessian_reach(len(start), in_memory)
        guess = pilot_hessian if reach else None
        objective = partial(self.sums, source)
        optimum = maximise(objective, start, maxiter, tol, unit, reach, guess, self.step_limit)
        return self._with_final_hessian(source, optimum, every)

    def _with_final_hessian(self, source: Source, optimum: Optimum, every: int) -> Optimum:
        """Add the Hessian's change over the last step, as one block of rows in `every` gives it."""
        longest = max(map(abs, optimum.step.tolist()), default=0)
        if not optimum.converged or longest <= _NEGLIGIBLE_STEP:
            return optimum
        hessian = slice(1 + len(optimum.theta), None)
        after = self.sums(source, optimum.theta, True, every)
        if every == 1:
            optimum.sums[hessian] = after[hessian]
        else:
            before = self.sums(source, optimum.theta - optimum.step, True, every)
            optimum.sums[hessian] += every * (after - before)[hessian]
        return optimum

    def _pilot(
        self, source: Source, start: Array, unit: float, every: int
    ) -> tuple[Array, Array | None]:
        """Fit one block in `every`, roughly. Return the start and the Hessian that it suggests."""
        objective = partial(self.sums, source, every=every)
        rough = maximise(objective, start, PILOT_STEPS, PILOT_TOL, unit, step_limit=self.step_limit)
        if not rough.converged:
            return start, None
        return rough.theta, rough.neg_hessian * every


def least_pilot_rows(size: int) -> int:
    """Return how many rows a pilot fit of `size` parameters needs."""
    return max(_PILOT_ROWS, _PILOT_ROWS_PER_PARAMETER * size)


def _hessian_reach(size: int, in_memory: bool) -> float:
    if size < (_FEW_PARAMETERS_IN_MEMORY if in_memory else _FEW_PARAMETERS_IN_A_STREAM):
        return 0.0
    return SHORT_REACH if size < _MANY_PARAMETERS else _LONG_REACH


def _add_quietly(left: Array, right: Array) -> Array:
    # A trial step may overflow; the line search then shortens it.
    with np.errstate(all="ignore"):
        left += right
    return left
