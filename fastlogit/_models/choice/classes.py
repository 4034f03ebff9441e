"""What the multinomial logit and discriminant analysis share: one equation for each class."""

from functools import cached_property
from typing import Any

from fastlogit._base.predicting_model import PredictingModel
from fastlogit._estimation.response import Response
from fastlogit._util.errors import DataError

MAX_PARAMETERS = 10_000


class ClassEquations(PredictingModel):
    """A model with a linear index for every class but the base."""

    @property
    def _base(self) -> int:
        return self._settings.get("base", 0)

    @property
    def _levels(self) -> list[Any]:
        return self._sample.vectors["endog"].levels or []

    @property
    def _equations(self) -> list[Any] | None:
        return [level for code, level in enumerate(self._levels) if code != self._base]

    @property
    def _indices(self) -> list[range]:
        return [range(self._sample.width)] * (len(self._levels) - 1)

    @cached_property
    def _names(self) -> list[Any]:  # type: ignore[override]
        columns = self._sample.column_names()[: self._sample.width]
        if self._equations is None:
            return columns
        return [f"{level}:{name}" for level in self._equations for name in columns]

    def _index(self) -> Any:
        import pandas as pd

        if self._equations is None:
            return self._names
        pairs = [(level, name) for level in self._equations for name in self.exog_names]
        return pd.MultiIndex.from_tuples(pairs, names=[self.endog_names, None])

    @property
    def exog_names(self) -> list[Any]:
        """The regressors' names."""
        return self._sample.column_names()[: self._sample.width]

    def _facts(self) -> list[tuple[str, Any]]:
        return [("Base class", str(self._levels[self._base]))]

    def _check_data(self) -> None:
        classes, width = len(self._levels), self._sample.width
        if (classes - 1) * width > MAX_PARAMETERS:
            raise DataError(
                f"{classes} classes and {width} columns make {(classes - 1) * width} parameters, "
                f"and the limit is {MAX_PARAMETERS}"
            )

    def _class_responses(self, is_linear: bool) -> list[Response]:
        predictors, outcome = self._indices, self._sample.column("endog")
        if is_linear:
            return [
                self._response("identity", [index], level, j * len(index))
                for j, (index, level) in enumerate(
                    zip(predictors, self._equations or [None], strict=True)
                )
            ]
        chance = self._response(
            "multinomial", predictors, outcomes=[outcome], options=[self._base], transform="exp"
        )
        return [
            chance._replace(label=level, fixed={outcome: code}, is_probability=True)
            for code, level in enumerate(self._levels)
        ]
