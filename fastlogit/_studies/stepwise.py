"""Forward selection of regressors."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from fastlogit._base.likelihood.model import LikelihoodModel
from fastlogit._base.likelihood.results import LikelihoodResults
from fastlogit._base.likelihood.specification import LikelihoodSpecification
from fastlogit._base.model import model_from, specification_of
from fastlogit._base.results import fitted_of
from fastlogit._data.sample import Sample
from fastlogit._models.glm.grouped import GroupedLogit, GroupedResults
from fastlogit._models.glm.grouped_estimators import MinimumChiSquare, MinimumLogitChiSquare
from fastlogit._models.glm.linear_results import LinearResults
from fastlogit._models.glm.results import GLMResults
from fastlogit._util.errors import caught_warnings, check_choice, check_count, check_share, listing
from fastlogit._util.summary import Summary, TextTable, number
from fastlogit._util.types import Labelled

_OPTIMISM = (
    "The regressors were chosen on these data, so the p-values are optimistic and the intervals "
    "too narrow."
)


@dataclass(frozen=True, repr=False)
class Selection:
    """The outcome of `stepwise`.

    Attributes
    ----------
    selected : list
        The terms, in the order in which they entered.
    columns : list
        The final model's columns, with those that it started from.
    path : DataFrame
        For the start and each step: the term, the share explained, its p-value, AIC and BIC.
    results : LikelihoodResults
        The final fit.
    """

    selected: list[Any]
    columns: list[Any]
    path: Labelled
    results: LikelihoodResults

    def summary(self) -> Summary:
        """Return the path and the final fit as a printable report."""
        final = self.results.summary()
        rows = [list(self.path)]
        for term, *figures in self.path.to_numpy().tolist():
            rows.append([term, *map(number, figures)])
        return Summary("Forward selection", [TextTable(rows), *final.tables], final.notes)

    def __repr__(self) -> str:
        return self.summary().as_text()


class _Term(NamedTuple):
    """Columns that enter together."""

    name: Any
    columns: list[int]
    factors: frozenset[Any]


class _Step(NamedTuple):
    """A row of `Selection.path`."""

    term: Any
    share: float
    pvalue: float
    aic: float
    bic: float


def _terms(sample: Sample) -> list[_Term]:
    """Return a formula's terms, so that a factor's dummies enter together; or else the columns."""
    (design,) = sample.designs.values()
    if design.terms is None:
        return [_Term(name, [j], frozenset([j])) for j, name in enumerate(design.names)]
    terms = [_Term(design.names[0], [0], frozenset([0]))] if design.implied_constant else []
    for factors, names in zip(design.terms.terms, design.terms.names, strict=True):
        if columns := [j for j, name in enumerate(design.names) if name in names]:
            terms.append(_Term(":".join(text for text, _ in factors), columns, frozenset(factors)))
    return terms


def _lack_of_fit(results: LikelihoodResults) -> float:
    """Return what a better model would reduce, and a perfect one bring to zero."""
    if isinstance(results, LinearResults):
        return results.ssr
    if isinstance(results, GroupedResults):
        minimised: dict[type, str] = {MinimumChiSquare: "pearson", MinimumLogitChiSquare: "logit"}
        statistic = minimised.get(type(fitted_of(results).estimator), "deviance")
        return results.goodness_of_fit(statistic).statistic
    return results.deviance if isinstance(results, GLMResults) else -2 * results.llf


def _pvalue(results: LikelihoodResults, term: _Term, chosen: list[_Term]) -> float:
    """Test the term that has just entered, in every equation."""
    spec = fitted_of(results).spec
    assert isinstance(spec, LikelihoodSpecification)
    kept = sorted(column for each in chosen for column in each.columns)
    is_new = np.isin(spec.kernel.columns, [kept.index(column) for column in term.columns])
    restrictions = np.eye(len(is_new))[is_new]
    return (results.f_test(restrictions) if results.use_t else results.test(restrictions)).pvalue


class _Search:
    """A model of all the candidates, and the terms that have entered so far."""

    def __init__(
        self,
        model: LikelihoodModel[LikelihoodResults],
        keep: Sequence[Any],
        fit_options: dict[str, Any],
    ) -> None:
        self.kind = type(model)
        self.spec = specification_of(model)
        self.fit_options = fit_options
        sample = self.spec.sample
        self.terms = _terms(sample)
        if unknown := set(keep) - {term.name for term in self.terms}:
            names = listing(term.name for term in self.terms)
            raise ValueError(f"keep names {listing(unknown)}, but the terms are {names}")
        self.inside = [t for t in self.terms if t.name in keep or sample.is_constant(t.columns[0])]
        if not self.inside:
            raise ValueError("stepwise needs a constant, or some terms to keep, to start from")
        self.unconverged: dict[Any, None] = {}  # the names of terms passed over, in order
        self.first = self.fit(self.inside)
        self.total = _lack_of_fit(self.first)

    def fit(self, terms: list[_Term]) -> LikelihoodResults:
        """Fit the model of some terms."""
        wanted = {column for term in terms for column in term.columns}
        unwanted = [j for j in range(self.spec.sample.width) if j not in wanted]
        sample = self.spec.sample.without_columns(unwanted)._replace(is_subset=True)
        return model_from(self.kind, self.spec.settings.build(sample)).fit(**self.fit_options)

    def step(self, name: Any, results: LikelihoodResults, pvalue: float) -> _Step:
        """Return the row of the path for a fit."""
        explained = 1 - _lack_of_fit(results) / self.total if self.total > 0 else math.nan
        return _Step(name, explained, pvalue, results.aic, results.bic)

    def _candidates(self) -> list[tuple[_Term, LikelihoodResults]]:
        """Fit each term that may enter next. An interaction must wait for its parts."""
        outside = [term for term in self.terms if term not in self.inside]
        fits = []
        for term in outside:
            if any(other.factors < term.factors for other in outside):
                continue
            with caught_warnings():
                results = self.fit([*self.inside, term])
            if results.converged:
                fits.append((term, results))
            else:
                self.unconverged[term.name] = None
        return fits

    def best(self, criterion: str | None) -> tuple[_Term, _Step] | None:
        """Return the most useful term and its row of the path, if any term can enter."""

        def pvalue(term: _Term, results: LikelihoodResults) -> float:
            return _pvalue(results, term, [*self.inside, term])

        def rank(candidate: tuple[_Term, LikelihoodResults]) -> tuple[float, ...]:
            _, results = candidate
            if criterion == "pvalue":
                # A p-value can underflow to 0, so the lack of fit breaks ties.
                return np.nan_to_num(pvalue(*candidate), nan=math.inf), _lack_of_fit(results)
            if criterion is not None:
                return getattr(results, criterion), _lack_of_fit(results)
            return (_lack_of_fit(results),)

        candidates = self._candidates()
        if not candidates:
            return None
        term, results = min(candidates, key=rank)
        return term, self.step(term.name, results, pvalue(term, results))

    def final_fit(self) -> LikelihoodResults:
        """Fit the chosen terms, with notes on how they were chosen."""
        results = self.fit(self.inside)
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
    model: LikelihoodModel[LikelihoodResults],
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
        A likelihood or least-squares model that holds all the candidates. A formula's terms
        enter whole, and an interaction only after its parts.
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

    if not isinstance(model, LikelihoodModel) or len(specification_of(model).sample.designs) > 1:
        raise TypeError("stepwise takes a model, not yet fitted, with one block of regressors")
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
    (design,) = fitted_of(results).spec.sample.designs.values()
    columns = design.names[1:] if design.implied_constant else design.names
    return Selection(selected, columns, pd.DataFrame(path), results)
