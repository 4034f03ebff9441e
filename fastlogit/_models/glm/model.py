"""Generalised linear models."""

import math
from numbers import Real
from typing import Any

import numpy as np

from fastlogit._data.columns import as_pandas, is_pandas
from fastlogit._data.formula.parse import FormulaColumns, FormulaData
from fastlogit._estimation.batch import BatchPlan
from fastlogit._util.errors import check_choice
from fastlogit._util.types import Data
from fastlogit.families import Binomial, Family, _read_family

from .exponential import ExponentialModel, batch_plan
from .results import GLMResults


class GLM(ExponentialModel):
    """A mean that is a link's inverse at x'b, and a variance that is a function of the mean.

    As in statsmodels, ``fit`` uses the expected information unless the covariance is robust. It
    takes `scale`: the dispersion as a number, or "X2" or "dev" to estimate it. The default is
    "X2" for the Gaussian and gamma, else 1.

    Parameters
    ----------
    endog : array or series
        Need not be whole numbers. A binomial outcome is two levels, shares, or two columns of
        successes and failures (in a formula, ``successes + failures ~ x``).
    exog : array or frame
    family : fastlogit.families.Family
        Gaussian by default.
    offset, exposure : array, optional
        Added to the index; the exposure as its logarithm.
    var_weights : array, optional
        A row's variance is divided by its weight.
    freq_weights, sample_weights, missing, collinear
        As for `Logit`.
    """

    _results = GLMResults

    def __init__(
        self,
        endog: Data,
        exog: Data,
        family: Any = None,
        offset: Data = None,
        exposure: Data = None,
        *,
        var_weights: Data = None,
        **common: Any,
    ) -> None:
        family = _read_family(family)
        vectors = {
            "endog": endog,
            "offset": offset,
            "exposure": exposure,
            "var_weights": var_weights,
        }
        labelled = {}
        if isinstance(family, Binomial):
            vectors |= _successes_and_trials(endog)
            labelled = {} if "trials" in vectors else {"endog": "share"}
        elif isinstance(endog, _Pair):
            raise ValueError("only the binomial family takes two outcomes")
        self._read_data({"exog": exog}, vectors, common, labelled, family=family._state())

    @classmethod
    def _formula_arguments(
        cls, formula: Any, data: FormulaData, keywords: dict[str, Any]
    ) -> list[Any]:
        left, right = data.parse(formula)
        outcome: Any = data.outcomes(left, 1, 2)[0]
        if len(left) == 2:
            parts = [f"Q({text!r})" if how == "lookup" else text for ((text, how),) in left]
            outcome = _Pair((outcome, data.request([[(" + ".join(parts), "python")]])))
        return [outcome, data.request(right)]

    @classmethod
    def _batch_plan(cls, family: Any = None) -> BatchPlan:
        return batch_plan(_read_family(family))

    @property
    def family(self) -> Family:
        """The family, with its link."""
        return self._family

    def _information(self, cov_type: str) -> str:
        return "expected" if cov_type == "nonrobust" else "observed"

    def _own_options(self, options: dict[str, Any], keywords: dict[str, Any]) -> None:
        rule = keywords.pop("scale", None)
        if isinstance(rule, Real) and 0 < float(rule) < math.inf:
            options["scale_rule"] = float(rule)
        elif rule is not None:
            options["scale_rule"] = {"x2": "X2", "dev": "dev"}.get(str(rule).lower(), rule)
            check_choice("scale, unless a positive number,", options["scale_rule"], ("X2", "dev"))

    def _facts(self) -> list[tuple[str, Any]]:
        facts = [
            ("Family", type(self._family).__name__),
            ("Link", str(self._family.link).removesuffix("()")),
        ]
        levels = self._sample.vectors["endog"].levels
        return facts + ([("Event", str(levels[1]))] if levels else [])


class _Pair(tuple[FormulaColumns, FormulaColumns]):
    """A formula's successes and trials."""


def _successes_and_trials(endog: Data) -> dict[str, Data]:
    if isinstance(endog, _Pair):
        return {"endog": endog[0], "trials": endog[1]}
    if isinstance(endog, FormulaColumns) or np.shape(endog)[1:] != (2,):
        return {}
    pair = as_pandas(endog) if is_pandas(endog) else np.asarray(endog)
    successes, failures = (getattr(pair, "iloc", pair)[:, j] for j in (0, 1))
    return {"endog": successes, "trials": successes.astype(float) + failures}
