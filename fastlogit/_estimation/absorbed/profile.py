"""A likelihood of the slopes alone, with the effects at their best for each value of those.

Newton's method works on slopes and effects together. Its regressors are always those from which
the effects were last projected out, so each step only refines that projection. At the optimum,
these columns give the slopes' own information and scores.
"""

import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fastlogit._core import Table, core
from fastlogit._data.sample import Sample
from fastlogit._data.sources.base import Chunk
from fastlogit._estimation.kernel import Kernel
from fastlogit._estimation.leverage import NO_LEVERAGE
from fastlogit._estimation.likelihood import Likelihood, LikelihoodParts, NormalLikelihood
from fastlogit._estimation.problem import Equations
from fastlogit._estimation.scores import KernelScores, Scores
from fastlogit._optimize.newton import (
    MAXITER,
    TOL,
    Optimum,
    invert_semidefinite,
    join_derivatives,
    split_derivatives,
)
from fastlogit._util.errors import DataError
from fastlogit._util.types import Array

from .solver import EffectsSolver
from .within import (
    LEAST_SHARE,
    NOT_SOLVED,
    LevelSums,
    explained_products,
    level_sums,
    shifted,
    within,
)

# The inner solver's relative residual follows the size of the last step, between these.
_LOOSEST = 0.03
_TIGHTEST = 1e-8
_LAST_STEP = 1e-6  # after which the error is about its square
_LAST_SCORING_STEP = 1e-8  # steps by the expected Hessian shrink only by a steady ratio
# A decrement this small, in log-likelihood or beside the value's rounding, is no gain.
_NO_GAIN = 1e-10
_LITTLE_GAIN = 1e-5  # all that rows of next to no weight have left to give
_STILL_SLOPES = 1e-14  # the slopes' own decrement, at a ten-millionth of a standard error
_DECREMENT_ROUNDING = 1e-14
_GAIN_ROUNDING = 1e-13
_KEEPS_SIZE = 0.5  # a step that has kept this share of the last one's size is not converging
_RUNNING_OFF = 1e-3  # and if it is above this, it is more than rounding
_MOST_HALVINGS = 50
_PADDING = 4  # the solver takes right sides in fours
_MOVED = 0.05  # a last step this large, in a row's predictor, was not converging
# Before the first step, a factor's effects are set level by level while some would move this far.
_FAR_START = 1.5
_SWEEPS_PER_FACTOR = 3
_OVERSHOOT = 10  # and so they are again, after a Newton step has been found to be this long
_LEAST_WEIGHT = 1e-200  # of a level, so that dividing by it cannot overflow
_LEAST_RATIO = 1e-12  # of a level's outcomes to their means


class State(NamedTuple):
    """The slopes, and the `shifts` of the columns and of the offset."""

    theta: Array
    shifts: Array


class Maximum(NamedTuple):
    """Where the search stopped. The optimum's sums are those of the slopes alone."""

    optimum: Optimum
    state: State
    effect_step: Array  # the last Newton step's


class _Step(NamedTuple):
    """A Newton step, with the derivatives of the slopes alone."""

    solution: Array  # by level: the working columns' projections, and then the effects' step
    is_solved: bool
    gradient: Array
    neg_hessian: Array
    slopes: Array
    decrement: float
    slope_size: float  # the largest relative change of a slope
    size: float  # or of an effect


