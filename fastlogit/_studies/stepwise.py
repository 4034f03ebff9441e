"""Forward selection of regressors."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from fastlogit._base.likelihood_model import LikelihoodModel
from fastlogit._models.glm.grouped import GroupedLogit
from fastlogit._util.errors import caught_warnings, check_choice, check_count, check_share, listing
from fastlogit._util.summary import Summary, TextTable, number
from fastlogit._util.types import Labelled

_OPTIMISM = (
    "The regressors were chosen on these data, so the p-values are optimistic and the intervals "
    "too narrow."
)


class _Term(NamedTuple):
    name: Any
    columns: list[int]
    factors: frozenset[Any]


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
    results
        The final fit.
    """

    selected: list[Any]
    columns: list[Any]
    path: Labelled
    results: Any

    def summary(self) -> Summary:
        """Return the path and the final fit as a printable report."""
        final = self.results.summary()
        steps = [
            list(self.path),
            *([term, *map(number, row)] for term, *row in self.path.to_numpy().tolist()),
        ]
        return Summary("Forward selection", [TextTable(steps), *final.tables], final.notes)

    def __repr__(self) -> str:
        return self.summary().as_text()


def _terms(model: LikelihoodModel) -> list[_Term]:
    """Return a formula's terms, so that a factor's dummies enter together; or else the columns."""
    (design,) = model._sample.designs.values()
    if design.terms is None:
        return [_Term(name, [j], frozenset([j])) for j, name in enumerate(design.names)]
    terms = [_Term(design.names[0], [0], frozenset([0]))] * design.implied_constant
    for factors, names in zip(design.terms.terms, design.terms.names, strict=True):
        if columns := [j for j, name in enumerate(design.names) if name in names]:
            terms.append(_Term(":".join(text for text, _ in factors), columns, frozenset(factors)))
    return terms


def stepwise(
    model: LikelihoodModel,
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
    keep : sequence
        Terms to start from, beside the constant.
    **fit_options
        For `model.fit`. A `GroupedLogit` defaults to ``method="min_logit_chi2"``.
    """
    import pandas as pd

    if not isinstance(model, LikelihoodModel) or len(model._sample.designs) > 1:
        raise TypeError("stepwise takes a model, not yet fitted, with one block of regressors")
    check_choice("criterion", criterion, (None, "pvalue", "aic", "bic"))
    check_share("alpha", alpha)
    if share is not None and not 0 < share <= 1:
        raise ValueError(f"share must be above 0 and at most 1, not {share!r}")
    limit = math.inf if max_terms is None else check_count("max_terms", max_terms, 0)
    criterion = criterion or ("aic" if share is None and max_terms is None else None)
    if isinstance(model, GroupedLogit):
        fit_options.setdefault("method", "min_logit_chi2")
    terms = _terms(model)
    if unknown := set(keep) - {term.name for term in terms}:
        raise ValueError(
            f"keep names {listing(unknown)}, but the terms are {listing(t.name for t in terms)}"
        )
    inside = [t for t in terms if t.name in keep or model._sample.is_constant(t.columns[0])]
    if not inside:
        raise ValueError("stepwise needs a constant, or some terms to keep, to start from")

    def fit(chosen: list[_Term]) -> Any:
        return model._with_columns([c for term in chosen for c in term.columns]).fit(**fit_options)

    current, first = fit(inside), len(inside)
    skipped: dict[Any, None] = {}
    total = current._lack_of_fit
    if share is not None and not total > 0:
        raise ValueError(
            "share has no meaning here, as the starting model's lack of fit is not positive"
        )

    def step(term: _Term, results: Any) -> dict[str, Any]:
        explained = 1 - results._lack_of_fit / total if total > 0 else math.nan
        pvalue = math.nan if term in inside else _pvalue(results, term, [*inside, term])
        return {
            "term": term.name,
            "share": explained,
            "pvalue": pvalue,
            "aic": results.aic,
            "bic": results.bic,
        }

    path: list[dict[str, Any]] = [step(inside[0], current) | {"term": "(start)"}]
    while len(inside) - first < limit and not (share is not None and path[-1]["share"] >= share):
        outside, tried = [term for term in terms if term not in inside], []
        for term in outside:
            if not any(other.factors < term.factors for other in outside):
                with caught_warnings():
                    results = fit([*inside, term])
                if results.converged:
                    tried.append((term, results))
                else:
                    skipped[term.name] = None
        if not tried:
            break
        # A p-value can underflow to 0, so the lack of fit breaks ties.
        term, results = min(
            tried,
            key=lambda pair: (
                np.nan_to_num(step(*pair)["pvalue"], nan=2)
                if criterion == "pvalue"
                else getattr(pair[1], criterion or "_lack_of_fit"),
                pair[1]._lack_of_fit,
            ),
        )
        row = step(term, results)
        if criterion and not row[criterion] < (
            alpha if criterion == "pvalue" else path[-1][criterion]
        ):
            break
        path.append(row)
        inside.append(term)
    current = fit(inside)
    current._fit.notes += [_OPTIMISM] + [
        f"Passed over, as their fits did not converge: {listing(skipped)}."
    ] * bool(skipped)
    columns = current._sample.column_names()[model._implied_constant : current._sample.width]
    return Selection([term.name for term in inside[first:]], columns, pd.DataFrame(path), current)


def _pvalue(results: Any, term: _Term, chosen: list[_Term]) -> float:
    """Test the term that has just entered."""
    order = sorted(column for each in chosen for column in each.columns)
    is_new = np.isin(results.model._columns, [order.index(column) for column in term.columns])
    restrictions = np.eye(len(is_new))[is_new]
    return (results.f_test(restrictions) if results.use_t else results.test(restrictions)).pvalue
