"""Tests of surplus moment conditions."""

from fastlogit._util.tables import Line

from .result import TestResult, chi2_or_f_test


def overidentification_test(
    name: str,
    statistic: float,
    df: int,
    is_efficient: bool = True,
    converged: bool = True,
    invariant: bool | None = None,
) -> TestResult:
    """Refer a statistic to chi-square, with as many degrees of freedom as surplus moments."""
    reason = None
    if df == 0:
        statistic = 0.0
        reason = "the model is just identified, so there is no surplus to test."
    elif not is_efficient:
        reason = "the weight is not the efficient one, so the statistic is not chi-square."
    elif not converged:
        reason = "the fit did not converge."
    null = "all moment conditions hold"
    return chi2_or_f_test(name, null, statistic, df, reason=reason, invariant=invariant)


def j_lines(test: TestResult) -> list[Line]:
    """Return a summary's lines for Hansen's J, if it is valid."""
    if not test.valid:
        return []
    return [("Hansen's J", test.statistic), ("J's p-value", f"{test.pvalue:.4g}")]
