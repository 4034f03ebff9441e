"""The multinomial logit."""

from functools import cached_property
from typing import Any

import numpy as np

from fastlogit._base.likelihood_model import LikelihoodModel
from fastlogit._base.likelihood_results import ClassResults
from fastlogit._data.outcomes import class_totals
from fastlogit._estimation.kernel import Kernel
from fastlogit._estimation.response import Response
from fastlogit._util.errors import DataError, check_choice, listing
from fastlogit._util.types import Data

from .classes import ClassEquations


class MNLogit(ClassEquations, LikelihoodModel):
    """Unordered classes, with log(P(class) / P(base)) = x'b for each other class.

    `params` has a column for each of those classes. In hypotheses a parameter is
    ``class:regressor``.

    Parameters
    ----------
    endog : array or series
        The classes, of any type.
    exog : array or frame
    base : optional
        The class that the others are compared with; by default the first.
    freq_weights, sample_weights, missing, collinear
        As for `Logit`.
    """

    _results = ClassResults

    def __init__(self, endog: Data, exog: Data, *, base: Any = None, **common: Any) -> None:
        self._read_data({"exog": exog}, {"endog": endog}, common, {"endog": "classes"})
        if base is not None and base not in self._levels:
            raise DataError(f"base is {base!r}, but the classes are {listing(self._levels)}")
        self._settings["base"] = 0 if base is None else self._levels.index(base)
        self._settings["totals"] = class_totals(self._sample, "endog")

    @cached_property
    def _kernel(self) -> Kernel:  # type: ignore[override]
        levels = len(self._levels)
        return self._make_kernel(
            "multinomial", predictors=self._indices, options=[self._base], levels=levels
        )

    def _intercepts(self) -> list[float]:
        totals = self._settings["totals"]
        return np.log(np.delete(totals, self._base) / totals[self._base]).tolist()

    def _responses(self, which: str) -> list[Response]:
        check_choice("which", which, ("mean", "prob", "linear"))
        return self._class_responses(which == "linear")
