"""Unbalanced panels of people and firms, with an outcome for each model that absorbs effects."""

from functools import partial

import numpy as np
import pandas as pd

import fastlogit as fl
from fastlogit import families


def frame(people=120, firms=14, seed=0, islands=1, moving=0.3):
    """Return up to 9 years of each person. No one moves between the firms of two islands."""
    rng = np.random.default_rng(seed)
    person = np.repeat(np.arange(people), rng.integers(1, 10, people))
    rows = len(person)
    own = rng.integers(firms // islands, size=people)[person]
    firm = np.where(rng.random(rows) < moving, rng.integers(firms // islands, size=rows), own)
    firm = firm * islands + person % islands
    data = pd.DataFrame({"person": person, "firm": [f"f{j}" for j in firm]})
    data["year"] = 2000 + data.groupby("person").cumcount()
    effects = rng.normal(0, 0.6, people)[person] + rng.normal(0, 0.3, firms)[firm]
    a, b, z1, z2, noise = rng.normal(size=(5, rows))
    a += effects
    index = 0.5 * a - 0.3 * b + effects
    return data.assign(
        a=a,
        b=b,
        z1=z1,
        z2=z2,
        e=z1 - z2 + noise + effects,
        kind=rng.choice(list("pqrst"), rows),
        w=rng.integers(1, 4, rows),
        shift=rng.normal(0, 0.3, rows),
        state=person % 23,
        latent=index + noise,
        yes=1 * (index + rng.logistic(size=rows) > 0),
        count=rng.poisson(np.exp(index)),
        size=rng.gamma(3, np.exp(index) / 3),
        wins=rng.binomial(5, 1 / (1 + np.exp(-index))),
    ).sample(frac=1, random_state=seed)


def _entry(kind, left, **settings):
    def build(data, right, absorbed=None, **keywords):
        iv = " + [e ~ z1 + z2]" if kind is fl.IV2SLS else ""
        formula = f"{left} ~ 1 + {right}{iv}" + (f" | {absorbed}" if absorbed else "")
        return kind.from_formula(formula, data, **settings, **keywords)

    return build


glm = partial(_entry, fl.GLM)
MODELS = {
    "ols": _entry(fl.OLS, "latent"),
    "wls": _entry(fl.WLS, "latent", weights="w", offset="shift"),
    "2sls": _entry(fl.IV2SLS, "I(latent + e)", weights="w"),
    "logit": _entry(fl.Logit, "yes"),
    "probit": _entry(fl.Probit, "yes", offset="shift"),
    "cloglog": _entry(fl.CLogLog, "yes"),
    "poisson": _entry(fl.Poisson, "count", exposure="w"),
    "gamma": glm("size", family=families.Gamma("log")),
    "binomial": glm("wins + I(5 - wins)", family=families.Binomial("probit")),
    "negative_binomial": glm("count", family=families.NegativeBinomial(alpha=0.3)),
}


def kept_rows(fit, data):
    return data.loc[fit.predict().index]


def with_dummies(name, fit, data, right, absorbed, **keywords):
    """Return the model that has dummies in the place of the absorbed effects, on the kept rows."""
    dummies = " + ".join(f"C({each.strip()})" for each in absorbed.split("+"))
    return MODELS[name](kept_rows(fit, data), f"{right} + {dummies}", collinear="drop", **keywords)
