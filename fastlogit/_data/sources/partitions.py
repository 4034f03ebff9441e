"""Data that arrive in parts: Parquet row groups, a query's batches, or Dask's partitions.

A part maps keys to pieces of equal length; a formula's columns are a frame under `FRAME`.
"""

import sys
from collections.abc import Callable, Iterator
from functools import reduce
from typing import Any

import numpy as np

from fastlogit._util.types import Data

from .base import Add

FRAME = ("frame",)  # a tuple, so that it cannot clash with a role or a column's name
Part = dict[Any, Any]
# Gives any number of partial results for a part.
Visit = Callable[[Part], list[Any]]


def count_rows(part: Part) -> int:
    """Return the number of rows in a part."""
    return len(next(iter(part.values())))


def is_dask(values: Data) -> bool:
    """Return whether the values are a Dask collection, without importing Dask."""
    return hasattr(type(values), "__dask_graph__")


def is_dask_frame_or_series(values: Data) -> bool:
    """Return whether the values are a Dask frame or series, and not an array."""
    return hasattr(values, "divisions")


def is_query(values: Data) -> bool:
    """Return whether the values are a Polars LazyFrame or a DuckDB relation."""
    return type(values).__name__ in ("LazyFrame", "DuckDBPyRelation")


def is_partitioned(values: Data) -> bool:
    """Return whether the values are a Dask collection, a query or a pyarrow dataset."""
    if type(values) is np.ndarray:  # the usual case, in which small fits would notice the rest
        return False
    module = sys.modules.get("pyarrow.dataset")
    is_dataset = module is not None and isinstance(values, module.Dataset)
    return is_dataset or is_dask(values) or is_query(values)


class Partitions:
    """The base class for data in parts: it applies a function to each, and adds the results."""

    may_hold_categories: bool  # some column is declared with an order of levels
    has_order = True  # every pass gives the rows in one order, which is the user's
    may_reorder = False  # only a second pass can tell whether it has an order
    notices_changes = False  # a pass fails by itself if the data are not the same as before

    def results(self, visit: Visit, add: Add) -> list[Any]:
        """Return the sum of all partial results in a list, which is empty if there are none."""
        raise NotImplementedError

    def in_order(self, visit: Visit) -> Iterator[Any]:
        """Yield the results of one part after another, reading no more than are asked for."""
        raise NotImplementedError

    def including(self, extras: dict[Any, Any]) -> "Partitions":
        """Return the same parts with more pieces; a string names a column of the frame."""
        raise NotImplementedError

    def __reduce__(self) -> Any:
        # A function sent to a worker may refer to its source, but must not bring the data along.
        return Partitions, ()


def add_up(results: list[Any], add: Add) -> list[Any]:
    """Return a list that holds the sum of some results, or is empty if there are none."""
    return [reduce(add, results)] if results else []
