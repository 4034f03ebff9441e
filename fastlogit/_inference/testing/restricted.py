"""The search for a restricted estimate, which for a nonlinear model may have local optima."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from fastlogit._estimation.problem import Fit, Problem
from fastlogit._optimize import projected
from fastlogit._optimize.bounds import within
from fastlogit._optimize.constrained import Restriction, maximise_subject_to
from fastlogit._optimize.multistart import ROUGH
from fastlogit._optimize.newton import MAXITER, TOL, Objective, Optimum
from fastlogit._util.types import Array

# The hypothesis is imposed in this many stages, so that each starts near its own optimum.
_STAGES = 6
# Iterations with a rough Hessian. They are few, as a better objective or start comes next.
_ROUGH_MAXITER = 24
# Iterations in each stage, which only has to give the next one a start.
_STAGE_MAXITER = _ROUGH_MAXITER // 2
# Added to the diagonal of a covariance of trace 1, to make it positive definite.
_RIDGE = 1e-9


@dataclass(frozen=True)
class RestrictedSearch:
    """Maximises a criterion under a restriction, from several starts.

    A start is first moved onto the restriction. A "metric" is the positive definite matrix M for
    which that move is along M J', where J is the restriction's Jacobian.
    """

    restriction: Restriction
    fit: Fit  # the unrestricted one
    may_be_flat: bool  # whether a supremum at infinity will do

    def best(self, problem: Problem, starts: list[Array]) -> Optimum | None:
        """Return the best optimum from these starts and some of its own, if there is one."""
        if (best := self._among_many(problem)) is not None:
            return best
        best = self._best_from(problem, self._all_starts(problem, starts), None)
        if best is None:
            with np.errstate(all="ignore"):
                center = self.restriction.feasible_point(starts[0], self._identity)
        else:
            center = best.theta
        if center is None or not (tangents := self.restriction.tangents(center)).size:
            return best
        with np.errstate(all="ignore"):
            peaks = problem.other_peaks(center, tangents)
        if best is not None and self.restriction.is_linear:
            peaks = [peak for peak in peaks if problem.is_higher(peak.value, best.value)]
        return self._best_from(problem, [peak.theta for peak in peaks], best)

    def _among_many(self, problem: Problem) -> Optimum | None:
        """Return the optimum by a quicker way, if the parameters are many and that way applies."""
        fit = self.fit
        is_plain = problem.is_concave and problem.bounds is None and self.restriction.is_linear
        if len(fit.theta) <= projected.MANY_PARAMETERS or not is_plain:
            return None
        # From far out, where the likelihood is flat, a step could not lead a parameter back.
        if self.restriction.jacobian(fit.theta)[:, list(fit.unidentified)].any():
            return None
        return projected.maximise_projected(
            problem.derivatives, self.restriction, fit.theta, problem.unit
        )

    def _best_from(
        self, problem: Problem, starts: list[Array], best: Optimum | None
    ) -> Optimum | None:
        """Return the best optimum from these starts, if it beats the best so far."""
        metrics = self._metrics(problem)
        for start in starts:
            value_to_beat = -np.inf if best is None else best.value
            for metric in metrics:
                found = self._search_from(problem, start, metric, value_to_beat)
                if found is not None:
                    best = found
                    break
        return best

    @property
    def _identity(self) -> Array:
        return np.eye(len(self.fit.theta))

    def _metrics(self, problem: Problem) -> list[Array]:
        """Return the metrics to try, in order."""
        fit = self.fit
        if len(problem.objectives) > 1 or fit.status != "converged":
            return [self._identity]
        cov = fit.bread @ fit.bread.T if fit.model_cov is None else fit.model_cov
        if np.isfinite(cov).all() and np.trace(cov) > 0:
            # The criterion is about quadratic, so a move in this metric ends near the optimum.
            return [cov / np.trace(cov) + _RIDGE * self._identity, self._identity]
        return [self._identity]

    def _all_starts(self, problem: Problem, given: list[Array]) -> list[Array]:
        """Add a start reached in stages, and the restricted estimate of the problem's guide."""
        starts = list(given)
        if len(problem.objectives) > 1:
            starts.insert(0, self._start_by_stages(problem))
        guide = problem.guide(self.fit.theta)
        if guide is not None:
            guided = self._maximise(
                guide, guide.objectives[0], self.fit.theta, self._identity, _ROUGH_MAXITER
            )
            if guided is not None:
                starts.append(guided.theta)
        return starts

    def _start_by_stages(self, problem: Problem) -> Array:
        """Impose the hypothesis gradually. That path is the same in any parameterisation."""
        theta = self.fit.theta
        objective = problem.objectives[0]
        for stages_left in range(_STAGES - 1, 0, -1):
            violation = stages_left / _STAGES
            found = self._maximise(
                problem, objective, theta, self._identity, _STAGE_MAXITER, violation
            )
            if found is not None:
                theta = found.theta
        return theta

    def _search_from(
        self, problem: Problem, start: Array, metric: Array, value_to_beat: float
    ) -> Optimum | None:
        """Try each objective in turn, and give up as soon as one fails to beat the value."""
        objectives = problem.objectives
        for objective in objectives:
            is_last = objective == objectives[-1]
            if len(objectives) == 1:
                maxiter = 2 * MAXITER
            elif is_last:
                maxiter = 2 * _ROUGH_MAXITER
            else:
                maxiter = _ROUGH_MAXITER
            found = self._maximise(problem, objective, start, metric, maxiter)
            if found is None or not found.value > value_to_beat:
                return None
            if found.converged or (self.may_be_flat and is_last and found.status == "flat"):
                return found
            start = found.theta
        return None

    def _maximise(
        self,
        problem: Problem,
        objective: Objective,
        start: Array,
        metric: Array,
        maxiter: int,
        violation: float = 0.0,
    ) -> Optimum | None:
        """Maximise subject to g(theta) = violation * g(unrestricted theta), for restriction g."""
        restriction = self.restriction
        target = violation * restriction.values(self.fit.theta)
        shifted = restriction._replace(values=lambda theta: restriction.values(theta) - target)
        bounded = partial(within, problem.bounds, objective)
        tol = TOL if violation == 0 else ROUGH
        return maximise_subject_to(bounded, shifted, start, metric, problem.unit, maxiter, tol)
