"""fastlogit's model for one of statsmodels', with the same parameters and the same arrays.

A twin is built for each call and never kept, as users may change a model's arrays in place.
"""

from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np

from fastlogit import families
from fastlogit._backend.arrays import blocks_of
from fastlogit._backend.calls import Declined, Peer, check_class
from fastlogit._data.columns import Columns
from fastlogit._models.binary.model import Logit, Probit
from fastlogit._models.choice.conditional import ConditionalLogit
from fastlogit._models.choice.multinomial import MNLogit
from fastlogit._models.choice.ordered import OrderedModel
from fastlogit._models.counts.model import NegativeBinomial
from fastlogit._models.glm.model import GLM
from fastlogit._util.types import Array

# The means at which a family's variance and link are compared with ours.
_TRIAL_MEANS = np.array([0.1, 0.4, 0.8])


def offset_of(model: Peer) -> Array | None:
    """Return the offset plus the exposure, which statsmodels holds as its logarithm."""
    given = [getattr(model, name, None) for name in ("offset", "exposure")]
    parts = [np.broadcast_to(part, len(model.endog)) for part in given if part is not None]
    return reduce(np.add, parts) if parts else None


def weights_of(model: Peer) -> Array | None:
    """Return the product of a GLM's weights and trials, unless it is 1 in every row."""
    weights = np.multiply(getattr(model, "iweights", 1), getattr(model, "n_trials", 1))
    return None if np.all(weights == 1) else weights


def _exog(model: Peer) -> Any:
    blocks = blocks_of(model.exog)
    is_dense = all(isinstance(block, np.ndarray) for block in blocks)
    return model.exog if is_dense else Columns(blocks, *model.exog.shape)


def _binary(model: Peer) -> Logit | Probit:
    if model.endog.dtype.kind == "u":  # our optimum would hide that its errors and llf are wrong
        raise Declined("the outcome is unsigned, so the peer's 2 * y - 1 wraps round: convert it")
    is_event = model.endog == 1
    if not (is_event | (model.endog == 0)).all():
        raise Declined("the outcome has fractions")
    kind = Logit if type(model).__name__ == "Logit" else Probit
    return kind(is_event, _exog(model), offset=offset_of(model))


def _poisson(model: Peer) -> GLM:
    return GLM(model.endog, _exog(model), "poisson", offset_of(model))


def _negative_binomial(model: Peer) -> NegativeBinomial:
    if model.loglike_method != "nb2":
        raise Declined(f"loglike_method is {model.loglike_method!r}")
    return NegativeBinomial(model.endog, _exog(model), offset=offset_of(model))


def _check_classes(codes: Array, count: int) -> None:
    if codes.ndim != 1 or np.count_nonzero(np.bincount(codes)) != count:
        raise Declined("a class has no rows")


def _multinomial(model: Peer) -> MNLogit:
    rows = len(model.endog)
    if offset_of(model) is not None:
        raise Declined("it has an offset")
    if np.count_nonzero(model.wendog) != rows or model.wendog.sum() != rows:
        raise Declined("the outcome is not one class for each row")
    _check_classes(model.endog, model.J)
    return MNLogit(model.endog, _exog(model))


def _ordered(model: Peer) -> OrderedModel:
    from scipy import stats

    if model.distr is not stats.norm and model.distr is not stats.logistic:
        raise Declined("the distribution is neither normal nor logistic")
    if model.exog is None or model.exog.shape[1] == 0:
        raise Declined("it has no regressors")
    _check_classes(model.endog, model.k_levels)
    link = "probit" if model.distr is stats.norm else "logit"
    return OrderedModel(model.endog, _exog(model), offset_of(model), link)


def _conditional(model: Peer) -> ConditionalLogit:
    if offset_of(model) is not None:
        raise Declined("it has an offset")
    outcomes = np.concatenate([group.base for group in model._endog_grp], axis=None)
    groups = np.repeat(np.arange(model._n_groups), model._groupsize)
    return ConditionalLogit(outcomes, np.concatenate(model._exog_grp), groups=groups)


def _family(theirs: Peer) -> families.Family:
    name = type(theirs).__name__
    if any(not type(each).__module__.startswith("statsmodels.") for each in (theirs, theirs.link)):
        raise Declined("the family or the link is a user's own")
    if name not in families.__all__:
        raise Declined(f"the family is {name}")
    settings = {"alpha": theirs.alpha} if name == "NegativeBinomial" else {}
    try:
        ours = getattr(families, name)(link=theirs.link, **settings)
    except ValueError:
        raise Declined(f"the link is {type(theirs.link).__name__}") from None
    if not np.allclose(ours.variance(_TRIAL_MEANS), theirs.variance(_TRIAL_MEANS), 1e-12, 0):
        raise Declined("the variance function has been replaced")
    return ours


def _glm(model: Peer) -> GLM:
    if model.endog.ndim != 1:
        raise Declined("the outcome has several columns")
    family = _family(model.family)
    offset = model._offset_exposure if np.any(model._offset_exposure) else None
    return GLM(model.endog, _exog(model), family, offset, var_weights=weights_of(model))


_BUILDERS: dict[str, Callable[[Peer], Any]] = {
    "Logit": _binary,
    "Probit": _binary,
    "Poisson": _poisson,
    "NegativeBinomial": _negative_binomial,
    "MNLogit": _multinomial,
    "OrderedModel": _ordered,
    "ConditionalLogit": _conditional,
    "GLM": _glm,
}


def twin_of(model: Peer) -> Any:
    """Return the twin. Call this inside `declining_trouble`."""
    check_class(model, "statsmodels", tuple(_BUILDERS))
    return _BUILDERS[type(model).__name__](model)


def twin_params(model: Peer, params: Any) -> Array:
    """Return the twin's parameters. While it fits, NegativeBinomial may hold log(alpha)."""
    if np.iscomplexobj(params):
        raise Declined("the parameters are complex")
    flat = np.array(params, float).ravel("F")
    if getattr(model, "_transparams", False):
        flat[-1] = np.exp(flat[-1])
    return flat
