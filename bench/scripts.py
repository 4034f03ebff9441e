"""Scripts that know nothing of fastlogit. Each returns the call to time, as an adapter does."""

import warnings
from functools import partial

import numpy as np

from .peers.fastlogit import effects_of, estimates, flights_formula

CLUSTERS = 10_000


def summarised(model, y, x, tight=False, clustered=False):
    settings = {"tol": 1e-13} if tight else {}
    if clustered:
        groups = np.random.default_rng(0).integers(CLUSTERS, size=len(y))
        settings |= {"cov_type": "cluster", "cov_kwds": {"groups": groups}}

    def call():
        results = model(y, x).fit(disp=0, **settings)
        results.summary()
        return estimates(results)

    return call


def logit(y, x, **settings):
    import statsmodels.api as sm

    return summarised(sm.Logit, y, x, **settings)


def poisson(y, x, **settings):
    import statsmodels.api as sm

    return summarised(partial(sm.GLM, family=sm.families.Poisson()), y, x, **settings)


clustered_logit = partial(logit, clustered=True)
clustered_poisson = partial(poisson, clustered=True)


def small_logit(y, x, tight=False):
    import statsmodels.api as sm

    return lambda: estimates(sm.Logit(y, x).fit(disp=0))


def margins(y, x, tight=False):
    import statsmodels.api as sm

    return partial(effects_of, sm.Logit(y, x).fit(disp=0))


def ordered(y, x, tight=False):
    from .peers import r, statsmodels

    return r.ordered(y, x, tight=True) if tight else statsmodels.ordered(y, x)


def flights(table, tight=False):
    import statsmodels.formula.api as smf

    formula = flights_formula(["carrier", "origin", "dest", "month", "hour"])
    return lambda: estimates(smf.logit(formula, table).fit(disp=0))


def cue(*data, tight=False):
    from .peers import linearmodels

    return linearmodels.cue(*data, tight=tight)


def classifier(y, x, tight=False):
    from scipy import sparse
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.linear_model import LogisticRegression

    from .peers import newton

    slopes = np.ascontiguousarray(x[:, 1:])
    if tight:
        return newton.ridge(y, sparse.csr_array(slopes), tight)

    def call():
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            model = LogisticRegression().fit(slopes, y)
        return np.r_[model.intercept_, model.coef_[0]], None

    return call
