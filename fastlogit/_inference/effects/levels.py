"""The effects of all of a factor's levels from one pass, where a level only shifts one predictor.

Let eta be a row's linear predictor without the factor. The mean prediction at a level with the
shift b is that of f(eta + b). Within a narrow bin of eta, f is a polynomial to rounding. So each
bin's rows can be replaced by a few weighted nodes, the same for every level.
"""

import numpy as np

from fastlogit._core import Table, core
from fastlogit._data.sample import ABSENT
from fastlogit._data.sources.base import Chunk, with_fewer_chunks
from fastlogit._estimation.basis import unchanged_packing
from fastlogit._estimation.kernel import ONES, Kernel
from fastlogit._estimation.response import Response
from fastlogit._util.types import Array

from .averages import Population
from .rebuilt import NewColumns

# Interpolating on 8 Chebyshev nodes in a bin this wide errs by 1e-14 times f's eighth derivative.
_BIN_WIDTH = 0.25
_NODES = np.cos(np.pi * (np.arange(core.BIN_MOMENTS) + 0.5) / core.BIN_MOMENTS)
# The losses whose derivatives are of moderate size everywhere, as the exponential's are beside it.
_SMOOTH = ("logit", "probit", "cloglog", "loglog", "ordered")
_MOST_BINS = 2000  # a wider range comes only from wild outliers
_USUAL_BINS = 50

_Moments = dict[int, Array]  # for each bin: the sums of each column times each power


class _TooWideError(Exception):
    """The linear predictor's range needs too many bins."""


def _is_power(kernel: Kernel, power: float) -> bool:
    return kernel.loss == "mean" and kernel.options[0] == power


def is_linear(kernel: Kernel) -> bool:
    """Tell whether a response is its linear predictor."""
    return (kernel.loss == "identity" or _is_power(kernel, 1)) and kernel.transform == "plain"


def _add_moments(left: _Moments, right: _Moments) -> _Moments:
    return left | {key: left[key] + each if key in left else each for key, each in right.items()}


def _nodes_and_weights(
    kernel: Kernel, population: Population, params: Array
) -> tuple[Array, Array]:
    """Return nodes e and weights W for which the mean of f(eta) x is f(e) @ W."""

    def moments(chunk: Chunk) -> _Moments:
        eta, _, _ = core.row_terms(kernel, chunk.table, params, 0)
        if not np.ptp(eta) < _MOST_BINS * _BIN_WIDTH:
            raise _TooWideError
        first = int(eta.min() // _BIN_WIDTH) - 1
        count = int(eta.max() // _BIN_WIDTH) + 2 - first
        sums, is_used = core.binned_moments(
            kernel, chunk.table, params, first * _BIN_WIDTH, _BIN_WIDTH, count
        )
        used = np.flatnonzero(is_used)
        return dict(zip((first + used).tolist(), sums[used], strict=True))

    source = population.source
    result_size = _USUAL_BINS * len(_NODES) * kernel.size
    cost = with_fewer_chunks(kernel.cost_on(source, False), result_size, source.rows)
    found = source.total(moments, cost, _add_moments)
    nodes = (np.array(list(found))[:, None] + (1 + _NODES) / 2) * _BIN_WIDTH
    to_nodes = np.linalg.inv(np.vander(_NODES, increasing=True))
    weights = np.einsum("bpr,rk->bkp", list(found.values()), to_nodes)
    return nodes.ravel(), weights.reshape(-1, kernel.size) / population.size


def _at_points(response: Response, eta: Array, others: Array) -> tuple[Array, Array]:
    """Return a response and its gradient in all predictors, at values of the first one."""
    kernel = response.kernel
    outcomes = [np.array(float(response.fixed[column])) for column in kernel.outcomes]
    at_points = kernel._replace(
        packing=unchanged_packing(1),
        predictors=[[0], *kernel.predictors[1:]],
        outcomes=range(1, 1 + len(outcomes)),
        offsets=(),
        exposure=ABSENT,
    )
    table = Table([eta.ravel(), *outcomes], eta.size)
    values, gradients, _ = core.row_terms(at_points, table, np.r_[1.0, others], 1)
    return values.reshape(eta.shape), gradients.reshape(-1, *eta.shape)


def level_contrasts(
    response: Response, population: Population, theta: Array, factor: NewColumns, count: int
) -> Array | None:
    """Return the mean change from the first of `count` levels to each other, with its gradient.

    The result is None for a response that does not depend on the rows through one smooth function.
    """
    kernel = response.kernel
    first, *others = kernel.predictors
    has_one_index = all(list(each) == [ONES] for each in others) and len(kernel.offsets) <= 1
    if not (
        has_one_index and (is_linear(kernel) or kernel.loss in _SMOOTH or _is_power(kernel, 0))
    ):
        return None

    params = response.params(theta)
    place = {column: j for j, column in enumerate(factor.targets) if column != ABSENT}
    own = [j for j, column in enumerate(first) if column in place]
    rest = [j for j, column in enumerate(first) if column not in place]
    rows = Table(factor.blocks, count).select([place[first[j]] for j in own]).matrix()
    shifts = rows @ params[own]
    gradient = np.zeros((count - 1, len(params)))
    if is_linear(kernel):
        gradient[:, own] = rows[1:] - rows[0]
        return np.column_stack([shifts[1:] - shifts[0], gradient @ response.matrix])

    # The last column, of ones, gives the nodes' own weights.
    base = Kernel(
        "identity",
        kernel.packing,
        [[*(first[j] for j in rest), ONES]],
        weights=population.weights,
        offsets=kernel.offsets,
        exposure=kernel.exposure,
    )
    try:
        nodes, weights = _nodes_and_weights(base, population, np.append(params[rest], 0))
    except _TooWideError:
        return None
    values, slopes = _at_points(response, shifts[:, None] + nodes, params[len(first) :])
    shares = weights[:, -1]
    gradient[:, rest] = (slopes[0, 1:] - slopes[0, 0]) @ weights[:, :-1]
    mean_slopes = slopes @ shares
    gradient[:, own] = mean_slopes[0, 1:, None] * rows[1:] - mean_slopes[0, 0] * rows[0]
    gradient[:, len(first) :] = ((slopes[1:, 1:] - slopes[1:, :1]) @ shares).T
    return np.column_stack([(values[1:] - values[0]) @ shares, gradient @ response.matrix])
