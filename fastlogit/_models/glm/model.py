"""Generalised linear models."""

import math
from collections.abc import Mapping
from functools import partial
from numbers import Real
from typing import Any, NamedTuple, Unpack

import numpy as np

from fastlogit._base.likelihood.model import FitArguments, FitConventions, LikelihoodModel
from fastlogit._base.model import CommonKeywords, read_regression_sample, spanned_by_effects
from fastlogit._data.convert import is_pandas
from fastlogit._data.formula.parse import FormulaColumns, FormulaData
from fastlogit._data.inputs import LevelKind
from fastlogit._estimation.batch import BatchPlan
from fastlogit._optimize.newton import MAXITER, TOL
from fastlogit._util.errors import check_choice, refuse_keywords
from fastlogit._util.types import Data
from fastlogit.families import Binomial, Family
from fastlogit.families._density import density_of, read_family

from .exponential import ExponentialSettings, exponential_batch_plan
from .results import GLMResults


class _SuccessesAndTrials(NamedTuple):
    """A binomial outcome that was given as two columns."""

    successes: Data
    trials: Data


def _as_successes_and_trials(endog: Data) -> _SuccessesAndTrials | None:
    """Read two columns of successes and failures, if that is what the outcome is."""
    if isinstance(endog, _SuccessesAndTrials):
        return endog
    if isinstance(endog, FormulaColumns) or np.shape(endog)[1:] != (2,):
        return None
    columns = endog.iloc if is_pandas(endog) else np.asarray(endog)
    successes = columns[:, 0]
    return _SuccessesAndTrials(successes, successes.astype(float) + columns[:, 1])


def _read_scale(scale: Any) -> float | str | None:
    if scale is None:
        return None
    if isinstance(scale, Real) and 0 < float(scale) < math.inf:
        return float(scale)
    rule = {"x2": "X2", "dev": "dev"}.get(str(scale).lower(), scale)
    check_choice("scale, unless a positive number,", rule, ("X2", "dev"))
    return rule


class GLM(LikelihoodModel[GLMResults], tag="glm"):
    """A mean that is a link's inverse at x'b, and a variance that is a function of the mean.

    Parameters
    ----------
    endog : array or series
        Need not be whole numbers. A binomial outcome is two levels, shares, or two columns of
        successes and failures (in a formula, ``successes + failures ~ x``).
    exog : array or frame
        The regressors, which are not copied. No constant is added; see `add_constant`.
    family : fastlogit.families.Family or its name
        Gaussian by default.
    offset, exposure : array, optional
        Added to the linear predictor; the exposure as its logarithm.
    var_weights : array, optional
        A row's variance is divided by its weight.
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

    _results_class = GLMResults
    _absorbs = True
    _conventions = FitConventions(nonrobust_information="expected")

    def __init__(
        self,
        endog: Data,
        exog: Data,
        family: Any = None,
        offset: Data = None,
        exposure: Data = None,
        *,
        var_weights: Data = None,
        absorb: Data = None,
        **common: Unpack[CommonKeywords],
    ) -> None:
        family = read_family(family)
        vectors = {
            "endog": endog,
            "offset": offset,
            "exposure": exposure,
            "var_weights": var_weights,
        }
        level_kinds: dict[str, LevelKind] = {}
        if not isinstance(family, Binomial):
            if isinstance(endog, _SuccessesAndTrials):
                raise ValueError("only the binomial family takes two outcomes")
        elif (counts := _as_successes_and_trials(endog)) is not None:
            vectors |= {"endog": counts.successes, "trials": counts.trials}
        else:
            level_kinds = {"endog": "share"}
        inputs = self._inputs({"exog": exog}, vectors, common, level_kinds)
        inputs = inputs.absorbing(absorb, density_of(family).ends_at_infinity)
        sample = read_regression_sample(inputs)
        self._spec = ExponentialSettings.checked(family, sample).build(sample, inputs.collinear)

    @classmethod
    def _formula_arguments(
        cls, formula: Any, data: FormulaData, keywords: dict[str, Any]
    ) -> list[Any]:
        left, right = data.parse(formula)
        outcomes = data.outcomes(left, 1, 2)
        if len(outcomes) == 1:
            return [outcomes[0], data.request(right, spanned_by_effects(keywords))]
        parts = [f"Q({text!r})" if method == "lookup" else text for ((text, method),) in left]
        trials = data.request([[(" + ".join(parts), "python")]])
        return [
            _SuccessesAndTrials(outcomes[0], trials),
            data.request(right, spanned_by_effects(keywords)),
        ]

    @classmethod
    def _batch_plan(cls, family: Any = None) -> BatchPlan:
        return exponential_batch_plan(read_family(family))

    @property
    def family(self) -> Family:
        """The family, with its link."""
        assert self._spec.partial_density is not None
        return self._spec.partial_density.family

    def fit(
        self,
        start_params: Data = None,
        method: str = "newton",
        maxiter: int = MAXITER,
        *,
        scale: float | str | None = None,
        tol: float = TOL,
        cov_type: str | None = None,
        cov_kwds: Mapping[str, Any] | None = None,
        information: str | None = None,
        use_t: bool | None = None,
        disp: Any = False,
        full_output: Any = True,
        **unknown: Any,
    ) -> GLMResults:
        """Estimate the parameters by Newton's method.

        Parameters
        ----------
        start_params : array, optional
        method : str
            Any of statsmodels' optimiser names, such as "irls"; all give the same estimate.
        maxiter : int
        scale : float or {"X2", "dev"}, optional
            The dispersion; or Pearson's statistic, or the deviance, over `df_resid`. The default
            is "X2" for the Gaussian, gamma and inverse Gaussian families, and else 1.
        tol : float
            The bound on the Newton decrement: about twice the likelihood still to be gained.
        cov_type : {"nonrobust", "HC0" to "HC3", "cluster", "CR2", "CR3", "HAC", "pairs"}, optional
            The default is "nonrobust", or "HC0" with `sample_weights`.
        cov_kwds : mapping, optional
            The covariance's settings, such as `groups` or `maxlags`.
            `Results.get_robustcov_results` lists them.
        information : {"observed", "expected", "opg"}, optional
            The information matrix behind the covariance. As in statsmodels, the default is
            "expected" unless the covariance is robust.
        use_t : bool, optional
            Use Student's t for p-values and intervals.
        disp, full_output
            Accepted for statsmodels' sake; nothing is printed, and `mle_retvals` is always there.
        """
        make_estimator = self._conventions.methods[self._conventions.read_method(method)]
        refuse_keywords(unknown, self.fit, "fit")
        given = FitArguments(start_params, maxiter, tol, cov_type, cov_kwds, information, use_t)
        return self._fit_by(partial(make_estimator, scale=_read_scale(scale)), given)
