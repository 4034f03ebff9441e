"""The frame of marginal effects, which shows all of itself. Importing this imports pandas."""

from typing import Any

import pandas as pd

from fastlogit._inference.estimates import figures_table
from fastlogit._util.summary import Summary
from fastlogit._util.tables import TextTable

COLUMNS = ["effect", "std_err", "z", "pvalue", "lower", "upper"]


def row_names(frame: pd.DataFrame) -> list[Any]:
    """Return the variables' names, each after its outcome if there are several."""
    if frame.index.nlevels == 1:
        return list(frame.index)
    return [": ".join(map(str, labels)) for labels in frame.index]


class EffectsFrame(pd.DataFrame):
    """A DataFrame that hides no row or column. What is computed from it is a plain one."""

    def _table(self) -> TextTable:
        return figures_table(["", *COLUMNS], row_names(self), self[COLUMNS].to_numpy(float))

    @property
    def _is_as_made(self) -> bool:
        return list(self.columns) == COLUMNS and all(kind.kind == "f" for kind in self.dtypes)

    def summary(self) -> Summary:
        """Return a report that converts to LaTeX."""
        return Summary("Marginal effects", [self._table()])

    def __repr__(self) -> str:
        return self._table().as_text(width=0) if self._is_as_made else super().__repr__()

    def _repr_html_(self) -> str | None:
        return self._table().as_html() if self._is_as_made else super()._repr_html_()

    def __reduce__(self) -> Any:
        return pd.DataFrame, (pd.DataFrame(self),)  # so that it opens without fastlogit
