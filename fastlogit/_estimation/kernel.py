"""A compiled loss bound to the columns of a table, and passes of it over a source."""

from collections.abc import Sequence
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fastlogit._core import Table, core
from fastlogit._data.sample import ABSENT
from fastlogit._data.sources.base import MemorySource, Source, chunk_bounds, with_fewer_chunks
from fastlogit._data.sparse import DENSE
from fastlogit._optimize.bordered import hessian_from
from fastlogit._optimize.guided import guided_maximum
from fastlogit._optimize.newton import MAXITER, SHORT_STEP, TOL, Optimum, maximise
from fastlogit._util.types import Array

from .basis import Packing
from .perfect_levels import far_starts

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
# With fewer dummies than this, eliminating them saves next to nothing.
FEWEST_ELIMINATED = 64
# A level that is held far out is far enough if its gradient, in log-likelihood, is below this.
_VANISHED = 1e-10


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
    eliminated: range | None = None  # see `eliminating`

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
        """The work of a dense row, in values touched: the loss, the gradient and the Hessian."""
        size = self.size
        return 4 + size / 2 + size * size / 128 + len(self.predictors) ** 2

    @property
    def step_limit(self) -> float:
        """The longest relative step. A scale or an association spoils concavity."""
        return SHORT_STEP if len(self.predictors) > 1 else _LONG_STEP

    def is_scattered_on(self, source: Source) -> bool:
        """Tell whether the driver reads some of the columns as entries, and skips their zeros."""
        table = source.template
        return bool(table.sparse_parts) and core.count_terms(self, table)[1] < self.size

    def cost_on(self, source: Source, with_hessian: bool = True) -> float:
        """Return the cost of a row in a pass that sums it, and never holds its zeros."""
        if not source.template.sparse_parts:
            return self.cost
        terms, packed = core.count_terms(self, source.template)
        cost = 4 + terms + packed * packed / 128 + len(self.predictors) ** 2
        result_size = self.size
        if with_hessian:
            cost += (terms - packed) * terms / 8
            result_size *= self.size - len(self.eliminated or ())
        return with_fewer_chunks(cost, result_size, source.rows)

    def parts_in(self, table: Table) -> Array:
        """Return the sparse part that each parameter's column lies in, or DENSE if it is packed."""
        center, _, mix = self.packing
        parts = table.sparsity()[0, : len(center)]
        is_packed = (center != 0) | isinstance(mix, np.ndarray)
        return np.append(np.where(is_packed, DENSE, parts), DENSE)[self.columns]  # ONES is last

    def eliminating(self, source: Source) -> "Kernel":
        """Return the kernel whose Hessian holds only the diagonal for its largest factor."""
        table = source.template
        if not table.sparse_parts:
            return self
        parts = self.parts_in(table)[: len(self.predictors[0])]
        edges = [0, *(np.flatnonzero(np.diff(parts)) + 1).tolist(), len(parts)]
        factors = [
            range(start, stop)
            for start, stop in pairwise(edges)
            if stop - start >= FEWEST_ELIMINATED
            and parts[start] != DENSE
            and table.sparse_parts[parts[start]].row_starts is None
        ]
        return self._replace(eliminated=max(factors, key=len, default=None))

    def derivatives(
        self, source: Source, theta: Array, every: int = 1
    ) -> tuple[float, Array, Array]:
        """Return the `sums` apart. Minus the Hessian is `Bordered` if that saves much."""
        kernel = self.eliminating(source)
        sums = kernel.sums(source, theta, True, every)
        size = len(theta)
        return sums[0], sums[1 : 1 + size], hessian_from(sums[1 + size :], size, kernel.eliminated)

    def sums(
        self, source: Source, theta: Array, with_hessian: bool = True, every: int = 1
    ) -> Array:
        """Return the value, gradient and minus the Hessian, over one block of rows in `every`."""
        return source.total(
            lambda chunk: core.sums(self, chunk.table, theta, with_hessian, every),
            self.cost_on(source, with_hessian) / every,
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
        in_memory = isinstance(source, MemorySource)
        if in_memory and len(chunk_bounds(source.rows, self.cost)) == 1:
            return Optimum(
                *core.maximise_table(
                    self, source.template, start, maxiter, tol, unit, _NEGLIGIBLE_STEP
                )
            )
        if self.is_scattered_on(source):
            # A pilot would miss the rare levels.
            far = far_starts(self, source) if pilot else np.zeros(len(start))
            return self.eliminating(source)._maximise_holding(
                source, start, far, maxiter, tol, unit
            )

        drawn = source.pilot() if pilot and maxiter >= MAXITER and tol >= TOL else None
        if drawn is not None and drawn.rows >= least_pilot_rows(len(start)):
            whole, part = (partial(self.sums, rows) for rows in (source, drawn))
            guided = guided_maximum(
                whole, part, (source.rows, drawn.rows), start, unit, self.step_limit
            )
            if guided.converged:
                return guided
            start = guided.theta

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

    def _maximise_holding(
        self, source: Source, start: Array, far: Array, maxiter: int, tol: float, unit: float
    ) -> Optimum:
        """Maximise, with the parameters that have `far_starts` held there if that is far enough."""
        held = np.flatnonzero(far)
        pull = 0.0  # on those, at the last point

        def objective(theta: Array, with_hessian: bool) -> Array:
            nonlocal pull
            sums = self.sums(source, theta, with_hessian)
            pull = np.abs(sums[1 + held]).sum()
            sums[1 + held] = 0
            return sums

        reach = _hessian_reach(len(start), isinstance(source, MemorySource))
        optimum = maximise(
            objective,
            start + far,
            maxiter,
            tol,
            unit,
            reach,
            None,
            self.step_limit,
            self.eliminated,
        )
        if len(held) and not pull <= _VANISHED * unit:
            return self._maximise_holding(source, start, 0 * far, maxiter, tol, unit)
        optimum = self._with_final_hessian(source, optimum, 1)
        return optimum._replace(status="flat") if len(held) and optimum.converged else optimum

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
