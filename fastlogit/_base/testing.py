"""The hypothesis tests of a fitted model."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from fastlogit._inference.distributions import two_sided
from fastlogit._inference.estimates import Estimates, standard_errors
from fastlogit._inference.testing.hypothesis import Hypothesis, read_hypothesis
from fastlogit._inference.testing.restrictions import Tester
from fastlogit._inference.testing.result import ContrastResult, TestResult, chi2_or_f_test
from fastlogit._util.errors import DataError
from fastlogit._util.types import Array, Data

if TYPE_CHECKING:
    from fastlogit._estimation.problem import Fit
    from fastlogit._inference.covariance.settings import Covariance


class TestingMethods:
    """The part of `Results` that tests hypotheses."""

    __test__ = False
    model: Any
    use_t: bool
    _fit: "Fit"
    _covariance: "Covariance"
    _estimates: Estimates
    _by_parameter: Any

    @cached_property
    def _memory(self) -> dict[Any, Any]:
        return {}

    @property
    def _tester(self) -> Tester:
        return Tester(
            self.model._problem(self._fit.options), self._fit, self._covariance, self._memory
        )

    @property
    def _student_df(self) -> float:
        recipe = self._covariance.recipe
        if recipe.clusters is not None and recipe.options["df_correction"]:
            return recipe.clusters - 1
        return self.model.df_resid

    def _hypothesis(self, given: Any) -> Hypothesis:
        return read_hypothesis(given, self.model._names, *self._estimates[:2])

    def test(
        self,
        hypothesis: Any,
        method: str | None = None,
        *,
        restricted: Data = None,
        weight: Data = None,
    ) -> TestResult:
        """Test linear or nonlinear restrictions on the parameters.

        Parameters
        ----------
        hypothesis : str, (R, r) or callable
            Equations such as ``"x1 = 0, x2 / x3 = 1"``; or ``R @ params = r``; or a function
            of the parameters, which it can index by position or name, that is zero under the null.
        method : {"wald", "lr", "score", "lm", "c_alpha", "distance"}, optional
            The default is a test that is valid under this covariance and, if the fit has one,
            invariant: "lr" for a plain likelihood and "score" for a robust one.
        restricted : array, optional
            For "c_alpha": any root-n consistent estimate that meets the hypothesis.
        weight : array, optional
            For "c_alpha": a weight matrix for the moments, in place of the efficient one.
        """
        tester, null = self._tester, self._hypothesis(hypothesis)
        if method is None:
            method = tester.default_method if restricted is None and weight is None else "c_alpha"
        if method != "c_alpha" and (restricted is not None or weight is not None):
            raise TypeError("only method='c_alpha' takes restricted and weight")
        if restricted is not None:
            restricted = self._restricted_theta(null, restricted)
        if weight is not None:
            weight = tester.problem.working_weight(read_weight(weight, self._fit.bread.shape[1]))
        result = tester.test(null, method, restricted, weight)
        if result.restricted is not None:
            result.restricted = self._by_parameter(result.restricted)
        return result

    def _restricted_theta(self, null: Hypothesis, restricted: Data) -> Array:
        coordinates = self.model._coordinates
        theta = coordinates.working(restricted, "restricted")
        params = coordinates.public(theta)
        slack = 1e-6 * np.abs(null.jacobian(params)) @ (np.abs(params) + self._estimates.errors)
        if (np.abs(null.values(params)) > slack).any():
            raise DataError(f"restricted does not meet the hypothesis {null.text}")
        return theta

    def t_test(self, r_matrix: Any, *, use_t: bool | None = None) -> ContrastResult:
        """Test each restriction by itself. The hypothesis is given as for `test`."""
        null, params, fit = self._hypothesis(r_matrix), self._estimates.values, self._fit
        jacobian, gap = null.jacobian(params), null.values(params)
        working = jacobian @ self.model._coordinates.jacobian(fit.theta)
        errors = standard_errors(working @ self._covariance.matrix @ working.T)
        errors[jacobian[:, fit.unidentified].any(axis=1)] = np.nan
        df = self._student_df if (self.use_t if use_t is None else use_t) else None
        ratios, reason = Estimates(gap, errors).ratios, None
        pvalues = two_sided(ratios, df)
        if fit.status != "converged" and not fit.unidentified:
            reason, pvalues = "the fit did not converge.", pvalues * np.nan
        elif not (errors > 0).all():
            reason = "a contrast has no finite, positive variance."
            pvalues[errors == 0] = np.nan
        name, distribution = ("z test", "norm") if df is None else ("t test", "t")
        effect = jacobian @ params if null.is_linear else gap
        return ContrastResult(
            name,
            null.text,
            ratios,
            pvalues,
            df,
            distribution,
            None,
            reason,
            False,
            None,
            effect,
            errors,
        )

    def wald_test(
        self, r_matrix: Any, *, use_f: bool | None = None, scalar: bool | None = True
    ) -> TestResult:
        """Test restrictions jointly by Wald's statistic, given as for `test`.

        `use_f` divides it by their number and refers it to F; the default follows `use_t`.
        The statistic is a float, whatever `scalar` is.
        """
        result = self.test(r_matrix, "wald")
        if not (self.use_t if use_f is None else use_f):
            return result
        ratio = result.statistic / result.df
        result = chi2_or_f_test(
            "F test", result.null, ratio, result.df, self._student_df, result.reason
        )
        result.invariant = False
        return result

    def f_test(self, r_matrix: Any) -> TestResult:
        """Return `wald_test` in its F form."""
        return self.wald_test(r_matrix, use_f=True)


def read_weight(weight: Data, size: int) -> Array:
    """Return a user's weight matrix, if it is symmetric and positive definite."""
    matrix = np.atleast_2d(np.array(weight, dtype=float))
    if matrix.shape != (size, size):
        raise DataError(f"the weight matrix must be {size} by {size}, not {matrix.shape}")
    if np.isfinite(matrix).all() and (matrix.diagonal() > 0).all():
        spread = np.sqrt(matrix.diagonal())
        scaled = matrix / spread / spread[:, None]
        if np.abs(scaled - scaled.T).max() < 1e-6 and np.linalg.eigvalsh(scaled)[0] > 1e-14:
            return (matrix + matrix.T) / 2
    raise DataError("the weight matrix is singular, or not symmetric and positive definite")
