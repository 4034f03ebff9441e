"""Tests of alpha = 0 in the negative binomial, which is the edge of alpha's range.

Half of the estimates lie on that edge under the null. So with q restrictions in all, a statistic
is chi-square with q - 1 or with q degrees of freedom, at even odds (Self and Liang, 1987).
"""

from dataclasses import replace

import numpy as np

from fastlogit._core import core
from fastlogit._data.sources.base import Chunk
from fastlogit._estimation.likelihood import Likelihood
from fastlogit._estimation.problem import Equations, Problem
from fastlogit._estimation.scores import Scores
from fastlogit._inference.distributions import upper_tail
from fastlogit._inference.testing.hypothesis import Hypothesis
from fastlogit._inference.testing.restrictions import InvalidTestError, Tester, quadratic
from fastlogit._inference.testing.result import TestResult
from fastlogit._optimize.constrained import Restriction
from fastlogit._optimize.newton import split_derivatives
from fastlogit._util.types import Array

# The loss works in log(alpha). Here it is Poisson's to rounding, at any mean that data can have.
_LOG_OF_ZERO = -100.0
# A linear hypothesis fixes alpha at 0 if it does so to this precision.
_ROUNDING = 1e-12
_LINEAR = 1e-9  # the change in a Jacobian that counts as none
# A statistic below this is that of an estimate on the edge.
_ZERO_STATISTIC = 1e-6


class _AtPoisson(Problem):
    """The scores of the coefficients and of alpha itself, where alpha is 0."""

    def __init__(self, likelihood: Likelihood) -> None:
        super().__init__(likelihood.sample, likelihood.coordinates, likelihood.cost)
        self.poisson = likelihood.kernel._replace(
            loss="poisson", predictors=likelihood.kernel.predictors[:1]
        )

    def _alpha_terms(self, chunk: Chunk, theta: Array) -> Array:
        """Return each row's weighted score, ((y - mean)^2 - y) / 2, and information, mean^2 / 2."""
        _, (residual,), ((mean,),) = core.row_terms(self.poisson, chunk.table, theta[:-1], 2)
        terms = np.array([residual**2 - (residual + mean), mean**2])
        return terms * chunk.product(self.poisson.weights) / 2

    def scores(self, theta: Array) -> Scores:
        def scores(chunk: Chunk) -> Array:
            own = core.scores(self.poisson, chunk.table, theta[:-1])
            return np.column_stack([own, self._alpha_terms(chunk, theta)[0]])

        return scores

    def equations(self, theta: Array) -> Equations:
        """Return them with the expected information, in which alpha is apart from the others."""
        source = self.sample.source
        _, gradient, own = split_derivatives(self.poisson.sums(source, theta[:-1]), len(theta) - 1)
        score, last = source.total(lambda chunk: self._alpha_terms(chunk, theta).sum(1), self.cost)
        information = np.pad(own, (0, 1))
        information[-1, -1] = last
        return Equations(np.append(gradient, score), information)


def _sets_alpha_to_zero(hypothesis: Hypothesis, size: int) -> bool:
    zeros = np.zeros(size)
    with np.errstate(all="ignore"):
        matrix = hypothesis.jacobian(zeros)
        # A user's function is not known to be linear, but may well be.
        if not np.allclose(matrix, hypothesis.jacobian(np.cos(np.arange(size)) + 2), _LINEAR, 0):
            return False
    alpha_alone = np.eye(size)[-1]
    combination = np.linalg.lstsq(matrix.T, alpha_alone)[0]
    is_fixed = np.abs(combination @ matrix - alpha_alone).max() < _ROUNDING
    constants = combination * hypothesis.values(zeros)
    return bool(is_fixed and abs(constants.sum()) <= _ROUNDING * np.abs(constants).sum())


class OverdispersionTester(Tester):
    """Tests on a negative binomial, of which those with alpha = 0 need their own treatment."""

    problem: Likelihood

    def _at_edge(self, hypothesis: Hypothesis) -> Restriction:
        """Return the restriction on theta, with log(alpha) in the place of alpha."""
        matrix = self.problem.coordinates.matrix
        zeros = np.zeros(len(matrix))
        rows = hypothesis.jacobian(zeros)
        # Elimination leaves alpha in one row, so that the others do not involve that large number.
        pivot = np.abs(rows[:, -1]).argmax()
        shares = rows[:, -1] / rows[pivot, -1]
        jacobian = (rows - np.outer(shares, rows[pivot])) @ matrix
        constants = hypothesis.values(zeros) - shares * hypothesis.values(zeros)[pivot]
        jacobian[pivot] = np.eye(len(matrix))[-1]
        constants[pivot] = -_LOG_OF_ZERO
        return Restriction(lambda theta: jacobian @ theta + constants, lambda _: jacobian, True)

    def _one_sided_score(self, restriction: Restriction, theta: Array) -> float:
        """Return the score statistic, less what a step to a negative alpha would gain."""
        problem = _AtPoisson(self.problem)
        equations = problem.equations(theta)
        to_step = equations.bread
        step = to_step @ equations.total
        cov = to_step @ self.variance.meat(problem, theta) @ to_step.T
        axes, _ = np.linalg.qr(restriction.jacobian(theta).T)
        statistic = quadratic(step @ axes, axes.T @ cov @ axes)
        return statistic - min(step[-1], 0) ** 2 / cov[-1, -1]

    def _is_at_edge(self, method: str, hypothesis: Hypothesis) -> bool:
        # Wald's test stays as it is in statsmodels, and in the table of coefficients.
        return method != "wald" and _sets_alpha_to_zero(hypothesis, len(self.fit.theta))

    def statistic(
        self, method: str, hypothesis: Hypothesis, theta: Array | None, weight: Array | None
    ) -> tuple[float, Array | None]:
        if not self._is_at_edge(method, hypothesis):
            return super().statistic(method, hypothesis, theta, weight)
        restriction = self._at_edge(hypothesis)
        if method == "lr":
            return self.likelihood_ratio(restriction)
        if method == "distance":
            raise InvalidTestError("alpha = 0 is the edge of its range. Use 'lr' or 'score'.")
        theta = self.restricted(restriction).theta
        return self._one_sided_score(restriction, theta), theta

    def referred(self, result: TestResult, method: str, hypothesis: Hypothesis) -> TestResult:
        if not (result.valid and self._is_at_edge(method, hypothesis)):
            return result
        if result.df > 1:
            fewer = upper_tail(result.statistic, result.df - 1)
            pvalue = float(result.pvalue + fewer) / 2
        else:
            pvalue = result.pvalue / 2 if result.statistic > _ZERO_STATISTIC else 1.0
        restricted = np.append(result.restricted[:-1], 0.0)
        return replace(result, pvalue=pvalue, distribution="chibar2", restricted=restricted)
