"""The parts of robust covariances that loop over rows. Their factors stay statsmodels' own."""

from typing import Any

import numpy as np

from fastlogit._backend import arrays
from fastlogit._backend.calls import Declined, Function, Patch, Peer, check_class
from fastlogit._backend.native import declining_trouble
from fastlogit._util.types import Array

from .twins import twin_of, twin_params

_SANDWICH = "statsmodels.stats.sandwich_covariance"
_DISCRETE = "statsmodels.discrete.discrete_model"
_ORDINAL = "statsmodels.miscmodels.ordinal_model"


def _hessian(original: Function, model: Peer, params: Any) -> Array:
    with declining_trouble():
        return twin_of(model).hessian(twin_params(model, params))


def _glm_hessian(
    original: Function, model: Peer, params: Any, scale: Any = None, observed: bool | None = None
) -> Array:
    check_class(model, "statsmodels", ("GLM",))
    if observed is None:
        observed = getattr(model, "_optim_hessian", None) != "eim"
    factor = model.hessian_factor(params, scale=scale, observed=observed)
    information = arrays.weighted_gram(model.exog, np.asarray(factor))
    arrays.check_definite(information)
    return -information


def _scores(original: Function, model: Peer, params: Any, **options: Any) -> Array:
    """Replace numerical derivatives, which take a pass for each parameter."""
    if options or getattr(model, "_transparams", False):
        raise Declined("it asks for other derivatives")
    with declining_trouble():
        return twin_of(model).score_obs(twin_params(model, params))


def _cluster_products(original: Function, x: Array, group: Any) -> Array:
    group = np.asarray(group).squeeze()
    if group.dtype.kind != "i" or (group < 0).any():
        raise Declined("the clusters are not numbered from 0")
    return arrays.cluster_products(x, group)[0]


def _lagged_products(
    original: Function, x: Array, nlags: int | None = None, weights_func: Function | None = None
) -> Array:
    from statsmodels.stats.sandwich_covariance import weights_bartlett

    if nlags is None:
        nlags = int(4 * (len(x) / 100) ** (2 / 9))  # Newey and West's rule
    weights = (weights_func or weights_bartlett)(nlags)
    if len(weights) <= nlags:
        raise Declined("there are fewer weights than lags")
    return arrays.lagged_products(x[:, None] if x.ndim == 1 else x, weights[: nlags + 1])


PATCHES = [
    *(
        Patch(_DISCRETE, f"{name}.hessian", _hessian, "Hessian")
        for name in ("Logit", "Probit", "Poisson", "MNLogit")
    ),
    Patch(_DISCRETE, "NegativeBinomial._hessian_nb2", _hessian, "Hessian"),
    Patch(_ORDINAL, "OrderedModel.hessian", _hessian, "Hessian"),
    Patch("statsmodels.genmod.generalized_linear_model", "GLM.hessian", _glm_hessian, "Hessian"),
    Patch(_DISCRETE, "NegativeBinomial.score_obs", _scores, "scores"),
    Patch(_ORDINAL, "OrderedModel.score_obs", _scores, "scores"),
    Patch(_SANDWICH, "S_crosssection", _cluster_products, "clustered covariance"),
    Patch(_SANDWICH, "S_hac_simple", _lagged_products, "HAC covariance"),
]
