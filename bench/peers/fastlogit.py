import warnings
from functools import partial

import numpy as np

import fastlogit as fl

from .process import first_fit


def estimates(results):
    return results.params, results.bse


def logit(y, x):
    return lambda: estimates(fl.Logit(y, x).fit())


def probit(y, x):
    return lambda: estimates(fl.Probit(y, x).fit())


def start_up(y, x):
    return first_fit("fastlogit", y, x)


def effects_of(results):
    margins = results.get_margeff()
    return margins.margeff, margins.margeff_se


def margins(y, x):
    results = fl.Logit(y, x).fit()
    return lambda: effects_of(results)


def with_spread(cov, rows):
    """Return a covariance, and about the sampling errors of its entries."""
    spread = cov.diagonal() ** 0.5
    return cov, spread * spread[:, None] / rows**0.5


def hac(h):
    return lambda: with_spread(fl.long_run_covariance(h, "bartlett", 101), len(h))


def many_logits(y, x):
    return lambda: estimates(fl.fit_many(fl.Logit, y, x))


def many_two_stage(y, exog, endog, z):
    def fit():
        fits = fl.fit_many(fl.IV2SLS, y, exog, endogenous=endog, instruments=z)
        statistics = fits.wu_hausman().statistic
        return np.c_[fits.params, statistics], np.c_[fits.bse, np.ones(len(y))]

    return fit


def experiment(package, rng):
    """Draw 300 rows, fit a logit, and return the slope's p-value."""
    x = np.column_stack([np.ones(300), rng.normal(size=300)])
    y = 1.0 * (0.2 * x[:, 1] + rng.logistic(size=300) > 0)
    return package.Logit(y, x).fit(disp=0).pvalues[1]


def simulation(replications, **settings):
    def run():
        pvalues = fl.simulate(partial(experiment, fl), replications, seed=0, **settings).value
        return pvalues, np.ones(replications)

    return run


def bivariate(y1, y2, x, z):
    # VGAM reports the expected information.
    return lambda: estimates(
        fl.BivariateLogit(y1, y2, x, z, "odds_ratio").fit(information="expected")
    )


def ordered(y, x):
    return lambda: estimates(fl.OrderedModel(y, x, distr="logit").fit())


def multinomial(y, x):
    return lambda: estimates(fl.MNLogit(y, x).fit())


def tobit(y, x):
    return lambda: estimates(fl.Tobit(y, x).fit())


def two_stage(*data, package=fl):
    def fit():
        results = package.IV2SLS(*data).fit()
        return [*results.params, results.wu_hausman().stat], [*results.std_errors, 1]

    return fit


def cue(*data, package=fl, cov_type="robust", starting=None, **settings):
    def fit():
        model = package.IVGMMCUE(*data, weight_type=cov_type, **settings)
        results = model.fit(cov_type=cov_type, **settings, **(starting or {}))
        return results.params, results.std_errors

    return fit


def cue_hac(*data):
    return cue(*data, cov_type="kernel", bandwidth=20)


@fl.rowwise
def moments(b, x):
    u = x[0] - np.exp(b[0] + b[1] * x[1] + b[2] * x[2] + b[3] * x[3] + b[4] * x[4] + b[5] * x[5])
    return u, u * x[1], u * x[2], u * x[3], u * x[4], u * x[5], u * x[6], u * x[7]


def rowwise_cue(x):
    def fit():
        return estimates(fl.GMM(moments, x, np.zeros(6)).fit("cue", fl.HAC("bartlett", 8)))

    fit()  # compiles
    return fit


SLOPES = ["distance", "air_time"]


def flights_formula(factors):
    return "late ~ " + " + ".join([*SLOPES, *(f"C({name})" for name in factors)])


def factors(table, names):
    def fit():
        with warnings.catch_warnings(action="ignore", category=fl.SeparationWarning):
            results = fl.logit(flights_formula(names), table).fit()
        return results.params[SLOPES], results.bse[SLOPES]

    return fit


def ridge(y, x):
    from fastlogit.sklearn import LogisticRegression

    def fit():
        model = LogisticRegression().fit(x, y)
        return np.r_[model.intercept_, model.coef_[0]], model.results_.bse

    return fit


def absorbing_formula(outcome, slopes, factors):
    return f"{outcome} ~ {' + '.join(slopes)} | {' + '.join(factors)}"


def absorbed(table, model, *names):
    return lambda: estimates(getattr(fl, model)(absorbing_formula(*names), table).fit())


def conditional(y, x, groups):
    return lambda: estimates(fl.ConditionalLogit(y, x, groups=groups).fit())


def script(prepare, *data):
    call = prepare(*data)

    def accelerated():
        with fl.accelerate():
            return call()

    return accelerated


def wild(y, x, groups):
    def call():
        results = fl.OLS(y, x).fit()
        test = results.wild_bootstrap(np.eye(x.shape[1])[1], 9999, seed=0, groups=groups)
        return [test.statistic], [1]

    return call


def cr2(y, x, groups):
    def call():
        results = fl.OLS(y, x).fit(cov_type="CR2", cov_kwds={"groups": groups})
        return np.r_[results.params, results.df_inference], np.r_[results.bse, np.ones(x.shape[1])]

    return call


def weak_set(*data):
    def call():
        results = fl.IV2SLS(*data).fit(cov_type="unadjusted")
        return results.confidence_set(data[1].shape[1], "anderson_rubin"), [1, 1]

    return call
