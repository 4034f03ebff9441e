"""From a model's inputs to a validated sample."""

import math
from collections.abc import Callable
from dataclasses import replace
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from fastlogit._core import Table
from fastlogit._util.errors import DataError
from fastlogit._util.progress import with_one_bar
from fastlogit._util.types import Array, Data

from . import outcomes
from .columns import (
    ABSORB_ADVICE,
    MAX_COLUMNS,
    Columns,
    check_alignment,
    check_column_count,
    read_matrix,
    with_constant,
)
from .formula.in_memory import resolve
from .formula.terms import Terms
from .inputs import Inputs
from .repeated import read_as_before
from .sample import WEIGHTS, Design, Sample, Vector
from .scan import MAXIMUM, MINIMUM, TOTAL, complete_rows, scan
from .sources.base import MemorySource, Source
from .sources.partitions import Partitions, is_dask, is_partitioned
from .sources.reader import PartReader
from .sources.stream import StreamSource, first_pass
from .sparse import is_sparse_matrix, largest_factor

# Limits may be infinite, which leaves a row unlimited on that side.
_MAY_BE_INFINITE = ("lower", "upper")
# What unnamed columns are called, before their number. Any other role's are x1, x2 and so on.
_PREFIXES = {"endog": "endog", "instruments": "z", "exog2": "z"}


class Layout(NamedTuple):
    """Where each argument lies in the table."""

    designs: dict[str, Design]
    vectors: dict[str, Vector]
    labelled: bool  # some argument had names


class _Reading(NamedTuple):
    """A sample whose outcomes are not yet coded 0, 1, ..., and what is needed to code them."""

    sample: Sample
    columns: dict[str, Columns]
    # Takes the sorted values of some outcomes, and returns the rows with those outcomes coded.
    recode: Callable[[dict[str, Array]], Source]


def read_sample(inputs: Inputs) -> Sample:
    """Read, align and check a model's inputs."""
    return read_as_before(inputs, _read_anew)


def _read_anew(inputs: Inputs) -> Sample:
    reading = _read_stream(inputs) if inputs.is_partitioned else _read_memory(inputs)
    _check_size_and_weights(reading.sample)
    return _with_coded_outcomes(reading, inputs)


def _read_memory(inputs: Inputs) -> _Reading:
    arguments, variables = (
        (inputs.arguments, {}) if inputs.formula_data is None else resolve(inputs)
    )
    read = read_arguments(arguments, inputs)
    rows, index = check_alignment(read)
    layout = place_columns(read, inputs)
    whole = MemorySource(Table(outcomes.recoded_arrays(read, {}), rows), variables)
    sample = make_sample(layout, inputs, scan(whole), whole, index)

    source = whole
    # A NaN or an infinity in any column shows in the sum of the columns' totals.
    if not math.isfinite(sum(sample.statistics[TOTAL].tolist())):
        source, statistics = complete_rows(
            whole,
            sample.statistics,
            sample.column_names(),
            index,
            inputs.missing,
            list(sample.columns_of(_MAY_BE_INFINITE)),
        )
        sample = sample._replace(
            statistics=statistics, row_source=source, rows=source.rows, dropped=rows - source.rows
        )

    def recode(codes: dict[str, Array]) -> Source:
        coded = MemorySource(Table(outcomes.recoded_arrays(read, codes), rows), variables)
        return coded.take(np.asarray(source.table.positions)) if source.rows < rows else coded

    return _Reading(sample, read, recode)


def _open_stream(inputs: Inputs) -> tuple[Partitions, PartReader]:
    """Return the parts of some inputs, and a reader that has yet to learn from them."""
    from .sources.dask import DaskPartitions
    from .sources.opening import open_partitions

    arguments: dict[str, Terms | float | None] = {}
    pieces = {}
    for role, values in inputs.arguments.items():
        if isinstance(values, Terms):
            arguments[role] = values
        elif isinstance(values, Real) and role not in inputs.designs:
            arguments[role] = float(values)
        elif is_partitioned(values) and not is_dask(values):
            raise DataError(f"{role} is a dataset or a query, which only a formula can read")
        else:
            arguments[role] = None
            pieces[role] = values
    reader = PartReader(arguments, list(inputs.designs), inputs.implied_constant, inputs.missing)
    if inputs.formula_data is None:
        return DaskPartitions(None, [], pieces), reader

    inputs.formula_data.scope = {}
    data = inputs.formula_data.data
    if not is_partitioned(data):
        raise DataError("a Dask column needs the formula's data to be a Dask frame too")
    columns = list(
        dict.fromkeys(name for terms in reader.formulas.values() for name in terms.inputs)
    )
    return open_partitions(data, columns, pieces), reader


@with_one_bar
def _read_stream(inputs: Inputs) -> _Reading:
    from .sources.learn import learn_reader

    partitions, reader = _open_stream(inputs)
    reader, head = learn_reader(partitions, reader, inputs.level_kinds, inputs.id_roles)
    read = reader.columns(head)

    # Until the scan has found the constant, unnamed columns go by their numbers.
    layout = place_columns(read, inputs)
    vectors = layout.vectors
    names = [name for design in layout.designs.values() for name in design.inputs]
    names += [vector.name for vector in vectors.values()]
    reader = replace(
        reader,
        names=[j if name is None else name for j, name in enumerate(names)],
        unbounded=[vectors[role].column for role in _MAY_BE_INFINITE if role in vectors],
    )
    template = Table(outcomes.recoded_arrays(read, {}), check_alignment(read)[0])
    fingerprint, drawn = first_pass(partitions, reader, template)
    source = StreamSource(partitions, reader, fingerprint, template, drawn)
    sample = make_sample(layout, inputs, fingerprint.statistics, source)

    def recode(codes: dict[str, Array]) -> Source:
        for role, values in codes.items():
            if drawn is not None:
                column = vectors[role].column
                drawn[:, column] = np.searchsorted(values, drawn[:, column])
        return StreamSource(partitions, replace(reader, codes=codes), fingerprint, template, drawn)

    return _Reading(sample._replace(dropped=fingerprint.dropped), read, recode)


