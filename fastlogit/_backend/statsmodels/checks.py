"""The constructors' checks for a constant column and for the rank."""

import numpy as np

from fastlogit._backend import arrays
from fastlogit._backend.calls import Declined, Function, Patch, Peer
from fastlogit._util.types import Array

_CONSTANT = "constant check"
_RANK = "rank check"


def _find_constant(original: Function, data: Peer, hasconst: bool | None) -> None:
    if hasconst is False or data.exog is None:
        return original(data, hasconst)
    least, greatest = arrays.column_ranges(data.exog)
    constants = np.flatnonzero(least == greatest)
    if len(constants) > 1 or not greatest[constants].all():
        raise Declined("there are several constant columns, or one of zeros")
    if len(constants) == 0 and not hasconst:
        # Columns that add up to a constant are left to the peer, as collinear with one.
        arrays.full_rank_root(arrays.source_of(np.ones(len(data.exog)), data.exog))
    data.const_idx = int(constants[0]) if len(constants) else None
    data.k_constant = int(len(constants) or bool(hasconst))
    return None


def _name_columns(original: Function, exog: Array) -> list[str]:
    """Let the peer look for a column without variance in two rows, and not in all."""
    extremes = np.array(arrays.column_ranges(exog))
    if (extremes[0] == extremes[1]).any(where=extremes[0] != 1):
        raise Declined("a constant other than 1 may get a variance by rounding")
    return original(extremes)


def _initialize(original: Function, model: Peer) -> None:
    """Set the degrees of freedom of a discrete or an ordered model."""
    if not getattr(model, "_check_rank", True) or model.exog is None:
        return original(model)
    rank = arrays.full_rank(model.exog)
    model.df_model = float(rank - 1)
    model.df_resid = float(len(model.exog) - rank)
    return None


def _initialize_glm(original: Function, model: Peer) -> None:
    model.df_model = np.int64(arrays.full_rank(model.exog) - 1)
    frequencies = model.freq_weights
    is_weighted = frequencies is not None and frequencies.shape[0] == len(model.endog)
    model.wnobs = frequencies.sum() if is_weighted else len(model.exog)
    model.df_resid = model.wnobs - model.df_model - 1


PATCHES = [
    Patch("statsmodels.base.data", "ModelData._handle_constant", _find_constant, _CONSTANT),
    Patch("statsmodels.base.data", "_make_exog_names", _name_columns, _CONSTANT),
    Patch("statsmodels.discrete.discrete_model", "DiscreteModel.initialize", _initialize, _RANK),
    Patch("statsmodels.miscmodels.ordinal_model", "OrderedModel.initialize", _initialize, _RANK),
    Patch("statsmodels.genmod.generalized_linear_model", "GLM.initialize", _initialize_glm, _RANK),
]
