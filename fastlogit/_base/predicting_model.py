"""Models that predict through linear indices: from new data to labelled predictions."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from fastlogit._data.columns import label
from fastlogit._data.sources.base import MemorySource, Source
from fastlogit._estimation.kernel import Kernel
from fastlogit._estimation.response import Response
from fastlogit._util.errors import DataError, refuse_keywords
from fastlogit._util.types import Array, Data, Labelled

from .model import Model

# What a prediction's per-row inputs are when new data come without them.
_ABSENT = {"offset": 0.0, "offset2": 0.0, "exposure": 1.0}


class PredictingModel(Model):
    """A model that supplies `_responses`."""

    def _responses(self, which: str) -> list[Response]:
        """Return the quantities that a kind of prediction is made of."""
        raise NotImplementedError

    def _response(
        self,
        family: str,
        predictors: Sequence[Sequence[int]],
        name: Any = None,
        first: int = 0,
        **more: Any,
    ) -> Response:
        """Return a response whose parameters are the model's own, from the `first` on."""
        sample = self._sample
        raw = np.zeros(sample.width), np.ones(sample.width), None
        more.setdefault("offsets", (sample.column("offset"),))
        kernel = Kernel(family, raw, predictors, exposure=sample.column("exposure"), **more)
        (matrix, _, shift), own = self._coordinates, slice(first, first + kernel.size)
        return Response(name, kernel, matrix[own], shift=0.0 if shift is None else shift[own])

    def predict(
        self, params: Data, exog: Data = None, *, which: str = "mean", **columns: Data
    ) -> Array:
        """Predict at any parameters; `exog` holds the model's own columns."""
        theta = self._coordinates.working(params)
        return np.asarray(self._predict(theta, exog, False, which, columns))

    def _prediction_inputs(self) -> list[str]:
        """Return the per-row inputs, other than `exog`, that a prediction takes."""
        return [role for role in _ABSENT if role in self._sample.vectors]

    def _new_rows(
        self, exog: Data, transform: bool, columns: dict[str, Data]
    ) -> tuple[MemorySource, Any]:
        vectors = {role: columns.get(role) for role in self._prediction_inputs()}
        return self._sample.new_rows(self._new_designs(exog, columns), vectors, _ABSENT, transform)

    def _new_designs(self, exog: Data, columns: dict[str, Data]) -> dict[str, Data]:
        return {role: columns.get(role, exog) for role in self._sample.designs}

    def _rows_to_predict(
        self, exog: Data, transform: bool, columns: dict[str, Data]
    ) -> tuple[Source, Any]:
        """Return the rows, and a function that labels a result for each of them."""
        columns = {role: values for role, values in columns.items() if values is not None}
        inputs = self._prediction_inputs()
        refuse_keywords(columns.keys() - inputs, inputs, "this prediction")
        if exog is None:
            if columns:
                raise DataError(f"pass exog as well as {', '.join(columns)}")
            return self._sample.source, self._sample.by_row
        source, index = self._new_rows(exog, transform, columns)
        if index is None and not (hasattr(exog, "columns") or isinstance(exog, dict)):
            return source, lambda values, labels=None: values
        return source, lambda values, labels=None: label(values, index, labels)

    def _predict(
        self, theta: Array, exog: Data, transform: bool, which: str, columns: dict[str, Data]
    ) -> Labelled:
        responses = self._responses(which)
        source, labelled = self._rows_to_predict(exog, transform, columns)
        return labelled(*self._evaluate(responses, source, theta))

    def _evaluate(
        self, responses: list[Response], source: Source, theta: Array
    ) -> tuple[Array, list[Any]]:
        values = source.in_memory("a prediction for each row").stack(
            lambda chunk: np.column_stack([r.values(chunk.table, theta) for r in responses]),
            responses[0].kernel.cost,
        )
        single = responses[0].label is None
        return values[:, 0] if single else values, [response.label for response in responses]
