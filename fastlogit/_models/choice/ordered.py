"""Ordered probit and logit."""

from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from fastlogit._base.likelihood_model import LikelihoodModel
from fastlogit._data.outcomes import class_totals
from fastlogit._estimation.coordinates import Reparameterisation
from fastlogit._estimation.kernel import ONES, Kernel
from fastlogit._estimation.response import Response
from fastlogit._models.binary.model import binary_index
from fastlogit._util.errors import check_choice
from fastlogit._util.types import Array, Data

from .results import OrderedResults


def _first_and_log_gaps(cuts: Array) -> Array:
    return np.r_[cuts[0], np.log(np.diff(cuts))]


def _jacobian(cuts: Array) -> Array:
    differences = np.eye(len(cuts)) - np.eye(len(cuts), k=-1)
    return differences / np.r_[1, np.diff(cuts)][:, None]


def _cut_points(params: Array) -> Array:
    return np.cumsum(np.r_[params[0], np.exp(params[1:])])


class OrderedModel(LikelihoodModel):
    """Ordered classes, with P(y <= class j) = F(cut j - x'b - offset).

    As in statsmodels, the parameters are the slopes, the first cut point and the logarithms of
    the gaps between the others; `OrderedResults.thresholds` has the cut points themselves.
    ``predict`` gives each class's probability; `which` may also be "cumprob" or "linear".

    Parameters
    ----------
    endog : array or series
        In sorted order, or in a categorical's own.
    exog : array or frame
        Without a constant, which the cut points replace.
    distr : {"probit", "logit"}
    offset, freq_weights, sample_weights, missing, collinear
        As for `Logit`.
    """

    _results = OrderedResults
    _implied_constant = True

    def __init__(
        self, endog: Data, exog: Data, offset: Data = None, distr: str = "probit", **common: Any
    ) -> None:
        check_choice("distr", distr, ("probit", "logit"))
        vectors = {"endog": endog, "offset": offset}
        self._read_data({"exog": exog}, vectors, common, {"endog": "classes"}, distr=distr)
        self._settings["totals"] = class_totals(self._sample, "endog")

    @property
    def _tail(self) -> Reparameterisation:  # type: ignore[override]
        return Reparameterisation(
            len(self._levels) - 1, _first_and_log_gaps, _jacobian, _cut_points
        )

    @property
    def _tail_names(self) -> list[str]:  # type: ignore[override]
        return [f"{low}/{high}" for low, high in pairwise(self._levels)]

    @cached_property
    def _kernel(self) -> Kernel:  # type: ignore[override]
        predictors = [range(1, self._sample.width)] + [(ONES,)] * self._tail.size
        options = [self._settings["distr"] == "probit"]
        return self._make_kernel(
            "ordered", predictors=predictors, options=options, levels=len(self._levels)
        )

    def _coefficient_matrix(self) -> Array:
        # Centring the columns adds a constant to the index, which the cut points take up.
        matrix, slopes = super()._coefficient_matrix(), self._sample.width - 1
        matrix[slopes:, :slopes] = -self._basis.matrix[0, 1:]
        return matrix

    def _intercepts(self) -> list[float]:
        totals, distr = self._settings["totals"], self._settings["distr"]
        shares = np.cumsum(totals)[:-1] / totals.sum()
        return [0.0, *(binary_index(distr, share) + self._mean_offset() for share in shares)]

    @property
    def df_resid(self) -> float:
        """The number of observations less that of parameters."""
        return self._sample.nobs - len(self._names)

    def transform_threshold_params(self, params: Data) -> Array:
        """Return the cut points that some parameters imply, between minus and plus infinity."""
        return np.r_[-np.inf, _cut_points(np.asarray(params, float)[-self._tail.size :]), np.inf]

    def _responses(self, which: str) -> list[Response]:
        check_choice("which", which, ("mean", "prob", "cumprob", "cum", "linear", "linpred"))
        if not which.startswith("cum"):
            return super()._responses("linear" if which.startswith("lin") else "mean")
        slopes, outcome = self._sample.width - 1, self._sample.column("endog")
        index = self._response("identity", [[*self._kernel.predictors[0], ONES]])
        rows, responses = self._coordinates.matrix, []
        for j, level in enumerate(self._levels):
            # P(y <= j) is the chance of no event at x'b - cut j, and the last cut is infinite.
            is_last = j == self._tail.size
            select = np.vstack([rows[:slopes], 0 * rows[0] if is_last else -rows[slopes + j]])
            below = index._replace(
                label=level, select=select, shift=-1e10 * is_last * np.eye(slopes + 1)[-1]
            )
            responses.append(below.as_probability(self._settings["distr"], outcome, 0))
        return responses

    def _title(self, options: dict[str, Any]) -> str:
        return f"Ordered {self._settings['distr']} results"

    def _notes(self) -> list[str]:
        return [*super()._notes(), "Cut parameters after the first are logarithms of gaps."]
