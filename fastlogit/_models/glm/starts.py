"""Further starts for a family with a power link, whose likelihood may have an edge or dips."""

from functools import partial

import numpy as np

from fastlogit._base.likelihood.deviance import outcome_share
from fastlogit._base.likelihood.specification import LikelihoodSpecification, mean_offset
from fastlogit._core import core
from fastlogit._data.sample import ABSENT
from fastlogit._data.sources.base import Chunk
from fastlogit._estimation.basis import cross_products
from fastlogit._optimize.multistart import CLIMB_STEPS, ROUGH
from fastlogit._optimize.newton import invert_semidefinite, maximise
from fastlogit._util.types import Array
from fastlogit.families._density import Density

_BARRIER_WEIGHTS = (1e-1, 1e-2, 1e-3, 1e-4, 1e-5, 1e-6)
# The compiled loss takes these powers of the mean as a variance.
_VARIANCE_POWERS = (0, 1, 2, 3)


def _is_concave(variance_power: float, link_power: float) -> bool:
    """Tell whether a row's log-likelihood is concave in its predictor, for any outcome above 0."""
    return 1 <= variance_power + link_power <= 2


def _by_barrier(spec: LikelihoodSpecification, density: Density) -> Array:
    """Approach the maximum from inside the mean's range, against whose edge a search can jam.

    A count of 0 does not keep its mean from 0, nor an event its probability from 1. So each row
    gets a second outcome inside the range, which does, and whose weight then shrinks.
    """
    sample = spec.sample
    typical = float(density.link.inverse(spec.intercepts[0] + mean_offset(sample)))
    outcome = sample.column("endog")
    inside = sample.source.select(
        [typical if j == outcome else j for j in range(sample.table_width)]
    )
    barrier = spec.kernel._replace(trials=ABSENT)

    def objective(weight: float, theta: Array, with_hessian: bool) -> Array:
        own = spec.kernel.sums(sample.source, theta, with_hessian)
        return own + weight * barrier.sums(inside, theta, with_hessian)

    theta = spec.start()
    with np.errstate(all="ignore"):
        for weight in _BARRIER_WEIGHTS:
            found = maximise(partial(objective, weight), theta, unit=spec.unit)
            # The solver's last step is not tried, and could cross the edge.
            theta = found.theta - found.step if found.converged else found.theta
    return theta


def _by_linearising(spec: LikelihoodSpecification, density: Density) -> Array:
    """Regress the link of the outcome, weighted as if each mean were its outcome, as R starts."""
    kernel = spec.kernel
    offsets = kernel._replace(loss="identity", outcomes=(), options=(), trials=ABSENT)
    assert density.power is not None
    exponent = 2 - 2 * density.power

    def products(chunk: Chunk) -> Array:
        y = outcome_share(spec.sample, chunk)
        is_inside = (y > 0) & (y < density.upper)
        y = np.where(is_inside, y, 0.5)
        offset, _, _ = core.row_terms(offsets, chunk.table, np.zeros(kernel.size), 0)
        weight = chunk.product(kernel.weights) * is_inside * y**exponent / density.variance(y)
        columns = np.column_stack([chunk.table.matrix(kernel.packing), density.link(y) - offset])
        return cross_products(columns, weight)

    with np.errstate(all="ignore"):
        sums = spec.sample.source.total(products, kernel.cost)
        return invert_semidefinite(sums[:-1, :-1]) @ sums[:-1, -1]


def _by_another_variance(spec: LikelihoodSpecification, power: float, variance_power: int) -> Array:
    """Fit the same mean under a variance for which the likelihood is concave."""
    kernel = spec.kernel._replace(options=[power, variance_power, 0])
    return kernel.maximise(spec.sample.source, spec.start(), CLIMB_STEPS, ROUGH, spec.unit).theta


def other_starts(spec: LikelihoodSpecification, has_converged: bool) -> list[Array]:
    """Return the starts that may lead higher than the usual one did."""
    density = spec.partial_density
    assert density is not None
    power = density.power
    assert power is not None
    starts = []
    if density.can_reach_edge and not has_converged:
        starts.append(_by_barrier(spec, density))
    if not _is_concave(density.variance_power, power) or (density.excess > 0 and power != 0):
        starts.append(_by_linearising(spec, density))
        if spec.sample.minimum("endog") >= 0:
            concave = [each for each in _VARIANCE_POWERS if _is_concave(each, power)]
            starts += [_by_another_variance(spec, power, each) for each in concave]
    return starts
