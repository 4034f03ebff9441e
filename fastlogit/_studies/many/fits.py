"""What the fits of all models have in common."""

from typing import Any

import numpy as np

from fastlogit._inference.testing.hypothesis import Hypothesis, read_hypothesis
from fastlogit._inference.testing.restrictions import TITLES
from fastlogit._util.errors import check_choice
from fastlogit._util.types import Array

from .covariance import Meat
from .tests import ManyTests, many_tests, wald_statistics


class SampleFits:
    """The estimates of R samples, which are NaN where the fit failed."""

    names: list[str]
    status: Array
    params: Array  # (R, p)
    jacobians: Array  # of those in each sample's own theta
    cov: Array  # of theta
    llf: Array | None = None
    meat: Meat
    methods: tuple[str, ...] = ("wald",)

    def public_cov(self) -> Array:
        """Return the covariances of the parameters."""
        return np.asarray(self.jacobians @ self.cov @ self.jacobians.mT)

    def test(self, given: Any, method: str) -> ManyTests:
        """Test a hypothesis, in any form that one fit takes."""
        check_choice("method", method, self.methods)
        fitted = np.flatnonzero(self.status == "converged")
        if not len(fitted):
            raise ValueError("no sample has an estimate, so there is nothing to test")
        # One estimate shows the scales for numerical derivatives, and any implied restriction.
        jacobian = self.jacobians[fitted[0]]
        params = self.params[fitted[0]]
        errors = np.sqrt(np.abs(np.diag(jacobian @ self.cov[fitted[0]] @ jacobian.T)))
        null = read_hypothesis(given, self.names, params, errors).independent(params)
        df = len(null.values(params))
        reason = None
        if self.meat.clusters is not None and df >= self.meat.clusters:
            reason = f"{self.meat.clusters} clusters are too few for {df} restrictions."
        elif method == "lr" and self.meat.is_robust:
            reason = "the LR statistic is not chi-square under a robust covariance. Use 'score'."
        with np.errstate(all="ignore"):
            if method == "wald":
                statistics = wald_statistics(null, self.params, self.jacobians, self.cov)
            else:
                statistics = self.restricted_statistics(null, method)
        return many_tests(TITLES[method], null.text, statistics, df, reason=reason)

    def restricted_statistics(self, null: Hypothesis, method: str) -> Array:
        """Return the statistics of a test that needs restricted fits."""
        raise NotImplementedError
