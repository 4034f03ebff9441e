"""Stock and Wright's (2000) S: the continuously updated objective at the hypothesis."""

import math
from typing import Any

import numpy as np

from fastlogit._estimation.moments import MomentProblem
from fastlogit._util.types import Array

from .hypothesis import Hypothesis
from .intervals import parameter_curve
from .restricted import RestrictedSearch
from .restrictions import InvalidTestError, Tester
from .result import TestResult, chi2_or_f_test
from .sets import Piece, accepted_among, whole_line

_POINTS = 25  # each takes a search if there are other parameters
_ERRORS_TO_HALF_WAY = 3  # half of the points lie within this many standard errors


class StockWrightTester(Tester):
    """Adds S, under the name "anderson_rubin", to the tests of a user's moments."""

    problem: MomentProblem

    def test(
        self,
        hypothesis: Hypothesis,
        method: str,
        restricted: Array | None = None,
        weight: Array | None = None,
    ) -> TestResult:
        if method != "anderson_rubin":
            return super().test(hypothesis, method, restricted, weight)
        hypothesis = self.independent(hypothesis)
        coordinates = self.problem.coordinates
        restriction = hypothesis.in_theta(coordinates)
        moments, size = self.fit.bread.T.shape
        # Each parameter that the hypothesis leaves free takes up one moment.
        df = moments - size + len(restriction.values(self.fit.theta))
        name = "Stock and Wright's S test"
        try:
            check_enough_clusters(self.variance.clusters, moments)
            updated = self.problem.weighted(None, self.variance.without_corrections())
            search = RestrictedSearch(restriction, self.fit, may_be_flat=True)
            optimum = search.best(updated, self.problem.restricted_starts(self.fit))
            if optimum is None:
                raise InvalidTestError("no estimate that meets the hypothesis was found.")
        except InvalidTestError as error:
            return chi2_or_f_test(name, hypothesis.text, math.nan, df, reason=str(error))
        params = coordinates.public(optimum.theta)
        return chi2_or_f_test(
            name, hypothesis.text, -2 * optimum.value, df, invariant=True, restricted=params
        )

    def whole_set(
        self, method: str, j: int, name: Any, error: float, alpha: float
    ) -> list[Piece] | None:
        if method != "anderson_rubin":
            return None
        curve = parameter_curve(self, method, j, name, error)
        points = whole_line(curve.estimate, _ERRORS_TO_HALF_WAY * curve.error, _POINTS)
        return accepted_among(curve, points, np.array([*map(curve.pvalue, points)]), alpha)


def check_enough_clusters(clusters: int | None, moments: int) -> None:
    """Refuse a covariance of the moments that is singular, or makes S a constant."""
    if clusters is not None and clusters <= moments:
        raise InvalidTestError(f"it needs more than {moments} clusters, and there are {clusters}.")
