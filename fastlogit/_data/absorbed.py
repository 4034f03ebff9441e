"""Factors whose effects are absorbed: their levels, and what a sample knows of them."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from fastlogit._util.errors import DataError
from fastlogit._util.types import Array, Data

from .columns import Columns, as_vector
from .convert import as_pandas, factorise, is_pandas, without_mask
from .sources.partitions import is_dask

if TYPE_CHECKING:
    import pandas as pd

# A factor's column of codes, the number of its first level, and how many levels it has.
FactorPlace = tuple[int, int, int]


class Workspace:
    """Holds what every fit to a sample starts from. It is never saved, nor sent to a worker."""

    prepared: Any = None

    def __reduce__(self) -> Any:
        return Workspace, ()


class Link(NamedTuple):
    """How a factor's levels are connected with those of the first factor, or one linked before."""

    factor: int
    partner: int
    components: int  # one effect is redundant in each
    labels: Array | None  # of each level's component, if there are several


class Absorption(NamedTuple):
    """A sample's absorbed factors. All their levels are numbered in one sequence."""

    roles: list[str]  # of the vectors that hold their codes
    ends: tuple[float, float]  # of the outcome's range; outcomes all at one give an infinite effect
    workspace: Workspace
    # The rest is found when the levels that say nothing are dropped.
    is_kept: Array | None = None  # for each level
    links: Sequence[Link] = ()  # one for each factor but the first
    singletons: tuple[int, int] = (0, 0)  # the rows and the groups dropped as such
    perfect: tuple[int, int] = (0, 0)  # and for an infinite effect
    weight_at_ends: float = 0.0  # of the dropped rows whose outcome is at an end
    effects: Array | None = None  # of each level, in a fit's own sample, whose offset includes them

    @property
    def kept(self) -> Array:
        """The mask of the levels that have an effect."""
        assert self.is_kept is not None
        return self.is_kept

    @property
    def df(self) -> int:
        """The number of effects that are not redundant."""
        return int(np.count_nonzero(self.kept)) - sum(link.components for link in self.links)


def split_factors(given: Data) -> list[Data]:
    """Return each column of ids in a frame, a matrix, a list of columns or one column."""
    if isinstance(given, str):
        raise DataError(f"absorb can be a name, such as {given!r}, only with a formula")
    if isinstance(given, list | tuple) and not is_one_column_of_ids(given):
        return list(given)
    table = given if is_dask(given) else as_pandas(given)
    if table is None:
        table = np.asanyarray(given) if hasattr(given, "shape") else None
    if table is None or table.ndim != 2:
        return [given]
    by_position: Data = getattr(table, "iloc", table)
    columns = [by_position[:, j] for j in range(table.shape[1])]
    if is_pandas(table) and not is_pandas(given):  # only the user's own index is compared
        return [given[name] for name in table.columns]
    return columns


def is_one_column_of_ids(given: Sequence[Any]) -> bool:
    """Tell a list of ids from a list of columns."""
    return len(given) > 0 and (isinstance(given[0], str) or not hasattr(given[0], "__len__"))


def distinct_ids(values: Any) -> tuple[Array, "pd.Index"]:
    """Return each row's code, or -1 if it has no id; and the ids that the codes stand for."""
    import pandas as pd

    codes, ids = factorise(values, in_any_order=True)
    if isinstance(ids, pd.Categorical):
        return codes, ids.categories.take(ids.codes)
    return codes, pd.Index(ids, dtype=ids.dtype, tupleize_cols=False)


def _as_column(codes: Array) -> Array:
    if codes.min(initial=0) < 0:
        return np.where(codes < 0, np.nan, codes)
    return codes.astype(np.int32)


def read_ids(values: Data, role: str, levels: "pd.Index | None" = None) -> Columns:
    """Read ids of any type as codes: into their own distinct values, or into given `levels`.

    An id that is not among those gets a code past their end.
    """
    if isinstance(values, Columns):
        return values
    if isinstance(values, np.ma.MaskedArray):
        values = without_mask(values)
    vector = (
        values
        if hasattr(values, "factorize") and not is_pandas(values)
        else as_vector(values, role)
    )
    codes, ids = distinct_ids(vector)
    if levels is not None:
        places = levels.get_indexer(ids)
        is_new = places < 0
        places[is_new] = len(levels) + np.arange(np.count_nonzero(is_new))
        codes = np.append(places, -1).take(codes)
        ids = levels.append(ids[is_new]) if is_new.any() else levels
    name = getattr(vector, "name", None)
    row_labels = values.index if is_pandas(values) else None
    names = None if name is None else [name]
    return Columns([_as_column(codes)], len(codes), 1, names, row_labels, ids)


def joint_ids(parts: list["pd.Series"], name: str) -> "pd.Series":
    """Return the ids of an interaction: categories that are tuples."""
    import pandas as pd

    coded = [distinct_ids(part) for part in parts]
    joint = np.zeros(len(parts[0]), np.int64)
    for codes, ids in coded:
        joint, _ = factorise(joint * (len(ids) + 1) + codes + 1, in_any_order=True)
    rows = np.zeros(joint.max(initial=-1) + 1, np.intp)  # one with each joint id
    rows[joint] = np.arange(len(joint))
    is_whole = np.all([codes[rows] >= 0 for codes, _ in coded], axis=0)
    tuples = zip(*(ids[codes[rows[is_whole]]].tolist() for codes, ids in coded), strict=True)
    categories = pd.Index(list(tuples), dtype=object, tupleize_cols=False)
    joint = np.where(is_whole, is_whole.cumsum() - 1, -1)[joint]
    return pd.Series(pd.Categorical.from_codes(joint, categories), name=name)
