import linearmodels
import numpy as np
import pandas as pd
import pytest
from scipy import linalg
from scipy.special import expit, logit

import fastlogit as fl
from tests import datasets, zoo
from tests.checks import close
from tests.reference import from_r

FORMULAS = {
    "a": "invest1 ~ 1 + value1 + capital1",
    "b": "invest2 ~ 1 + value2 + capital2",
    "c": "invest3 ~ 1 + value3",
}


def firms():
    long, names = datasets.load("grunfeld"), ["General Electric", "Westinghouse", "Chrysler"]
    parts = [
        long[long.firm == name].reset_index().add_suffix(str(j)) for j, name in enumerate(names, 1)
    ]
    return pd.concat(parts, axis=1)


@pytest.mark.parametrize(
    ("case", "options"),
    [
        ("plain", {}),
        ("debiased", {"debiased": True}),
        ("iterated", {"iterate": True}),
        ("restricted", {"restrictions": "a_value1 = b_value2, a_capital1 + c_value3 = 0.2"}),
    ],
)
def test_sur_matches_systemfit(case, options):
    fit = fl.SUR.from_formula(FORMULAS, firms()).fit(cov_type="unadjusted", **options)
    close(fit.params, from_r("systems")["sur"][case]["params"])
    close(fit.bse, from_r("systems")["sur"][case]["bse"])
    close(fit.predict()["c"], fit.params["c_Intercept"] + fit.params["c_value3"] * firms().value3)


@pytest.mark.parametrize("method", ["ols", "gls"])
@pytest.mark.parametrize(
    "options", [{}, {"cov_type": "unadjusted"}, {"cov_type": "kernel", "bandwidth": 3}]
)
def test_sur_matches_linearmodels(method, options):
    fit, peer = (
        package.SUR.from_formula(FORMULAS, firms()).fit(method=method, **options)
        for package in (fl, linearmodels)
    )
    assert list(fit.params.index) == list(peer.params.index)
    for figure in ("params", "std_errors", "pvalues", "sigma", "resids"):
        close(getattr(fit, figure), getattr(peer, figure))


def test_outcomes_that_add_up_are_named():
    x, y = fl.add_constant(np.arange(30.0)), np.sin(np.arange(30))
    with pytest.raises(fl.DataError, match="add up"):
        fl.SUR({"a": (y, x), "b": (1 - y, x)}).fit()


TRUTH = np.array([-0.5, 0.8, 0.4, 0.8])


def groups(rng, count=60, trials=400):
    x = fl.add_constant(np.linspace(-1, 1, count))
    z = fl.add_constant(np.cos(np.arange(count)))
    p, q = expit(x @ TRUTH[:2]), expit(z @ TRUTH[2:])
    both = p * q + 0.25 * np.sqrt(p * (1 - p) * q * (1 - q))
    cells = rng.multinomial(trials, np.column_stack([both, p - both, q - both, 1 - p - q + both]))
    wins = cells[:, [0]] + cells[:, 1:3]
    return {"u": (wins[:, 0], trials, x), "v": (wins[:, 1], trials, z)}, cells[:, 0]


