"""The names of a model's parameters, and figures laid out under them as statsmodels does."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from fastlogit._data.columns import label
from fastlogit._util.errors import listing
from fastlogit._util.types import Array, Labelled


class Labels(NamedTuple):
    """How the public parameters are named."""

    names: list[Any]
    outcome: Any  # the name of what the model explains
    labelled: bool  # figures are pandas objects, and not arrays
    # Equations that share their regressors make `params` a matrix, with a column for each.
    equations: list[Any] | None = None
    regressors: Sequence[Any] = ()

    @property
    def row_names(self) -> list[Any]:
        """The labels of the rows of `params`."""
        return list(self.names if self.equations is None else self.regressors)

    def pandas_index(self) -> Any:
        """Return one label for each parameter."""
        if self.equations is None:
            return self.names
        import pandas as pd

        pairs = [(equation, name) for equation in self.equations for name in self.regressors]
        return pd.MultiIndex.from_tuples(pairs, names=[self.outcome, None])

    def by_parameter(self, values: Array) -> Labelled:
        """Return a copy of a value, or of a row of values, for each parameter."""
        values = values.copy()
        if self.equations is not None and values.ndim == 1:
            matrix = values.reshape(len(self.equations), -1).T
            return label(matrix, self.row_names, self.equations) if self.labelled else matrix
        if self.labelled:
            return label(values, self.pandas_index())
        if self.equations is None:
            return values
        return values.reshape(len(self.equations), -1, values.shape[1])

    def by_pair(self, matrix: Array) -> Labelled:
        """Label a matrix that has a row and a column for each parameter."""
        return (
            self.framed(matrix, self.pandas_index(), self.pandas_index())
            if self.labelled
            else matrix
        )

    def framed(self, values: Array, rows: Any, columns: Any = None) -> Labelled:
        """Give any values these labels, if the model's figures are labelled."""
        return label(values, rows, columns) if self.labelled else values

    def positions(self, wanted: Sequence[Any] | None) -> list[int]:
        """Return the positions of some parameters, given by name or position; by default of all."""
        every = range(len(self.names))
        if wanted is None:
            return list(every)
        if isinstance(wanted, str | int):
            wanted = [wanted]
        if unknown := [each for each in wanted if each not in self.names and each not in every]:
            raise ValueError(
                f"there is no parameter {listing(unknown)} among {listing(self.names)}"
            )
        return [each if each in every else self.names.index(each) for each in wanted]
