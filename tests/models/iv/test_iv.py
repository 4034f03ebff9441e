import linearmodels.iv as peer
import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import fastlogit as fl
from fastlogit._base.results import fitted_of
from fastlogit._models.iv import problem as linear_moments
from tests import datasets, zoo
from tests.checks import close, numerical_jacobian
from tests.reference import from_r

WAGE = "lwage ~ 1 + exper + expersq + [educ ~ motheduc + fatheduc]"
TWO = "lwage ~ 1 + age + [educ + exper ~ motheduc + fatheduc + huseduc + kidslt6 + hushrs]"
pytestmark = pytest.mark.filterwarnings("ignore:The default bandwidth")


def working():
    return datasets.load("mroz").query("inlf == 1")


def settings(kind):
    name, *rest = kind.split()
    if name == "clustered":
        return name, {"clusters": working().husage}
    return name, dict(zip(("kernel", "bandwidth"), [*rest[:1], *map(int, rest[1:])], strict=False))


KINDS = [
    "unadjusted",
    "robust",
    "clustered",
    "kernel bartlett 4",
    "kernel parzen 6",
    "kernel qs 3",
    "kernel",
]


def test_the_mroz_values():
    fit = fl.IV2SLS.from_formula(WAGE, working()).fit()
    tests = fit.exogeneity_tests()
    expected = {
        "T1": 7.2433459988,
        "T2": 2.7925919589,
        "T3": 2.7129080697,
        "T4": 2.7808351130,
        "durbin": 2.8070694065,
    }
    for name, value in (
        expected | {"regression": expected["T2"], "hausman": expected["T3"]}
    ).items():
        close(tests[name].statistic, value, 1e-9)
    assert [tests[name].dist_name for name in ("T1", "T2", "T3")] == [
        "F(1,1)",
        "F(1,423)",
        "chi2(1)",
    ]
    close([fit.params["educ"], fit.sargan.statistic], [0.06139663, 0.3780713420], 1e-7)
    assert "Wu-Hausman = regression" in str(tests)


def test_matches_r_aer():
    expected, model = from_r("iv"), fl.IV2SLS.from_formula(WAGE, working())
    fit = model.fit(cov_type="unadjusted", debiased=True)
    close(
        [fit.params, fit.bse, model.fit().bse],
        [expected[name] for name in ("params", "bse", "robust")],
    )
    close(fit.first_stage.partial_f, expected["partial_f"])
    close([fit.wu_hausman().stat, fit.sargan.stat], [expected["wu_hausman"], expected["sargan"]])
    weighted = fl.IV2SLS.from_formula(WAGE, working(), weights="age").fit(
        cov_type="unadjusted", debiased=True
    )
    close([weighted.params, weighted.bse], list(expected["weighted"].values()))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("debiased", [False, True])
def test_2sls_matches_linearmodels(kind, debiased):
    data, (name, config) = working(), settings(kind)
    fit, other = (
        package.IV2SLS.from_formula(TWO, data, weights=data.age).fit(
            cov_type=name, debiased=debiased, **config
        )
        for package in (fl, peer)
    )
    figures = "params std_errors pvalues rsquared rsquared_adj s2 resid_ss df_resid df_model resids"
    for figure in [*figures.split(), "wresids"]:
        close(getattr(fit, figure), getattr(other, figure))
    close(fit.conf_int(0.9), other.conf_int(0.9))
    close(fit.predict(data=data[:5]), other.predict(data=data[:5]))
    for test in ("sargan", "basmann", "f_statistic", "wooldridge_score", "wooldridge_overid"):
        close(getattr(fit, test).pval, getattr(other, test).pval)
    for variables in (None, "exper"):
        close(fit.wu_hausman(variables).stat, other.wu_hausman(variables).stat)
        close(fit.durbin(variables).stat, other.durbin(variables).stat)
    if kind not in ("unadjusted", "kernel"):
        close(fit.exogeneity_tests()["robust"].stat, other.wooldridge_regression.stat)
    if kind != "kernel":
        pd.testing.assert_frame_equal(
            fit.first_stage.diagnostics, other.first_stage.diagnostics, rtol=1e-6, check_dtype=False
        )
        for test in ("cragg_donald", "kleibergen_paap"):
            close(getattr(fit.first_stage, test).pval, getattr(other.first_stage, test).pval)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("center", [False, True])
