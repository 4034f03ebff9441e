"""Generalised least squares on the observed log-odds of several grouped outcomes."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from fastlogit._base.specification import Estimator
from fastlogit._data.sources.base import Chunk
from fastlogit._estimation.problem import Fit
from fastlogit._saving.records import saved_as
from fastlogit._util.errors import DataError
from fastlogit._util.types import Array

from .problem import SystemDetails, SystemProblem, precision_of
from .specification import SystemSpecification

COVARIANCES = ("residual", "binomial", "independent", "ols")
# An eigenvalue of a table's covariance, times its squared trials, is zero to within this.
_ROUNDING = 1e-9


def joint_role(first: int, second: int) -> str:
    """Return the role of the trials in which two equations' outcomes both succeeded."""
    return f"joint {first} {second}"


def _correlations(
    spec: SystemSpecification, chunk: Chunk, successes: Array, trials: Array
) -> Array:
    """Return each group's correlations of the outcomes, from its joint counts."""
    if (trials != trials[:, :1]).any():
        raise DataError("joint counts need the same trials in every equation")
    count = successes.shape[1]
    n = trials[:, :1, None]
    both = successes[:, None] * np.eye(count)
    for a, b in combinations(range(count), 2):
        both[:, a, b] = both[:, b, a] = chunk.column(spec.sample.column(joint_role(a, b)))

    def scaled_covariance(n: Array, both: Array, y: Array) -> Array:
        return n * both - y[:, None] * y[..., None]

    only_one = successes[:, None] - both
    neither = n - successes[:, None] - successes[..., None] + both
    least = np.linalg.eigvalsh(scaled_covariance(n, both, successes))[:, :1, None]
    if (np.array([both, only_one, neither]) < 0).any() or (least < -_ROUNDING * n**2).any():
        raise DataError("the joint counts do not fit the successes and trials of some groups")
    # A table whose covariance is singular gets one more trial, spread evenly over its cells.
    added = (least < _ROUNDING * n).astype(float)
    covariance = scaled_covariance(
        n + added, both + added * (1 + np.eye(count)) / 4, successes + added[:, 0] / 2
    )
    spread = np.sqrt(covariance.diagonal(axis1=1, axis2=2))
    return covariance / spread[:, None] / spread[..., None]


def _problem(
    spec: SystemSpecification, estimator: "LogOddsGLS", sigma: Array | None
) -> SystemProblem:
    """Weight by sigma across the equations, or without one by each group's own correlations."""
    shared = None if sigma is None else precision_of(spec, sigma, 1.0)

    def observe(chunk: Chunk) -> tuple[Array, Array]:
        successes = chunk.table.select(spec.columns("successes")).matrix()
        trials = chunk.table.select(spec.columns("trials")).matrix()
        added = 0.5 * ((successes == 0) | (successes == trials))
        share = (successes + added) / (trials + 2 * added)
        counted = trials + estimator.added_trials * (added > 0)
        root_weight = np.sqrt(counted * share * (1 - share))
        if estimator.covariance == "ols":
            root_weight = np.ones_like(share)
        inverse = shared
        if inverse is None:
            inverse = np.linalg.inv(_correlations(spec, chunk, successes, trials))
        return np.log(share / (1 - share)), inverse * root_weight[:, None] * root_weight[..., None]

    return SystemProblem(spec, observe)


@saved_as("sur_logit", covariance="covariance", added_trials="added_trials")
@dataclass(frozen=True, eq=False, repr=False)
class LogOddsGLS(Estimator[SystemSpecification, SystemDetails]):
    """Least squares on the log-odds, under one of `COVARIANCES` across the equations."""

    covariance: str
    added_trials: int = 0  # to the weight of a share of 0 or 1: 1, but 0 in some saved fits

    def _sigma(self, spec: SystemSpecification) -> Array | None:
        identity = np.eye(len(spec.settings.equations))
        if self.covariance == "residual":
            separate = _problem(spec.under(None), self, identity)
            return separate.residual_covariance(separate.solve(None).theta)
        if self.covariance == "ols":
            squares = -2 * _problem(spec, self, identity).solve(None).value
            if spec.parameters.df_resid <= 0:
                raise DataError("covariance='ols' needs more log-odds than coefficients")
            return identity * squares / spec.parameters.df_resid
        return identity if self.covariance == "independent" else None

    def estimate(self, spec: SystemSpecification, start: Array | None = None) -> Fit[SystemDetails]:
        sigma = self._sigma(spec)
        return _problem(spec, self, sigma).solve(sigma)

    def problem(self, spec: SystemSpecification, fit: Fit[SystemDetails]) -> SystemProblem:
        return _problem(spec, self, fit.details.sigma)
