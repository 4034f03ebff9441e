"""Two dependent binary outcomes, each with a logit margin."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from fastlogit._base.likelihood_model import LikelihoodModel
from fastlogit._data.formula.parse import FormulaData
from fastlogit._data.scan import TOTAL
from fastlogit._estimation.coordinates import Reparameterisation
from fastlogit._estimation.kernel import ONES, Kernel
from fastlogit._estimation.response import Response
from fastlogit._util.errors import DataError, check_choice
from fastlogit._util.types import Array, Data

from .model import binary_index
from .results import BivariateResults

_OUTCOMES = ("endog", "endog2")
_JOINT, _GIVEN_SECOND, _GIVEN_FIRST, _CORRELATION = range(4)
# Delta = log(2 logistic(t)) stays below log 2, where a cell would turn negative.
_DELTA = Reparameterisation(
    1,
    lambda t: math.log(2) - np.logaddexp(0, -t),
    lambda t: np.diag(np.exp(-np.logaddexp(0, t))),
    lambda delta: -np.log(2 * np.exp(-delta) - 1),
)


class BivariateLogit(LikelihoodModel):
    """Two binary outcomes with logit margins and one parameter of association.

    The parameters are the first equation's, the second's and the association. ``predict`` gives
    the cells 00, 01, 10 and 11; `which` may also be "marginal", "conditional", "correlation" or
    "linear", and new arrays for the second equation go in as `exog2`. A formula is
    ``"y1 + y2 ~ x"``, or a pair such as ``("y1 ~ x", "y2 ~ z")``.

    Parameters
    ----------
    y1, y2 : array or series
        Each with two levels.
    exog1, exog2 : array or frame
        The second is the first unless it is given.
    association : {"cook_gross", "odds_ratio"}
        Cook and Gross's (1968) Delta, which is *negative* for a positive association and cannot
        express a strong one; or the logarithm of a constant odds ratio (Plackett, 1965).
    offset, offset2 : array, optional
        Added to each equation's index.
    freq_weights, sample_weights, missing, collinear
        As for `Logit`.
    """

    _results = BivariateResults

    def __init__(
        self,
        y1: Data,
        y2: Data,
        exog1: Data,
        exog2: Data = None,
        association: str = "cook_gross",
        *,
        offset: Data = None,
        offset2: Data = None,
        **common: Any,
    ) -> None:
        check_choice("association", association, ("cook_gross", "odds_ratio"))
        designs = {"exog": exog1} if exog2 is None else {"exog": exog1, "exog2": exog2}
        vectors = {"endog": y1, "endog2": y2, "offset": offset, "offset2": offset2}
        labelled = dict.fromkeys(_OUTCOMES, "binary")
        self._read_data(designs, vectors, common, labelled, association=association)

    @classmethod
    def _formula_arguments(
        cls, formula: Any, data: FormulaData, keywords: dict[str, Any]
    ) -> list[Any]:
        if isinstance(formula, str):
            left, right = data.parse(formula)
            return [*data.outcomes(left, 2), data.request(right)]
        if not isinstance(formula, list | tuple) or len(formula) != 2:
            raise TypeError(
                "the formula must be one string with two outcomes, or a pair of strings"
            )
        first, second = (
            LikelihoodModel._formula_arguments(each, data, keywords) for each in formula
        )
        return [first[0], second[0], first[1], second[1]]

    @property
    def _is_cook_gross(self) -> bool:
        return self._settings["association"] == "cook_gross"

    @property
    def _tail(self) -> Reparameterisation | None:  # type: ignore[override]
        return _DELTA if self._is_cook_gross else None

    @property
    def _outcome_names(self) -> list[Any]:
        first, second = (self._sample.vectors[role].name for role in _OUTCOMES)
        return ["y1", "y2"] if second in (first, "endog2") else [first, second]

    @property
    def endog_names(self) -> Any:
        """The outcomes' names."""
        return ", ".join(map(str, self._outcome_names))

    @cached_property
    def _kernel(self) -> Kernel:  # type: ignore[override]
        spans = [design.columns for design in self._sample.designs.values()]
        return self._make_kernel(
            "bivariate",
            _OUTCOMES,
            predictors=[spans[0], spans[-1], (ONES,)],
            offsets=[self._sample.column(role) for role in ("offset", "offset2")],
            options=[not self._is_cook_gross, _JOINT],
            levels=4 * self._is_cook_gross,  # the other form's kernel knows its own expectation
        )

    @cached_property
    def _names(self) -> list[Any]:  # type: ignore[override]
        columns, pairs = (
            self._sample.column_names(),
            zip(self._outcome_names, self._kernel.predictors, strict=False),
        )
        names = [f"{outcome}:{columns[c]}" for outcome, index in pairs for c in index]
        return [*names, "Delta" if self._is_cook_gross else "log_odds_ratio"]

    def _intercepts(self) -> list[float]:
        shares = [self._sample.fact(TOTAL, role) / self._sample.rows for role in _OUTCOMES]
        return [*(binary_index("logit", share) for share in shares), 0.0]

    def _prediction_inputs(self) -> list[str]:
        return super()._prediction_inputs() + ["exog2"] * ("exog2" in self._sample.designs)

    def _new_designs(self, exog: Data, columns: dict[str, Data]) -> dict[str, Data]:
        second = self._sample.designs.get("exog2")
        if second is not None and not second.named and "exog2" not in columns:
            raise DataError("pass the second equation's regressors as exog2")
        return super()._new_designs(exog, columns)

    def _responses(self, which: str) -> list[Response]:
        check_choice(
            "which", which, ("mean", "joint", "marginal", "conditional", "correlation", "linear")
        )
        kernel, (first, second) = self._kernel, self._outcome_names

        def cell(name: Any, kind: int, *outcome: int) -> Response:
            return self._probability(name, *outcome).replace(options=[kernel.options[0], kind])

        if which in ("mean", "joint"):
            return [cell(f"{a}{b}", _JOINT, a, b) for a in (0, 1) for b in (0, 1)]
        if which == "correlation":
            return [
                cell(None, _CORRELATION, 1, 1)
                .replace(transform="plain")
                ._replace(is_probability=False)
            ]
        if which == "conditional":
            return [cell(f"{first}=1|{second}={v}", _GIVEN_SECOND, 1, v) for v in (0, 1)] + [
                cell(f"{second}=1|{first}={v}", _GIVEN_FIRST, v, 1) for v in (0, 1)
            ]
        margins = [
            self._response(
                "identity",
                [kernel.predictors[j]],
                name,
                j * len(kernel.predictors[0]),
                offsets=[kernel.offsets[j]],
            )
            for j, name in enumerate((first, second))
        ]
        return (
            margins
            if which == "linear"
            else [m.as_probability("logit", kernel.outcomes[0]) for m in margins]
        )

    def _last_ran_off(self, theta: Array) -> str | None:
        if not self._is_cook_gross:
            return (
                "The odds ratio has run to 0 or infinity, because a cell is empty. The other "
                "estimates are usable."
            )
        edge = "minus infinity" if theta[-1] < 0 else "log 2"
        return (
            f"Delta has run to {edge}, the edge of its range: the outcomes are more strongly "
            "associated than the Cook-Gross form can express. The slopes are usable, best with a "
            'robust covariance, but Delta is no estimate. Use association="odds_ratio".'
        )

    def _facts(self) -> list[tuple[str, Any]]:
        events = [str((self._sample.vectors[role].levels or [0, 1])[1]) for role in _OUTCOMES]
        return [("Events", ", ".join(events)), ("Association", self._settings["association"])]

    def _notes(self) -> list[str]:
        return (
            super()._notes()
            + ["A negative Delta means a positive association."] * self._is_cook_gross
        )
