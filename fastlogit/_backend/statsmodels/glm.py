"""GLM's two ways of fitting."""

from typing import Any

import numpy as np

from fastlogit._backend.calls import Declined, Function, Patch, Peer, check_iterations
from fastlogit._util.types import Array

from .likelihood import check_options, hooks_for, solve

_MODULE = "statsmodels.genmod.generalized_linear_model"
_HARMLESS = {"tol", "scale", "wls_method"}


def _leave_state(model: Peer, params: Array) -> None:
    """Set the attributes that IRLS leaves on a model."""
    model.mu = model.family.fitted(model.exog @ params + model._offset_exposure)
    model.weights = model.iweights * model.n_trials * model.family.weights(model.mu)
    model.scale = model.estimate_scale(model.mu)


def _fit_irls(
    original: Function,
    model: Peer,
    start_params: Any = None,
    maxiter: int = 100,
    cov_type: str = "nonrobust",
    cov_kwds: Any = None,
    use_t: bool | None = None,
    **options: Any,
) -> Peer:
    from statsmodels.genmod.generalized_linear_model import GLMResults, GLMResultsWrapper

    check_iterations(maxiter)
    for name in options.keys() - _HARMLESS:
        raise Declined(f"it has the option {name}")
    solution = solve(model, start_params, information="expected")
    _leave_state(model, solution.params)
    results = GLMResults(
        model, solution.params, solution.cov, model.scale, cov_type, cov_kwds, use_t
    )
    results.method = "IRLS"
    results.mle_settings = {"wls_method": options.get("wls_method", "lstsq"), "optimizer": "IRLS"}
    results.fit_history = {
        "params": [np.inf, solution.params],
        "deviance": [np.inf, solution.deviance / model.scale],
        "iteration": solution.iterations,
    }
    results.converged = True
    return GLMResultsWrapper(results)


def _fit_gradient(
    original: Function, model: Peer, *, method: str, max_start_irls: int = 3, **given: Any
) -> Peer:
    own = ("start_params", "maxiter", "tol", "scale")
    check_options(method, given["maxiter"], {key: given[key] for key in given.keys() - own})
    solution = solve(model, given["start_params"], information="observed")
    hooks = hooks_for(model, method, solution)
    if max_start_irls > 0 and given["start_params"] is None:
        _leave_state(model, solution.params)
        model.scale = np.array(1.0)  # as the first steps of IRLS take it
    return original(model, method=method, max_start_irls=0, **given, **hooks)


PATCHES = [
    Patch(_MODULE, "GLM._fit_irls", _fit_irls),
    Patch(_MODULE, "GLM._fit_gradient", _fit_gradient),
]
