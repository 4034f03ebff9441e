"""Forward selection of regressors."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from fastlogit._base.likelihood.model import LikelihoodModel
from fastlogit._base.likelihood.results import LikelihoodResults
from fastlogit._base.model import Model, specification_of
from fastlogit._base.results import fitted_of
from fastlogit._base.specification import refuse_with_effects
from fastlogit._models.glm.grouped import GroupedLogit
from fastlogit._models.systems.logit_results import SURLogitResults
from fastlogit._models.systems.specification import SystemSpecification
from fastlogit._models.systems.sur import SUR, SURResults
from fastlogit._util.errors import caught_warnings, check_choice, check_count, check_share, listing
from fastlogit._util.summary import ShownBySummary, Summary
from fastlogit._util.tables import TextTable
from fastlogit._util.types import Labelled

from .candidates import Candidate, candidates_of, columns_in, sample_of, with_own_formulas
from .trials import LikelihoodTrials, SystemTrials, Trial, Trials

_OPTIMISM = (
    "The regressors were chosen on these data, so the p-values are optimistic and the intervals "
    "too narrow."
)


@dataclass(frozen=True, repr=False)
class Selection(ShownBySummary):
    """The outcome of `stepwise`.

    Attributes
    ----------
    selected : list
        The terms, in the order in which they entered.
    columns : list
        The final model's columns, with those that it started from.
    path : DataFrame
        For the start and each step: the term, the share explained, its p-value, AIC and BIC.
    results : LikelihoodResults, SURResults or SURLogitResults
        The final fit.
    """

    selected: list[Any]
    columns: list[Any]
    path: Labelled
    results: LikelihoodResults | SURResults | SURLogitResults

    def summary(self) -> Summary:
        """Return the path and the final fit as a printable report."""
        final = self.results.summary()
        rows = [list(self.path)]
        for term, share, pvalue, *criteria in self.path.to_numpy().tolist():
            shown = "" if math.isnan(pvalue) else f"{pvalue:.4f}"
            rows.append([str(term), f"{share:.4f}", shown, *criteria])
        return Summary("Forward selection", [TextTable(rows), *final.tables], final.notes)


class _Step(NamedTuple):
    """A row of `Selection.path`."""

    term: Any
    share: float
    pvalue: float
    aic: float
    bic: float


class _Search:
    """A model of all the candidates, and the terms that have entered so far."""

    def __init__(self, model: Model, keep: Sequence[Any], fit_options: dict[str, Any]) -> None:
        spec = specification_of(model)
        sample = self.sample = spec.sample
        self.implies_intercept = not isinstance(model, SUR)
        self.trials: Trials
        if isinstance(spec, SystemSpecification):
            together = bool(fit_options.get("common_slopes"))
            self.terms = candidates_of(sample, spec.settings.equations, together)
            self.trials = SystemTrials(model, fit_options)
        else:
            self.terms = candidates_of(sample)
            self.trials = LikelihoodTrials(model, fit_options)
        if unknown := set(keep) - {term.name for term in self.terms}:
            names = listing(term.name for term in self.terms)
            raise ValueError(f"keep names {listing(unknown)}, but the terms are {names}")
        self.inside = [t for t in self.terms if t.name in keep or sample.is_constant(t.columns[0])]
        started = set(columns_in(self.inside))
        if any(started.isdisjoint(design.columns) for design in sample.designs.values()):
            raise ValueError("stepwise needs a constant, or some terms to keep, to start from")
        self.unconverged: dict[Any, None] = {}  # the names of terms passed over, in order
        self.first = self.trials.trial(sample_of(sample, self.inside))
        self.total = self.first.lack_of_fit

    def step(self, name: Any, trial: Trial, pvalue: float) -> _Step:
        """Return the row of the path for a fit."""
        explained = 1 - trial.lack_of_fit / self.total if self.total > 0 else math.nan
        return _Step(name, explained, pvalue, trial.aic, trial.bic)

    def _candidates(self) -> list[tuple[Candidate, Trial]]:
        """Fit each term that may enter next. An interaction must wait for its parts."""
        outside = [term for term in self.terms if term not in self.inside]
        fits = []
        for term in outside:
            if any(other.factors < term.factors for other in outside):
                continue
            with caught_warnings():
                trial = self.trials.trial(sample_of(self.sample, [*self.inside, term]))
            if trial.results.converged:
                fits.append((term, trial))
            else:
                self.unconverged[term.name] = None
        return fits

    def best(self, criterion: str | None) -> tuple[Candidate, _Step] | None:
        """Return the most useful term and its row of the path, if any term can enter."""

        def pvalue(term: Candidate, trial: Trial) -> float:
            kept = columns_in([*self.inside, term])
            return trial.pvalue([kept.index(column) for column in term.columns])

        def rank(candidate: tuple[Candidate, Trial]) -> tuple[float, ...]:
            _, trial = candidate
            if criterion == "pvalue":
                # A p-value can underflow to 0, so the lack of fit breaks ties.
                return np.nan_to_num(pvalue(*candidate), nan=math.inf), trial.lack_of_fit
            if criterion is not None:
                return getattr(trial, criterion), trial.lack_of_fit
            return (trial.lack_of_fit,)

        candidates = self._candidates()
        if not candidates:
            return None
        term, trial = min(candidates, key=rank)
        return term, self.step(term.name, trial, pvalue(term, trial))

    def final_fit(self) -> Any:
        """Fit the chosen terms, with notes on how they were chosen."""
        sample = with_own_formulas(sample_of(self.sample, self.inside), self.implies_intercept)
        results = self.trials.fit(sample)
        notes = [_OPTIMISM]
        if self.unconverged:
            notes.append(
                f"Passed over, as their fits did not converge: {listing(self.unconverged)}."
            )
        _, estimator, fit, covariance = fitted_of(results)
        return type(results)(
            results.model, estimator, fit.with_notes(*notes), covariance, results.use_t
        )


def stepwise(
    model: Model,
    criterion: str | None = None,
    *,
    share: float | None = None,
    max_terms: int | None = None,
    alpha: float = 0.05,
    keep: Sequence[Any] = (),
    **fit_options: Any,
) -> Selection:
    """Add the most useful regressor, fit everything again, and repeat until a rule says stop.

    Parameters
    ----------
    model
        A likelihood or least-squares model, or a system, that holds all the candidates. A formula's
        terms enter whole, and an interaction only after its parts. In a system a term enters one
        equation, and is named ``equation_term``; with ``common_slopes=True`` it enters them all.
    criterion : {"pvalue", "aic", "bic"}, optional
        Stop when no term has a p-value below `alpha`, or lowers the criterion. The default is
        "aic", unless `share` or `max_terms` is given; terms are then ranked by what they explain.
    share : float, optional
        Stop once this share of the starting model's lack of fit is explained: its sum of squares,
        deviance or chi-square, or for other models minus twice its log-likelihood.
    max_terms : int, optional
        Stop after this many terms.
    alpha : float
        The level for "pvalue".
    keep : sequence
        Terms to start from, beside the constant.
    **fit_options
        For `model.fit`. A `GroupedLogit` defaults to ``method="min_logit_chi2"``.
    """
    import pandas as pd

    spec = specification_of(model) if isinstance(model, Model) else None
    if spec is not None:
        refuse_with_effects(spec, "stepwise")
    is_system = isinstance(spec, SystemSpecification)
    if spec is None or not (
        is_system or (isinstance(model, LikelihoodModel) and len(spec.sample.designs) == 1)
    ):
        raise TypeError(
            "stepwise takes a model, not yet fitted, with one block of regressors; or a system"
        )
    check_choice("criterion", criterion, (None, "pvalue", "aic", "bic"))
    check_share("alpha", alpha)
    if share is not None and not 0 < share <= 1:
        raise ValueError(f"share must be above 0 and at most 1, not {share!r}")
    limit = math.inf if max_terms is None else check_count("max_terms", max_terms, 0)
    if criterion is None and share is None and max_terms is None:
        criterion = "aic"
    if isinstance(model, GroupedLogit):
        fit_options.setdefault("method", "min_logit_chi2")

    search = _Search(model, keep, fit_options)
    if share is not None and not search.total > 0:
        raise ValueError(
            "share has no meaning here, as the starting model's lack of fit is not positive"
        )
    path = [search.step("(start)", search.first, math.nan)]
    selected: list[Any] = []
    while len(selected) < limit and not (share is not None and path[-1].share >= share):
        found = search.best(criterion)
        if found is None:
            break
        term, step = found
        if criterion is not None:
            to_beat = alpha if criterion == "pvalue" else getattr(path[-1], criterion)
            if not getattr(step, criterion) < to_beat:
                break
        path.append(step)
        selected.append(term.name)
        search.inside.append(term)

    results = search.final_fit()
    final = fitted_of(results).spec
    if is_system:
        columns = final.labels.names
    else:
        (design,) = final.sample.designs.values()
        columns = design.names[1:] if design.implied_constant else design.names
    return Selection(selected, columns, pd.DataFrame(path), results)
