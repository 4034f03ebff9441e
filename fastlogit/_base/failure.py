"""Telling the user, and the summary, that a fit is no estimate."""

from fastlogit._estimation.problem import Details, Fit
from fastlogit._util.errors import ConvergenceWarning, warn

_REASONS = {
    "maxiter": "it reached maxiter",
    "flat": "the objective is flat in some direction, so a parameter may not be identified",
}


def with_warning(fit: Fit[Details], message: str, category: type[Warning]) -> Fit[Details]:
    """Warn, and return the fit with the same message among its notes."""
    warn(message, category)
    return fit.with_notes(message)


def report_failure(fit: Fit[Details]) -> Fit[Details]:
    """Warn if the solver stopped early, and return the fit with a note of that."""
    if fit.converged:
        return fit
    reason = _REASONS.get(fit.status, "no step improves the objective")
    message = (
        f"The fit did not converge after {fit.iterations} iterations: {reason}. "
        "These numbers are not estimates."
    )
    return with_warning(fit, message, ConvergenceWarning)
