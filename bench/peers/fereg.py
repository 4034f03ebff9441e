from functools import partial

import fereg
import pandas as pd

from . import fixest_like
from .fixest_like import absorbing

logit = partial(fixest_like.binary, fereg, "logit")
factors = partial(fixest_like.factors, fereg)


def absorbed(table, model, *names, tight=False):
    settings = {"fixef_tol": 1e-11} if tight else {}
    if tight and model != "ols":
        # A likelihood's covariance is the inverse Hessian, without fixest's factor.
        settings |= {"iwls_tol": 1e-13, "iwls_maxiter": 100, "ssc": fereg.ssc(k_adj=False)}
    return absorbing(fereg, table, model, *names, **settings)


def two_stage(y, exog, endog, z):
    arrays = {"x": exog[:, 1:], "e": endog, "z": z}
    parts = [pd.DataFrame(array).add_prefix(prefix) for prefix, array in arrays.items()]
    formula = "y ~ {} | {} ~ {}".format(*(" + ".join(part) for part in parts))
    table = pd.concat(parts, axis=1).assign(y=y)

    def fit():
        results = fereg.feols(formula, table, vcov="hetero")
        return results.coef(), results.se()

    return fit
