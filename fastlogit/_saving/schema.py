"""The saved records of data, bases and families."""

from typing import Any

import numpy as np

from fastlogit._core import Table
from fastlogit._data.formula.constants import with_constants_folded
from fastlogit._data.formula.terms import Terms
from fastlogit._data.sample import Design, Vector
from fastlogit._data.sources.base import MemorySource
from fastlogit._estimation.basis import Basis
from fastlogit._inference.covariance.hac import HAC
from fastlogit._util.types import Array

from .records import register, saved_as


def _write_terms(terms: Terms) -> dict[str, Any]:
    terms = with_constants_folded(terms)
    return {
        "terms": terms.terms,
        "variables": terms.variables,
        "context": terms.context,
        "hide_intercept": terms.hide_intercept,
        "transforms": terms.state,
        "levels": terms.levels,
        "names": terms.names,
        "direct": terms.direct,
    }


def _read_terms(transforms: dict[str, Any], **fields: Any) -> Terms:
    return Terms(state=transforms, **fields)


def _write_table(source: MemorySource) -> dict[str, Any]:
    """Write the rows in use, and their positions among the rows given if some were dropped."""
    positions = source.table.positions
    return {
        "values": source.table.matrix(),
        "positions": None if isinstance(positions, slice) else positions,
        "extras": source.extras,
    }


def _read_table(values: Array, positions: Array | None, extras: dict[Any, Any]) -> MemorySource:
    if positions is None:
        return MemorySource(Table([values], len(values)), extras)
    # The rows go back to their positions, where their labels and cluster ids expect them.
    spread = np.zeros((positions.max() + 1, values.shape[1]))
    spread[positions] = values
    return MemorySource(Table([spread], len(spread)), extras).take(positions)


register("terms", Terms, _write_terms, _read_terms)
register("table", MemorySource, _write_table, _read_table)
saved_as(
    "design",
    start="start",
    columns="inputs",
    kept="kept",
    named="named",
    implied_constant="implied_constant",
    terms="terms",
)(Design)
saved_as("vector", column="column", name="name", levels="levels", terms="terms")(Vector)
saved_as(
    "basis", center="center", scale="scale", mix="mix", matrix="matrix", constants="constants"
)(Basis)
saved_as("hac", kernel="kernel", bandwidth="bandwidth", prewhiten="prewhiten")(HAC)
