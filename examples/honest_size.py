"""How often tests at 5% reject a true hypothesis, with few clusters or irrelevant instruments.

Usage: python examples/honest_size.py [replications]
"""

import sys
import warnings
from functools import partial

import numpy as np
import pandas as pd

import fastlogit as fl

SIZES = np.geomspace(15, 250, 12).round().astype(int)
GROUPS = np.repeat(np.arange(len(SIZES)), SIZES)
ROWS = 500
INSTRUMENTS = 5


def few_clusters(model, rng):
    """Test a regressor that varies mostly between clusters, as do the errors."""
    x, control, shock = rng.normal(size=(3, len(SIZES)))[:, GROUPS]
    exog = fl.add_constant(np.column_stack([x, control]) + rng.normal(0, 0.5, (len(GROUPS), 2)))
    y = 0.5 * exog[:, 2] + 0.5 * shock + rng.logistic(size=len(GROUPS))
    results = model(y > 0 if model is fl.Logit else y, exog).fit()
    pvalues = {}
    for kind in ["cluster", "CR2", "CR3"] if model is fl.OLS else ["cluster", "CR3"]:
        pvalues[kind] = results.get_robustcov_results(kind, True, groups=GROUPS).pvalues[1]
    return pvalues | {"wild": results.wild_bootstrap([0, 1, 0], groups=GROUPS).pvalue}


def irrelevant_instruments(cov_type, rng):
    """Test the coefficient of a regressor that the instruments do not move at all."""
    z = rng.normal(size=(ROWS, INSTRUMENTS))
    v, noise = rng.normal(size=(2, ROWS))
    spread = 1 if cov_type == "unadjusted" else 0.5 + np.abs(z[:, 0])
    y = v + (0.9 * v + 0.45 * noise) * spread
    results = fl.IV2SLS(y, np.ones(ROWS), v, z).fit(cov_type=cov_type)
    methods = ["wald", "anderson_rubin", "kleibergen", "clr"]
    return {method: results.test(([0, 1], 1), method).pvalue for method in methods}


DESIGNS = {
    "OLS, 12 clusters": partial(few_clusters, fl.OLS),
    "Logit, 12 clusters": partial(few_clusters, fl.Logit),
    "IV, one variance": partial(irrelevant_instruments, "unadjusted"),
    "IV, robust": partial(irrelevant_instruments, "robust"),
}


def main(replications=5000):
    for name, experiment in DESIGNS.items():
        with warnings.catch_warnings(action="error"):
            runs = [experiment(np.random.default_rng([1, run])) for run in range(replications)]
        shares = (pd.DataFrame(runs) <= 0.05).mean()
        print(f"{name:20}", *(f"{test} {share:.3f}" for test, share in shares.items()), sep="  ")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
