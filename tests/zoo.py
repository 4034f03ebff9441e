"""One generated frame with an outcome for every model, and a way to build each model on it."""

from functools import cache, partial

import numpy as np
import pandas as pd
from scipy.special import expit

import fastlogit as fl
from fastlogit import families


@cache
def _frame(rows, seed):
    rng = np.random.default_rng(seed)
    a, b, z1, z2, z3, noise = rng.normal(size=(6, rows))
    index, shock = 0.3 + 0.6 * a - 0.4 * b, rng.logistic(size=rows)
    latent, trials = index + rng.normal(size=rows), rng.integers(20, 60, rows)
    columns = {
        "a": a,
        "b": b,
        "z1": z1,
        "z2": z2,
        "z3": z3,
        "e": z1 + z2 - 0.5 * z3 + noise + 0.5 * (latent - index),
        "g": rng.choice(["north", "south", "west"], rows),
        "w": rng.integers(1, 4, rows),
        "firm": rng.integers(40, size=rows),
        "yes": 1 * (index + shock > 0),
        "also": 1 * (0.5 * a + 0.15 * shock + rng.logistic(size=rows) > 0),
        "grade": np.digitize(index + shock, [-0.7, 1]) - 1,
        "count": rng.poisson(np.exp(index) * rng.gamma(2, 0.5, rows)),
        "size": rng.gamma(3, np.exp(index) / 3),
        "latent": latent,
        "other": latent - a + noise,
        "seen": latent.clip(-0.5, 2),
        "floor": np.minimum(latent - rng.exponential(size=rows), 0),
        "trials": trials,
        "wins": rng.binomial(trials, expit(index)),
        "wins2": rng.binomial(trials, expit(-0.5 * a)),
        "delay": rng.wald(np.exp(index), 8),
    }
    return pd.DataFrame(columns)


def frame(rows=400, seed=0):
    return _frame(rows, seed).copy()


def _entry(kind, formula, **settings):
    def build(data, right="a + b", **common):
        if isinstance(formula, dict):
            text = {name: each.format(right) for name, each in formula.items()}
        else:
            text = formula.format(right)
        return kind.from_formula(text, data, **settings, **common)

    return build


IV = "I(latent + e) ~ 1 + {} + [e ~ z1 + z2 + z3]"
glm = partial(_entry, fl.GLM)
LIKELIHOODS = {
    "logit": _entry(fl.Logit, "yes ~ {}"),
    "probit": _entry(fl.Probit, "yes ~ {}"),
    "cloglog": _entry(fl.CLogLog, "yes ~ {}"),
    "loglog": _entry(fl.LogLog, "yes ~ {}"),
    "grouped": _entry(fl.GroupedLogit, "wins ~ {}", trials="trials"),
    "cook_gross": _entry(fl.BivariateLogit, "yes + also ~ {}"),
    "odds_ratio": _entry(fl.BivariateLogit, "yes + also ~ {}", association="odds_ratio"),
    "ordered_logit": _entry(fl.OrderedModel, "grade ~ {}", distr="logit"),
    "ordered_probit": _entry(fl.OrderedModel, "grade ~ {}"),
    "multinomial": _entry(fl.MNLogit, "grade ~ {}"),
    "tobit": _entry(fl.Tobit, "seen ~ {}", lower=-0.5, upper=2),
    "truncated": _entry(fl.TruncatedRegression, "latent ~ {}", lower="floor", upper=6),
    "poisson": _entry(fl.Poisson, "count ~ {}"),
    "negative_binomial": _entry(fl.NegativeBinomial, "count ~ {}"),
    "ols": _entry(fl.OLS, "latent ~ {}"),
    "wls": _entry(fl.WLS, "latent ~ {}", weights="trials"),
    "glm_gamma": glm("size ~ {}", family=families.Gamma("log")),
    "glm_inverse_gaussian": glm("delay ~ {}", family=families.InverseGaussian("log")),
    "glm_gaussian": glm("size ~ {}", family=families.Gaussian("log")),
    "glm_binomial": glm("wins + I(trials - wins) ~ {}", family=families.Binomial("probit")),
    "glm_negative_binomial": glm("count ~ {}", family=families.NegativeBinomial(alpha=0.5)),
}
MODELS = LIKELIHOODS | {
    "discriminant": _entry(fl.DiscriminantAnalysis, "grade ~ {}"),
    "2sls": _entry(fl.IV2SLS, IV),
    "liml": _entry(fl.IVLIML, IV),
    "iv_gmm": _entry(fl.IVGMM, IV),
    "iv_cue": _entry(fl.IVGMMCUE, IV),
    "sur": _entry(fl.SUR, {"p": "latent ~ 1 + {}", "q": "other ~ 1 + z1"}),
    "sur_logit": _entry(fl.SURLogit, {"p": "wins ~ {}", "q": "wins2 ~ z1"}, trials="trials"),
}
# A dummy for rows in which the outcomes have these values separates them from the others.
LOWEST_OUTCOMES = {"yes": 0, "wins": 0, "count": 0, "grade": -1, "seen": -0.5}
# The models whose outcome may be given in any units, and the columns that hold those.
WITH_UNITS = ["ols", "glm_gamma", "glm_gaussian", "tobit", "truncated", "poisson", "sur"]
COLUMNS_WITH_UNITS = ["latent", "size", "count", "seen", "floor"]


def flat(values):
    return np.ravel(np.asarray(values), order="F")


def about(fit, column):
    """Return the restriction that every coefficient of a column is zero."""
    names = [str(name) for name in fit.cov_params().index]
    ends = (f":{column}", f"_{column}", f"'{column}')")
    return np.eye(len(names))[[name == column or name.endswith(ends) for name in names]]
