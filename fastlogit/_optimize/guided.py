"""Newton's method for an objective that is dear, guided by a cheap sample of its terms.

Each pass gives the exact value, gradient and Hessian. The sample supplies the higher derivatives,
so a step lands about thirty times nearer than Newton's own would. Two passes are then enough.
"""

from functools import partial

import numpy as np

from fastlogit._util.types import Array

from .newton import MAXITER, TOL, Objective, Optimum, join_derivatives, maximise, split_derivatives

_MOST_PASSES = 5
_PILOT_TOL = 1.0  # the sample's own error is far larger
# After a step, the Hessian's relative error is about the step over the root of the sample's rows.
# The estimate's is smaller still: about the step's square, whether the sample helps or not.
_HESSIAN_ERROR = 1e-8
# A small sample is held to less than that, as its stream can afford another pass.
_LAST_STEP_PER_ROW = 2e-11


def _corrected(
    sample: Objective, factor: float, at: Array, gap: Array, theta: Array, with_hessian: bool
) -> Array:
    """Return the sample's sums, plus a quadratic that makes them exact at one point."""
    value, gradient, neg_hessian = split_derivatives(gap, len(at))
    step = theta - at
    bend = neg_hessian @ step
    quadratic = join_derivatives(
        value + step @ (gradient - bend / 2), gradient - bend, neg_hessian if with_hessian else None
    )
    return np.asarray(factor * sample(theta, with_hessian) + quadratic)


def guided_maximum(
    whole: Objective,
    sample: Objective,
    rows: tuple[int, int],
    start: Array,
    unit: float,
    step_limit: float,
) -> Optimum:
    """Maximise the whole. `rows` counts its terms and the sample's.

    If that has not converged, its theta is still a start that is no worse than the one given.
    """
    factor = rows[0] / rows[1]
    last_step = min(_HESSIAN_ERROR * np.sqrt(rows[1]), _LAST_STEP_PER_ROW * rows[1])
    search = partial(maximise, maxiter=MAXITER, unit=unit, step_limit=step_limit)
    optimum = search(sample, start, tol=_PILOT_TOL)
    best = start
    best_value = -np.inf
    for passes in range(1, _MOST_PASSES + 1 if optimum.converged else 0):
        theta = optimum.theta
        sums = whole(theta, True)
        if not (np.isfinite(sums).all() and sums[0] > best_value):
            break
        best = theta
        best_value = sums[0]
        gap = sums - factor * sample(theta, True)
        model = partial(_corrected, sample, factor, theta, gap)
        optimum = search(model, theta, tol=TOL)
        if not optimum.converged:
            break
        if np.max(np.abs(optimum.theta - theta) / (1 + np.abs(theta))) <= last_step:
            return optimum._replace(iterations=passes)
    return optimum._replace(theta=best, status="stalled")
