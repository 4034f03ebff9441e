"""Telling the user, and the summary, that a fit is no estimate or not the only one."""

import numpy as np

from fastlogit._estimation.problem import Details, Fit
from fastlogit._util.errors import (
    ConvergenceWarning,
    InferenceWarning,
    SeparationWarning,
    listing,
    warn,
)
from fastlogit._util.types import Array

from .specification import Specification

_MOVES = 1e-3  # a slope diverges if its step is this large beside the largest

_REASONS = {
    "not finite": "an earlier step of the search ended where the objective is not finite",
    "maxiter": "it reached maxiter",
    "flat": "the search ended where the objective is flat in some direction. Another start may "
    "help, unless a parameter is not identified",
}


def with_warning(fit: Fit[Details], message: str, category: type[Warning]) -> Fit[Details]:
    """Warn, and return the fit with the same message among its notes."""
    warn(message, category)
    return fit.with_notes(message)


def _report_rivals(fit: Fit[Details]) -> Fit[Details]:
    gap = max(fit.value - max(fit.rivals), 0)
    message = (
        f"The search met {1 + len(fit.rivals)} local optima. These estimates are the best one, and "
        f"the next is worse by {gap:.3g} in the objective. Standard errors and Wald tests describe "
        "this optimum alone."
    )
    return with_warning(fit, message, InferenceWarning)


def report_search(fit: Fit[Details]) -> Fit[Details]:
    """Warn if the solver stopped early or met several optima; return the fit with that note."""
    if fit.converged:
        return _report_rivals(fit) if fit.rivals else fit
    reason = _REASONS.get(fit.status, "no step improves the objective")
    message = (
        f"The fit did not converge after {fit.iterations} iterations: {reason}. "
        "These numbers are not estimates."
    )
    return with_warning(fit, message, ConvergenceWarning)


def report_runaway(spec: Specification, fit: Fit[Details], step: Array, where: str) -> Fit[Details]:
    """Name the slopes whose steps did not shrink as the gains vanished, and record them."""
    moves = np.abs(spec.coordinates.matrix @ step / spec.basis.scale)
    diverging = np.flatnonzero(moves > _MOVES * moves.max()).tolist()
    verb = "predicts" if len(diverging) == 1 else "predict"
    message = (
        f"Separation: {listing(spec.labels.names[j] for j in diverging)} {verb} some outcomes "
        f"perfectly {where}, so no finite estimate exists. The coefficients involved are arbitrary "
        "and have no standard errors. Drop the columns, or leave out the rows that they predict."
    )
    fit = fit._replace(status="separation", unidentified=diverging)
    return with_warning(fit, message, SeparationWarning)
