"""The base class of linear models with instruments, and two-stage least squares."""

import re
from collections.abc import Mapping
from typing import Any, Unpack

from fastlogit._base.model import (
    CommonKeywords,
    model_from,
    read_regression_sample,
    spanned_by_effects,
)
from fastlogit._base.predicting import PredictingModel
from fastlogit._data.columns import with_dummies
from fastlogit._data.formula.parse import FormulaData
from fastlogit._data.formula.syntax import MaskedText
from fastlogit._data.inputs import Inputs
from fastlogit._inference.covariance.choice import read_linearmodels_covariance
from fastlogit._inference.covariance.sandwich import estimate_covariance
from fastlogit._inference.covariance.settings import CovarianceSettings
from fastlogit._util.errors import DataError
from fastlogit._util.progress import with_one_bar
from fastlogit._util.types import Array, Data

from .estimators import TwoStageLeastSquares
from .results import IVResults
from .specification import IVSpecification, build_iv, columns_of, first_stage_sample

# A block [endog ~ instruments] that stands as a term. Each side may hold brackets, as in x[0].
_SIDE = r"(?:[^][]|\[[^][]*\])*"
_BLOCK = re.compile(rf"(?:(?<=[~+])|^)\s*\[({_SIDE}~{_SIDE})\]")


class IVModel(PredictingModel):
    """y = exog'a + endog'b + u, where u is uncorrelated with exog and the instruments."""

    _spec: IVSpecification

    def _iv_inputs(
        self,
        dependent: Data,
        exog: Data,
        endog: Data,
        instruments: Data,
        weights: Data,
        common: Mapping[str, Any],
    ) -> Inputs:
        designs = {}
        for role, given in {"exog": exog, "endog": endog, "instruments": instruments}.items():
            values = with_dummies(given, role)
            has_no_columns = getattr(values, "shape", ())[1:] == (0,)
            if values is not None and not has_no_columns:
                designs[role] = values
        if "exog" not in designs and "endog" not in designs:
            raise DataError("there are no regressors")
        return self._inputs(designs, {"dependent": dependent, "var_weights": weights}, common)

    @classmethod
    def _formula_arguments(
        cls, formula: Any, data: FormulaData, keywords: dict[str, Any]
    ) -> list[Any]:
        masked = MaskedText()
        text = masked.hide(formula) if isinstance(formula, str) else ""
        blocks = [masked.restore(block) for block in _BLOCK.findall(text)]
        if len(blocks) > 1:
            raise ValueError("the formula may hold only one block [endog ~ instruments]")
        if blocks:
            # A 0 holds the block's place if it is the first term, and else it goes with its plus.
            formula = masked.restore(_BLOCK.sub(" 0 ", text).replace("+ 0 ", ""))
        left, right = data.parse(formula, intercept=False)
        spanned = spanned_by_effects(keywords)
        right = [term for term in right if term not in spanned]
        arguments = [*data.outcomes(left, 1), data.request(right, spanned) if right else None]
        if not blocks:
            return [*arguments, None, None]
        for terms in data.parse(blocks[0], intercept=False):
            # A factor in the block must lose the levels that terms of exog already span.
            beside = [term for term in [*spanned, *right] if term not in terms]
            arguments.append(data.request(terms, beside))
        return arguments

    @property
    def endog(self) -> Array:
        """A copy of the endogenous regressors in the rows that are used."""
        return self._spec.sample.read(columns_of(self._spec.sample, "endog"))

    @property
    def exog(self) -> Array:
        """A copy of the exogenous regressors in the rows that are used."""
        return self._spec.sample.read(columns_of(self._spec.sample, "exog"))

    def _fit_first_stage(
        self, column: int, settings: CovarianceSettings, debiased: bool
    ) -> IVResults:
        """Regress one endogenous regressor on all the instruments."""
        spec = build_iv(first_stage_sample(self._spec.sample, column), "raise")
        return model_from(IV2SLS, spec)._fit_with(settings, debiased)


class IV2SLS(IVModel, tag="iv_2sls"):
    """Two-stage least squares for y = exog'a + endog'b + u, from one pass over the data.

    A formula reads ``"y ~ 1 + x + [e ~ z]"``. As in linearmodels, it implies no intercept.

    Parameters
    ----------
    dependent : array or series
    exog : array, frame or None
        The exogenous regressors, with any constant. Here and below, a pandas categorical
        becomes dummies for all levels but the first.
    endog : array or frame, optional
        The endogenous regressors.
    instruments : array or frame, optional
        The instruments that are not among `exog`.
    weights : array, optional
        Inversely proportional to each row's variance.
    absorb : one or several columns of ids, optional
        Factors whose effects are fitted but not shown; they take the constant's place.
    freq_weights : array, optional
        How many observations each row stands for.
    sample_weights : array, optional
        Sampling weights, which imply a robust covariance.
    missing : {"raise", "drop"}
        What to do with rows that have a missing value.
    collinear : {"raise", "drop"}
        What to do with columns that earlier ones explain.
    """

    _results_class = IVResults
    _absorbs = True

    def __init__(
        self,
        dependent: Data,
        exog: Data,
        endog: Data = None,
        instruments: Data = None,
        *,
        weights: Data = None,
        absorb: Data = None,
        **common: Unpack[CommonKeywords],
    ) -> None:
        inputs = self._iv_inputs(dependent, exog, endog, instruments, weights, common)
        inputs = inputs.absorbing(absorb)
        self._spec = build_iv(read_regression_sample(inputs), inputs.collinear)

    @with_one_bar
    def _fit_with(self, settings: CovarianceSettings, debiased: bool) -> IVResults:
        estimator = TwoStageLeastSquares(debiased=debiased)
        fit = estimator.estimate(self._spec)
        covariance = estimate_covariance(estimator.problem(self._spec, fit), fit, settings)
        return IVResults(self, estimator, fit, covariance, debiased or None)

    def fit(
        self, *, cov_type: str = "robust", debiased: bool = False, **cov_config: Any
    ) -> IVResults:
        """Estimate the coefficients.

        Parameters
        ----------
        cov_type : {"robust", "unadjusted", "clustered", "kernel"}
            linearmodels' names. Those of `Results.get_robustcov_results` work too.
        **cov_config
            The covariance's settings, as keywords or in `cov_kwds`. "clustered" takes `clusters`.
            "kernel" takes `kernel` and `bandwidth`, which is the last lag with a weight for all
            kernels but the quadratic spectral one.
        debiased : bool
            Correct for the degrees of freedom, and use Student's t.
        """
        settings = read_linearmodels_covariance(self._spec.sample, cov_type, debiased, cov_config)
        return self._fit_with(settings, bool(debiased))
