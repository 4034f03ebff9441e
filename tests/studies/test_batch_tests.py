"""Each sample of `fit_many` has the covariances and tests of its single fit."""

import pickle
import warnings
from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import fastlogit as fl
from examples import wu_hausman_size_and_power
from tests import datasets

SAMPLES, ROWS = 4, 160
GROUPS = np.arange(ROWS) % 17
COVARIANCES = {
    "nonrobust": None,
    "HC1": None,
    "HC3": None,
    "cluster": {"groups": np.column_stack([GROUPS, np.arange(ROWS) // 8])},
    "HAC": {"maxlags": 3},
}


@cache
def likelihood_cases(centre=0):
    """Return each model's class, outcome, regressors and settings."""
    rng = np.random.default_rng(0)
    slopes = rng.normal(size=(SAMPLES, ROWS, 2))
    slopes[..., 1] += 0.5 * slopes[..., 0]
    index = slopes @ [0.7, -0.2]
    slopes = slopes * [1, 300] + [0, 900]
    slopes[..., 1] += centre * slopes[..., 0]  # nearly collinear, if that is large
    x = np.concatenate([slopes[..., :1], np.ones((SAMPLES, ROWS, 1)), slopes[..., 1:]], axis=2)
    latent = index + rng.normal(size=index.shape)
    yes = latent > 0
    grade = np.digitize(latent, [-0.8, 0.2, 1])
    count = rng.poisson(np.exp(index / 2 + 1) * rng.gamma(2, 0.5, index.shape))
    also = latent / 4 + rng.logistic(size=index.shape) > 0
    offset = rng.normal(0, 0.2, ROWS)
    return {
        "logit": (fl.Logit, yes, x, {"offset": offset}),
        "probit": (fl.Probit, yes, x, {}),
        "ols": (fl.OLS, 1e3 * latent, x, {}),
        "gamma": (fl.GLM, np.exp(latent / 2), x, {"family": fl.families.Gamma("log")}),
        "negative_binomial": (fl.NegativeBinomial, count, x, {"offset": offset}),
        "ordered": (fl.OrderedModel, grade, slopes, {"distr": "logit", "offset": offset}),
        "multinomial": (fl.MNLogit, grade, x, {"base": 2}),
        "tobit": (fl.Tobit, 50 * latent.clip(-0.5, 2), x, {"lower": -25, "upper": 100}),
        "truncated": (fl.TruncatedRegression, latent, x, {"lower": latent.min(axis=0) - 0.3}),
        "cook_gross": (fl.BivariateLogit, (yes, also), x, {}),
        "odds_ratio": (
            fl.BivariateLogit,
            (yes, also),
            x,
            {"association": "odds_ratio", "exog2": x[..., :2]},
        ),
    }


def single(case, r, **options):
    kind, y, x, settings = case
    outcomes = [each[r] for each in y] if isinstance(y, tuple) else [y[r]]
    own = {key: value[r] if np.ndim(value) == 3 else value for key, value in settings.items()}
    with warnings.catch_warnings(action="ignore", category=fl.InferenceWarning):
        return kind(*outcomes, x[r], **own).fit(**options)


@pytest.mark.parametrize("cov_type", COVARIANCES)
@pytest.mark.parametrize("name", likelihood_cases())
def test_likelihoods(name, cov_type):
    case = likelihood_cases(1e6 if cov_type == "HC1" else 0)[name]
    kind, y, x, settings = case
    options = {"cov_type": cov_type, "cov_kwds": COVARIANCES[cov_type]}
    if cov_type == "HC3" and name not in ("logit", "probit", "ols", "gamma"):
        with pytest.raises(ValueError, match="one linear predictor"):
            fl.fit_many(kind, y, x, **settings, **options)
        return
    fits = fl.fit_many(kind, y, x, **settings, **options)
    size = len(fits.names)
    null = np.eye(size)[0], 0.9 * np.ravel(fits.params[0], "F")[0]
    tests = {method: fits.test(null, method) for method in ("wald", "lr", "score")}
    for r in range(SAMPLES):
        one = single(case, r, **options)
        assert fits.names == one._spec.labels.names
        assert_allclose(fits.params[r], one.params, rtol=1e-6)
        assert_allclose(fits.bse[r], one.bse, rtol=1e-5)
        assert_allclose(fits.cov[r], one.cov_params(), rtol=1e-4)
        assert_allclose(fits.llf[r], one.llf, rtol=1e-9)
        for method, test in tests.items():
            assert_allclose(
                test.pvalue[r], one.test(null, method).pvalue, 1e-4, 1e-12, err_msg=method
            )


@pytest.mark.parametrize(
    ("name", "null", "method"),
    [
        ("tobit", "sigma = 45, x1 = 30", "lr"),
        ("cook_gross", "Delta = 0", "score"),
        ("logit", "x1 = 1, const = 0, x2 = 0", "lr"),
        ("logit", "x1 / x2 = -1000", "wald"),
        ("ordered", "`1/2` = 0.5", "wald"),
    ],
)
def test_other_hypotheses(name, null, method):
    kind, y, x, settings = case = likelihood_cases()[name]
    found = fl.fit_many(kind, y, x, **settings).test(null, method)
    expected = [single(case, r).test(null, method).statistic for r in range(SAMPLES)]
    assert_allclose(found.statistic, expected, rtol=1e-5)
    assert "Rejected at 5%" in str(found)


def test_a_sample_that_fails_has_its_own_status():
    _, grade, slopes, _ = likelihood_cases()["ordered"]
    grade, slopes = grade.copy(), slopes.copy()
    grade[0] = grade[0].clip(0, 2)
    slopes[1, :, 1] = 2 * slopes[1, :, 0]
    slopes[2, :, 0] = grade[2]
    fits = fl.fit_many(fl.OrderedModel, grade, slopes, cov_type="HC0")
    assert fits.status.tolist() == ["missing class", "singular", "separation", "converged"]
    for figures in (
        fits.bse[:, 0],
        fits.test("x1 = 0").pvalue,
        fits.test("x1 = 0", "score").pvalue,
    ):
        assert np.isnan(figures).tolist() == [True, True, True, False]
    even = np.tile([1, 2], (2, 30))
    assert set(fl.fit_many(fl.NegativeBinomial, even, np.ones((60, 1))).status) == {"boundary"}


def instrumented(strength=0.5, seed=0):
    rng = np.random.default_rng(seed)
    z = rng.normal(size=(SAMPLES, ROWS, 4))
    exog = fl.add_constant(rng.normal(5, 2, ROWS))
    u = rng.normal(size=(SAMPLES, ROWS)) * (0.5 + np.abs(z[..., 0]))
    e = (
        strength * z @ rng.normal(size=(4, 2))
        + 0.5 * u[..., None]
        + rng.normal(size=z[..., :2].shape)
    )
    return 100 * (e.sum(axis=2) + exog[:, 1] + u), exog, e * [1, 0.01], z + 2


IV_COVARIANCES = {
    "unadjusted": {},
    "robust": {},
    "clustered": {"clusters": GROUPS},
    "kernel": {"bandwidth": 2},
}


@pytest.mark.parametrize("debiased", [False, True])
@pytest.mark.parametrize("cov_type", IV_COVARIANCES)
@pytest.mark.parametrize("kind", [fl.IV2SLS, fl.IVLIML, fl.IVGMM, fl.IVGMMCUE])
def test_models_with_instruments(kind, cov_type, debiased):
    y, exog, e, z = instrumented()
    config = IV_COVARIANCES[cov_type]
    own = {fl.IV2SLS: {}, fl.IVLIML: {"fuller": 1}}.get(kind, {"weight_type": cov_type, **config})
    options = {"cov_type": cov_type, "debiased": debiased, **config}
    fits = fl.fit_many(kind, y, exog, endogenous=e, instruments=z, **own | options)
    tests = fits.exogeneity_tests() | {
        "j": fits.j_stat,
        "wald": fits.test("endog1 = 100, x1 = 100"),
    }
    for r in range(SAMPLES):
        with warnings.catch_warnings(action="ignore", category=fl.InferenceWarning):
            one = kind(y[r], exog, e[r], z[r], **own).fit(**options)
        assert_allclose(fits.params[r], one.params, rtol=1e-6)
        assert_allclose(fits.cov[r], one.cov, rtol=1e-5)
        expected = {
            **one.exogeneity_tests(),
            "j": one.j_stat,
            "wald": one.test("endog1 = 100, x1 = 100", "wald"),
        }
        assert tests.keys() == expected.keys()
        for name, test in tests.items():
            assert_allclose(test.pvalue[r], expected[name].pvalue, 1e-4, 1e-12, err_msg=name)


@given(st.integers(0, 10**6))
def test_cue_finds_the_single_fits_minimum_with_weak_instruments(seed):
    y, exog, e, z = instrumented(0.03, seed)
    fits = fl.fit_many(fl.IVGMMCUE, y, exog, endogenous=e[..., 0], instruments=z)
    with warnings.catch_warnings(action="ignore"):
        one = fl.IVGMMCUE(y[0], exog, e[0, :, 0], z[0]).fit()
    assert_allclose(fits.j_stat.statistic[0], one.j_stat.statistic, rtol=1e-6)


@pytest.mark.parametrize("kind", [fl.IV2SLS, fl.IVLIML, fl.IVGMM, fl.IVGMMCUE])
def test_bad_samples_with_instruments(kind):
    y, exog, e, z = instrumented()
    z[0, :, 1] = 0
    e[1, :, 1] = e[1, :, 0]
    fits = fl.fit_many(kind, y, exog, endogenous=e, instruments=z)
    assert fits.status.tolist() == ["singular", "singular", "converged", "converged"]
    for test in (fits.j_stat, fits.test("x1 = 0"), *fits.exogeneity_tests().values()):
        assert np.isnan(test.pvalue).tolist() == [True, True, False, False]
    y[3, 5] = np.nan
    with pytest.raises(fl.DataError, match="sample 3"):
        fl.fit_many(kind, y, exog, endogenous=e, instruments=z)


def test_what_is_not_offered_is_refused():
    _, y, x, _ = likelihood_cases()["probit"]
    fits = fl.fit_many(fl.Probit, y, x)
    calls = {
        "linear hypotheses": lambda: fits.test("x1 * x2 = 0", "lr"),
        "with instruments": fits.exogeneity_tests,
        "does not hold": lambda: pickle.loads(pickle.dumps(fits)).test("x1 = 0"),
        "lags": lambda: fl.fit_many(fl.Probit, y, x, cov_type="HAC"),
        "CR3": lambda: fl.fit_many(fl.Probit, y, x, cov_type="CR3", cov_kwds={"groups": GROUPS}),
        "no keyword 'lower'": lambda: fl.fit_many(fl.MNLogit, y, x, lower=0),
        "no keyword 'fuller'": lambda: fl.fit_many(fl.IV2SLS, y, x, fuller=1),
        "no keyword 'clusters'": lambda: fl.fit_many(
            fl.IV2SLS, y, None, endogenous=y, instruments=x, clusters=GROUPS
        ),
    }
    for message, call in calls.items():
        with pytest.raises((ValueError, TypeError), match=message):
            call()


def test_the_example_finds_the_exact_sizes_of_the_exogeneity_tests():
    table = wu_hausman_size_and_power.rejection_table(10_000)
    exact = table.loc["exact size"].dropna()
    assert len(exact) == 4
    np.testing.assert_allclose(table.loc[0, exact.index], exact, atol=0.007)  # 3 standard errors
    assert (table.iloc[1:].diff()[1:] > 0).all(axis=None)


@pytest.mark.parametrize("method", ["lr", "score"])
def test_a_null_that_one_step_cannot_reach_within_the_links_range(method):
    mroz = datasets.load("mroz")
    rows = np.random.default_rng(0).integers(0, len(mroz), (5, 150))
    x = fl.add_constant(mroz[["educ", "exper", "faminc"]].to_numpy(float))[rows]
    y = mroz.huswage.to_numpy()[rows]
    family = fl.families.Gamma()
    expected = [
        fl.GLM(*one, family).fit().test("x1 = 0.01", method) for one in zip(y, x, strict=True)
    ]
    found = fl.fit_many(fl.GLM, y, x, family=family).test("x1 = 0.01", method)
    np.testing.assert_allclose(found.statistic, [each.statistic for each in expected], 1e-5)


def test_a_shared_frame_names_the_parameters():
    x = fl.add_constant(datasets.load("mroz")[["educ", "age"]])
    y = np.random.default_rng(0).random((40, len(x))) < 0.5
    test = fl.fit_many(fl.Logit, y, x).test("age = 0", "lr")
    np.testing.assert_allclose(test.pvalue[0], fl.Logit(y[0], x).fit().test("age = 0").pvalue, 1e-6)
    assert fl.rejection_rates(test, 0.5).rate.item() == np.mean(test.pvalue <= 0.5)
