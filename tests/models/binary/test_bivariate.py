import mpmath
import numpy as np
import pytest
from scipy.special import expit

import fastlogit as fl
from tests import datasets, zoo
from tests.checks import close, numerical_jacobian
from tests.reference import from_r

FORMULAS = ("inlf ~ educ + age + kidslt6", "city ~ educ + age + huswage")


def cook_gross(x, z, delta, exp=np.exp):
    a, b, e = exp(-x), exp(-z), exp(delta)
    n = 1 + a + b + a * b * e
    none = a * b * (2 + a + b - e * (1 - a * b)) / (n * (1 + a) * (1 + b))
    return [none, a * (1 + b * e) / (n * (1 + b)), b * (1 + a * e) / (n * (1 + a)), 1 / n]


def odds_ratio(x, z, log_ratio, exp):
    p, q, ratio = 1 / (1 + exp(-x)), 1 / (1 + exp(-z)), exp(log_ratio)
    s = 1 + (p + q) * (ratio - 1)
    both = (s - (s * s - 4 * ratio * (ratio - 1) * p * q) ** 0.5) / (2 * (ratio - 1))
    return [1 - p - q + both, q - both, p - both, both]


def draw(rng, rows, delta):
    x, z = fl.add_constant(rng.normal(size=rows)), fl.add_constant(rng.normal(size=rows))
    cells = np.array(cook_gross(x @ [0.3, 0.8], z @ [-0.2, -0.5], delta))
    cell = (rng.random(rows) > cells.cumsum(axis=0)).sum(axis=0)
    return cell // 2, cell % 2, x, z


def test_odds_ratio_matches_vgam():
    model = fl.BivariateLogit.from_formula(
        FORMULAS, datasets.load("mroz"), association="odds_ratio"
    )
    fit, expected = model.fit(information="expected"), from_r("systems")["bivariate"]
    for figure in ("params", "bse", "llf"):
        close(getattr(fit, figure), expected[figure])
    close(fit.predict()[:5], expected["cells"])


@pytest.mark.parametrize(
    ("exact", "values"),
    [(cook_gross, [-12, -1, 0.2, 0.69]), (odds_ratio, [-12, -0.5, 1e-7, 3, 12])],
)
def test_cells_far_into_the_tails(exact, values):
    y1, y2, x, z = draw(np.random.default_rng(0), 50, 0)
    model = fl.BivariateLogit(y1, y2, x[:, 1], z[:, 1], exact.__name__)
    first, second = (grid.ravel() for grid in np.meshgrid(*[[-40, -9, -0.3, 0.3, 2, 17, 40]] * 2))
    for value in values:
        found = model.predict([1, 1, value], first, exog2=second)
        with mpmath.workdps(120):
            pairs = zip(first, second, strict=True)
            cells = [
                exact(mpmath.mpf(a), mpmath.mpf(b), mpmath.mpf(value), mpmath.exp) for a, b in pairs
            ]
        assert (found > 0).all()
        close(found.sum(axis=1), 1, 1e-12)
        close(found, np.array(cells, float), 1e-10)


@pytest.mark.parametrize("association", ["cook_gross", "odds_ratio"])
def test_each_kind_of_prediction(association):
    y1, y2, x, z = draw(np.random.default_rng(1), 500, -0.7)
    fit = fl.BivariateLogit(y1, y2, x, z, association).fit()
    none, second, first, both = fit.predict().T
    p, q = expit(x @ fit.params[:2]), expit(z @ fit.params[2:4])
    close([first + both, second + both], [p, q])
    expected = {
        "marginal": [p, q],
        "conditional": [first / (1 - q), both / q, second / (1 - p), both / p],
        "correlation": (both - p * q) / np.sqrt(p * (1 - p) * q * (1 - q)),
    }
    for which, values in expected.items():
        close(fit.predict(x, exog2=z, which=which).T, values)
        slopes = numerical_jacobian(
            lambda b, w=which: fit.model.predict(b, which=w).mean(axis=0), fit.params
        )
        errors = np.sqrt(np.sum(slopes @ fit.cov_params() * slopes, axis=-1))
        close(fit.get_prediction(which=which, average=True).se.ravel(), errors)
    assert (both * none > first * second).all()
    with pytest.raises(fl.DataError, match="exog2"):
        fit.predict(x)


def test_cook_gross_intervals_cover():
    truth = np.array([0.3, 0.8, -0.2, -0.5, -0.5])

    def covers(rng):
        fit = fl.BivariateLogit(*draw(rng, 3000, -0.5)).fit()
        return {"b": fit.params, "in": np.abs(fit.params - truth) < 1.96 * fit.bse}

    draws = fl.simulate(covers, 600, seed=0)
    close(draws.filter(like="b[").mean(), truth, 0, 0.015)
    close(draws.filter(like="in[").mean(), 0.95, 0, 0.03)


def test_the_three_lr_tests():
    data = zoo.frame()
    fit = zoo.MODELS["cook_gross"](data).fit()
    tests, apart = (
        fit.lr_tests(["b"]),
        [fl.logit(f"{y} ~ a + b", data).fit().llf for y in ("yes", "also")],
    )
    close(tests["independence"].statistic, 2 * (fit.llf - sum(apart)))
    close(tests["slopes"].statistic, 2 * (fit.llf - zoo.MODELS["cook_gross"](data, "a").fit().llf))
    close(fit.lr_tests()["slopes"].statistic, fit.llr)
    assert np.ptp(tests["equal_intercepts"].restricted.filter(like="Intercept")) < 1e-12


@pytest.mark.parametrize("sign", [1, -1])
def test_strong_association_runs_to_the_edge(sign):
    rng = np.random.default_rng(0)
    x, shock = fl.add_constant(rng.normal(size=4000)), rng.logistic(size=4000)
    other = np.where(rng.random(4000) < 0.8, sign * shock, rng.logistic(size=4000))
    y1, y2 = x[:, 1] + shock > 0, 0.5 * x[:, 1] + other > 0
    with pytest.warns(fl.BoundaryWarning, match="odds_ratio"):
        fit = fl.BivariateLogit(y1, y2, x).fit()
    assert not fit.converged
    assert np.isnan(fit.bse).tolist() == [False] * 4 + [True]
    close(fit.params[:4], [0, 1, 0, 0.5], 0, 0.15)
    assert fit.lr_tests()["independence"].pvalue < 1e-9
    assert fit.lr_tests()["equal_intercepts"].valid
    assert np.isfinite(fit.marginal_effects(which="marginal").std_err).all()
    assert fl.BivariateLogit(y1, y2, x, association="odds_ratio").fit().converged


def test_an_odds_ratio_that_runs_off_past_a_kink_is_named():
    rng = np.random.default_rng(0)
    x, shock = rng.normal(size=(2, 300))
    with pytest.warns(fl.BoundaryWarning, match="odds ratio has run"):
        model = fl.BivariateLogit(
            x + shock > 0, 0.5 * x + shock > 0, fl.add_constant(x), association="odds_ratio"
        )
        assert np.isnan(model.fit().bse[-1])
