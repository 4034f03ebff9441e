"""Average marginal effects, at the peer's own estimate and covariance."""

from typing import Any

import numpy as np

from fastlogit._backend.calls import Declined, Function, Patch, Peer
from fastlogit._backend.native import declining_trouble
from fastlogit._base.model import specification_of
from fastlogit._base.predicting import responses_for
from fastlogit._data.scan import HAS_FRACTIONS, MAXIMUM, MINIMUM
from fastlogit._inference.effects.margins import MarginOptions, Margins
from fastlogit._inference.estimates import WorkingEstimate

from .twins import offset_of, twin_of, twin_params, weights_of


def _get_margeff(
    original: Function,
    margins: Peer,
    at: str = "overall",
    method: str = "dydx",
    atexog: Any = None,
    dummy: bool = False,
    count: bool = False,
) -> None:
    results = margins.results
    model = results.model
    if at.lower() != "overall":
        raise Declined("only effects that are averaged over the rows are accelerated")
    if atexog is not None or count:
        raise Declined("it has atexog or count")
    if offset_of(model) is not None or weights_of(model) is not None:
        raise Declined("it has an offset, an exposure or weights")
    options = MarginOptions("overall", method.lower(), bool(dummy), False)
    if getattr(model, "J", 1) > 1 and (options.dummy or options.in_log_x):
        raise Declined("the peer lacks these effects for several classes")
    with declining_trouble():
        spec = specification_of(twin_of(model))
        theta = spec.coordinates.working(twin_params(model, results.params))
        to_theta = np.linalg.inv(spec.coordinates.jacobian(theta))
        cov = to_theta @ np.asarray(results.cov_params()) @ to_theta.T
        estimate = WorkingEstimate(theta, cov, None)
        ours = Margins(spec.sample, responses_for(spec, "mean"), estimate, options, None, None, ())

    statistics = spec.sample.statistics[:, : spec.sample.width]
    is_dummy = (statistics[MINIMUM] == 0) & (statistics[MAXIMUM] == 1)
    is_dummy &= statistics[HAS_FRACTIONS] == 0
    margins._reset()
    margins.margeff_options = {"method": options.method, "at": "overall"}
    margins.dummy_idx = np.flatnonzero(is_dummy) if dummy and is_dummy.any() else None
    margins.count_idx = None
    margins.margeff = ours.margeff
    margins.margeff_se = ours.margeff_se
    margins.margeff_cov = ours.margeff_cov


PATCHES = [
    Patch(
        "statsmodels.discrete.discrete_margins",
        "DiscreteMargins.get_margeff",
        _get_margeff,
        "get_margeff",
    )
]
