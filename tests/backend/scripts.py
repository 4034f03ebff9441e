"""Small fits by the peers, which the tests run with the backend off and on."""

import warnings
from functools import cache

import numpy as np
import pandas as pd
import statsmodels.api as sm
import statsmodels.formula.api as smf
from statsmodels.discrete.conditional_models import ConditionalLogit
from statsmodels.miscmodels.ordinal_model import OrderedModel

import fastlogit as fl

RIGHT = "a + b + d + C(kind)"
FAMILIES = sm.families


@cache
def frame(rows=600):
    rng = np.random.default_rng(0)
    a, b, z1, z2, shock = rng.normal(size=(5, rows))
    index = 0.6 * a - 0.3 * b
    return pd.DataFrame(
        {
            "a": a,
            "b": 100 * b + 40,
            "d": rng.integers(2, size=rows),
            "kind": rng.choice(["m", "k", "t"], rows),
            "firm": np.arange(rows) // 10,
            "size": rng.uniform(1, 3, rows),
            "z1": z1,
            "z2": z2,
            "e": z1 - z2 + shock,
            "linear": index + shock + rng.normal(size=rows),
            "yes": 1 * (index + rng.logistic(size=rows) > 0),
            "grade": np.digitize(index + rng.logistic(size=rows), [-1, 0, 1]),
            "visits": rng.poisson(np.exp(index / 2 + 1) * rng.gamma(2, 0.5, rows)),
            "cost": rng.gamma(3, np.exp(index / 3)),
        }
    )


def slopes():
    return frame()[["a", "b", "d"]]


def glm(outcome, family, **more):
    return lambda: smf.glm(f"{outcome} ~ {RIGHT}", frame(), family=family, **more)


def conditional():
    with warnings.catch_warnings(action="ignore"):  # of groups that never vary
        return ConditionalLogit(frame().yes, slopes(), groups=frame().firm)


MODELS = {
    "logit": lambda: smf.logit(f"yes ~ {RIGHT}", frame()),
    "logit_offset": lambda: sm.Logit(frame().yes, slopes().to_numpy(), offset=frame()["size"]),
    "probit": lambda: smf.probit(f"yes ~ {RIGHT}", frame()),
    "mnlogit": lambda: smf.mnlogit(f"grade ~ {RIGHT}", frame()),
    "poisson": lambda: smf.poisson(f"visits ~ {RIGHT}", frame()),
    "poisson_exposure": lambda: smf.poisson("visits ~ a", frame(), exposure=frame()["size"]),
    "negbin": lambda: smf.negativebinomial(f"visits ~ {RIGHT}", frame()),
    "ordered": lambda: OrderedModel(frame().grade, slopes() / [1, 100, 1], distr="logit"),
    "conditional": conditional,
    "glm_binomial": glm("yes", FAMILIES.Binomial(FAMILIES.links.CLogLog())),
    "glm_trials": glm("visits + I(grade + 1)", FAMILIES.Binomial()),
    "glm_gamma": glm("cost", FAMILIES.Gamma(FAMILIES.links.Log()), var_weights=frame()["size"]),
    "glm_poisson": glm("visits", FAMILIES.Poisson(), exposure=frame()["size"]),
    "glm_frequencies": glm("linear", FAMILIES.Gaussian(), freq_weights=frame().grade + 1),
    "ols": lambda: smf.ols(f"linear ~ {RIGHT}", frame()),
    "wls": lambda: smf.wls(f"linear ~ {RIGHT}", frame(), weights=frame()["size"]),
}


def tight_fit(name, **settings):
    """Fit by a method with which the peer, too, reaches the optimum."""
    if name.startswith("glm"):
        settings["tol"] = 1e-13
    elif name not in ("ols", "wls"):
        settings |= {"method": "newton", "disp": 0}
    return MODELS[name]().fit(**settings)


def off_and_on(script):
    """Return what a script gives without the backend and with it, and the report."""
    alone = script()
    with fl.accelerate() as backend:
        return alone, script(), backend.report()


def reasons(report):
    return set(report.reason) - {""}
