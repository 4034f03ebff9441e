"""A model's data: one table of regressors and vectors, and what its columns mean."""

import math
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from fastlogit._core import core
from fastlogit._util.errors import DataError, RowsGoneError
from fastlogit._util.types import Array, Labelled

from .absorbed import Absorption, FactorPlace
from .columns import label
from .formula.terms import Terms
from .scan import HAS_FRACTIONS, MAXIMUM, MINIMUM, TOTAL, scan
from .sources.base import Source

# Weights that say how much of the population a row stands for.
POPULATION_WEIGHTS = ("freq_weights", "sample_weights")
# Weights that divide a row's variance, and stand for no further observations.
PRECISION_WEIGHTS = ("var_weights", "trials")
WEIGHTS = (*POPULATION_WEIGHTS, *PRECISION_WEIGHTS)
ABSENT = -1  # the column of a vector that was not given


class Design(NamedTuple):
    """A block of regressors: the table's columns from `start` on."""

    start: int
    inputs: list[Any]  # the names of all columns given, dropped ones too
    kept: list[int]  # the positions in `inputs` of the columns in use
    named: bool  # the names are the user's, so new data are matched by name
    implied_constant: bool = False  # the first input is a constant that the user never passes
    terms: Terms | None = None

    @property
    def names(self) -> list[Any]:
        """The names of the columns in use."""
        return [self.inputs[j] for j in self.kept]

    @property
    def columns(self) -> range:
        """The positions of those columns in the table."""
        return range(self.start, self.start + len(self.kept))

    @property
    def formula_inputs(self) -> list[int]:
        """Return the positions in `inputs` of any implied constant and the formula's columns."""
        assert self.terms is not None
        first = 1 if self.implied_constant else 0
        every = list(range(len(self.inputs)))
        if first + self.terms.width >= len(every):
            return every
        names = set(self.terms.column_names)  # the formula was cut down by selection
        return [j for j in every if j < first or self.inputs[j] in names]

    def term_columns(self, position: int) -> list[int]:
        """Return the table's column for each of a term's; ABSENT for one that was dropped."""
        assert self.terms is not None
        names = self.terms.names
        earlier = sum(len(names[j]) for j in range(position) if j not in self.terms.hidden)
        first = earlier + (1 if self.implied_constant else 0)
        column_of = dict(zip(self.kept, self.columns, strict=True))
        inputs = self.formula_inputs[first : first + len(names[position])]
        return [column_of.get(j, ABSENT) for j in inputs]


class Vector(NamedTuple):
    """An outcome, weight, offset or limit."""

    column: int
    name: Any
    levels: list[Any] | None = None  # the labels that the codes 0, 1, ... stand for
    terms: Terms | None = None
    ids: Any = None  # the same for an absorbed factor, as a pandas index


class NamedColumns(Protocol):
    """The user's whole data, in which cluster ids can be found by name."""

    def frame(self, names: list[str]) -> tuple[Any, Any]:
        """Return some columns as a frame numbered from 0, and the data's own pandas index."""


