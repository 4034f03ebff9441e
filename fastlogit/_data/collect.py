"""From a model's arguments to a validated sample."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from fastlogit._core import Table
from fastlogit._util.errors import DataError, check_choice
from fastlogit._util.types import Array, Data

from . import outcomes
from .columns import Columns, check_alignment, read_matrix, read_vector
from .formula.parse import MAX_COLUMNS, FormulaColumns, FormulaData, resolve
from .sample import WEIGHTS, Design, Sample, Vector, with_constant
from .scan import MAXIMUM, TOTAL, complete_rows, merge_statistics, scan
from .sources.base import MemorySource, Source
from .sources.levels import learn_terms
from .sources.partitions import Part, is_partitioned, open_partitions
from .sources.stream import PartReader, StreamSource, numbered

# Limits may be infinite, which leaves a row unlimited on that side.
_UNBOUNDED = ("lower", "upper")


def collect(
    designs: dict[str, Data],
    vectors: dict[str, Data],
    missing: str,
    labelled: Mapping[str, str] = {},
    implied_constant: bool = False,
) -> Sample:
    """Read, align and check a model's arguments.

    Parameters
    ----------
    designs, vectors : dict
        Blocks of regressors and single columns, by the name of their argument.
        Vectors that are None are left out, and a number is the same in every row.
    labelled : dict
        For each outcome made of levels, its kind as in `outcomes.distinct_values`.
    implied_constant : bool
        Put a constant before the first design.
    """
    # "none" is statsmodels' default; unchecked values would only fail later and less clearly.
    check_choice("missing", missing, ("raise", "drop", "none"))
    vectors = {role: values for role, values in vectors.items() if values is not None}
    arguments = designs | vectors
    request = next(
        (value for value in arguments.values() if isinstance(value, FormulaColumns)), None
    )
    formula_data = None if request is None else request.data
    is_stream = any(map(is_partitioned, [*arguments.values(), request and request.data.data]))
    gather = _stream if is_stream else _in_memory
    sample, read, recoded = gather(
        arguments, formula_data, designs, missing, labelled, implied_constant
    )
    sample.formula_data = formula_data
    check_size_and_weights(sample)
    codes: dict[str, Array] = {}
    for role, kind in labelled.items():
        values = outcomes.distinct_values(sample, role, sample.source, kind)
        if values is not None:
            labels, dtype = read[role].levels, read[role].arrays[0].dtype
            sample.vectors[role].levels = outcomes.name_levels(
                sample, role, values, labels, dtype, kind
            )
            codes |= {} if values.tolist() == list(range(len(values))) else {role: values}
    if codes:
        sample.row_source, columns = recoded(codes), [sample.column(role) for role in codes]
        sample.statistics[:, columns] = scan(sample.source.select(columns), len(columns))
    return sample


# A sample, its arguments' columns, and a function that gives its rows with outcomes recoded.
_Gathered = tuple[Sample, dict[str, Columns], Callable[[dict[str, Array]], Source]]


def _in_memory(
    arguments: dict[str, Data],
    formula_data: FormulaData | None,
    designs: Mapping[str, Any],
    missing: str,
    labelled: Mapping[str, str],
    implied_constant: bool,
) -> _Gathered:
    extras: dict[Any, Any] = {}
    if formula_data is not None:
        arguments, extras = resolve(arguments, labelled, designs.keys())
    read = read_arguments(arguments, designs, labelled, implied_constant)
    rows, index = check_alignment(read)
    sample = lay_out(read, designs, implied_constant)
    source = MemorySource(Table(outcomes.recoded_arrays(read, {}), rows), extras)
    sample.statistics = scan(source, source.table.width)
    name_constants(sample)
    if not math.isfinite(sum(sample.statistics[TOTAL].tolist())):
        unbounded, names = [sample.column(role) for role in _UNBOUNDED], sample.column_names()
        source, sample.statistics = complete_rows(
            source, sample.statistics, names, index, missing, unbounded
        )
    sample.rows, sample.dropped, sample.row_labels = source.rows, rows - source.rows, index
    sample.row_source = source

    def recoded(codes: dict[str, Array]) -> Source:
        whole = MemorySource(Table(outcomes.recoded_arrays(read, codes), rows), extras)
        return whole.take(np.asarray(source.table.positions)) if sample.dropped else whole

    return sample, read, recoded


def _stream(
    arguments: dict[str, Data],
    formula_data: FormulaData | None,
    designs: Mapping[str, Any],
    missing: str,
    labelled: Mapping[str, str],
    implied_constant: bool,
) -> _Gathered:
    makers = {
        role: values.terms
        if isinstance(values, FormulaColumns)
        else float(values)
        if isinstance(values, Real)
        else None
        for role, values in arguments.items()
    }
    names = [name for maker in makers.values() for name in getattr(maker, "inputs", ())]
    pieces = {role: arguments[role] for role, maker in makers.items() if maker is None}
    if formula_data is not None:
        formula_data.scope = {}
        if not is_partitioned(formula_data.data):
            raise DataError("a Dask column needs the formula's data to be a Dask frame too")
    partitions = open_partitions(
        formula_data and formula_data.data, list(dict.fromkeys(names)), pieces
    )
    reader = PartReader(makers, list(designs), implied_constant, missing)
    read = reader.columns(learn_terms(partitions, reader, list(labelled)))
    sample = lay_out(read, designs, implied_constant)
    for role, vector in sample.vectors.items():
        vector.terms = makers[role] if isinstance(arguments[role], FormulaColumns) else None
    reader.names = [j if name is None else name for j, name in enumerate(sample.column_names())]
    reader.unbounded, width = [sample.column(role) for role in _UNBOUNDED], len(reader.names)

    def tally(part: Part) -> list[tuple[Array, Array]]:
        if not (part := numbered(part)):
            return []
        source, given = reader.rows(part)
        return [(scan(source, width), np.array([source.rows, given - source.rows]))]

    ((sample.statistics, counts),) = partitions.results(
        tally, lambda a, b: (merge_statistics(a[0], b[0]), a[1] + b[1])
    )
    sample.rows, sample.dropped = counts.tolist()
    name_constants(sample)
    checked = replace(reader, may_be_incomplete=sample.dropped > 0)
    sample.row_source = StreamSource(partitions, checked, sample.rows)
    return (
        sample,
        read,
        lambda codes: StreamSource(partitions, replace(checked, codes=codes), sample.rows),
    )


def read_arguments(
    arguments: dict[str, Data],
    designs: Mapping[str, Any],
    labelled: Mapping[str, str],
    implied_constant: bool,
) -> dict[str, Columns]:
    """Read each argument as a matrix or a vector."""
    read: dict[str, Columns] = {}
    for role, values in arguments.items():
        if role in designs:
            read[role] = read_matrix(values, role)
        elif isinstance(values, Real):
            rows = next(iter(read.values())).rows
            read[role] = Columns([np.array(values, dtype=float)], rows, 1)
        else:
            read[role] = read_vector(values, role, role in labelled)
    if implied_constant:
        first = next(iter(designs))
        read[first] = with_constant(read[first])
    return read


def lay_out(read: dict[str, Columns], designs: Mapping[str, Any], implied_constant: bool) -> Sample:
    """Return a sample that knows its columns, but no rows yet."""
    sample = Sample({}, {}, np.empty((5, 0)), 0, 0, False, None)
    position = 0
    for role, columns in read.items():
        named = columns.names is not None
        sample.labelled |= named
        if role in designs:
            first = implied_constant and position == 0
            sample.designs[role] = Design(
                position,
                columns.names or [None] * columns.width,
                list(range(columns.width)),
                named,
                first,
                columns.terms,
            )
            if position + columns.width > MAX_COLUMNS:
                raise DataError(
                    f"there are {position + columns.width} columns and {columns.rows} rows, and "
                    f"the limit is {MAX_COLUMNS} columns. Is {role} transposed?"
                )
        else:
            name = columns.names[0] if columns.names else "y" if role == "endog" else role
            sample.vectors[role] = Vector(position, name, None, columns.terms)
        position += columns.width
    return sample


def name_constants(sample: Sample) -> None:
    """Give unnamed regressors statsmodels' names: const, x1, x2 and so on."""
    low, high = sample.statistics[: MAXIMUM + 1].tolist()
    for role, design in sample.designs.items():
        if design.named:
            continue
        prefix = {"endog": "endog", "instruments": "z", "exog2": "z"}.get(role, "x")
        constants = [j for j, c in enumerate(design.columns) if low[c] == high[c] != 0][:1]
        count = len(design.inputs) - len(constants)
        design.inputs = [f"{prefix}{j}" for j in range(1, count + 1)]
        for j in constants:
            design.inputs.insert(j, "const")


def check_size_and_weights(sample: Sample) -> None:
    """Refuse a sample that no model could be fitted to."""
    if sample.rows == 0:
        why = f": all {sample.dropped} have missing values" if sample.dropped else ""
        raise DataError(f"there are no rows{why}")
    if sample.width == 0:
        raise DataError("there are no regressors")
    for role in WEIGHTS:
        if role in sample.vectors:
            sample.require_within(role, 0, np.inf, "must not be negative")
            if sample.fact(MAXIMUM, role) == 0:
                raise DataError(f"{sample.describe(role)} are all zero")
