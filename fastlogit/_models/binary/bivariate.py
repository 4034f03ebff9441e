"""Two dependent binary outcomes, each with a logit margin."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Unpack

import numpy as np

from fastlogit._base.likelihood.model import LikelihoodModel
from fastlogit._base.likelihood.results import LikelihoodResults
from fastlogit._base.likelihood.specification import (
    Advice,
    ExtraParameters,
    LikelihoodSpecification,
    bind_loss,
    likelihood_parameters,
    probability_of,
)
from fastlogit._base.model import CommonKeywords, read_regression_sample
from fastlogit._base.predicting import make_response
from fastlogit._base.results import Report
from fastlogit._base.specification import ModelSettings, NewData, Predictions
from fastlogit._data.formula.parse import FormulaData
from fastlogit._data.sample import Sample
from fastlogit._estimation.basis import Basis
from fastlogit._estimation.coordinates import Reparameterisation
from fastlogit._estimation.kernel import ONES
from fastlogit._estimation.response import Response
from fastlogit._inference.labels import Labels
from fastlogit._inference.testing.result import TestResult
from fastlogit._saving.records import saved_as
from fastlogit._util.errors import DataError, check_choice, listing
from fastlogit._util.types import Array, Data

from .model import starting_intercept

_OUTCOMES = ("endog", "endog2")
# The loss's second option: which quantity it gives.
_JOINT, _GIVEN_SECOND, _GIVEN_FIRST, _CORRELATION = range(4)
_CELLS = 4
# Delta = log(2 logistic(t)) stays below log 2, where a cell would turn negative.
DELTA = ExtraParameters(
    ["Delta"],
    Reparameterisation(
        size=1,
        forward=lambda t: math.log(2) - np.logaddexp(0, -t),
        jacobian=lambda t: np.exp(-np.logaddexp(0, t))[..., None],
        backward=lambda delta: -np.log(2 * np.exp(-delta) - 1),
    ),
)
_LOG_ODDS_RATIO = ExtraParameters(["log_odds_ratio"])


def _outcome_names(sample: Sample) -> list[Any]:
    first, second = (sample.vectors[role].name for role in _OUTCOMES)
    return ["y1", "y2"] if second in (first, "endog2") else [first, second]


def _cell(spec: LikelihoodSpecification, label: Any, quantity: int, *outcome: int) -> Response:
    is_odds_ratio, _ = spec.kernel.options
    return probability_of(spec, label, *outcome).with_kernel(options=[is_odds_ratio, quantity])


def _joint(spec: LikelihoodSpecification) -> list[Response]:
    return [_cell(spec, f"{a}{b}", _JOINT, a, b) for a in (0, 1) for b in (0, 1)]


def _conditional(spec: LikelihoodSpecification) -> list[Response]:
    first, second = _outcome_names(spec.sample)
    of_first = [_cell(spec, f"{first}=1|{second}={b}", _GIVEN_SECOND, 1, b) for b in (0, 1)]
    of_second = [_cell(spec, f"{second}=1|{first}={a}", _GIVEN_FIRST, a, 1) for a in (0, 1)]
    return of_first + of_second


def _correlation(spec: LikelihoodSpecification) -> list[Response]:
    correlation = _cell(spec, None, _CORRELATION, 1, 1).with_kernel(transform="plain")
    return [correlation._replace(is_probability=False)]


def _linear(spec: LikelihoodSpecification) -> list[Response]:
    kernel = spec.kernel
    return [
        make_response(
            spec,
            "identity",
            [kernel.predictors[j]],
            label=name,
            first=j * len(kernel.predictors[0]),
            offsets=[kernel.offsets[j]],
        )
        for j, name in enumerate(_outcome_names(spec.sample))
    ]


def _marginal(spec: LikelihoodSpecification) -> list[Response]:
    return [each.as_probability("logit", spec.kernel.outcomes[0]) for each in _linear(spec)]


_PREDICTED = {
    "mean": _joint,
    "joint": _joint,
    "marginal": _marginal,
    "conditional": _conditional,
    "correlation": _correlation,
    "linear": _linear,
}


def _require_second_design(sample: Sample, new: NewData) -> NewData:
    # Named columns can be found in one frame; two unnamed designs cannot.
    if not sample.designs["exog2"].named and "exog2" not in new.columns:
        raise DataError("pass the second equation's regressors as exog2")
    return new


def _delta_diverged(theta: Array) -> str:
    edge = "minus infinity" if theta[-1] < 0 else "log 2"
    return (
        f"Delta has run to {edge}, the edge of its range: the outcomes are more strongly "
        "associated than the Cook-Gross form can express. The slopes are usable, best with a "
        'robust covariance, but Delta is no estimate. Use association="odds_ratio".'
    )


def _odds_ratio_diverged(theta: Array) -> str:
    return (
        "The odds ratio has run to 0 or infinity, because a cell is empty. The other "
        "estimates are usable."
    )


@saved_as("bivariate_settings", association="association")
@dataclass(frozen=True, eq=False, repr=False)
class BivariateSettings(ModelSettings[LikelihoodSpecification]):
    """Three linear predictors: each outcome's, and the association."""

    association: str

    def specify(self, sample: Sample, basis: Basis) -> LikelihoodSpecification:
        is_odds_ratio = self.association == "odds_ratio"
        extra = _LOG_ODDS_RATIO if is_odds_ratio else DELTA
        first = sample.designs["exog"]
        second = sample.designs.get("exog2", first)
        kernel = bind_loss(
            "bivariate",
            sample,
            basis,
            _OUTCOMES,
            predictors=[first.columns, second.columns, (ONES,)],
            offsets=[sample.column("offset"), sample.column("offset2")],
            options=[is_odds_ratio, _JOINT],
            levels=0 if is_odds_ratio else _CELLS,  # that loss knows its own expected Hessian
        )
        outcomes = _outcome_names(sample)
        pairs = zip(outcomes, (first, second), strict=True)
        names = [f"{outcome}:{name}" for outcome, design in pairs for name in design.names]
        labels = Labels([*names, *extra.names], ", ".join(map(str, outcomes)), sample.labelled)
        predictions = Predictions(_PREDICTED)
        if "exog2" in sample.designs:
            predictions = Predictions(_PREDICTED, ["exog2"], _require_second_design)
        return LikelihoodSpecification(
            settings=self,
            sample=sample,
            basis=basis,
            kernel=kernel,
            partial_density=None,
            parameters=likelihood_parameters(sample, basis, kernel, extra)._replace(labels=labels),
            intercepts=[*(starting_intercept("logit", sample.mean(y)) for y in _OUTCOMES), 0.0],
            predictions=predictions,
            advice=Advice(last_diverged=_odds_ratio_diverged if is_odds_ratio else _delta_diverged),
        )


