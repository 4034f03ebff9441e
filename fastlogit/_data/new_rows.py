"""New data for a fitted model, laid out like its sample's table."""

from collections.abc import Container, Mapping
from typing import Any

import numpy as np

from fastlogit._core import Table
from fastlogit._util.errors import DataError, listing
from fastlogit._util.types import Data

from .columns import Columns, check_alignment, read_matrix, read_vector, with_constant
from .convert import as_pandas
from .frames import as_frame
from .sample import Design, Sample
from .scan import TOTAL, refuse_infinite, scan
from .sources.base import MemorySource
from .sources.partitions import is_dask, is_partitioned
from .sparse import is_sparse_matrix, own_blocks


def _named_columns(columns: Columns, role: str, expected: list[Any]) -> Columns:
    """Return the expected ones of some columns that have been read already."""
    if columns.names == expected:
        return columns
    place = {name: j for j, name in enumerate(columns.names or ())}
    _check_present(place, role, expected)
    table = Table(columns.arrays, columns.rows).select([place[name] for name in expected])
    return columns._replace(arrays=own_blocks(table), width=len(expected), names=expected)


def _check_present(names: Container[Any], role: str, expected: list[Any]) -> None:
    if absent := [name for name in expected if name not in names]:
        raise DataError(f"the new {role} lacks the columns {listing(absent)}")


def _matching_columns(design: Design, values: Data, role: str, expected: list[Any]) -> Data:
    """Return new values as a matrix, with a frame's columns in the model's order."""
    if is_sparse_matrix(values):
        return values
    if isinstance(values, Columns):
        return _named_columns(values, role, expected)
    if is_dask(values):
        values = values.compute()  # the predictions will be in memory too
    elif isinstance(values, Mapping) or getattr(getattr(values, "dtype", None), "names", None):
        values = as_frame(values)
    frame = as_pandas(values)
    if frame is None:
        if hasattr(values, "collect") or is_partitioned(values):
            raise DataError(f"the new {role} must be in memory; collect it into a data frame")
        array = np.asanyarray(values)
        is_one_row = array.ndim == 0 or (array.ndim == 1 and len(expected) > 1)
        return array.reshape(1, -1) if is_one_row else array
    if frame.ndim == 1:
        if len(expected) <= 1:
            return values
        frame = values = frame.to_frame().T.infer_objects()  # the series is one row
    if not design.named or list(frame.columns) == expected:
        return values
    _check_present(frame.columns, role, expected)
    return frame[expected]


def _expected_columns(design: Design, values: Data, is_subset: bool) -> list[int]:
    """Return the positions of the inputs that new data hold: all, or after selection those kept."""
    every = list(range(len(design.inputs)))
    if not is_subset:
        return every
    names = getattr(values, "columns", None)
    if design.named and (names is not None or isinstance(values, Mapping | Columns)):
        return design.kept
    width = (np.shape(values) or (1,))[-1] + design.implied_constant
    return every if width == len(every) else design.kept


def read_design(
    design: Design, values: Data, role: str, transform: bool = True, is_subset: bool = False
) -> tuple[Columns, list[int]]:
    """Read new data, through any formula if `transform`. Also return the columns to use."""
    first = 1 if design.implied_constant else 0
    if design.terms is not None and transform:
        columns = design.terms.read(values)
        held = design.formula_inputs
    else:
        held = _expected_columns(design, values, is_subset)
        wanted = [design.inputs[j] for j in held[first:]]
        columns = read_matrix(_matching_columns(design, values, role, wanted), role)
    if first + columns.width != len(held):
        expected = [design.inputs[j] for j in held[first:]]
        raise DataError(
            f"the new {role} has {columns.width} columns, but the model has {len(expected)}: "
            f"{listing(expected)}"
        )
    position = {j: place for place, j in enumerate(held)}
    return with_constant(columns) if first else columns, [position[j] for j in design.kept]


def read_new_rows(
    sample: Sample,
    designs: dict[str, Data],
    vectors: dict[str, Data],
    defaults: Mapping[str, float],
    transform: bool,
) -> tuple[MemorySource, Any]:
    """Return new rows in the layout of the sample's table, and their pandas index.

    A design that is None is filled with zeros. A vector in `vectors` that is None is read through
    the formula if that named it. Any other vector takes its value from `defaults`, or is 0.
    """
    read: dict[str, Columns] = {}
    layout: list[int | float] = []  # for each column of the table: one of `read`, or a constant
    width = 0
    for role, design in sample.designs.items():
        if designs[role] is None:
            layout += [0.0] * len(design.kept)
            continue
        read[role], used = read_design(design, designs[role], role, transform, sample.is_subset)
        layout += [width + j for j in used]
        width += read[role].width

    first_design = next(iter(designs.values()))
    for role, vector in sample.vectors.items():
        values = vectors.get(role)
        if values is None and role in vectors and vector.terms is not None and transform:
            values = vector.terms.read_values(first_design)
        if values is None:
            layout.append(defaults.get(role, 0.0))
        elif np.ndim(values) == 0:
            layout.append(float(values))
        else:
            read[role] = read_vector(values, role)
            layout.append(width)
            width += 1

    rows, index = check_alignment(read)
    table = Table([array for columns in read.values() for array in columns.arrays], rows)
    source = MemorySource(table.select(layout))
    if suspects := np.flatnonzero(~np.isfinite(scan(source)[TOTAL, : sample.width])).tolist():
        names = sample.column_names()
        refuse_infinite(source.select(suspects), [names[j] for j in suspects], index)
    return source, index
