"""Why a likelihood has no maximum. This runs only after the solver has failed to find one."""

from typing import TYPE_CHECKING

import numpy as np

from fastlogit._estimation.basis import scaled_basis
from fastlogit._estimation.kernel import ONES
from fastlogit._estimation.problem import Fit
from fastlogit._optimize.newton import MAXITER, TOL, Optimum
from fastlogit._util.errors import (
    BoundaryWarning,
    ConvergenceWarning,
    SeparationWarning,
    listing,
    warn,
)
from fastlogit._util.types import Array

if TYPE_CHECKING:
    from .likelihood_model import LikelihoodModel

_MOST_COLUMNS_TRIED = 5


def diagnose(model: "LikelihoodModel", optimum: Optimum, fit: Fit) -> None:
    """Warn of the cause, and record it in the fit."""
    if (edge := model._edge(optimum.theta)) is not None:
        fit.status, fit.unidentified = "edge", list(range(len(fit.theta)))
        return _tell(fit, f"{edge} These numbers are not estimates.", BoundaryWarning)
    unit = model._unit
    spread = np.array([1 if c == ONES else 1 / model._basis.scale[c] for c in model._columns])
    has_levelled = optimum.status == "flat" or optimum.decrement < 1e-4 * unit
    runaway = _runaway_parameters(model, optimum, spread) if has_levelled else []
    last = len(optimum.theta) - 1
    boundary = model._last_ran_off(optimum.theta) if last in runaway else None
    if boundary is not None:
        fit.status = "boundary"
        _tell(fit, boundary, BoundaryWarning)
    fit.unidentified = runaway
    separating = [j for j in runaway if boundary is None or j != last]
    if separating:
        fit.status = "separation"
        columns = [model._columns[j] for j in separating]
        complete = model._kernel.levels > 0 and optimum.value > -1e-4 * unit
        if complete:
            columns = _fewest_separating_columns(model, optimum, spread) or columns
        names = model._sample.column_names()
        regressors = [c for c in dict.fromkeys(columns) if c not in (ONES, *model._basis.constants)]
        culprits = [names[c] for c in regressors] or [model._names[j] for j in separating]
        _tell(
            fit,
            f"{'Complete' if complete else 'Partial'} separation: {listing(culprits)} "
            f"predict{'s' * (len(culprits) == 1)} {'all' if complete else 'some'} outcomes "
            "perfectly, so no finite estimate exists. The coefficients involved are arbitrary "
            f"and have no standard errors. {model._remedy}",
            SeparationWarning,
        )
    elif boundary is None:
        report_failure(fit)


def report_failure(fit: Fit) -> None:
    """Warn that the solver stopped early."""
    reason = {
        "maxiter": "it reached maxiter",
        "flat": "the objective is flat in some direction, so a parameter may not be identified",
    }.get(fit.status, "no step improves the objective")
    _tell(
        fit,
        f"The fit did not converge after {fit.iterations} iterations: {reason}. "
        "These numbers are not estimates.",
        ConvergenceWarning,
    )


def _tell(fit: Fit, message: str, category: type[Warning]) -> None:
    fit.notes.append(message)
    warn(message, category)


def _runaway_parameters(model: "LikelihoodModel", optimum: Optimum, spread: Array) -> list[int]:
    """Return the parameters that move along directions in which no curvature is left.

    The columns have full rank, so curvature vanishes only where the rows that vary in a
    direction are all fitted perfectly.
    """
    values, vectors = np.linalg.eigh(optimum.neg_hessian)
    floor = max(1e-6 * model._unit, 1e-12 * values[-1], 10 * optimum.decrement)
    flat = vectors[:, np.abs(values) < floor]
    if flat.size == 0:
        return []
    loading = np.abs(model._coordinates.matrix @ flat * spread[:, None])
    if model._tail is not None and model._tail.size == 1:
        loading[-1] = np.abs(flat[-1])
    return np.flatnonzero((loading > 1e-4 * loading.max(axis=0)).any(axis=1)).tolist()


def _fewest_separating_columns(
    model: "LikelihoodModel", optimum: Optimum, spread: Array
) -> list[int]:
    """Find a few columns that separate on their own. Under complete separation all run off."""
    sample, always = model._sample, [ONES, *model._basis.constants]
    size = np.abs(model._coordinates.linear(optimum.theta) * spread)
    ranked = dict.fromkeys(model._columns[j] for j in np.argsort(-size))
    candidates = [column for column in ranked if column not in always]
    unmixed = scaled_basis(sample.statistics, [d.columns for d in sample.designs.values()]).packing
    for count in range(1, min(len(candidates), _MOST_COLUMNS_TRIED + 1)):
        wanted = always + candidates[:count]
        predictors = [[c for c in index if c in wanted] for index in model._kernel.predictors]
        kernel = model._kernel._replace(packing=unmixed, predictors=predictors)
        start = model._start()[np.isin(model._columns, wanted)]
        reduced = kernel.maximise(sample.source, start, MAXITER, TOL, sample.mean_weight)
        if reduced.value > -1e-4 * sample.mean_weight:
            return sorted(candidates[:count])
    return []
