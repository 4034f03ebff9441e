"""Results of the bivariate logit."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from fastlogit._base.likelihood_results import LikelihoodResults
from fastlogit._estimation.kernel import ONES
from fastlogit._inference.testing.result import TestResult
from fastlogit._util.errors import listing


class BivariateResults(LikelihoodResults):
    """A fitted bivariate logit."""

    def lr_tests(self, slopes: Sequence[Any] | None = None) -> dict[str, TestResult]:
        """Return Cook and Gross's likelihood-ratio tests.

        They are "independence", "equal_intercepts" (if both equations have one) and "slopes":
        that some regressors, by default all, have no effect in either equation. Under a robust
        covariance they are invalid; give the same hypotheses to `test`.
        """
        sample, columns = self._sample, self.model._columns
        names, rows = sample.column_names(), np.eye(len(columns))
        constants = [j for j, c in enumerate(columns) if c != ONES and sample.is_constant(c)]
        varying = [j for j, c in enumerate(columns[:-1]) if j not in constants]
        if slopes is not None:
            if absent := set(slopes) - {names[columns[j]] for j in varying}:
                raise ValueError(f"the model has no regressor {listing(absent)}")
            varying = [j for j in varying if names[columns[j]] in slopes]
        hypotheses = {"independence": rows[-1]}
        if len(constants) == 2:
            hypotheses["equal_intercepts"] = rows[constants[0]] - rows[constants[1]]
        if varying:
            hypotheses["slopes"] = rows[varying]
        return {name: self.test(matrix, "lr") for name, matrix in hypotheses.items()}
