"""From a search with absorbed effects to a fit, and what to say if it has no maximum."""

from typing import Any, NamedTuple

import numpy as np

from fastlogit._base.failure import report_runaway, report_search, with_warning
from fastlogit._estimation.absorbed.profile import Maximum, NormalProfile, ProfileLikelihood, State
from fastlogit._estimation.likelihood import Likelihood, LikelihoodParts, NormalLikelihood
from fastlogit._estimation.problem import Fit
from fastlogit._saving.records import saved_as
from fastlogit._util.errors import BoundaryWarning, SeparationWarning, listing
from fastlogit._util.types import Array

from .specification import LikelihoodSpecification

_MOVES = 0.1  # an effect takes part in a separation if its step is this share of the largest
_MOST_NAMED = 5


@saved_as("profile_details", row_keys=["shifts"], shifts="shifts", information="information")
class ProfileDetails(NamedTuple):
    """The state at which a fit ended, from which its scores follow without a search."""

    shifts: Array | None
    information: str  # whose weights the columns were projected with


def profile_of(
    plain: Likelihood, parts: LikelihoodParts, spec: LikelihoodSpecification, fit: Fit[Any] | None
) -> ProfileLikelihood:
    """Return the problem of the slopes, in place of one without effects."""
    if parts.information == "opg":
        raise ValueError("information='opg' is not defined with absorbed effects")
    kind = NormalProfile if isinstance(plain, NormalLikelihood) else ProfileLikelihood
    if fit is None or fit.details.shifts is None:
        return kind(parts, spec.scaling.eta)
    known = State(fit.theta, fit.details.shifts)
    return kind(parts, spec.scaling.eta, known, fit.details.information == parts.information)


def report_profile(
    spec: LikelihoodSpecification, problem: ProfileLikelihood, found: Maximum, fit: Fit[Any]
) -> Fit[Any]:
    """Warn of anything that keeps a fit from being a finite maximum, and record it."""
    if fit.converged:
        rows = problem.separated_rows(found)
        return _with_infinite_effects(spec, found, fit, rows) if rows else fit
    at_edge = spec.advice.at_edge
    assert fit.effects is not None
    if at_edge is not None and (edge := at_edge(spec.with_effects(fit.effects), fit.theta)):
        fit = fit._replace(status="edge", unidentified=list(range(len(fit.theta))))
        return with_warning(fit, f"{edge} These numbers are not estimates.", BoundaryWarning)
    if fit.status == "flat":
        return report_runaway(spec, fit, found.optimum.step, "with the absorbed effects")
    return report_search(fit)


def _with_infinite_effects(
    spec: LikelihoodSpecification, found: Maximum, fit: Fit[Any], rows: int
) -> Fit[Any]:
    sample = spec.sample
    step = found.effect_step
    named = []
    for role, (_, first, count) in zip(sample.absorption.roles, sample.factors, strict=True):
        own = step[first : first + count]
        moves = np.abs(own - np.median(own[sample.absorption.kept[first : first + count]]))
        moves *= sample.absorption.kept[first : first + count]
        if (has_moved := moves > _MOVES * np.abs(step).max()).any():
            vector = sample.vectors[role]
            named.append(f"{vector.name} {listing(vector.ids[has_moved], _MOST_NAMED)}")
    message = (
        f"Partial separation: the effects of {' and of '.join(named)} together predict {rows} "
        "outcomes perfectly, and have no finite estimates. The slopes are those of the other "
        "rows. Leave these rows out."
    )
    return with_warning(fit._replace(status="separation"), message, SeparationWarning)
