"""A likelihood with a quadratic penalty."""

from functools import partial

from fastlogit._optimize.newton import MAXITER, TOL, Optimum, join_derivatives, maximise
from fastlogit._util.types import Array

from .kernel import PILOT_STEPS, PILOT_THINNING, PILOT_TOL, SHORT_REACH, least_pilot_rows
from .likelihood import Likelihood, LikelihoodParts
from .problem import Equations


class RidgeLikelihood(Likelihood):
    """The log-likelihood less theta' penalty theta / 2."""

    def __init__(self, parts: LikelihoodParts, penalty: Array) -> None:
        super().__init__(parts)
        self.penalty = penalty

    def criterion(self, theta: Array, with_hessian: bool, every: int = 1) -> Array:
        gradient = self.penalty @ theta
        neg_hessian = -self.penalty if with_hessian else None
        cost = join_derivatives(theta @ gradient / 2, gradient, neg_hessian)
        # One block in `every` bears that share of the penalty.
        return self.kernel.sums(self.sample.source, theta, with_hessian, every) - cost / every

    def maximise(self, start: Array | None, maxiter: int = MAXITER, tol: float = TOL) -> Optimum:
        theta = self.start() if start is None else start
        if start is None and self.sample.rows > PILOT_THINNING * least_pilot_rows(len(theta)):
            thinned = partial(self.criterion, every=PILOT_THINNING)
            pilot = maximise(thinned, theta, PILOT_STEPS, PILOT_TOL, self.unit)
            if pilot.converged:
                theta = pilot.theta
        limit = self.kernel.step_limit
        return maximise(self.criterion, theta, maxiter, tol, self.unit, SHORT_REACH, None, limit)

    def equations(self, theta: Array) -> Equations:
        total, jacobian, _ = super().equations(theta)
        return Equations(total - self.penalty @ theta, jacobian + self.penalty)
