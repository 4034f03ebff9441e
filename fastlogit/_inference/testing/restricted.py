"""The search for a restricted estimate, which for a nonlinear model may have local optima."""

from functools import partial

import numpy as np

from fastlogit._estimation.problem import ROUGH, Fit, Problem
from fastlogit._optimize.bounds import within
from fastlogit._optimize.constrained import Restriction, maximise_subject_to
from fastlogit._optimize.newton import MAXITER, TOL, Objective, Optimum
from fastlogit._util.types import Array

_STAGES, _ROUGH_STEPS = 6, 24


class RestrictedSearch:
    """With `may_be_flat`, a supremum at infinity will do."""

    def __init__(self, restriction: Restriction, fit: Fit, may_be_flat: bool) -> None:
        self.restriction, self.fit, self.may_be_flat = restriction, fit, may_be_flat
        self.plain = np.eye(len(fit.theta))

    def _climb(
        self,
        problem: Problem,
        objective: Objective,
        start: Array,
        metric: Array,
        steps: int,
        left: float = 0.0,
    ) -> Optimum | None:
        """Maximise where a share `left` of the estimate's violation remains."""
        restriction, target = self.restriction, left * self.restriction.values(self.fit.theta)
        shifted = restriction._replace(values=lambda theta: restriction.values(theta) - target)
        bounded = partial(within, problem.bounds, objective)
        return maximise_subject_to(
            bounded, shifted, start, metric, problem.unit, steps, ROUGH if left else TOL
        )

    def _from(self, problem: Problem, start: Array, metric: Array, record: float) -> Optimum | None:
        """Return an optimum above the record. Only a point that beats it earns a dearer search."""
        objectives = problem.objectives
        for objective in objectives:
            is_last = objective == objectives[-1]
            steps = 2 * MAXITER if len(objectives) == 1 else _ROUGH_STEPS * (1 + is_last)
            found = self._climb(problem, objective, start, metric, steps)
            if found is None or not found.value > record:
                return None
            if found.converged or (self.may_be_flat and is_last and found.status == "flat"):
                return found
            start = found.theta
        return None

    def _follow(self, problem: Problem) -> Array:
        """Move the hypothesis in by stages. That path is the same in any parameterisation."""
        theta = self.fit.theta
        for stage in range(_STAGES - 1, 0, -1):
            found = self._climb(
                problem,
                problem.objectives[0],
                theta,
                self.plain,
                _ROUGH_STEPS // 2,
                stage / _STAGES,
            )
            theta = theta if found is None else found.theta
        return theta

    def best(self, problem: Problem, starts: list[Array]) -> Optimum | None:
        """Return the best optimum from some starts and others, if there is one."""
        fit, metrics = self.fit, [self.plain]
        cov = fit.bread @ fit.bread.T if fit.model_cov is None else fit.model_cov
        if len(problem.objectives) > 1:
            starts = [self._follow(problem), *starts]
        elif fit.status == "converged" and np.isfinite(cov).all() and np.trace(cov) > 0:
            # The criterion is about quadratic, so the covariance points the way.
            metrics.insert(0, cov / np.trace(cov) + 1e-9 * self.plain)
        if (guide := problem.guide(fit.theta)) is not None:
            guided = self._climb(guide, guide.objectives[0], fit.theta, self.plain, _ROUGH_STEPS)
            starts = starts + ([] if guided is None else [guided.theta])
        best = None
        for start in starts:
            for metric in metrics:
                if found := self._from(
                    problem, start, metric, -np.inf if best is None else best.value
                ):
                    best = found
                    break
        return best
