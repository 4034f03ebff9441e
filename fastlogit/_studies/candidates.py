"""The terms that selection chooses among, and the sample that holds only some of them."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from fastlogit._data.formula.subset import only_terms, with_right_side
from fastlogit._data.sample import Design, Sample


class Candidate(NamedTuple):
    """Columns of the table that enter together."""

    name: Any
    columns: list[int]
    factors: frozenset[Any]  # an interaction has all the factors of each of its parts


def _design_candidates(design: Design) -> list[Candidate]:
    """Return a formula's terms, so that a factor's dummies enter together; or else the columns."""
    named = list(zip(design.names, design.columns, strict=True))
    by_column = [Candidate(name, [column], frozenset([column])) for name, column in named]
    if design.terms is None:
        return by_column
    found = by_column[:1] if design.implied_constant else []
    for factors, names in zip(design.terms.terms, design.terms.names, strict=True):
        if columns := [column for name, column in named if name in names]:
            name = ":".join(text for text, _ in factors)
            found.append(Candidate(name, columns, frozenset(factors)))
    return found


def candidates_of(
    sample: Sample, equations: Sequence[str] = (), together: bool = False
) -> list[Candidate]:
    """Return the candidates; in a system each equation's own, unless they enter `together`."""
    by_design = [_design_candidates(design) for design in sample.designs.values()]
    if not equations:
        return by_design[0]
    if together:
        joined: dict[Any, Candidate] = {}
        for candidate in (each for own in by_design for each in own):
            earlier = joined[candidate.name].columns if candidate.name in joined else []
            joined[candidate.name] = candidate._replace(columns=earlier + candidate.columns)
        return list(joined.values())
    return [
        Candidate(f"{equation}_{name}", columns, frozenset((equation, each) for each in factors))
        for equation, own in zip(equations, by_design, strict=True)
        for name, columns, factors in own
    ]


def columns_in(chosen: Sequence[Candidate]) -> list[int]:
    """Return the columns of some candidates, in the table's order."""
    return sorted(column for candidate in chosen for column in candidate.columns)


def sample_of(sample: Sample, chosen: Sequence[Candidate]) -> Sample:
    """Return the same rows with only the chosen regressors."""
    unwanted = set(range(sample.width)).difference(columns_in(chosen))
    return sample.without_columns(unwanted)._replace(is_subset=True)


def with_own_formulas(sample: Sample, implies_intercept: bool) -> Sample:
    """Cut each formula down to the regressors in use, so that nothing asks for the others."""
    if sample.formula is None:
        return sample
    is_system = isinstance(sample.formula, Mapping)
    formulas = dict(sample.formula) if is_system else {None: sample.formula}
    designs = dict(sample.designs)
    for key, (role, design) in zip(list(formulas), sample.designs.items(), strict=True):
        if design.terms is not None and (terms := only_terms(design.terms, design.names)):
            designs[role] = design._replace(terms=terms)
            formulas[key] = with_right_side(formulas[key], terms, implies_intercept)
    return sample._replace(designs=designs, formula=formulas if is_system else formulas[None])
