"""Results of linear GMM."""

import numpy as np

from fastlogit._base.results import Report
from fastlogit._inference.covariance.settings import CovarianceSettings
from fastlogit._inference.testing.overidentification import j_lines, overidentification_test
from fastlogit._inference.testing.result import TestResult, chi2_or_f_test
from fastlogit._util.types import Labelled

from .estimators import LinearGMM
from .results import IVResults, Variables
from .specification import names_of


class IVGMMResults(IVResults):
    """A fitted `IVGMM` or `IVGMMCUE`."""

    @property
    def _weighting(self) -> CovarianceSettings:
        assert self._spec.settings.weighting is not None
        return self._spec.settings.weighting

    @property
    def j_stat(self) -> TestResult:
        """Hansen's test of the surplus instruments, at the fit's own weight."""
        is_efficient = self._fit.details.weighting is not None
        statistic = -2 * self._fit.value
        return overidentification_test(
            "Hansen's J test", statistic, self._surplus, is_efficient, self.converged
        )

    @property
    def iterations(self) -> int:
        """The number of GMM steps, or of the optimiser's for CUE."""
        return self._fit.iterations

    @property
    def weight_type(self) -> str:
        """The kind of weight matrix."""
        return self._weighting.name

    @property
    def weight_matrix(self) -> Labelled:
        """The weight of the mean moments, in the instruments' own units."""
        spec = self._spec
        to_users = spec.instrument_matrix * self._mean_weight / spec.outcome_unit
        working = self._problem.equations(self._fit.theta).weight
        assert working is not None
        names = names_of(spec.sample, "exog", "instruments")
        return spec.labels.framed(self.nobs * to_users @ working @ to_users.T, names, names)

    def c_stat(self, variables: Variables = None) -> TestResult:
        """Test exogeneity by the difference of two J statistics that share one covariance.

        Parameters
        ----------
        variables : name or list of names, optional
            The endogenous regressors to test; by default all.
        """
        setup = self._exogeneity(variables)
        start = setup.efficient_optimum.theta
        weighting = self._weighting.reset().fitted_to(setup.efficient, start)
        efficient, weight = setup.efficient.iterate(start, weighting)
        # The model's own instruments come first, so their covariance is the leading block.
        own = slice(setup.consistent.z.shape[1])
        own_weight = np.linalg.inv(np.linalg.inv(weight)[own, own])
        consistent = setup.consistent.weighted(own_weight, weighting).solve()
        statistic = 2 * (consistent.value - efficient.value)
        return chi2_or_f_test("C test", setup.null, statistic, setup.df)

    @property
    def _title(self) -> str:
        if not isinstance(self._estimator, LinearGMM):
            return "Linear GMM, continuously updated"
        kind = {1: "one-step", 2: "two-step"}.get(self._estimator.steps, "iterated")
        return f"Linear GMM, {kind}"

    def _report(self, alpha: float) -> Report:
        report = super()._report(alpha)
        own = [("Weight", self.weight_type), ("Converged", self.converged)]
        return report._replace(fit_lines=[*own, *report.fit_lines, *j_lines(self.j_stat)])