def test_gmm_matches_linearmodels(kind, center):
    name, config = settings(kind)
    for steps in (2, 200) if kind != "kernel" else (2,):
        fit, other = (
            package.IVGMM.from_formula(
                TWO, working(), weight_type=name, center=center, **config
            ).fit(iter_limit=steps, tol=1e-18, cov_type=name, **config)
            for package in (fl, peer)
        )
        for figure in ("params", "std_errors", "weight_matrix"):
            close(getattr(fit, figure), getattr(other, figure))
        close(fit.j_stat.stat, other.j_stat.stat)
    if kind != "kernel":
        close(fit.c_stat("educ").stat, other.c_stat("educ").stat)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("center", [False, True])
def test_cue_is_never_above_linearmodels(kind, center, monkeypatch):
    name, config = settings(kind)
    model, other = (
        p.IVGMMCUE.from_formula(TWO, working(), weight_type=name, center=center, **config)
        for p in (fl, peer)
    )
    fit = model.fit(cov_type=name, **config)
    assert fit.j_stat.stat <= other.fit().j_stat.stat + 1e-9
    again = other.fit(
        starting=fit.params, cov_type=name, opt_options={"options": {"maxiter": 0}}, **config
    )
    close([fit.j_stat.stat, *fit.bse], [again.j_stat.stat, *again.std_errors])
    problem = fitted_of(fit).problem()
    theta = fitted_of(fit).fit.theta + 0.01
    slopes = numerical_jacobian(lambda t: problem.criterion(t, False), theta)
    close(problem.criterion(theta, True)[1:], np.r_[slopes[0], -slopes[1:].ravel()], 1e-7, 1e-6)
    monkeypatch.setattr(linear_moments, "MOST_PRODUCTS", 0)
    close(model.fit().params, fit.params)


def test_cue_finds_the_global_minimum_with_weak_instruments():
    rng, escaped = np.random.default_rng(0), 0
    for _ in range(40):
        z, (u, v) = rng.normal(size=(60, 6)), rng.normal(size=(2, 60))
        x = 0.03 * z.sum(axis=1) + v + u
        y = x + u * (1 + z[:, 0] ** 2)

        def objective(angle, x=x, y=y, z=z):
            h = z * (y * np.cos(angle) - x * np.sin(angle))[:, None]
            return h.sum(axis=0) @ np.linalg.solve(h.T @ h, h.sum(axis=0))

        least = min(map(objective, np.linspace(-np.pi / 2, np.pi / 2, 400)))
        assert fl.IVGMMCUE(y, None, x, z, center=False).fit().j_stat.stat <= least + 1e-9
        start = np.arctan(fl.IVGMM(y, None, x, z).fit().params[0])
        escaped += (
            optimize.minimize(lambda b, f=objective: f(np.arctan(b[0])), np.tan(start)).fun
            > least + 1e-3
        )
    assert escaped


def generated(seed, rows=200):
    rng = np.random.default_rng(seed)
    exog, z, v = (
        fl.add_constant(rng.normal(size=rows)),
        rng.normal(size=(rows, 5)),
        rng.normal(size=(rows, 3)),
    )
    endog = z @ rng.normal(size=(5, 3)) + v + exog[:, 1:]
    return endog.sum(axis=1) + 0.2 * v[:, 0] + rng.normal(size=rows), exog, endog, z


