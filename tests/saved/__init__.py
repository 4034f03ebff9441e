"""Files that releases wrote, and the functions and classes that those files name.

Never write a release's files again, and never rename anything here.
"""

import numpy as np

import fastlogit as fl
from tests import zoo


def mean(b, data):
    return np.exp(b[0] + b[1] * data["a"])


def moments(b, data):
    return np.column_stack([(data["count"] - mean(b, data)) * data[z] for z in ("a", "b", "w")])


def figures(fit, null=0.0):
    """Return numbers that depend on every part of a fit's state, for a second parameter's null."""
    params = zoo.flat(fit.params)
    method = "wald" if isinstance(fit, fl.IVLIMLResults) else "distance"
    test = fit.test((np.eye(len(params))[1], null), method)
    found = [params, zoo.flat(fit.bse), [fit.nobs, test.pvalue]]
    if hasattr(fit, "predict"):
        found += [zoo.flat(fit.predict(zoo.frame()[:2])), zoo.flat(fit.predict()[-2:])]
    return np.concatenate(found)


def moments_jacobian(b, data):
    instruments = np.column_stack([data[z] for z in ("a", "b", "w")])
    regressors = np.column_stack([np.ones(len(instruments)), data["a"]])
    return -np.asarray(mean(b, data))[:, None, None] * instruments[:, :, None] * regressors[:, None]


def two_means(b, data):
    return np.column_stack([b[0] + b[1] * data["a"], b[0] - b[2] * data["b"]])


def poisson_loss(b, data):
    return mean(b, data) - data["count"] * (b[0] + b[1] * data["a"])


def variance(mean, data):
    return mean + 0.5 * mean**2


def squash(x):
    return x / (1 + abs(x))


def row_moments(b, row):
    residual = row[0] - np.exp(b[0] + b[1] * row[1])
    return residual, residual * row[1], residual * row[2]


@fl.rowwise
def decorated_moments(b, row):
    residual = row[0] - b[0] - b[1] * row[1]
    return residual, residual * row[1], residual * row[2]


class NotedLogit(fl.Logit):
    """A user's subclass, with a keyword of its own."""

    def __init__(self, endog, exog, note="", **keywords):
        super().__init__(endog, exog, **keywords)
        self.note = note
