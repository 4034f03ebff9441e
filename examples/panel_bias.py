"""Incidental-parameter bias in a logit and a probit with person and year effects, and its cure.

Usage: python examples/panel_bias.py [replications]
"""

import sys
from functools import partial

import numpy as np
import pandas as pd
from scipy import stats

import fastlogit as fl

PEOPLE = 500
SLOPE = {"logit": 1.0, "probit": 0.6}
LAWS = {"logit": stats.logistic, "probit": stats.norm}
CRITICAL = stats.norm.isf(0.025)


def experiment(link, periods, rng):
    """Return each estimate's relative error, and whether its 95% interval covers the truth."""
    person, year = np.divmod(np.arange(PEOPLE * periods), periods)
    effects = rng.normal(0, 0.8, PEOPLE)[person] + rng.normal(0, 0.25, periods)[year]
    x = rng.normal(size=len(person)) + effects / 2
    slope = SLOPE[link]
    eta = slope * (x + effects)
    y = eta + LAWS[link].rvs(size=len(x), random_state=rng) > 0
    average = slope * LAWS[link].pdf(eta).mean()  # of this sample's own rows
    model = fl.Logit if link == "logit" else fl.Probit
    plain = model(y, x, absorb=[person, year]).fit()
    found = {}
    for name, fit in [("plain", plain), ("corrected", plain.bias_corrected())]:
        effect, error = fit.marginal_effects().iloc[0, :2]
        estimates = {"slope": (*fit.params, *fit.bse, slope), "effect": (effect, error, average)}
        for kind, (value, spread, truth) in estimates.items():
            found[f"{kind} {name} bias"] = value / truth - 1
            found[f"{kind} {name} coverage"] = float(abs(value - truth) < CRITICAL * spread)
    return found


replications = int(sys.argv[1]) if sys.argv[1:] else 1000
table = {}
for link in LAWS:
    for periods in (8, 16):
        draws = fl.simulate(partial(experiment, link, periods), replications, seed=periods)
        table[link, f"T = {periods}"] = draws.mean(numeric_only=True)
print(pd.DataFrame(table).round(3))
