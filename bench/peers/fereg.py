from functools import partial

from .fastlogit import SLOPES, absorbing_formula


def absorbing(library, table, model, outcome, slopes, factors, **settings):
    """Return the call of fereg or pyfixest, which share an interface."""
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


def factors(table, names):
    return absorbed(table, "logit", "late", SLOPES, names)


def absorbed(table, model, *names, tight=False):
    import fereg

    settings = {"fixef_tol": 1e-11} if tight else {}
    if tight and model != "ols":
        # A likelihood's covariance is the inverse Hessian, without fixest's factor.
        settings |= {"iwls_tol": 1e-13, "iwls_maxiter": 100, "ssc": fereg.ssc(k_adj=False)}
    return absorbing(fereg, table, model, *names, **settings)