@pytest.mark.parametrize("seed", range(4))
def test_the_papers_identities(seed):
    y, exog, endog, z = generated(seed)

    def projection(x):
        return x @ np.linalg.pinv(x)

    def rss(*blocks):
        return y @ y - y @ projection(np.hstack(blocks)) @ y

    a1, a2 = np.eye(200) - projection(exog), projection(np.hstack([exog, z])) - projection(exog)
    v1, v2 = (np.linalg.inv(endog.T @ a @ endog) for a in (a1, a2))
    b1, b2 = v1 @ endog.T @ a1 @ y, v2 @ endog.T @ a2 @ y
    q_star, e = (b1 - b2) @ np.linalg.solve(v2 - v1, b1 - b2), y - endog @ b2
    restricted, free = rss(exog, endog), rss(exog, endog, (a1 - a2) @ endog)
    close(q_star, restricted - free, 1e-8)
    fit = fl.IV2SLS(y, exog, endog, z).fit(cov_type="unadjusted", debiased=True)
    tests = fit.exogeneity_tests()
    ols = fl.OLS(y, pd.DataFrame(np.hstack([exog, endog]), columns=fit.model.exog_names)).fit()
    close(tests["T1"].stat, q_star / 3 / (e @ a2 @ e / 2), 1e-8)
    close([tests["T2"].stat, tests["regression"].stat], (restricted - free) / free * 192 / 3, 1e-8)
    contrasts = [fl.hausman(fit, ols, scale=scale) for scale in ("consistent", "efficient")]
    close(
        [tests["T3"].stat, tests["hausman"].stat, contrasts[0].stat],
        q_star / (e @ a1 @ e / 195),
        1e-7,
    )
    close([tests["T4"].stat, contrasts[1].stat], q_star / (restricted / 195), 1e-7)
    assert contrasts[0].df == 3
    some = fit.exogeneity_tests(["endog1", "endog3"])
    close(some["T3"].stat, some["hausman"].stat, 1e-7)


def test_t1_needs_a_surplus_and_an_identity_lowers_the_rank():
    y, exog, endog, z = generated(0)
    fit = fl.IV2SLS(y, exog, endog, z[:, :3]).fit()
    assert "just identified" in fit.exogeneity_tests()["T1"].reason
    assert not fit.sargan.valid
    endog[:, 2] = z[:, 0] - endog[:, 1]
    assert {test.df for test in fl.IV2SLS(y, exog, endog, z).fit().exogeneity_tests().values()} == {
        2
    }


def test_a_rank_test_exposes_one_mix_of_instruments():
    y, exog, _, z = generated(1, 2000)
    endog = z.sum(axis=1)[:, None] * [1, 2] + np.random.default_rng(0).normal(size=(2000, 2))
    first = fl.IV2SLS(y, exog, endog, z).fit().first_stage
    assert first.partial_f.min() > 1000
    assert first.rank_test.pvalue > 0.05
    assert "cannot be ruled out" in " ".join(str(first).split())


def test_restriction_tests_for_linear_gmm():
    two_step, cue = (model.from_formula(TWO, working()).fit() for model in (fl.IVGMM, fl.IVGMMCUE))
    close(*(two_step.test("educ = exper", method).stat for method in ("score", "distance")))
    for fit in (two_step, cue):
        close(*(fit.test("educ / exper = 1", method).stat for method in ("score", "lm")))
        assert not fit.test("educ = 0", "lr").valid
    held = fl.IVGMMCUE.from_formula(TWO.replace("educ + exper ~", "exper ~"), working()).fit()
    close(cue.test("educ = 0").stat, held.j_stat.stat - cue.j_stat.stat)
    cue = fl.IVGMMCUE.from_formula(WAGE, working()).fit()
    ((low, _),) = cue.conf_int(cols="educ", method="distance").to_numpy()
    close(cue.test(f"educ = {low}").stat, stats.chi2.isf(0.05, 1))


@pytest.mark.parametrize("model", [fl.IV2SLS, fl.IVGMM, fl.IVGMMCUE])
@pytest.mark.parametrize(
    ("block", "error", "message"),
    [
        ("e + b ~ z1", fl.DataError, "too few instruments: 1 for 2"),
        ("e ~ z1 + z2 + I(z1 - z2)", fl.CollinearityError, "instruments are collinear: 'I.z1 - z2"),
        ("e ~ z1 + a", fl.CollinearityError, "instruments are collinear: 'a'"),
        (
            "e ~ z1 + I(2 * e)",
            fl.CollinearityError,
            "instrument equals an endogenous regressor: 'e'",
        ),
    ],
)
def test_bad_instruments_are_named(model, block, error, message):
    with pytest.raises(error, match=message):
        model.from_formula(f"latent ~ 1 + a + [{block}]", zoo.frame())


