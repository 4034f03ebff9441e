"""A likelihood with a quadratic penalty."""

from functools import partial

from fastlogit._optimize.newton import MAXITER, TOL, Optimum, join_derivatives, maximise
from fastlogit._util.types import Array

from .likelihood import Likelihood
from .problem import Equations


class RidgeLikelihood(Likelihood):
    """The log-likelihood less theta' penalty theta / 2."""

    penalty: Array

    def criterion(self, theta: Array, with_hessian: bool, every: int = 1) -> Array:
        pull = self.penalty @ theta
        cost = join_derivatives(theta @ pull / 2, pull, -self.penalty if with_hessian else None)
        return self.kernel.sums(self.sample.source, theta, with_hessian, every) - cost / every

    def maximise(self, start: Array | None, maxiter: int = MAXITER, tol: float = TOL) -> Optimum:
        theta = self.start() if start is None else start
        if start is None and self.sample.rows > 16 * max(2000, 50 * len(theta)):
            rough = maximise(partial(self.criterion, every=16), theta, 12, 2500.0, self.unit)
            theta = rough.theta if rough.converged else theta
        return maximise(
            self.criterion, theta, maxiter, tol, self.unit, 0.02, None, self.kernel.step_limit
        )

    def equations(self, theta: Array) -> Equations:
        total, jacobian, _ = super().equations(theta)
        return Equations(total - self.penalty @ theta, jacobian + self.penalty)
