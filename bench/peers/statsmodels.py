import numpy as np
import statsmodels.api as sm
from statsmodels.discrete.conditional_models import ConditionalLogit
from statsmodels.miscmodels.ordinal_model import OrderedModel
from statsmodels.stats.sandwich_covariance import S_hac_simple

from .fastlogit import effects_of, estimates, experiment, with_spread
from .process import first_fit

TIGHT = {"tol": 1e-13, "maxiter": 200}


def logit(y, x, tight=False):
    return lambda: estimates(sm.Logit(y, x).fit(disp=0, **(TIGHT if tight else {})))


def probit(y, x, tight=False):
    return lambda: estimates(sm.Probit(y, x).fit(disp=0, **(TIGHT if tight else {})))


def start_up(y, x, tight=False):
    return first_fit("statsmodels.api", y, x)


def margins(y, x, tight=False):
    results = sm.Logit(y, x).fit(disp=0, **TIGHT)
    return lambda: effects_of(results)


def hac(h, tight=False):
    return lambda: with_spread(S_hac_simple(h, nlags=100) / len(h), len(h))


def many_logits(y, x):
    return lambda: list(zip(*(logit(*one)() for one in zip(y, x, strict=True)), strict=True))


def simulation(replications):
    def run():
        seeds = np.random.SeedSequence(0).spawn(replications)
        return [experiment(sm, np.random.default_rng(seed)) for seed in seeds], np.ones(len(seeds))

    return run


def ordered(y, x):
    # Its default, Nelder-Mead, stops far from the optimum; its documentation uses BFGS.
    return lambda: estimates(OrderedModel(y, x, distr="logit").fit(method="bfgs", disp=0))


def multinomial(y, x, tight=False):
    return lambda: estimates(sm.MNLogit(y, x).fit(disp=0, **(TIGHT if tight else {})))


def conditional(y, x, groups):
    return lambda: estimates(ConditionalLogit(y, x, groups=groups).fit(disp=0))
