"""Predictions through linear predictors: the pieces that models declare, and their evaluation."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from fastlogit._data.columns import label
from fastlogit._data.new_rows import read_new_rows
from fastlogit._data.sources.base import Source
from fastlogit._estimation.basis import unchanged_packing
from fastlogit._estimation.kernel import Kernel
from fastlogit._estimation.response import Response
from fastlogit._inference.effects.prediction import LabelRows, predict_rows, unlabelled
from fastlogit._optimize.low_rank import rows_of
from fastlogit._util.errors import DataError, check_choice, refuse_keywords
from fastlogit._util.types import Array, Data, Labelled

from .model import Model
from .specification import NewData, Specification, refuse_with_effects

# What offsets and exposures are when new data come without them.
_NEUTRAL = {"offset": 0.0, "offset2": 0.0, "exposure": 1.0}


def make_response(
    spec: Specification,
    loss: str,
    predictors: Sequence[Sequence[int]],
    label: Any = None,
    first: int = 0,
    **kernel_fields: Any,
) -> Response:
    """Return the value of a compiled loss, at the model's own parameters from the `first` on."""
    sample = spec.sample
    kernel_fields.setdefault("offsets", (sample.column("offset"),))
    packing = unchanged_packing(sample.width)
    kernel = Kernel(loss, packing, predictors, exposure=sample.column("exposure"), **kernel_fields)
    own = slice(first, first + kernel.size)
    shift = spec.coordinates.shift
    return Response(
        label, kernel, rows_of(spec.coordinates.matrix, own), 0.0 if shift is None else shift[own]
    )


def responses_for(spec: Specification, which: str) -> list[Response]:
    """Return the quantities that a kind of prediction is made of."""
    check_choice("which", which, spec.predictions.kinds)
    return spec.predictions.kinds[which](spec)


def rows_to_predict(spec: Specification, new: NewData) -> tuple[Source, LabelRows]:
    """Return new rows, or else the sample's own, and a function that labels a result for each."""
    sample = spec.sample
    keywords = [role for role in _NEUTRAL if role in sample.vectors] + [*spec.predictions.keywords]
    if sample.absorbed is not None:
        keywords.append("absorb")
    given = {role: values for role, values in new.columns.items() if values is not None}
    refuse_keywords(given.keys() - keywords, keywords, "this prediction")
    exog = new.exog
    if exog is None:
        if given:
            raise DataError(f"pass exog as well as {', '.join(given)}")
        return sample.source, sample.by_row

    new = new._replace(columns=given)
    if spec.predictions.complete is not None:
        new = spec.predictions.complete(sample, new)
    designs = {role: new.columns.get(role, exog) for role in sample.designs}
    vectors = {role: new.columns.get(role) for role in keywords}
    source, index = read_new_rows(sample, designs, vectors, _NEUTRAL, new.transform)
    if index is None and not (hasattr(exog, "columns") or isinstance(exog, dict)):
        return source, unlabelled
    return source, lambda values, columns: label(values, index, columns)


def predict(spec: Specification, theta: Array, new: NewData, which: str = "mean") -> Labelled:
    """Return the predictions for new rows, or else for the sample's own."""
    responses = responses_for(spec, which)
    source, label_rows = rows_to_predict(spec, new)
    return predict_rows(responses, source, theta, label_rows)


class PredictingModel(Model):
    """A model whose specification has `predictions`."""

    def predict(
        self, params: Data, exog: Data = None, *, which: str = "mean", **columns: Data
    ) -> Array:
        """Predict at any parameters.

        Parameters
        ----------
        params : array
        exog : array or frame, optional
            The model's own columns, even if it has a formula. By default the rows that it holds.
        which : str
            "mean" (for a discrete outcome, probabilities), "linear", or another kind that the
            model's docstring lists.
        **columns
            Per-row inputs such as `offset`.
        """
        refuse_with_effects(self._spec, "a model's own predict", "Its results predict.")
        theta = self._spec.coordinates.working(params)
        return np.asarray(predict(self._spec, theta, NewData(exog, columns, False), which))