@pytest.mark.parametrize("model", [fl.IVGMM, fl.IVGMMCUE])
def test_a_singular_weight_is_named(model):
    data = zoo.frame().assign(once=lambda f: 1 * (f.index == 0))
    with pytest.raises(fl.DataError, match=r"weight matrix is singular.*single row"):
        model.from_formula("latent ~ 1 + once + [e ~ z1 + z2]", data).fit()
    with pytest.raises(fl.DataError, match="3 moments need more than 3 clusters"):
        model.from_formula(
            "latent ~ 1 + [e ~ z1 + z2]", data, weight_type="clustered", clusters="g"
        ).fit()


@pytest.mark.parametrize(
    "formula",
    [
        "latent ~ [e ~ z1] + 1 + a",
        "latent ~ [e ~ z1]",
        "latent ~ a + [e ~ z1 + z2] + b",
        "latent ~ g + [e ~ z1]",
        "latent ~ 1 + a",
    ],
)
def test_formulas_read_as_in_linearmodels(formula):
    fit, other = (package.IV2SLS.from_formula(formula, zoo.frame()).fit() for package in (fl, peer))
    pd.testing.assert_series_equal(fit.params, other.params, check_names=False, check_like=True)
    close(fit.rsquared, other.rsquared)


def test_categoricals_and_no_constant_as_in_linearmodels():
    data = zoo.frame().astype({"g": "category"})
    arguments = data.latent, data[["a", "g"]], data.e, data[["z1", "z2"]]
    fit, other = (
        p.IVGMM(*arguments, weight_type="unadjusted").fit(cov_type="unadjusted") for p in (fl, peer)
    )
    assert list(fit.params.index) == list(other.params.index)
    close([*fit.bse, fit.j_stat.stat], [*other.std_errors, other.j_stat.stat])
    close(fit.predict(data[["a", "g"]][:3], data.e[:3]), other.fitted_values[:3])


@pytest.mark.parametrize("fitted", [True, False])
def test_residuals_from_predict(fitted):
    ours, theirs = (p.IV2SLS.from_formula(WAGE, working()).fit() for p in (fl, peer))
    pd.testing.assert_frame_equal(
        *(fit.predict(fitted=fitted, idiosyncratic=True) for fit in (ours, theirs)), atol=1e-9
    )
    close(ours.idiosyncratic, theirs.idiosyncratic, 1e-7)
    with pytest.raises(ValueError, match="new rows"):
        ours.predict(data=working(), idiosyncratic=True)


def test_a_confidence_set_of_two_rays_is_reported():
    rng = np.random.default_rng(4)
    z, shock, noise = rng.normal(size=(3, 200))
    e = 0.1 * z + shock
    y = e + 3 * shock + noise
    fit = fl.IVGMMCUE(y, None, e, z).fit()
    with pytest.warns(fl.InferenceWarning, match="is no interval") as caught:
        assert fit.conf_int(method="distance").tolist() == [[-np.inf, np.inf]]
    # With one instrument the limits are the roots of Anderson and Rubin's quadratic.
    cov = 200 * np.cov(z * y, z * e, bias=True)
    form = np.outer([z @ y, z @ e], [z @ y, z @ e]) - 3.841459 * cov
    low, high = sorted(np.roots([form[1, 1], -2 * form[0, 1], form[0, 0]]))
    assert f"(-inf, {low:.4g}) and ({high:.4g}, inf)" in str(caught[0].message)


def test_the_score_set_of_two_stage_least_squares_has_both_rays():
    formula = "lwage ~ 1 + exper + expersq + black + south + smsa + [educ ~ nearc2]"
    fit = fl.IV2SLS.from_formula(formula, datasets.load("card")).fit()
    with pytest.warns(fl.InferenceWarning, match=r"\(-inf, -1.4\d*\) and \(0.1175, inf\)"):
        fit.conf_int(cols="educ", method="score")
