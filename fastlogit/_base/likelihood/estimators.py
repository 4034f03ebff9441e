"""Maximum likelihood, and the estimators that differ from it only in their criterion."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

from fastlogit._base.failure import report_search
from fastlogit._base.specification import Estimator
from fastlogit._estimation.absorbed.profile import ProfileLikelihood
from fastlogit._estimation.likelihood import Likelihood, LikelihoodParts
from fastlogit._estimation.penalties import RidgeLikelihood
from fastlogit._estimation.problem import Fit, fit_from
from fastlogit._optimize.newton import MAXITER, TOL, Optimum, invert_semidefinite
from fastlogit._saving.records import saved_as
from fastlogit._util.errors import DataError, InferenceWarning, warn
from fastlogit._util.types import Array

from .absorbed import ProfileDetails, profile_of, report_profile
from .deviance import deviance, pearson_chi2
from .diagnosis import diagnose
from .specification import LikelihoodSpecification

# The saved keys of `MaximumLikelihood`, which its subclasses have too.
LIKELIHOOD_KEYS: dict[str, Any] = {
    "information": "information",
    "information_given": "information_given",
    "scale": "scale",
}


def _check_start(optimum: Optimum, start: Array | None) -> None:
    if optimum.status == "not finite":
        cause = "Is the offset too large?" if start is None else "Try other start_params."
        raise DataError(f"the likelihood is not finite at the starting values. {cause}")


@saved_as("maximum_likelihood", **LIKELIHOOD_KEYS)
@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class MaximumLikelihood(Estimator[LikelihoodSpecification, None]):
    """The maximum of a model's likelihood. A subclass changes the `criterion`."""

    maximises_likelihood: ClassVar[bool] = True

    information: str = "observed"
    information_given: bool = False  # by the user, so that it stays under another covariance
    scale: float | str | None = None  # the dispersion, or its rule "X2" or "dev"; None by default

    def criterion(self, spec: LikelihoodSpecification, parts: LikelihoodParts) -> Likelihood:
        """Return the problem that this estimator solves."""
        return Likelihood(parts)

    def problem_at(
        self, spec: LikelihoodSpecification, dispersion: float = 1.0, fit: Fit[Any] | None = None
    ) -> Likelihood:
        """Return that problem at some dispersion, which does not move its optimum."""
        parts = LikelihoodParts(
            sample=spec.sample,
            kernel=spec.kernel,
            coordinates=spec.coordinates,
            start=spec.start,
            unit=spec.unit,
            information=self.information,
            dispersion=dispersion,
        )
        problem = self.criterion(spec, parts)
        return problem if spec.sample.absorbed is None else profile_of(problem, parts, spec, fit)

    def problem(self, spec: LikelihoodSpecification, fit: Fit[None]) -> Likelihood:
        return self.problem_at(spec, fit.dispersion, fit)

    def check_covariance(self, kind: str) -> None:
        if self.information == "opg" and kind != "nonrobust":
            raise ValueError(
                "a robust covariance needs information='observed' or 'expected': with 'opg' the "
                "sandwich would collapse into a covariance that is not robust"
            )

    def estimate(
        self,
        spec: LikelihoodSpecification,
        start: Array | None = None,
        maxiter: int = MAXITER,
        tol: float = TOL,
    ) -> Fit[None]:
        problem = self.problem_at(spec)
        if isinstance(problem, ProfileLikelihood):
            return self._estimate_profile(spec, problem, start, maxiter, tol)
        optimum = problem.search(start, maxiter, tol)
        _check_start(optimum, start)
        # A user who allows few iterations is asking for no more than those.
        if spec.other_starts is not None and maxiter >= MAXITER:
            starts = spec.other_starts(spec, optimum.converged)
            optimum = problem.highest(
                [optimum, *(problem.maximise(s, maxiter, tol) for s in starts)]
            )
        dispersion = self._dispersion(spec, optimum)
        if dispersion != 1:
            problem = self.problem_at(spec, dispersion)
        bread = invert_semidefinite(problem.information_at(optimum))
        fit = fit_from(optimum, bread, bread * dispersion, None, dispersion)
        return report_search(fit) if optimum.converged else diagnose(spec, optimum, fit)

    def _estimate_profile(
        self,
        spec: LikelihoodSpecification,
        problem: ProfileLikelihood,
        start: Array | None,
        maxiter: int,
        tol: float,
    ) -> Fit[Any]:
        found = problem.fit(start, spec.intercepts[0], maxiter, tol)
        _check_start(found.optimum, start)
        found = problem.with_information(found)
        effects = problem.effects_of(found.state)
        dispersion = self._dispersion(spec.with_effects(effects), found.optimum)
        bread = invert_semidefinite(found.optimum.neg_hessian)
        details = ProfileDetails(found.state.shifts, self.information)
        fit = fit_from(found.optimum, bread, bread * dispersion, details, dispersion)
        return report_profile(spec, problem, found, fit._replace(effects=effects))

    def estimates_dispersion(self, spec: LikelihoodSpecification) -> bool:
        """Tell whether the dispersion comes from the residuals."""
        density = spec.partial_density
        if density is None or isinstance(self.scale, float):
            return False
        return self.scale is not None or density.has_dispersion

    def is_quasi_likelihood(self, spec: LikelihoodSpecification) -> bool:
        """Tell whether it does so for a family that has none, and so has no density."""
        density = spec.partial_density
        return density is not None and not density.has_dispersion and isinstance(self.scale, str)

    def _dispersion(self, spec: LikelihoodSpecification, optimum: Optimum) -> float:
        """Return what the loss is divided by to give a log-likelihood."""
        density = spec.partial_density
        if isinstance(self.scale, float):
            return self.scale
        if density is None or not self.estimates_dispersion(spec):
            return 1.0
        df_resid = spec.parameters.df_resid
        if df_resid <= 0:
            warn(
                "No degrees of freedom are left for the dispersion, so it is NaN.", InferenceWarning
            )
            return math.nan
        # The Gaussian deviance is Pearson's statistic, and needs no further pass.
        if self.scale == "dev" or density.is_gaussian:
            return deviance(spec, optimum.value) / df_resid
        return pearson_chi2(spec, optimum.theta) / df_resid


@saved_as("ridge", **LIKELIHOOD_KEYS, penalty="penalty")
@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Ridge(MaximumLikelihood):
    """The maximum of the log-likelihood less theta' penalty theta / 2."""

    maximises_likelihood = False

    penalty: Array

    def criterion(self, spec: LikelihoodSpecification, parts: LikelihoodParts) -> Likelihood:
        return RidgeLikelihood(parts, self.penalty)
