"""A model's data: one table of regressors and vectors, and what its columns mean."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fastlogit._core import Table
from fastlogit._util.errors import DataError, listing
from fastlogit._util.types import Array, Data, Labelled

from .columns import Columns, as_pandas, check_alignment, label, read_matrix, read_vector
from .scan import MAXIMUM, MINIMUM, TOTAL, refuse_infinite, scan
from .sources.base import MemorySource, Source

WEIGHTS = ("freq_weights", "sample_weights", "var_weights", "trials")


@dataclass(slots=True)
class Design:
    """A block of regressors: the columns from `start` on, in the table."""

    start: int
    inputs: list[Any]  # the names of all columns given, dropped ones too
    kept: list[int]
    named: bool  # the names are the user's, so new data are matched by name
    implied_constant: bool = False  # the first input is a constant that the user never passes
    terms: Any = None

    @property
    def names(self) -> list[Any]:
        """The names of the columns in use."""
        return [self.inputs[j] for j in self.kept]

    @property
    def columns(self) -> range:
        """The positions of those columns in the table."""
        return range(self.start, self.start + len(self.kept))

    def read(self, values: Data, role: str, transform: bool = True) -> Columns:
        """Read new data into all the input columns."""
        expected = self.inputs[self.implied_constant :]
        if self.terms is not None and transform:
            columns = self.terms.read(values)
        else:
            frame = as_pandas(values)
            if frame is None:
                values = np.asanyarray(values)
                one_row = values.ndim == 0 or (values.ndim == 1 and len(expected) > 1)
                values = values.reshape(1, -1) if one_row else values
            elif frame.ndim == 1 and len(expected) > 1:
                frame = values = frame.to_frame().T.infer_objects()
            is_frame = frame is not None and frame.ndim == 2
            if is_frame and self.named and list(frame.columns) != expected:
                if absent := [name for name in expected if name not in frame.columns]:
                    raise DataError(f"the new {role} lacks the columns {listing(absent)}")
                values = frame[expected]
            columns = read_matrix(values, role)
        if columns.width != len(expected):
            raise DataError(
                f"the new {role} has {columns.width} columns, but the model has {len(expected)}: "
                f"{listing(expected)}"
            )
        return with_constant(columns) if self.implied_constant else columns


@dataclass(slots=True)
class Vector:
    """An outcome, weight, offset or limit."""

    column: int
    name: Any
    levels: list[Any] | None = None  # the labels that codes 0, 1, ... stand for
    terms: Any = None


@dataclass(slots=True)
class Sample:
    """All that is known of the data. Without `rows_at_hand` its size is independent of n."""

    designs: dict[str, Design]
    vectors: dict[str, Vector]
    statistics: Array  # the survey of each column
    rows: int
    dropped: int
    labelled: bool
    row_source: Source | None
    row_labels: Any = None  # the pandas index of all rows given, dropped ones too
    formula_data: Any = field(default=None, metadata={"saved": False})

    @property
    def source(self) -> Source:
        """The rows."""
        if self.row_source is None:
            raise DataError("this needs the rows of data, which were removed or never given")
        return self.row_source

    @property
    def regressors(self) -> list[Design]:
        """The designs that predictions depend on."""
        return [design for role, design in self.designs.items() if role != "instruments"]

    @property
    def width(self) -> int:
        """The number of regressors in all designs; they come first in the table."""
        return self.statistics.shape[1] - len(self.vectors)

    @property
    def weights(self) -> tuple[int, ...]:
        """The columns whose product is a row's weight."""
        return tuple(self.vectors[role].column for role in WEIGHTS if role in self.vectors)

    @property
    def precisions(self) -> tuple[int, ...]:
        """The weights that divide a row's variance, and stand for no further observations."""
        return tuple(self.vectors[role].column for role in WEIGHTS[2:] if role in self.vectors)

    @property
    def nobs(self) -> Any:
        """The number of observations, counting frequency weights."""
        if "freq_weights" not in self.vectors:
            return self.rows
        count = self.fact(TOTAL, "freq_weights")
        return int(count) if count.is_integer() else count

    @property
    def mean_weight(self) -> float:
        """The size of weights whose scale is arbitrary; criteria are judged relative to it."""
        size = 1.0
        for role in WEIGHTS:
            if role in self.vectors:
                size *= self.fact(TOTAL, role) / self.rows
        return size

    def column(self, role: str) -> int:
        """Return a vector's position in the table, or -1 if it was not given."""
        return self.vectors[role].column if role in self.vectors else -1

    def fact(self, kind: int, role: str) -> float:
        """Return one surveyed fact of a vector."""
        return float(self.statistics[kind, self.vectors[role].column])

    def spread(self, role: str) -> float:
        """Return a power of two near half a vector's range, or its size if it is constant."""
        low, high = self.fact(MINIMUM, role), self.fact(MAXIMUM, role)
        return 2.0 ** round(math.log2((high - low) / 2 or abs(high) or 1))

    def is_constant(self, column: int) -> bool:
        """Tell whether a column of the table has one value."""
        return bool(self.statistics[MINIMUM, column] == self.statistics[MAXIMUM, column])

    def require_within(self, role: str, low: float, high: float, rule: str) -> None:
        """Refuse a vector with values outside [low, high]; `rule` says what is wanted."""
        if role in self.vectors:
            least, most = self.fact(MINIMUM, role), self.fact(MAXIMUM, role)
            if least < low or most > high:
                found = least if least < low else most
                raise DataError(f"{self.describe(role)} {rule}, but holds {found:g}")

    def describe(self, role: str) -> str:
        """Name a vector in a message."""
        name = self.vectors[role].name
        return role if name == role else f"{role} ({name!r})"

    def column_names(self) -> list[Any]:
        """Return the name of each column of the table."""
        names = [name for design in self.designs.values() for name in design.names]
        return names + [vector.name for vector in self.vectors.values()]

    def drop_columns(self, unwanted: list[int]) -> None:
        """Take regressors out of the table."""
        wanted = [j for j in range(self.statistics.shape[1]) if j not in unwanted]
        start = 0
        for design in self.designs.values():
            pairs = zip(design.kept, design.columns, strict=True)
            design.kept, design.start = [j for j, column in pairs if column in wanted], start
            start += len(design.kept)
        for vector in self.vectors.values():
            vector.column -= len(unwanted)
        self.statistics = np.ascontiguousarray(self.statistics[:, wanted])
        self.row_source = self.source.select(wanted)

    def by_row(self, values: Array, columns: Any = None) -> Labelled:
        """Label values that belong to the sample's own rows."""
        if not self.labelled:
            return values
        positions = self.source.in_memory("a result for each row").table.positions
        if self.row_labels is not None:
            return label(values, self.row_labels[positions], columns)
        return label(values, None if isinstance(positions, slice) else positions, columns)

    def new_rows(
        self,
        designs: dict[str, Data],
        vectors: dict[str, Data],
        absent: dict[str, float],
        transform: bool = True,
    ) -> tuple[MemorySource, Any]:
        """Lay out new data like the sample's table, and return them with their pandas index.

        A vector that is neither given nor named by a formula takes its value from `absent`.
        """
        read: dict[str, Columns] = {}
        layout: list[int | float] = []
        width = 0
        for role, design in self.designs.items():
            if designs[role] is None:
                layout += [0.0] * len(design.kept)
                continue
            read[role] = design.read(designs[role], role, transform)
            layout += [width + j for j in design.kept]
            width += len(design.inputs)
        frame = next(iter(designs.values()))
        for role, vector in self.vectors.items():
            values = vectors.get(role)
            if values is None and role in vectors and vector.terms is not None and transform:
                values = vector.terms.read_values(frame)
            if values is None or np.ndim(values) == 0:
                layout.append(float(absent.get(role, 0.0) if values is None else values))
            else:
                read[role] = read_vector(values, role)
                layout.append(width)
                width += 1
        rows, index = check_alignment(read)
        table = Table([a for columns in read.values() for a in columns.arrays], rows)
        source = MemorySource(table.select(layout))
        if not np.isfinite(scan(source, len(layout))[TOTAL, : self.width]).all():
            refuse_infinite(source.select(range(self.width)), self.column_names(), index)
        return source, index


def with_constant(columns: Columns) -> Columns:
    """Put a constant before some regressors."""
    return columns._replace(
        arrays=[np.ones(()), *columns.arrays],
        width=columns.width + 1,
        names=None if columns.names is None else ["const", *columns.names],
    )
