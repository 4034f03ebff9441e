"""The adapter for linearmodels' IV2SLS, IVGMM and IVGMMCUE."""

import copy
import math
from typing import Any

import numpy as np

from fastlogit._models.iv.gmm import IVGMMCUE
from fastlogit._util.types import Array

from . import arrays
from .calls import Declined, Function, Patch, Peer, check_class
from .native import declining_trouble

_MODEL = "linearmodels.iv.model"
_COVARIANCES = ("linearmodels.iv.covariance", "linearmodels.iv.gmm")
# Our J and the peer's agree this well, or else their objectives differ.
_SAME_OBJECTIVE = 1e-6


def _own_class(original: Function, model: Peer, *arguments: Any, **keywords: Any) -> Any:
    """Run the peer's method, inside which the private patches below act."""
    check_class(model, "linearmodels", ("IV2SLS", "IVGMM", "IVGMMCUE"))
    return original(model, *arguments, **keywords)


def _rank(original: Function, x: Array, **tolerance: Any) -> int:
    return original(x, **tolerance) if tolerance else arrays.full_rank(x)


def _pinv(original: Function, x: Array) -> Array:
    return arrays.pseudo_inverse(x)[0]


def _cov_cluster(original: Function, z: Array, clusters: Array) -> Array:
    products, count = arrays.cluster_products(z, clusters)
    if count < 2:
        raise Declined("there is one cluster")
    return products / len(z)


def _cov_kernel(original: Function, z: Array, w: Array) -> Array:
    return arrays.lagged_products(z, [1.0, *w[1:]]) / len(z)


def _copy_data(original: Function, data: Peer, x: Any, *arguments: Any, **keywords: Any) -> None:
    """Copy the rows' labels in one step, where the peer makes a deep copy of each."""
    if type(x) is not type(data):
        return original(data, x, *arguments, **keywords)
    unlabelled = copy.copy(x)
    unlabelled._row_labels = []
    original(data, unlabelled, *arguments, **keywords)
    data._row_labels = list(x._row_labels)
    return None


def _minimise_cue(
    original: Function,
    model: Peer,
    starting: Array,
    x: Array,
    y: Array,
    z: Array,
    display: int = 0,
    opt_options: Any = None,
) -> tuple[Array, int]:
    if display or opt_options:
        raise Declined("display or opt_options asks for SciPy's optimiser")
    config = dict(model._weight.config)
    if config.get("bandwidth", 0) is None:
        config["optimal_bw"] = False
    shared = model.exog.shape[1]  # the first columns of both x and z
    with declining_trouble():
        blocks = x[:, :shared], x[:, shared:], z[:, shared:]
        ours = IVGMMCUE(y[:, 0], *blocks, weight_type=model._weight_type, **config)
        results = ours.fit(starting=np.ravel(starting))
    theirs = model.j(results.params, x, y, z)
    statistic = results.j_stat.statistic if z.shape[1] > x.shape[1] else 0
    if not math.isclose(theirs, statistic, rel_tol=_SAME_OBJECTIVE, abs_tol=_SAME_OBJECTIVE):
        raise Declined("fastlogit's objective differs from the peer's")
    return results.params[:, None], results.mle_retvals["iterations"]


PATCHES = [
    Patch(_MODEL, "_IVModelBase._validate_inputs", _own_class, "rank check"),
    *(Patch(_MODEL, f"{name}.fit", _own_class) for name in ("IV2SLS", "IVGMM", "IVGMMCUE")),
    Patch(_MODEL, "IVGMMCUE.estimate_parameters", _minimise_cue, is_private=True),
    Patch("linearmodels.iv.data", "IVData.__init__", _copy_data, is_private=True),
    Patch(_MODEL, "matrix_rank", _rank, is_private=True),
    Patch(_MODEL, "pinv", _pinv, is_private=True),
    Patch(_COVARIANCES[0], "pinv", _pinv, is_private=True),
    *(Patch(module, "cov_cluster", _cov_cluster, is_private=True) for module in _COVARIANCES),
    *(Patch(module, "cov_kernel", _cov_kernel, is_private=True) for module in _COVARIANCES),
]
