"""What a model is given, in one record, whether it came as arrays or as a formula."""

import math
from collections.abc import Mapping
from typing import Literal, NamedTuple

from fastlogit._util.errors import check_choice
from fastlogit._util.types import Data

from .absorbed import Absorption, Workspace, read_ids, split_factors
from .columns import Columns, read_vector
from .formula.parse import FormulaColumns, FormulaData
from .formula.terms import Terms
from .sources.partitions import is_partitioned

# An outcome made of levels has several, which have an equation each if they are unordered; two; or
# two unless it holds shares between 0 and 1.
LevelKind = Literal["ordered", "unordered", "binary", "share"]
UNBOUNDED = (-math.inf, math.inf)  # the ends of an outcome that may be any number


class Inputs(NamedTuple):
    """A model's arguments by role, such as "exog" or "offset". No row has been read yet.

    Each is the user's own values, a number that all rows share, or the `Terms` of a formula.
    """

    designs: dict[str, Data | Terms]  # blocks of regressors
    vectors: dict[str, Data | Terms]  # outcomes, weights, offsets and limits
    formula_data: FormulaData | None
    level_kinds: Mapping[str, LevelKind]  # of the outcomes that are made of levels
    implied_constant: bool  # the model puts a constant before the first design
    missing: str
    collinear: str
    absorbed: Absorption | None = None

    def absorbing(
        self, given: Data, ends: tuple[float, float] = UNBOUNDED, keyword: str = "absorb"
    ) -> "Inputs":
        """Return the inputs with the ids of any absorbed factors, and the outcome's `ends`."""
        factors = [] if given is None else split_factors(given)
        if not factors:
            return self
        roles = (
            [keyword] if len(factors) == 1 else [f"{keyword}{j + 1}" for j in range(len(factors))]
        )
        vectors = dict(self.vectors)
        vectors.setdefault("offset", 0.0)  # to which a fit adds the effects
        for role, values in zip(roles, factors, strict=True):
            vectors[role] = values.terms if isinstance(values, FormulaColumns) else values
        return self._replace(vectors=vectors, absorbed=Absorption(roles, ends, Workspace()))

    @property
    def id_roles(self) -> list[str]:
        """The vectors that hold the ids of absorbed factors."""
        return [] if self.absorbed is None else self.absorbed.roles

    def read_vector(self, values: Data, role: str) -> Columns:
        """Read a vector as its role demands."""
        if self.absorbed is not None and role in self.absorbed.roles:
            return read_ids(values, role)
        return read_vector(values, role, role in self.level_kinds)

    @property
    def arguments(self) -> dict[str, Data | Terms]:
        """The designs and then the vectors, in the order of the sample's table."""
        return self.designs | self.vectors

    @property
    def is_partitioned(self) -> bool:
        """Whether the rows come in parts, from Parquet files or Dask."""
        if self.formula_data is not None and is_partitioned(self.formula_data.data):
            return True
        return any(map(is_partitioned, self.arguments.values()))


def gather_inputs(
    designs: dict[str, Data | FormulaColumns],
    vectors: dict[str, Data | FormulaColumns],
    level_kinds: Mapping[str, LevelKind] = {},
    implied_constant: bool = False,
    missing: str = "raise",
    collinear: str = "raise",
) -> Inputs:
    """Return the record of some arguments. Vectors that are None are left out."""
    check_choice("collinear", collinear, ("raise", "drop"))
    # "none" is statsmodels' default; unchecked values would only fail later and less clearly.
    check_choice("missing", missing, ("raise", "drop", "none"))
    vectors = {role: values for role, values in vectors.items() if values is not None}
    designs = dict(designs)
    formula_data = None
    for arguments in (designs, vectors):
        for role, values in arguments.items():
            if isinstance(values, FormulaColumns):
                formula_data = values.data
                arguments[role] = values.terms
    return Inputs(designs, vectors, formula_data, level_kinds, implied_constant, missing, collinear)
