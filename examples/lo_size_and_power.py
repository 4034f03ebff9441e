"""The size and power of the three forms of `logit_vs_da`. A full run takes some minutes.

Usage: python examples/lo_size_and_power.py [replications [classes]]
"""

import sys
from functools import partial

import pandas as pd

import fastlogit as fl


def experiment(design, rows, k, classes, rng):
    """Tell class 1 from 0 by the first feature: by a distance of 1.5, or by a gamma's scale.

    A third class is shifted as far in the second feature, and has class 1's gamma.
    """
    y, x = classes - 1 - (rng.random(rows) * classes).astype(int), rng.standard_normal((rows, k))
    x[:, 0] = x[:, 0] + 1.5 * (y == 1) if design == "normal" else rng.gamma(6, 2 + 2 * (y > 0))
    if classes == 3:
        x[:, 1] += 1.5 * (y == 2)
    forms = ("lo", "influence", "bootstrap")
    draws = 999 if classes == 2 else 99
    return {form: fl.logit_vs_da(y, x, form, rng, replications=draws).pvalue for form in forms}


replications, table = int(sys.argv[1]) if sys.argv[1:] else 2000, {}
for classes in map(int, sys.argv[2:] or (2, 3)):
    for design, count in [("normal", replications), ("gamma", replications // 4)]:
        for k in (classes - 1, 6):
            for rows in (300, 2000):
                one = partial(experiment, design, rows, k, classes)
                rates = fl.rejection_rates(fl.simulate(one, count, seed=rows + k))
                defined = rates.used["lo"] / count
                table[classes, design, k, rows] = {**rates.rate, "lo defined": defined}
print(pd.DataFrame(table).T.rename_axis(["classes", "design", "k", "T"]).round(3))
