"""A t or z test of each restriction by itself."""

from typing import Any

import numpy as np

from fastlogit._estimation.coordinates import Coordinates
from fastlogit._estimation.problem import Fit
from fastlogit._inference.estimates import Estimates, WorkingEstimate, standard_errors

from .hypothesis import Hypothesis
from .result import ContrastResult


def t_tests(
    hypothesis: Hypothesis, coordinates: Coordinates, fit: Fit[Any], estimate: WorkingEstimate
) -> ContrastResult:
    """Refer each restriction, over its delta-method error, to Student's t or to the normal."""
    params = coordinates.public(fit.theta)
    jacobian = hypothesis.jacobian(params)
    gaps = hypothesis.values(params)
    working = jacobian @ coordinates.jacobian(fit.theta)
    errors = standard_errors(working @ estimate.cov @ working.T)
    errors[jacobian[:, list(fit.unidentified)].any(axis=1)] = np.nan

    df = estimate.df_of(working)
    estimates = Estimates(gaps, errors, df)
    pvalues = estimates.pvalues
    reason = None
    if not fit.converged and not fit.unidentified:
        reason = "the fit did not converge."
        pvalues[:] = np.nan
    elif not (errors > 0).all():
        reason = "a contrast has no finite, positive variance."
        pvalues[errors == 0] = np.nan
    return ContrastResult(
        name="z test" if df is None else "t test",
        null=hypothesis.text,
        statistic=estimates.ratios,
        pvalue=pvalues,
        df=df,
        distribution="norm" if df is None else "t",
        reason=reason,
        invariant=False,
        effect=jacobian @ params if hypothesis.is_linear else gaps,
        sd=errors,
    )