def read_arguments(arguments: dict[str, Data], inputs: Inputs) -> dict[str, Columns]:
    """Read each argument as a matrix or a vector."""
    read: dict[str, Columns] = {}
    for role, values in arguments.items():
        if role in inputs.designs:
            shape: Any = getattr(values, "shape", ())
            if len(shape) == 2 and not is_sparse_matrix(values):  # before any is converted
                _check_width(shape[1], shape[0], role)
            read[role] = read_matrix(values, role)
        elif type(values) is not np.ndarray and isinstance(values, Real):  # the second is slow
            rows = next(iter(read.values())).rows
            read[role] = Columns([np.array(values, dtype=float)], rows, 1)
        else:
            read[role] = inputs.read_vector(values, role)
    if inputs.implied_constant:
        first = next(iter(inputs.designs))
        read[first] = with_constant(read[first])
    return outcomes.limits_in_outcome_precision(read)


def _check_width(width: int, rows: int, role: str, dummies: int = 0) -> None:
    if width > MAX_COLUMNS:
        question = f"Is {role}, of {rows} rows, transposed?" if width > rows else ABSORB_ADVICE
        check_column_count(width, question, dummies)


def place_columns(read: dict[str, Columns], inputs: Inputs) -> Layout:
    """Give each argument its columns in the table. Unnamed regressors are named None."""
    designs = {}
    vectors = {}
    position = 0
    dummies = 0  # of the first design's largest factor
    for role, columns in read.items():
        if role in inputs.designs:
            if position == 0:
                dummies = largest_factor(columns.arrays)
            _check_width(position + columns.width, columns.rows, role, dummies)
            designs[role] = Design(
                start=position,
                inputs=columns.names or [None] * columns.width,
                kept=list(range(columns.width)),
                named=columns.names is not None,
                implied_constant=inputs.implied_constant and position == 0,
                terms=columns.terms,
            )
        else:
            default_name = "y" if role == "endog" else role
            name = columns.names[0] if columns.names else default_name
            ids = columns.levels if role in inputs.id_roles else None
            vectors[role] = Vector(position, name, None, columns.terms, ids)
        position += columns.width
    labelled = any([columns.names is not None for columns in read.values()])
    return Layout(designs, vectors, labelled)


def _default_names(role: str, design: Design, statistics: Array) -> list[str]:
    """Return statsmodels' names for unnamed regressors: const, x1, x2 and so on."""
    lows = statistics[MINIMUM].tolist()
    highs = statistics[MAXIMUM].tolist()
    constants = [j for j, column in enumerate(design.columns) if lows[column] == highs[column] != 0]
    prefix = _PREFIXES.get(role, "x")
    names = [f"{prefix}{j}" for j in range(1, len(design.inputs) + 1)]
    if constants:
        names.pop()
        names.insert(constants[0], "const")
    return names


def make_sample(
    layout: Layout,
    inputs: Inputs,
    statistics: Array,
    source: Source | None,
    row_labels: Data = None,
) -> Sample:
    """Return the sample of some columns that have been scanned."""
    designs = dict(layout.designs)
    for role, design in designs.items():
        if not design.named:
            designs[role] = design._replace(inputs=_default_names(role, design, statistics))
    return Sample(
        designs=designs,
        vectors=layout.vectors,
        statistics=statistics,
        rows=0 if source is None else source.rows,
        labelled=layout.labelled,
        row_source=source,
        row_labels=row_labels,
        formula=None if inputs.formula_data is None else inputs.formula_data.formula,
        named_columns=inputs.formula_data,
        absorbed=inputs.absorbed,
    )


def _check_size_and_weights(sample: Sample) -> None:
    """Refuse a sample that no model could be fitted to."""
    if sample.rows == 0:
        why = f": all {sample.dropped} have missing values" if sample.dropped else ""
        raise DataError(f"there are no rows{why}")
    if sample.width == 0:
        raise DataError("there are no regressors")
    sample.require_within("exposure", math.ulp(0), math.inf, "must be positive")
    for role in WEIGHTS:
        if role in sample.vectors:
            sample.require_within(role, 0, np.inf, "must not be negative")
            if sample.maximum(role) == 0:
                raise DataError(f"{sample.describe(role)} are all zero")


def _with_coded_outcomes(reading: _Reading, inputs: Inputs) -> Sample:
    """Return the sample with each outcome of levels coded 0, 1, ..., and its labels recorded."""
    sample = reading.sample
    vectors = dict(sample.vectors)
    codes: dict[str, Array] = {}
    for role, kind in inputs.level_kinds.items():
        values = outcomes.distinct_values(sample, role, kind)
        if values is None:
            continue
        levels = outcomes.name_levels(sample, role, values, reading.columns[role], kind)
        vectors[role] = vectors[role]._replace(levels=levels)
        if values.tolist() != list(range(len(values))):
            codes[role] = values
    if not codes:
        return sample._replace(vectors=vectors)
    source = reading.recode(codes)
    columns = list(sample.columns_of(codes))
    statistics = sample.statistics.copy()
    statistics[:, columns] = scan(source.select(columns))
    return sample._replace(vectors=vectors, row_source=source, statistics=statistics)