class Sample(NamedTuple):
    """All that is known of the data. The table holds the designs' columns and then the vectors."""

    designs: dict[str, Design]
    vectors: dict[str, Vector]
    statistics: Array  # from `scan`: a row for each statistic, a column for each of the table's
    rows: int
    dropped: int = 0  # rows that had a missing value, or lay in an absorbed group that says nothing
    labelled: bool = False  # results are given as pandas objects
    row_source: Source | None = None  # None once the data have been removed
    row_labels: Any = None  # the pandas index of all rows given, dropped ones too
    formula: Any = None
    named_columns: NamedColumns | None = None
    is_subset: bool = False  # regressors were left out by choice, and not as collinear
    absorbed: Absorption | None = None

    @property
    def source(self) -> Source:
        """The rows."""
        if self.row_source is None:
            raise RowsGoneError("this needs the rows of data, which were removed or never given")
        return self.row_source

    @property
    def regressors(self) -> list[Design]:
        """The designs that predictions depend on."""
        return [design for role, design in self.designs.items() if role != "instruments"]

    @property
    def implied_constant(self) -> bool:
        """Whether column 0 is a constant that the model supplied."""
        return next(iter(self.designs.values())).implied_constant

    @property
    def table_width(self) -> int:
        """The number of columns in the table."""
        return self.statistics.shape[1]

    @property
    def width(self) -> int:
        """The number of columns in all designs."""
        return self.statistics.shape[1] - len(self.vectors)

    @property
    def absorption(self) -> Absorption:
        """The absorbed factors of a sample that is known to have some."""
        assert self.absorbed is not None
        return self.absorbed

    @property
    def group_counts(self) -> list[int]:
        """The number of kept levels of each absorbed factor."""
        kept = self.absorption.kept
        return [int(kept[first : first + count].sum()) for _, first, count in self.factors]

    @property
    def absorbed_df(self) -> int:
        """The degrees of freedom that absorbed effects use."""
        return 0 if self.absorbed is None else self.absorbed.df

    @property
    def factors(self) -> list[FactorPlace]:
        """Where each absorbed factor lies. Levels are numbered from the largest factor on."""
        vectors = [self.vectors[role] for role in self.absorption.roles]
        firsts = {}
        first = 0
        for vector in sorted(vectors, key=lambda each: -len(each.ids)):
            firsts[vector.column] = first
            first += len(vector.ids)
        return [(vector.column, firsts[vector.column], len(vector.ids)) for vector in vectors]

    def plus_effects(
        self, columns: Sequence[int], values: Array, source: Source | None = None
    ) -> Source:
        """Return the rows, with a value for each of their levels added to each of some columns."""
        factors = self.factors
        rows = source or self.source
        return rows.with_tables(lambda table: core.plus_effects(table, factors, columns, values))

    def with_effects(self, effects: Array) -> "Sample":
        """Return the sample whose offset includes some absorbed effects."""
        source = None
        if self.row_source is not None:
            source = self.plus_effects([self.column("offset")], np.ascontiguousarray(effects))
        return self._replace(row_source=source, absorbed=self.absorption._replace(effects=effects))

    def columns_of(self, roles: Collection[str]) -> tuple[int, ...]:
        """Return the columns of those of some vectors that were given."""
        if self.vectors.keys().isdisjoint(roles):  # as for most weights, and small fits notice
            return ()
        return tuple([self.vectors[role].column for role in roles if role in self.vectors])

    @property
    def weights(self) -> tuple[int, ...]:
        """The columns whose product is a row's weight."""
        return self.columns_of(WEIGHTS)

    @property
    def population_weights(self) -> tuple[int, ...]:
        """The columns of the frequency and sampling weights."""
        return self.columns_of(POPULATION_WEIGHTS)

    @property
    def precisions(self) -> tuple[int, ...]:
        """The columns of the weights that divide a row's variance."""
        return self.columns_of(PRECISION_WEIGHTS)

    @property
    def frequencies(self) -> tuple[int, ...]:
        """The column of the frequency weights, if there is one."""
        return self.columns_of(("freq_weights",))

    @property
    def nobs(self) -> Any:
        """The number of observations, counting frequency weights."""
        if "freq_weights" not in self.vectors:
            return self.rows
        count = self.total("freq_weights")
        return int(count) if count.is_integer() else count

    @property
    def mean_weight(self) -> float:
        """The size of weights whose scale is arbitrary; criteria are judged relative to it."""
        size = 1.0
        for role in WEIGHTS:
            if role in self.vectors:
                size *= self.mean(role)
        return size

    @property
    def mean_sampling_weight(self) -> float:
        """The mean of the sampling weights, or 1 without any."""
        return self.mean("sample_weights") if "sample_weights" in self.vectors else 1.0

    def column(self, role: str) -> int:
        """Return a vector's position in the table, or `ABSENT`."""
        return self.vectors[role].column if role in self.vectors else ABSENT

    def levels(self, role: str) -> list[Any]:
        """Return the labels of an outcome's codes; those of a share are 0 and 1."""
        return self.vectors[role].levels or [0, 1]

    def minimum(self, role: str) -> float:
        """Return a vector's least value."""
        return float(self.statistics[MINIMUM, self.vectors[role].column])

    def maximum(self, role: str) -> float:
        """Return a vector's greatest value."""
        return float(self.statistics[MAXIMUM, self.vectors[role].column])

    def total(self, role: str) -> float:
        """Return a vector's unweighted sum."""
        return float(self.statistics[TOTAL, self.vectors[role].column])

    def mean(self, role: str) -> float:
        """Return a vector's unweighted mean."""
        return self.total(role) / self.rows

    def has_fractions(self, role: str) -> bool:
        """Tell whether some value of a vector is not a whole number."""
        return bool(self.statistics[HAS_FRACTIONS, self.vectors[role].column])

    def spread(self, role: str) -> float:
        """Return a power of two near half a vector's range, or near its size if it is constant."""
        half_range = (self.maximum(role) - self.minimum(role)) / 2
        return 2.0 ** round(math.log2(half_range or abs(self.maximum(role)) or 1))

    def is_constant(self, column: int) -> bool:
        """Tell whether a column of the table has one value."""
        return bool(self.statistics[MINIMUM, column] == self.statistics[MAXIMUM, column])

    def require_within(self, role: str, low: float, high: float, rule: str) -> None:
        """Refuse a vector with values outside [low, high]; `rule` says what is wanted."""
        if role not in self.vectors:
            return
        for found in (self.minimum(role), self.maximum(role)):
            if found < low or found > high:
                raise DataError(f"{self.describe(role)} {rule}, but holds {found:g}")

    def describe(self, role: str) -> str:
        """Name a vector in a message."""
        name = self.vectors[role].name
        return role if name == role else f"{role} ({name!r})"

    def column_names(self) -> list[Any]:
        """Return the name of each column of the table."""
        names = [name for design in self.designs.values() for name in design.names]
        return names + [vector.name for vector in self.vectors.values()]

    def collinear_names(self) -> list[Any]:
        """Return the names of the columns that were dropped as collinear."""
        if self.is_subset:
            return []
        return [
            design.inputs[j]
            for design in self.designs.values()
            for j in sorted(set(range(len(design.inputs))).difference(design.kept))
        ]

    def without_columns(self, unwanted: Collection[int]) -> "Sample":
        """Return the sample with some regressors taken out of the table."""
        wanted = [j for j in range(self.table_width) if j not in unwanted]
        designs = {}
        start = 0
        for role, design in self.designs.items():
            pairs = zip(design.kept, design.columns, strict=True)
            kept = [j for j, column in pairs if column not in unwanted]
            designs[role] = design._replace(start=start, kept=kept)
            start += len(kept)
        vectors = {
            role: vector._replace(column=vector.column - len(unwanted))
            for role, vector in self.vectors.items()
        }
        return self._replace(
            designs=designs,
            vectors=vectors,
            statistics=np.ascontiguousarray(self.statistics[:, wanted]),
            row_source=self.source.select(wanted),
        )

    def with_values(self, source: Source) -> "Sample":
        """Return the sample with other values in the same rows and columns."""
        return self._replace(row_source=source, statistics=scan(source))

    def read(self, columns: Collection[int]) -> Array:
        """Return a copy of some columns of the table."""
        return self.source.in_memory("a copy of the data").table.select(list(columns)).matrix()

    def by_row(self, values: Array, columns: Any = None) -> Labelled:
        """Label values that belong to the sample's own rows."""
        if not self.labelled:
            return values
        positions = self.source.in_memory("a result for each row").table.positions
        if self.row_labels is not None:
            return label(values, self.row_labels[positions], columns)
        return label(values, None if isinstance(positions, slice) else positions, columns)
