"""The fits that go through `LikelihoodModel.fit`, which is handed an optimiser that is done."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from fastlogit._backend.calls import Declined, Function, Patch, Peer, check_iterations
from fastlogit._backend.native import declining_trouble
from fastlogit._util.types import Array

from .twins import twin_of, twin_params

# A deviance below this, for each row, may be what statsmodels warns of as perfect prediction.
_EXACT_FIT = 1e-12


class _Optimiser(NamedTuple):
    tolerances: tuple[str, ...]  # its options that cannot move the optimum
    reports: tuple[str, ...]  # its own keys in `mle_retvals`


_OPTIMISERS = {
    "newton": _Optimiser(("tol", "ridge_factor"), ("score", "Hessian")),
    "bfgs": _Optimiser(("gtol", "norm", "epsilon"), ("gopt", "Hinv", "fcalls", "gcalls")),
    "lbfgs": _Optimiser(("m", "pgtol", "factr", "maxfun", "epsilon"), ("gopt", "fcalls")),
    "nm": _Optimiser(("xtol", "ftol", "maxfun"), ("fcalls",)),
    "powell": _Optimiser(("xtol", "ftol", "maxfun"), ("direc", "fcalls")),
    "cg": _Optimiser(("gtol", "norm", "epsilon"), ("fcalls", "gcalls")),
    "ncg": _Optimiser(("avextol", "epsilon"), ("fcalls", "gcalls", "hcalls")),
    "minimize": _Optimiser(("min_method", "tol", "gtol"), ("fcalls",)),
}
# The keywords that `fit` acts on itself.
_NOT_FOR_THE_OPTIMISER = {"cov_type", "cov_kwds", "use_t", "warn_convergence", "full_output"}
_NOT_FOR_THE_OPTIMISER |= {"disp", "skip_hessian"}


class Solution(NamedTuple):
    """An optimum, in the peer's parameters."""

    params: Array
    cov: Array  # the inverse of the information, at a dispersion of 1
    iterations: int
    deviance: float | None  # of a GLM or a Poisson model
    llf: float | None  # of the others, for which it costs no further pass


def check_options(method: Any, maxiter: Any, options: Mapping[str, Any]) -> None:
    """Decline a fit that asks for more than the optimum."""
    if str(method).lower() not in _OPTIMISERS:
        raise Declined(f"the method is {method!r}")
    check_iterations(maxiter)
    harmless = _NOT_FOR_THE_OPTIMISER.union(_OPTIMISERS[method.lower()].tolerances)
    for name, value in options.items():
        if name == "callback":  # the models pass one of their own, which looks for separation
            if value and not str(getattr(value, "__module__", "")).startswith("statsmodels."):
                raise Declined("it has a callback")
        elif name not in harmless and (name not in ("retall", "fargs") or value):
            raise Declined(f"it has the option {name}")


def solve(model: Peer, start_params: Any, **settings: Any) -> Solution:
    """Fit a model's twin."""
    with declining_trouble():
        twin = twin_of(model)
        is_glm = hasattr(twin, "family")
        results = twin.fit(scale=1.0, **settings) if is_glm else twin.fit()
        deviance = results.deviance if is_glm else None
        llf = None if is_glm else results.llf
    params = np.array(results.params).ravel("F")
    if start_params is not None and np.size(start_params) != len(params):
        raise Declined("start_params has the wrong length")
    if start_params is not None and not np.isfinite(np.asarray(start_params, float)).all():
        raise Declined("start_params is not finite")
    if deviance is not None and not deviance > _EXACT_FIT * len(model.endog):
        raise Declined("the fit is exact")
    if getattr(model, "_transparams", False):
        params[-1] = np.log(params[-1])
    cov = np.asarray(results.cov_params())
    return Solution(params, cov, results.mle_retvals["iterations"], deviance, llf)


def hooks_for(model: Peer, method: str, solution: Solution) -> dict[str, Any]:
    """Return the keywords that make `LikelihoodModel.fit` take a solution for its own."""
    import statsmodels

    method = method.lower()
    rows = len(model.endog)
    # Optimisers see minus the mean log-likelihood; but in 0.14 Newton's sees its own derivatives.
    sign = -1 if statsmodels.__version__.startswith("0.14.") else 1
    size = len(solution.params)
    with declining_trouble():
        information = np.linalg.inv(solution.cov)
    known = {
        "Hessian": sign * information / rows,
        "Hinv": solution.cov * rows,
        "direc": np.eye(size),
        **dict.fromkeys(("score", "gopt"), np.zeros(size)),
        **dict.fromkeys(("fcalls", "gcalls", "hcalls"), solution.iterations),
    }

    def optimiser(objective: Function, *unused: Any, disp: Any, **settings: Any) -> Any:
        least = objective(solution.params) if solution.llf is None else -solution.llf / rows
        report = {"fopt": least, "iterations": solution.iterations}
        report |= {key: known[key] for key in _OPTIMISERS[method].reports}
        if disp:
            print("Optimization terminated successfully.")
            print(f"         Current function value: {report['fopt']:f}")
            print(f"         Iterations {solution.iterations}")
        return solution.params, report | {"warnflag": 0, "converged": True}

    return {"extra_fit_funcs": {method: optimiser}, "cov_params_func": lambda *_: solution.cov}


def _fit(
    original: Function,
    model: Peer,
    start_params: Any = None,
    method: str = "newton",
    maxiter: int = 100,
    *positional: Any,
    **options: Any,
) -> Peer:
    if type(model).__name__ == "GLM" and "extra_fit_funcs" in options:  # solved by its own adapter
        return original(model, start_params, method, maxiter, **options)
    if positional:
        raise Declined("its options are given by position")
    check_options(method, maxiter, options)
    hooks = hooks_for(model, method, solve(model, start_params))
    if options.get("skip_hessian") and method != "newton":
        del hooks["cov_params_func"]
    results = original(model, start_params, method, maxiter, **options, **hooks)
    # Nothing of ours may stay, as the pickle must open without fastlogit.
    results.mle_settings["extra_fit_funcs"] = {}
    results.mle_settings.pop("cov_params_func", None)
    return results


def _conditional_loglike(original: Function, model: Peer, params: Any) -> float:
    with declining_trouble():
        return np.float64(twin_of(model).loglike(twin_params(model, params)))


PATCHES = [
    Patch("statsmodels.base.model", "LikelihoodModel.fit", _fit),
    Patch(
        "statsmodels.discrete.conditional_models",
        "ConditionalLogit.loglike",
        _conditional_loglike,
        "log-likelihood",
    ),
]
