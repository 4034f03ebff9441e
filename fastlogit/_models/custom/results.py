"""Results of users' own models."""

from typing import Any

from fastlogit._base.results import Results
from fastlogit._inference.testing.result import TestResult, chi2_or_f_test
from fastlogit._util.types import Array, Data, Labelled


def overidentification(
    name: str, statistic: float, df: int, is_efficient: bool = True, converged: bool = True
) -> TestResult:
    """Return a test of the surplus moment conditions."""
    reason = None
    if df == 0:
        statistic, reason = 0.0, "the model is just identified, so there is no surplus to test."
    elif not is_efficient:
        reason = "the weight is not the efficient one, so the statistic is not chi-square."
    elif not converged:
        reason = "the fit did not converge."
    return chi2_or_f_test(name, "all moment conditions hold", statistic, df, reason=reason)


class GMMResults(Results):
    """A fitted GMM model."""

    @property
    def j_stat(self) -> TestResult:
        """Hansen's test of the surplus moment conditions."""
        fit = self._fit
        surplus, is_efficient = (
            fit.bread.shape[1] - len(fit.theta),
            fit.options["method"] != "one_step",
        )
        result = overidentification(
            "Hansen's J test", -2 * fit.value, surplus, is_efficient, self.converged
        )
        result.invariant = fit.options["is_invariant"]
        return result

    @property
    def weight_matrix(self) -> Array:
        """The weight of the mean moments at the estimate."""
        return self._fit.options["final_weight"] * self.nobs

    def _facts(self) -> list[tuple[str, Any]]:
        j = self.j_stat
        facts = [*super()._facts(), ("Moments", self._fit.bread.shape[1])]
        return facts + [("Hansen's J", j.statistic), ("J's p-value", f"{j.pvalue:.4g}")] * j.valid


class MEstimatorResults(Results):
    """A fitted M-estimator."""

    @property
    def objective(self) -> float:
        """The mean of the objective at the estimate."""
        return -self._fit.value / (self._sample.rows * self._sample.mean_weight)

    def _facts(self) -> list[tuple[str, Any]]:
        return [*super()._facts(), ("Mean objective", self.objective)]


class PseudoMLResults(Results):
    """A fitted model of a mean."""

    @property
    def nuisance(self) -> Any:
        """What the variance was estimated to be: a dispersion, alpha, or a covariance matrix."""
        return self._fit.options["nuisance"]

    def predict(self, data: Data = None) -> Labelled:
        """Return the mean for new data, or for the rows that were fitted."""
        return self.model._mean_of(self._values, data)

    @property
    def fittedvalues(self) -> Labelled:
        """The predicted means."""
        return self.predict()

    @property
    def resid(self) -> Labelled:
        """The outcome less its predicted mean."""
        predicted = self.predict()
        return self.model._outcomes.reshape(predicted.shape) - predicted