@pytest.mark.parametrize("covariance", ["residual", "binomial"])
def test_sur_logit_by_the_papers_matrices(covariance):
    equations, joint = groups(np.random.default_rng(0))
    shares = np.array([wins / 400 for wins, _, _ in equations.values()])
    x, z = linalg.block_diag(*(x for _, _, x in equations.values())), logit(shares).ravel()
    variance = shares * (1 - shares)
    root = np.sqrt(400 * variance).ravel()
    if covariance == "residual":
        u = (root * (z - x @ np.linalg.lstsq(x * root[:, None], z * root)[0])).reshape(2, -1)
        omega = np.kron(u @ u.T / 60, np.eye(60)) / np.outer(root, root)
    else:
        across = (joint / 400 - shares.prod(axis=0)) / (400 * variance.prod(axis=0))
        omega = np.diag(root**-2) + np.kron([[0, 1], [1, 0]], np.diag(across))
    cov = np.linalg.inv(x.T @ np.linalg.solve(omega, x))
    params = cov @ x.T @ np.linalg.solve(omega, z)
    model = fl.SURLogit(equations, joint)
    fit, r = model.fit(covariance), np.array([0, 1, 0, -1])
    close(fit.params, params)
    close(fit.cov_params(), cov, atol=1e-15)
    residual = z - x @ params
    f = 116 * (r @ params) ** 2 / (r @ cov @ r) / (residual @ np.linalg.solve(omega, residual))
    close([fit.f_test("u_x1 = v_x1").statistic, fit.f_test(r).df_denom], [f, 116])
    common, pull = model.fit(covariance, common_slopes=True), cov @ r / (r @ cov @ r)
    close(common.params, params - pull * (r @ params))
    close(common.cov_params(), cov - np.outer(pull, r @ cov), atol=1e-15)
    assert common.test("u_x1 = 0, v_x1 = 0", "wald").df == 1
    assert common.params in common.confidence_region()
    assert common.params + 1e-3 * r not in common.confidence_region()
    for step in (0.01, 0.02, 0.03, 0.05):
        accepted = fit.f_test((np.eye(4), params + step)).pvalue > 0.05
        assert fit.confidence_region().contains(params + step) == accepted


@pytest.mark.parametrize("covariance", ["residual", "binomial"])
def test_sur_logit_intervals_cover(covariance):
    def covers(rng):
        fit = fl.SURLogit(*groups(rng)).fit(covariance)
        low, high = fit.conf_int().T
        return [*((low < TRUTH) & (high > TRUTH)), TRUTH in fit.confidence_region()]

    close(fl.simulate(covers, 600, seed=0, n_jobs=1).mean(), 0.95, 0, 0.03)


def test_sur_logit_with_empty_cells_and_bad_counts():
    equations, joint = groups(np.random.default_rng(0), trials=4)
    fit = fl.SURLogit(equations, {("v", "u"): joint}).fit("binomial")
    assert np.isfinite(fit.bse).all()
    assert "share of 0 or 1" in str(fit.summary())
    with pytest.raises(fl.DataError, match="joint counts do not fit"):
        fl.SURLogit(equations, joint + 1).fit("binomial")
    with pytest.raises(ValueError, match="needs the joint counts"):
        fl.SURLogit(equations).fit("binomial")


@pytest.mark.parametrize("covariance", ["independent", "ols"])
def test_the_papers_least_squares_estimators(covariance):
    data = zoo.frame().query("0 < wins < trials and 0 < wins2 < trials")
    formulas = {"p": "wins ~ a + b", "q": "wins2 ~ a + b"}
    model = fl.SURLogit.from_formula(formulas, data, trials="trials")
    shares = np.r_[data.wins / data.trials, data.wins2 / data.trials]
    z, weights = np.log(shares / (1 - shares)), np.tile(data.trials, 2) * shares * (1 - shares)
    weights = weights if covariance == "independent" else np.ones(len(z))
    own = fl.add_constant(data[["a", "b"]].to_numpy())

    # (41): one regression, with a dummy for each equation.
    pooled = np.column_stack([np.kron(np.eye(2), own[:, :1]), np.vstack([own, own])[:, 1:]])
    expected = fl.WLS(z, pooled, weights).fit()
    fit = model.fit(covariance, common_slopes=True)
    order = ["p_Intercept", "q_Intercept", "p_a", "q_b"]
    close(fit.params[order], expected.params)
    close(
        fit.bse[order], expected.bse / (expected.scale**0.5 if covariance == "independent" else 1)
    )
    close(fit.f_test("p_a = 0").statistic, expected.tvalues[2] ** 2)

    # (43a), for one restriction.
    x, rows = np.kron(np.eye(2), own), np.array([[0, 1, 0, 0, 1, 0]])
    inverse = np.linalg.inv((x.T * weights) @ x)
    free = inverse @ (x.T * weights) @ z
    moved = free + inverse @ rows.T @ np.linalg.solve(rows @ inverse @ rows.T, 0.2 - rows @ free)
    close(model.fit(covariance, restrictions="p_a + q_a = 0.2").params, moved)