class BivariateResults(LikelihoodResults):
    """A fitted `BivariateLogit`."""

    model: "BivariateLogit"
    _settings: BivariateSettings

    def lr_tests(self, slopes: Sequence[Any] | None = None) -> dict[str, TestResult]:
        """Return Cook and Gross's likelihood-ratio tests.

        They are "independence", "equal_intercepts" (if both equations have one) and "slopes".
        Under a robust covariance they are invalid; give the same hypotheses to `test`.

        Parameters
        ----------
        slopes : sequence of names, optional
            The regressors that, under the last hypothesis, have no effect in either equation.
            By default all.
        """
        sample = self._spec.sample
        column_names = sample.column_names()
        *columns, _ = self._spec.kernel.columns  # the last parameter is the association
        constants = [j for j, column in enumerate(columns) if sample.is_constant(column)]
        varying = {j: column_names[c] for j, c in enumerate(columns) if j not in constants}
        if slopes is not None:
            if absent := set(slopes) - set(varying.values()):
                raise ValueError(f"the model has no regressor {listing(absent)}")
            varying = {j: name for j, name in varying.items() if name in slopes}

        rows = np.eye(len(columns) + 1)
        hypotheses = {"independence": rows[-1]}
        if len(constants) == 2:
            hypotheses["equal_intercepts"] = rows[constants[0]] - rows[constants[1]]
        if varying:
            hypotheses["slopes"] = rows[list(varying)]
        return {name: self.test(matrix, "lr") for name, matrix in hypotheses.items()}

    def _report(self, alpha: float) -> Report:
        association = self._settings.association
        events = [str(self._spec.sample.levels(role)[1]) for role in _OUTCOMES]
        lines = [("Events", ", ".join(events)), ("Association", association)]
        notes = ["A negative Delta means a positive association."]
        report = super()._report(alpha)._replace(model_lines=lines)
        return report._replace(model_notes=notes) if association == "cook_gross" else report


class BivariateLogit(LikelihoodModel[BivariateResults], tag="bivariate_logit"):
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
        Added to each equation's linear predictor.
    freq_weights : array, optional
        How many observations each row stands for.
    sample_weights : array, optional
        Sampling weights, which imply a robust covariance.
    missing : {"raise", "drop"}
        What to do with rows that have a missing value.
    collinear : {"raise", "drop"}
        What to do with columns that earlier ones explain.
    """

    _results_class = BivariateResults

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
        **common: Unpack[CommonKeywords],
    ) -> None:
        check_choice("association", association, ("cook_gross", "odds_ratio"))
        designs = {"exog": exog1} if exog2 is None else {"exog": exog1, "exog2": exog2}
        vectors = {"endog": y1, "endog2": y2, "offset": offset, "offset2": offset2}
        inputs = self._inputs(designs, vectors, common, {"endog": "binary", "endog2": "binary"})
        sample = read_regression_sample(inputs)
        self._spec = BivariateSettings(association).build(sample, inputs.collinear)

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
        y1, exog1 = super()._formula_arguments(formula[0], data, keywords)
        y2, exog2 = super()._formula_arguments(formula[1], data, keywords)
        return [y1, y2, exog1, exog2]
