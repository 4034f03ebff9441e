import numpy as np
import pytest
import statsmodels.api as sm
from scipy import optimize, stats

import fastlogit as fl
from tests import datasets
from tests.checks import close
from tests.reference import from_r

MROZ = "inlf ~ educ + exper + age + kidslt6"
INVARIANT = ["lr", "score", "lm", "c_alpha", "distance"]


@pytest.fixture(scope="module")
def fit():
    return fl.logit(MROZ, datasets.load("mroz")).fit()


@pytest.mark.parametrize("method", ["lr", "score"])
def test_matches_r_anova(fit, method):
    result = fit.test("age = 0, kidslt6 = 0", method)
    close(result.statistic, from_r("covariance")["tests"][method])
    close(result.pvalue, stats.chi2.sf(result.statistic, 2))
    small = fl.logit("inlf ~ educ + exper", datasets.load("mroz")).fit()
    close(result.restricted, np.r_[small.params, 0, 0], atol=1e-12)


@pytest.mark.parametrize("cov_type", ["nonrobust", "HC0", "cluster", "HAC"])
@pytest.mark.parametrize("other", ["exper", "age"])  # age has the opposite sign to educ
def test_only_wald_changes_when_a_hypothesis_is_rewritten(cov_type, other):
    settings = {"cluster": {"groups": "husage"}}.get(cov_type)
    fit = fl.probit(MROZ, datasets.load("mroz")).fit(cov_type=cov_type, cov_kwds=settings)
    forms = [
        f"educ = {other}",
        f"educ / {other} = 1",
        f"exp(educ) = exp({other})",
        lambda b: b[other] / b[1] - 1,
        lambda b: abs(b["educ"] + 5) - abs(b[other] + 5),
    ]
    for method in INVARIANT:
        first, *others = (fit.test(form, method) for form in forms)
        close([result.statistic for result in others], first.statistic, 1e-7)
        assert first.invariant
    close(fit.test(forms[1], "score").statistic, fit.test(forms[1], "lm").statistic, 1e-7)
    first, second = (fit.test(form, "wald") for form in forms[:2])
    assert abs(first.statistic / second.statistic - 1) > 0.05
    assert not first.invariant


def test_a_curved_restriction_against_scipy(fit):
    result = fit.test("educ * exper = 0.04, kidslt6 ** 2 + age ** 2 = 1", "lr")

    def loss(b):
        return -fit.model.loglike([b[0], b[1], 0.04 / b[1], np.sin(b[2]), -np.cos(b[2])])

    best = optimize.minimize(loss, [0, 0.3, -0.1], method="Nelder-Mead", tol=1e-11)
    close(result.statistic, 2 * (fit.llf + best.fun), 1e-7)


def test_robust_score_and_c_alpha_by_their_formulas(fit):
    robust, model = fit.get_robustcov_results("HC0"), fit.model
    score = robust.test("age = -0.08")
    assert score.name == "Score test"
    elsewhere = np.r_[fit.params.to_numpy()[:3], -0.08, -1.3]
    c_alpha = robust.test("age = -0.08", "c_alpha", restricted=elsewhere)
    for result, point in [(score, score.restricted), (c_alpha, elsewhere)]:
        effective = model.score_obs(point) @ np.linalg.inv(model.hessian(point))[3]
        close(result.statistic, effective.sum() ** 2 / (effective @ effective))
    with pytest.raises(fl.DataError, match="does not meet"):
        robust.test("age = 0", "c_alpha", restricted=elsewhere)


def test_lr_is_invalid_under_a_robust_covariance(fit):
    result = fit.get_robustcov_results("HC1").test("age = 0", "lr")
    assert not result.valid
    assert np.isnan(result.pvalue)
    assert "HC1" in str(result)
    with pytest.raises(ValueError, match="method='score'"):
        fit.get_robustcov_results("HC1").conf_int(method="profile")


def test_wald_tests_match_statsmodels(fit):
    peer = sm.Logit.from_formula(MROZ, datasets.load("mroz")).fit(disp=0, tol=1e-13)
    matrix = np.eye(5)[1:3]
    for given in [
        "educ = 2 * exper, age = -0.1",
        "(educ = 0), (age)",
        matrix,
        (matrix, [0.2, 0.1]),
    ]:
        found, expected = fit.t_test(given), peer.t_test(given)
        close(found.summary_frame(), expected.summary_frame())
        close(found.conf_int(), expected.conf_int())
        close(fit.wald_test(given).statistic, peer.wald_test(given, scalar=True).statistic)
        found, expected = fit.f_test(given), peer.f_test(given)
        for figure in ("fvalue", "pvalue", "df_num", "df_denom"):
            close(getattr(found, figure), getattr(expected, figure))


def test_awkward_names_chains_and_redundancy():
    fit = fl.logit("y ~ a * g + I(a**2)", datasets.binary_frame()).fit()
    result = fit.test("I(a**2) = a:g[T.south] = `g[T.west]` = 0, 2 * I(a ** 2) = 0")
    rows = [fit.params.index.get_loc(name) for name in ("I(a ** 2)", "a:g[T.south]", "g[T.west]")]
    assert result.df == 3
    close(result.statistic, fit.test(np.eye(7)[rows]).statistic)
    close(fit.test(np.eye(7)).statistic, 2 * (fit.llf - 400 * np.log(0.5)))


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ("school = 0", "no parameter named 'school'"),
        ("educ > 0", "only equalities"),
        ("educ = 0, educ = 1", "contradict"),
        ("educ - educ = 0", "restricts no parameter"),
        ("len(educ) = 0", "it may hold"),
        (np.ones((1, 3)), "each of 5 parameters"),
        ((np.eye(5), [1, 2]), "each of R's 5 rows"),
    ],
)
def test_bad_hypotheses_are_named(fit, given, message):
    with pytest.raises(ValueError, match=message):
        fit.test(given)


def test_an_impossible_hypothesis_is_invalid(fit):
    assert "search for a finite estimate" in fit.test("educ ** 2 = -1").reason


def test_profile_limits_lose_the_critical_likelihood(fit):
    mroz = datasets.load("mroz")
    for limit in fit.conf_int(0.1, method="profile").loc["age"]:
        held = fl.logit("inlf ~ educ + exper + kidslt6", mroz, offset=limit * mroz.age).fit()
        close(2 * (fit.llf - held.llf), stats.chi2.isf(0.1, 1))


def test_inference_under_separation():
    model = fl.Logit([0, 1, 0, 1, 1, 1, 1, 1], fl.add_constant(np.repeat([0, 1], 4)))
    with pytest.warns(fl.SeparationWarning):
        fit = model.fit()
    assert not fit.test("x1 = 0", "wald").valid
    close(fit.test("x1 = 0").statistic, fit.llr)
    ((low, high),) = fit.conf_int(cols=[1], method="profile")
    assert high == np.inf
    close(fit.test(f"x1 = {low}").pvalue, 0.05)
    assert np.isfinite(model.fit(method="firth").conf_int(method="profile")).all()
