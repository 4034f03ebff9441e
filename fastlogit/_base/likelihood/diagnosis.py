"""Why a likelihood has no maximum. This runs only after the solver has failed to find one."""

import numpy as np

from fastlogit._base.failure import report_search, with_warning
from fastlogit._data.sample import ABSENT, Sample
from fastlogit._estimation.basis import scaled_basis
from fastlogit._estimation.kernel import ONES
from fastlogit._estimation.problem import Fit
from fastlogit._optimize.bordered import Bordered
from fastlogit._optimize.low_rank import axes
from fastlogit._optimize.multistart import normal_draws
from fastlogit._optimize.newton import MAXITER, TOL, Optimum, invert_semidefinite
from fastlogit._util.errors import BoundaryWarning, SeparationWarning, listing
from fastlogit._util.types import Array

from .specification import LikelihoodSpecification

# A log-likelihood within this of its supremum has reached it. That of a perfect fit is 0.
_AT_SUPREMUM = 1e-4
# A direction is flat if its eigenvalue is small on the likelihood's scale, is rounding beside the
# largest, or is within a multiple of the Newton decrement, with which it vanishes.
_FLAT = 1e-6
_ROUNDING = 1e-12
_DECREMENTS = 10
# A parameter moves along a flat direction if its loading is this large beside the largest.
_MOVES = 1e-4
# An odds ratio or a dispersion whose logarithm is this far out has diverged, even if the likelihood
# has a kink there at which the search cannot settle.
_RUN_OFF = 50
_MOST_COLUMNS_TRIED = 5
# With more parameters, a few arbitrary vectors are filtered instead. After so many rounds, an
# eigenvalue of ten times the floor has left less than `_SURVIVES` of a vector.
_MOST_FOR_EIGENVALUES = 100
_PROBES = 6
_FILTERINGS = 6
_SURVIVES = 1e-3


def diagnose(spec: LikelihoodSpecification, optimum: Optimum, fit: Fit[None]) -> Fit[None]:
    """Warn of the cause, and return the fit with its status, notes and unidentified parameters."""
    advice = spec.advice
    theta = optimum.theta
    if advice.at_edge is not None and (edge := advice.at_edge(spec, theta)) is not None:
        fit = fit._replace(status="edge", unidentified=list(range(len(theta))))
        return with_warning(fit, f"{edge} These numbers are not estimates.", BoundaryWarning)

    has_levelled = optimum.status == "flat" or optimum.decrement < _AT_SUPREMUM * spec.unit
    diverging = _diverging_parameters(spec, optimum, fit.bread) if has_levelled else []
    last = len(theta) - 1
    if advice.last_diverged is not None and abs(theta[last]) > _RUN_OFF and last not in diverging:
        diverging.append(last)
    fit = fit._replace(unidentified=diverging)
    boundary = None
    if last in diverging and advice.last_diverged is not None:
        boundary = advice.last_diverged(theta)
    if boundary is not None:
        fit = with_warning(fit._replace(status="boundary"), boundary, BoundaryWarning)
        diverging = [j for j in diverging if j != last]
    if diverging:
        message = _describe_separation(spec, optimum, diverging)
        return with_warning(fit._replace(status="separation"), message, SeparationWarning)
    return report_search(fit) if boundary is None else fit


def _column_spreads(spec: LikelihoodSpecification) -> Array:
    """Return about how much each parameter's column varies, in the user's units."""
    return np.append(1 / spec.basis.scale, 1)[spec.kernel.columns]  # ONES picks the last


def _flat_directions(neg_hessian: Array, bread: Array, floor: float) -> Array:
    """Return columns that together move along every eigenvector whose value is below a floor."""
    size = len(neg_hessian)
    if size <= _MOST_FOR_EIGENVALUES:
        values, vectors = np.linalg.eigh(neg_hessian)
        return vectors[:, np.abs(values) < max(floor, _ROUNDING * values[-1])]
    floor = max(floor, _ROUNDING * neg_hessian.diagonal().max())
    # Usually single levels are flat. Any other flat direction would show in the others' variances.
    is_flat = np.abs(neg_hessian.diagonal()) < floor
    if bread.diagonal()[~is_flat].sum() < 1 / floor:
        return axes(size, np.flatnonzero(is_flat))
    # floor inv(H + floor I) keeps the flat part of a vector, and shrinks the rest.
    if isinstance(neg_hessian, Bordered):
        inverse = neg_hessian.inverse(invert_semidefinite, floor)
    else:
        inverse = invert_semidefinite(neg_hessian + floor * np.eye(size))
    probes = normal_draws(size, _PROBES)
    for _ in range(_FILTERINGS):
        probes = floor * (inverse @ probes)
    return probes[:, np.abs(probes).max(axis=0) > _SURVIVES]


