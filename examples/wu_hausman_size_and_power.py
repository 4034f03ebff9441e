"""The size and power at 5% of Wu's, Durbin's and Hausman's tests of exogeneity.

Usage: python examples/wu_hausman_size_and_power.py [replications]

Nakamura and Nakamura (1981) show how these statistics are related. With normal errors T1 and T2
are exactly F under the null. T4 and Durbin's statistic rise with T2, so their exact size follows.
"""

import sys

import numpy as np
import pandas as pd
from scipy import stats

import fastlogit as fl

ROWS = 40
INSTRUMENTS = 3
LEVEL = 0.05
CORRELATIONS = (0, 0.2, 0.4, 0.6, 0.8)  # of the two equations' errors; 0 is the null
TESTS = ("T1", "T2", "T3", "T4", "durbin", "hausman")


def exact_sizes():
    """Use that Q* / Q4 is Beta(1/2, (n - 3)/2), with a constant and one endogenous regressor."""
    share = stats.beta(1 / 2, (ROWS - 3) / 2)
    critical = stats.chi2.isf(LEVEL, 1)
    sizes = {"T4": share.sf(critical / (ROWS - 2)), "durbin": share.sf(critical / ROWS)}
    return {"T1": LEVEL, "T2": LEVEL} | sizes


def rejection_table(replications=100_000):
    rng = np.random.default_rng(1981)
    z = rng.normal(size=(ROWS, INSTRUMENTS))
    first_stage_error, noise = rng.normal(size=(2, replications, ROWS))
    x = z.sum(axis=1) / 2 + first_stage_error
    table = {"exact size": exact_sizes()}
    for correlation in CORRELATIONS:
        y = x + correlation * first_stage_error + np.sqrt(1 - correlation**2) * noise
        fits = fl.fit_many(
            fl.IV2SLS, y, np.ones((ROWS, 1)), endogenous=x, instruments=z, cov_type="unadjusted"
        )
        tests = fits.exogeneity_tests()
        table[correlation] = {name: np.mean(tests[name].pvalue <= LEVEL) for name in TESTS}
    return pd.DataFrame(table).T[list(TESTS)].rename_axis("correlation")


if __name__ == "__main__":
    print(rejection_table(*map(int, sys.argv[1:])).to_string(float_format="%.4f", na_rep=""))
