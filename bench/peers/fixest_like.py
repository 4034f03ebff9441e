"""The calls of fereg and pyfixest, which share an interface."""

from functools import partial

import pandas as pd

from .fastlogit import SLOPES, absorbing_formula


def binary(library, family, y, x):
    slopes = pd.DataFrame(x[:, 1:]).add_prefix("x")
    table = slopes.assign(y=y)

    def fit():
        results = library.feglm("y ~ " + " + ".join(slopes), table, family=family, vcov="iid")
        return results.coef(), results.se()

    return fit


def absorbing(library, table, model, outcome, slopes, factors, **settings):
    formula = absorbing_formula(outcome, slopes, factors)
    functions = {
        "ols": library.feols,
        "poisson": library.fepois,
        "logit": partial(library.feglm, family="logit"),
    }

    def fit():
        results = functions[model](formula, table, vcov="iid", **settings)
        return results.coef()[slopes], results.se()[slopes]

    return fit


def factors(library, table, names):
    return absorbing(library, table, "logit", "late", SLOPES, names)