class ProfileLikelihood(Likelihood):
    """The problem of the slopes. Its working columns must not be centred."""

    def __init__(
        self,
        parts: LikelihoodParts,
        eta_unit: float,
        known: State | None = None,
        is_projected: bool = False,
    ) -> None:
        """Take about how much the predictor varies, and any state at which a fit has ended.

        That `is_projected` if its shifts are those of this problem's information.
        """
        super().__init__(parts)
        self.eta_unit = eta_unit
        self.known = known
        self.is_projected = is_projected
        self._last: tuple[bytes, Maximum] | None = None

    @property
    def stepping_kernel(self) -> Kernel:
        """The kernel whose Hessian gives the steps: the expected one, if the other may not do."""
        if self.kernel.loss != "glm":
            return self.kernel
        power, variance_power, excess = self.kernel.options
        is_concave = power == 0 and 1 <= variance_power <= 2 and excess >= 0
        return self.kernel._replace(expected=not is_concave)

    @property
    def steps_by_information(self) -> bool:
        """Whether that Hessian is the information, as both are for a canonical link."""
        is_canonical = self.kernel.loss in ("gaussian", "logit", "poisson")
        return is_canonical or self.stepping_kernel.expected == self.information_kernel.expected

    def effects_of(self, state: State) -> Array:
        """Return the effects that go with the user's own columns."""
        slopes = self.coordinates.matrix @ state.theta
        zeros = np.zeros((len(state.shifts), 1))
        return core.plus_product(zeros, state.shifts, np.append(slopes, 1)[:, None])[:, 0]

    def fit(self, start: Array | None, intercept: float, maxiter: int, tol: float) -> Maximum:
        """Return the maximum, from some slopes or none, and effects that all equal an intercept."""
        prepared = within(self.sample)
        shifts = prepared.shifts.copy()
        shifts[:, -1] = 0
        shifts[: prepared.solver.group_count, -1] = intercept
        if start is not None:
            found = self.climb(State(start, shifts), maxiter, tol)
            if found.optimum.status != "stalled":  # as it is where nearly all weights underflow
                return found
        return self.climb(State(np.zeros(self.kernel.size), shifts), maxiter, tol)

    def sums_at(self, kernel: Kernel, state: State) -> LevelSums:
        """Make one pass."""
        source = shifted(self.sample, state.shifts)
        return level_sums(kernel, source, within(self.sample).cells, state.theta)

    def _swept(self, state: State) -> tuple[State, LevelSums]:
        """Move levels that are far from their outcomes, where Newton's step would overshoot."""
        kernel = self.kernel._replace(expected=self.kernel.loss == "glm")
        sums = self.sums_at(kernel, state)
        has_log_link = kernel.loss == "poisson" or (kernel.loss == "glm" and kernel.options[0] == 0)
        if not sums.is_finite or (kernel.loss in ("gaussian", "glm") and not has_log_link):
            return state, sums
        factors = self.sample.factors
        for _ in range(_SWEEPS_PER_FACTOR * len(factors)):
            gradient, weight = sums.by_level[:, kernel.size : kernel.size + 2].T
            steps = gradient / np.maximum(weight, _LEAST_WEIGHT)
            # Under the log link, 1 + step is the ratio of the level's outcomes to their means.
            if has_log_link:
                moves = np.log(np.maximum(1 + steps, _LEAST_RATIO))
            else:
                moves = np.copysign(np.log1p(np.abs(steps)), steps)
            spans = [slice(first, first + levels) for _, first, levels in factors]
            span = max(spans, key=lambda each: np.abs(moves[each]).max())
            if np.abs(moves[span]).max() < _FAR_START:
                break
            trial = state._replace(shifts=state.shifts.copy())
            trial.shifts[span, -1] += moves[span]
            found = self.sums_at(kernel, trial)
            if not (found.is_finite and found.value > sums.value):
                break
            state, sums = trial, found
        if kernel.expected != self.stepping_kernel.expected:
            sums = self.sums_at(self.stepping_kernel, state)
        return state, sums

    def _newton_step(
        self,
        solver: EffectsSolver,
        state: State,
        sums: LevelSums,
        share: float,
        holds_slopes: bool,
    ) -> _Step:
        """Solve for a step, to a `share` of the effects' first residual."""
        size = len(state.theta)
        squares = self.sample.rows * self.unit  # about that of the working residuals
        if self.kernel.loss == "gaussian":
            squares = max(-2 * sums.value, math.sqrt(LEAST_SHARE) * squares)
        floors = LEAST_SHARE * np.append(np.abs(sums.neg_hessian.diagonal()), squares)
        solution, is_solved = solver.solve(
            sums.cell_weights, sums.by_level, size + 1, share, floors
        )
        explained = explained_products(solution, sums.by_level, size + 1)
        neg_hessian = sums.neg_hessian - explained[:-1, :-1]
        gradient = sums.gradient - explained[:-1, -1]
        slopes = 0 * gradient if holds_slopes else invert_semidefinite(neg_hessian) @ gradient
        slope_size = float(np.max(np.abs(slopes) / (1 + np.abs(state.theta))))
        return _Step(
            solution,
            is_solved,
            gradient,
            neg_hessian,
            slopes,
            decrement=float(gradient @ slopes + explained[-1, -1]),
            slope_size=slope_size,
            size=max(slope_size, np.abs(solution[:, size]).max() / self.eta_unit),
        )

    def _moved(self, state: State, step: _Step, length: float) -> State:
        """Take the new projections out of the columns, and go some length along a step."""
        size = len(state.theta)
        change = np.zeros((step.solution.shape[1], size + 1))
        change[:size, :size] = -np.linalg.inv(self.coordinates.matrix)
        change[:size, size] = state.theta  # so that the predictor stays as it was
        change[size, size] = length
        shifts = core.plus_product(state.shifts, step.solution, change)
        return State(state.theta + length * step.slopes, shifts)

    def climb(
        self,
        state: State,
        maxiter: int = MAXITER,
        tol: float = TOL,
        *,
        holds_slopes: bool = False,
        is_near: bool = False,
        kernel: Kernel | None = None,
    ) -> Maximum:
        """Maximise over the effects, and over the slopes unless they are held."""
        kernel = kernel or self.stepping_kernel
        solver = within(self.sample).solver.copy()
        state, sums = (state, self.sums_at(kernel, state)) if is_near else self._swept(state)
        share = _TIGHTEST if is_near or kernel.loss == "gaussian" else _LOOSEST
        previous = None
        for iteration in itertools.count():
            with np.errstate(all="ignore"):
                step = self._newton_step(solver, state, sums, share, holds_slopes)
            status = self._status(sums, step, previous, tol)
            if status is None and iteration >= maxiter:
                status = "maxiter"
            found = None if status else self._advanced(kernel, state, step, sums)
            if found is None:
                break
            state, sums = found
            share = min(max(step.size, _TIGHTEST), _LOOSEST)
            previous = step

        # The last step is taken without another pass, and gains what it promises.
        length = 1.0 if status == "converged" else 0.0
        if math.isfinite(step.decrement):
            state = self._moved(state, step, length)
        value = sums.value + step.decrement / 2 if length else sums.value
        joined = join_derivatives(value, step.gradient, step.neg_hessian)
        optimum = Optimum(
            state.theta, joined, step.slopes, status or "stalled", iteration, step.decrement
        )
        return Maximum(optimum, state, step.solution[:, len(state.theta)].copy())

    def _status(
        self, sums: LevelSums, step: _Step, previous: _Step | None, tol: float
    ) -> str | None:
        """Say why the search should stop, if it should."""
        if not sums.is_finite:
            return "not finite"
        if not math.isfinite(step.decrement):
            return "stalled"
        if not step.is_solved:
            return None
        rounding = _DECREMENT_ROUNDING * abs(sums.value)
        last_step = _LAST_SCORING_STEP if self.stepping_kernel.expected else _LAST_STEP
        is_small = step.size <= last_step * math.sqrt(tol / TOL)
        if is_small and step.decrement <= max(tol * self.unit, rounding):
            return "converged"
        if previous is None or step.decrement > max(_LITTLE_GAIN * self.unit, rounding):
            return None
        if step.slope_size > max(_RUNNING_OFF, _KEEPS_SIZE * previous.slope_size):
            return "flat" if step.decrement <= max(_NO_GAIN * self.unit, rounding) else None
        # Effects may go on moving in rows that have next to no weight, once the slopes are still.
        are_slopes_still = step.gradient @ step.slopes <= _STILL_SLOPES * self.unit
        is_stuck = step.size > max(
            _KEEPS_SIZE * previous.size, 0 if step.decrement <= rounding else _MOVED
        )
        return "converged" if are_slopes_still and is_stuck else None

    def _advanced(
        self, kernel: Kernel, state: State, step: _Step, sums: LevelSums
    ) -> tuple[State, LevelSums] | None:
        """Take a step; unless some effects have overshot into a flat tail, and must come back."""
        if step.size > _OVERSHOOT:
            swept, found = self._swept(state)
            if swept is not state:
                return swept, found
        return self._search_line(kernel, state, step, sums.value)

    def _search_line(
        self, kernel: Kernel, state: State, step: _Step, value: float
    ) -> tuple[State, LevelSums] | None:
        for halvings in range(_MOST_HALVINGS):
            trial = self._moved(state, step, 0.5**halvings)
            sums = self.sums_at(kernel, trial)
            if sums.is_finite and sums.value >= value - _GAIN_ROUNDING * abs(value):
                return trial, sums
        return None

    def with_information(self, found: Maximum) -> Maximum:
        """Return a maximum whose Hessian and shifts are those of the information matrix."""
        if self.steps_by_information:
            return found
        again = self.climb(
            found.state, 0, holds_slopes=True, is_near=True, kernel=self.information_kernel
        )
        optimum = found.optimum
        sums = join_derivatives(
            optimum.value, optimum.sums[1 : 1 + len(optimum.theta)], again.optimum.neg_hessian
        )
        return found._replace(optimum=optimum._replace(sums=sums), state=again.state)

    def _known_state(self) -> State:
        """Return the fit's own state, which is removed with the rows."""
        _ = self.sample.source  # this says so, if they are gone
        assert self.known is not None
        return self.known

    def at(self, theta: Array) -> Maximum:
        """Return the maximum over the effects at some slopes."""
        last = self._last
        if last is not None and last[0] == theta.tobytes():
            return last[1]
        known = self._known_state()
        is_near = np.array_equal(theta, known.theta)
        found = self.climb(State(theta.copy(), known.shifts), holds_slopes=True, is_near=is_near)
        if not found.optimum.converged:
            found.optimum.sums[0] = -np.inf
        self._last = theta.tobytes(), found
        return found

    def state_at(self, theta: Array) -> State:
        """Return the state at some slopes, with the shifts of the information matrix."""
        if self.known is not None and self.is_projected and np.array_equal(theta, self.known.theta):
            return self.known
        return self.with_information(self.at(theta)).state

    def maximise(self, start: Array | None, maxiter: int = MAXITER, tol: float = TOL) -> Optimum:
        return self.climb(self._known_state(), maxiter, tol).optimum

    def criterion(self, theta: Array, with_hessian: bool) -> Array:
        sums = self.at(theta).optimum.sums
        return sums.copy() if with_hessian else sums[: 1 + len(theta)].copy()

    def derivatives(self, theta: Array) -> tuple[float, Array, Array]:
        return split_derivatives(self.criterion(theta, True), len(theta))

    def equations(self, theta: Array) -> Equations:
        _, gradient, information = split_derivatives(
            self.with_information(self.at(theta)).optimum.sums, len(theta)
        )
        return Equations(gradient, information)

    def scores(self, theta: Array) -> KernelScores:
        change = table_shifter(self.sample, self.state_at(theta).shifts)
        return KernelScores(self.kernel, lambda chunk: theta, change=change)

    def leverage_scores(self, theta: Array, power: float) -> Scores:
        raise ValueError(NO_LEVERAGE)

    def bandwidth_columns(self, theta: Array) -> Array:
        return np.linalg.inv(self.coordinates.matrix)

    def solve_levels(self, theta: Array, right: Array) -> Array:
        """Return inv(D'WD) right, for the weights W of the information at some slopes."""
        sums = self.sums_at(self.information_kernel, self.state_at(theta))
        count = right.shape[1]
        padded = np.zeros((len(right), (count + _PADDING) // _PADDING * _PADDING))
        padded[:, :count] = right
        padded[:, count] = weights = sums.by_level[:, len(theta) + 1]
        squares = np.einsum("ij,ij,i->j", right, right, 1 / np.where(weights > 0, weights, np.inf))
        floors = np.maximum(LEAST_SHARE * squares, np.finfo(float).tiny)
        solver = within(self.sample).solver.copy()
        solution, is_solved = solver.solve(sums.cell_weights, padded, count, _TIGHTEST, floors)
        if not is_solved:
            raise DataError(NOT_SOLVED)
        return solution[:, :count]

    def separated_rows(self, found: Maximum) -> int:
        """Count the rows that the effects' last step took toward their outcomes, if it hurt none.

        Such a step can be repeated for ever, so some effects are infinite.
        """
        if len(self.sample.factors) == 1 or np.abs(found.effect_step).max() < _MOVED:
            return 0
        kernel = self.kernel
        factors = self.sample.factors
        theta = found.state.theta
        effect_step = found.effect_step

        def tally(chunk: Chunk) -> Array:
            moves = effect_step[core.levels_of_rows(chunk.table, factors)].sum(axis=1)
            _, gradients, _ = core.row_terms(kernel, chunk.table, theta, 1)
            has_moved = (np.abs(moves) > _MOVED) & (chunk.product(kernel.weights) > 0)
            return np.bincount((moves * gradients[0] < 0)[has_moved], minlength=2)

        helped, hurt = shifted(self.sample, found.state.shifts).total(tally, kernel.cost)
        return 0 if hurt else int(helped)


class NormalProfile(ProfileLikelihood, NormalLikelihood):
    """The same for least squares."""

    def fit(self, start: Array | None, intercept: float, maxiter: int, tol: float) -> Maximum:
        prepared = within(self.sample)
        matrix = self.coordinates.matrix
        products = matrix.T @ prepared.products[:-1, :-1] @ matrix
        with_outcome = matrix.T @ prepared.products[:-1, -1]
        theta = invert_semidefinite(products) @ with_outcome
        state = State(theta if start is None else start, prepared.shifts)
        if start is not None or not prepared.is_exact:
            return self.climb(state, maxiter, tol, is_near=True)
        value = (theta @ with_outcome - prepared.products[-1, -1]) / 2
        sums = join_derivatives(value, 0 * theta, products)
        return Maximum(Optimum(theta, sums, 0 * theta, "converged", 1, 0.0), state, np.zeros(1))


def table_shifter(sample: Sample, shifts: Array) -> Callable[[Table], Table]:
    """Return what adds some shifts to a table."""
    columns = [*range(sample.width), sample.column("offset")]
    factors = sample.factors
    return lambda table: core.plus_effects(table, factors, columns, shifts)
