"""New data for a fitted model, laid out like its sample's table."""

from collections.abc import Container, Mapping
from typing import Any

import numpy as np

from fastlogit._core import Table, core
from fastlogit._util.errors import DataError, InferenceWarning, listing, warn
from fastlogit._util.types import Array, Data

from .absorbed import read_ids, split_factors
from .columns import Columns, check_alignment, read_matrix, read_vector, with_constant
from .convert import as_pandas
from .frames import as_frame
from .sample import Design, Sample, Vector
from .scan import TOTAL, refuse_infinite, scan
from .sources.base import MemorySource
from .sources.partitions import is_dask, is_partitioned
from .sparse import is_sparse_matrix, own_blocks

_IDS_SHOWN = 5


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
    if sample.absorbed is not None:
        given = vectors.get("absorb")
        ids = new_ids(
            sample, first_design, None if given is None else split_factors(given), "absorb"
        )
        vectors = vectors | {
            role: _known_ids(sample.vectors[role], values)
            for role, values in zip(sample.absorbed.roles, ids, strict=True)
        }
    for role, vector in sample.vectors.items():
        values = vectors.get(role)
        if values is None and role in vectors and vector.terms is not None and transform:
            values = vector.terms.read_values(first_design)
        if values is None:
            layout.append(defaults.get(role, 0.0))
        elif not isinstance(values, Columns) and np.ndim(values) == 0:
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
    return source if sample.absorbed is None else _with_known_effects(sample, source), index


def new_ids(sample: Sample, data: Data, given: list[Data] | None, keyword: str) -> list[Data]:
    """Return each absorbed factor's ids in new rows: those given, or else the data's own."""
    vectors = [sample.vectors[role] for role in sample.absorption.roles]
    names = [vector.name for vector in vectors]
    if given is not None:
        if len(given) != len(vectors):
            raise DataError(f"{keyword} must hold the ids of {listing(names)}")
        by_name = {getattr(each, "name", None): each for each in given}
        return [by_name[name] for name in names] if set(by_name) == set(names) else given
    if all(vector.terms is not None for vector in vectors):
        return [vector.terms.read_labels(data).array for vector in vectors]  # type: ignore[union-attr]
    frame = as_pandas(as_frame(data) if isinstance(data, Mapping) else data)
    if not set(names) <= set(getattr(frame, "columns", ())):
        raise DataError(f"pass the new rows' ids of {listing(names)} as {keyword}")
    return [frame[name].array for name in names]


def _known_ids(vector: Vector, values: Data) -> Columns:
    coded = read_ids(values, str(vector.name), vector.ids)
    if unseen := coded.levels[len(vector.ids) :].tolist():
        raise DataError(
            f"{vector.name} has the level {listing(unseen)}, which the model has not seen"
        )
    return coded


def _with_known_effects(sample: Sample, source: MemorySource) -> MemorySource:
    """Add the fitted effects to the offset. Warn of rows for which the data do not give them."""
    absorption = sample.absorption
    if absorption.effects is None:
        raise NotImplementedError("with absorbed effects, only a fit's results can predict")
    levels = core.levels_of_rows(source.table, sample.factors)
    is_whole = np.asarray((levels >= 0).all(axis=1))
    is_dropped = ~absorption.kept[levels] & is_whole[:, None]
    if is_dropped.any():
        _warn_of_dropped_groups(sample, levels, is_dropped)
    _refuse_unconnected(sample, levels, is_whole & ~is_dropped.any(axis=1))
    effects = np.where(absorption.kept, absorption.effects, np.nan)
    return sample.plus_effects([sample.column("offset")], effects, source).in_memory("new rows")


def _warn_of_dropped_groups(sample: Sample, levels: Array, is_dropped: Array) -> None:
    factor = int(is_dropped.any(axis=0).argmax())
    vector = sample.vectors[sample.absorption.roles[factor]]
    _, first, _ = sample.factors[factor]
    ids = vector.ids[np.unique(levels[is_dropped[:, factor], factor]) - first]
    warn(
        f"{is_dropped.any(axis=1).sum()} predictions are NaN, as their groups were dropped from "
        f"the fit and have no effects: {vector.name} {listing(ids, _IDS_SHOWN)}.",
        InferenceWarning,
    )


def _refuse_unconnected(sample: Sample, levels: Array, has_effects: Array) -> None:
    roles = sample.absorption.roles
    for factor, partner, _, labels in sample.absorption.links:
        if labels is None:
            continue
        is_across = (labels[levels[:, factor]] != labels[levels[:, partner]]) & has_effects
        if is_across.any():
            names = listing(sample.vectors[roles[each]].name for each in (partner, factor))
            raise DataError(
                f"row {is_across.argmax()} joins levels of {names} that no fitted rows connect, "
                "so the sum of their effects is not identified"
            )
