"""A likelihood with a quadratic penalty."""

from functools import partial

import numpy as np

from fastlogit._optimize.bordered import add_to_diagonal, hessian_from
from fastlogit._optimize.low_rank import LowRankUpdate
from fastlogit._optimize.newton import MAXITER, TOL, Optimum, maximise
from fastlogit._util.types import Array

from .kernel import PILOT_STEPS, PILOT_THINNING, PILOT_TOL, SHORT_REACH, Kernel, least_pilot_rows
from .likelihood import Likelihood, LikelihoodParts
from .problem import Equations


class RidgeLikelihood(Likelihood):
    """The log-likelihood less theta' penalty theta / 2."""

    def __init__(self, parts: LikelihoodParts, penalty: Array) -> None:
        super().__init__(parts)
        self.penalty = self.penalty_hessian = penalty

    def _sums(self, kernel: Kernel, theta: Array, with_hessian: bool, every: int = 1) -> Array:
        size = len(theta)
        sums = kernel.sums(self.sample.source, theta, with_hessian, every)
        gradient = self.penalty @ theta / every  # one block in `every` bears that share
        sums[0] -= theta @ gradient / 2
        sums[1 : 1 + size] -= gradient
        if with_hessian and kernel.eliminated is None:
            sums[1 + size :] += np.ravel(self.penalty) / every
        elif with_hessian:
            add_to_diagonal(sums[1 + size :], self.penalty.diagonal() / every, kernel.eliminated)
        return sums

    @property
    def _solving_kernel(self) -> Kernel:
        is_diagonal = isinstance(self.penalty, LowRankUpdate) and self.penalty.left.size == 0
        return self.kernel.eliminating(self.sample.source) if is_diagonal else self.kernel

    def criterion(self, theta: Array, with_hessian: bool) -> Array:
        return self._sums(self.kernel, theta, with_hessian)

    def derivatives(self, theta: Array) -> tuple[float, Array, Array]:
        kernel = self._solving_kernel
        sums = self._sums(kernel, theta, True)
        size = len(theta)
        return sums[0], sums[1 : 1 + size], hessian_from(sums[1 + size :], size, kernel.eliminated)

    def maximise(self, start: Array | None, maxiter: int = MAXITER, tol: float = TOL) -> Optimum:
        kernel = self._solving_kernel
        search = partial(maximise, unit=self.unit, eliminated=kernel.eliminated)
        theta = self.start() if start is None else start
        if start is None and self.sample.rows > PILOT_THINNING * least_pilot_rows(len(theta)):
            thinned = partial(self._sums, kernel, every=PILOT_THINNING)
            pilot = search(thinned, theta, PILOT_STEPS, PILOT_TOL)
            if pilot.converged:
                theta = pilot.theta
        objective = partial(self._sums, kernel)
        return search(
            objective, theta, maxiter, tol, reach=SHORT_REACH, step_limit=kernel.step_limit
        )

    def equations(self, theta: Array) -> Equations:
        total, jacobian, _ = super().equations(theta)
        return Equations(total - self.penalty @ theta, jacobian + self.penalty)