def _diverging_parameters(
    spec: LikelihoodSpecification, optimum: Optimum, bread: Array
) -> list[int]:
    """Return the parameters that move along directions in which the Hessian has vanished.

    The columns have full rank, so it vanishes only where the rows that vary in a direction are
    all fitted perfectly.
    """
    floor = max(_FLAT * spec.unit, _DECREMENTS * optimum.decrement)
    flat = _flat_directions(optimum.neg_hessian, bread, floor)
    if flat.size == 0:
        return []
    loading = np.abs(spec.coordinates.matrix @ flat * _column_spreads(spec)[:, None])
    tail = spec.coordinates.tail
    if tail is not None and tail.size == 1:
        loading[-1] = np.abs(flat[-1])
    return np.flatnonzero((loading > _MOVES * loading.max(axis=0)).any(axis=1)).tolist()


def _base_levels(sample: Sample, diverging: set[int]) -> dict[str, set[int]]:
    """Name the base level of each factor whose dummies all diverge, and give their columns."""
    found = {}
    for design in sample.regressors:
        terms = design.terms
        for position, term in enumerate(() if terms is None else terms.terms):
            assert terms is not None
            expression, _ = term[0]
            if len(term) > 1 or len(terms.levels.get(expression, ())) <= 2:
                continue
            dummies = set(terms.names[position])
            bases = [
                each
                for each in terms.levels[expression]
                if f"{expression}[T.{each}]" not in dummies
            ]
            columns = set(design.term_columns(position)) - {ABSENT}
            if len(bases) == 1 and columns <= diverging:
                found[f"{expression}[{bases[0]}]"] = columns
    return found


def _describe_separation(
    spec: LikelihoodSpecification, optimum: Optimum, parameters: list[int]
) -> str:
    all_columns = spec.kernel.columns
    columns = [all_columns[j] for j in parameters]
    is_complete = spec.kernel.levels > 0 and optimum.value > -_AT_SUPREMUM * spec.unit
    if is_complete:
        columns = _fewest_separating_columns(spec, optimum) or columns
    names = spec.sample.column_names()
    constants = (ONES, *spec.basis.constants)
    bases = {} if is_complete else _base_levels(spec.sample, set(columns))
    columns = [column for column in columns if not any(column in own for own in bases.values())]
    culprits = [names[column] for column in dict.fromkeys(columns) if column not in constants]
    culprits = [*bases, *culprits] or [spec.labels.names[j] for j in parameters]
    kind = "Complete" if is_complete else "Partial"
    verb = "predicts" if len(culprits) == 1 else "predict"
    extent = "all" if is_complete else "some"
    other_base = "With another base level, the other levels have estimates. " if bases else ""
    return (
        f"{kind} separation: {listing(culprits)} {verb} {extent} outcomes perfectly, so no finite "
        "estimate exists. The coefficients involved are arbitrary and have no standard errors. "
        f"{other_base}{spec.advice.remedy}"
    )


def _fewest_separating_columns(spec: LikelihoodSpecification, optimum: Optimum) -> list[int]:
    """Find a few columns that separate on their own. Under complete separation all diverge."""
    sample = spec.sample
    columns = spec.kernel.columns
    constants = [ONES, *spec.basis.constants]
    size = np.abs(spec.coordinates.linear(optimum.theta) * _column_spreads(spec))
    largest_first = dict.fromkeys(columns[j] for j in np.argsort(-size))
    candidates = [column for column in largest_first if column not in constants]
    # Whitening would mix the columns that are left out into those that are tried.
    spans = [design.columns for design in sample.designs.values()]
    packing = scaled_basis(sample.statistics, spans).packing
    for count in range(1, min(len(candidates), _MOST_COLUMNS_TRIED + 1)):
        wanted = constants + candidates[:count]
        predictors = [[c for c in predictor if c in wanted] for predictor in spec.kernel.predictors]
        kernel = spec.kernel._replace(packing=packing, predictors=predictors)
        start = spec.start()[np.isin(columns, wanted)]
        reduced = kernel.maximise(sample.source, start, MAXITER, TOL, sample.mean_weight)
        if reduced.value > -_AT_SUPREMUM * sample.mean_weight:
            return sorted(candidates[:count])
    return []
