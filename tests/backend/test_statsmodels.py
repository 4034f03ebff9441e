"""statsmodels gives the same figures with the backend as without it."""

import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from statsmodels.iolib.summary2 import summary_col

import fastlogit as fl

from .scripts import FAMILIES, MODELS, RIGHT, frame, off_and_on, reasons, slopes, tight_fit

pytestmark = pytest.mark.filterwarnings("ignore:cov_type not fully supported")
COVARIANCES = {
    "nonrobust": None,
    "HC1": None,
    "cluster": {"groups": frame().firm},
    "HAC": {"maxlags": 3},
}
# The peer's own derivatives are numerical in these.
NUMERICAL = ("ordered", "conditional")


@pytest.mark.parametrize("cov_type", COVARIANCES)
@pytest.mark.parametrize("name", MODELS)
def test_fits_agree(name, cov_type):
    if name in ("conditional", "mnlogit") and cov_type != "nonrobust":
        cov_type = "nonrobust"  # the first ignores it, and the second cannot
    theirs, ours, report = off_and_on(
        lambda: tight_fit(name, cov_type=cov_type, cov_kwds=COVARIANCES[cov_type])
    )
    assert not reasons(report)
    assert report.call.str.endswith(".fit").any()
    assert type(ours) is type(theirs)
    assert vars(ours._results).keys() == vars(theirs._results).keys()
    assert vars(ours.model).keys() == vars(theirs.model).keys()
    tolerance = 1e-4 if name in NUMERICAL else 1e-6
    assert_allclose((ours.params - theirs.params) / theirs.bse, 0, atol=tolerance)
    assert_allclose(ours.bse, theirs.bse, rtol=tolerance)
    assert_allclose(ours.llf, theirs.llf, rtol=1e-10)


@pytest.mark.parametrize("method", ["newton", "bfgs", "lbfgs", "nm", "powell", "cg", "ncg"])
@pytest.mark.parametrize("name", ["logit", "negbin", "glm_gamma"])
def test_every_optimiser_reaches_the_optimum_and_keeps_its_report(name, method):
    with warnings.catch_warnings(action="ignore"):
        theirs, ours, report = off_and_on(lambda: MODELS[name]().fit(method=method, disp=0))
    assert not reasons(report)
    assert_allclose(ours.params, tight_fit(name).params, rtol=1e-6)
    assert ours.mle_retvals["converged"]
    assert ours.mle_retvals.keys() >= theirs.mle_retvals.keys()
    if name != "glm_gamma":  # whose llf has another scale
        assert_allclose(ours.mle_retvals["fopt"], -ours.llf / ours.nobs)
    if method == "newton":
        assert_allclose(ours.mle_retvals["Hessian"], theirs.mle_retvals["Hessian"], 1e-5, 1e-12)


@pytest.mark.parametrize("dummy", [False, True])
@pytest.mark.parametrize("method", ["dydx", "eydx", "dyex", "eyex"])
@pytest.mark.parametrize("name", ["logit", "probit", "mnlogit", "poisson", "negbin"])
def test_marginal_effects_agree(name, method, dummy):
    results = tight_fit(name, **({} if name == "mnlogit" else {"cov_type": "HC0"}))
    if "ex" in method or name == "mnlogit":  # the peer fails otherwise
        dummy = False
    if name == "mnlogit":
        method = method.replace("ex", "dx")
    theirs, ours, report = off_and_on(lambda: results.get_margeff(method=method, dummy=dummy))
    assert not reasons(report)
    assert vars(ours).keys() == vars(theirs).keys()
    assert_allclose(ours.margeff, theirs.margeff, rtol=1e-8)
    assert_allclose(ours.margeff_cov, theirs.margeff_cov, rtol=1e-6, atol=1e-14)
    assert str(ours.summary()) == str(theirs.summary())


class Mine(sm.Logit):
    pass


def with_method_replaced():
    model = sm.Logit(frame().yes, slopes())
    model.cdf = lambda index: 1 / (1 + np.exp(-2 * index))
    return model.fit(method="nm", disp=0)


def logit(outcome=None, exog=None, **options):
    outcome = frame().yes if outcome is None else outcome
    return sm.Logit(outcome, slopes() if exog is None else exog).fit(disp=0, **options)


DECLINED = {
    "subclass": lambda: Mine(frame().yes, slopes()).fit(disp=0),
    "cdf has been replaced": with_method_replaced,
    "callback": lambda: logit(callback=lambda params: None),
    "fewer than 10": lambda: logit(maxiter=1),
    "retall": lambda: logit(retall=True),
    "bounds": lambda: logit(method="lbfgs", bounds=[(0, 0.1)] * 3),
    "'l1'": lambda: MODELS["logit"]().fit_regularized(alpha=3, disp=0),
    "unsigned": lambda: logit(frame().yes.astype("uint8")),
    "fractions": lambda: logit(frame().yes / 2),
    "separated": lambda: logit(1 * (frame().a > 0), method="bfgs"),
    "collinear": lambda: sm.OLS(frame().linear, slopes().assign(again=frame().a)).fit(),
    "Tweedie": lambda: sm.GLM(frame().cost, slopes(), FAMILIES.Tweedie(var_power=1.5)).fit(),
    "nb1": lambda: sm.NegativeBinomial(frame().visits, slopes(), "nb1").fit(disp=0),
    "exact": lambda: sm.GLM(2 * frame().a, slopes()).fit(),
    "GLS is not among": lambda: sm.GLS(frame().linear, slopes()).fit(),
}


@pytest.mark.parametrize("reason", DECLINED)
def test_what_we_cannot_reproduce_runs_on_the_peers_code(reason):
    def script():
        with warnings.catch_warnings(record=True, action="always") as caught:
            return DECLINED[reason]().params, {warning.category for warning in caught}

    theirs, ours, report = off_and_on(script)
    assert any(reason in given for given in reasons(report))
    assert_allclose(ours[0], theirs[0], rtol=1e-12, atol=1e-15)
    assert ours[1] == theirs[1]


def test_an_untested_release_runs_on_its_own_code(monkeypatch):
    monkeypatch.setattr("statsmodels.__version__", "0.99.1")
    theirs, ours, report = off_and_on(logit)
    assert reasons(report) == {"statsmodels 0.99 has not been tested"}
    assert ours.params.equals(theirs.params)


def test_errors_are_the_peers_own():
    with fl.accelerate(), pytest.raises(sm.tools.sm_exceptions.MissingDataError):
        logit(exog=slopes().mask(slopes() > 300))


def test_arrays_that_are_changed_in_place_are_read_again():
    model = sm.Logit(frame().yes, slopes().to_numpy(copy=True))
    with fl.accelerate():
        before = model.fit(disp=0).params
        model.exog[:, 0] *= 2
        assert_allclose(model.fit(disp=0).params, before / [2, 1, 1])


def test_many_dummies_are_read_as_sparse_columns():
    data = pd.concat([frame()] * 30, ignore_index=True)

    def script():
        results = smf.poisson("visits ~ a + C(firm)", data).fit(disp=0, cov_type="HC0")
        return np.r_[results.params, results.bse, results.df_model]

    theirs, ours, report = off_and_on(script)
    assert not reasons(report)
    assert_allclose(ours, theirs, rtol=1e-6, atol=1e-9)


@settings(max_examples=40)
@given(st.lists(st.sampled_from([None, np.nan, 1, 2.5, True, "x", "y"]), min_size=1, max_size=9))
def test_patsy_codes_any_factor_alike(values):
    import patsy

    def script():
        data = pd.DataFrame({"g": values}, index=np.arange(len(values))[::-1])
        try:
            design = patsy.dmatrix("C(g)", data, return_type="dataframe")
        except (patsy.PatsyError, ValueError) as error:
            return str(error)
        return design.to_dict("split")

    theirs, ours, _ = off_and_on(script)
    assert ours == theirs


@settings(max_examples=25)
@given(st.integers(0, 10**6), st.floats(0, 4), st.floats(-4, 4))
def test_least_squares_is_accurate_at_any_centre_and_scale(seed, shift, scale):
    rng = np.random.default_rng(seed)
    x = np.column_stack([np.ones(50), (rng.normal(size=(50, 2)) + 10**shift) * [10**scale, 1]])
    y = rng.normal(size=50)
    exact = fl.OLS(y, x).fit()
    with fl.accelerate():
        ours = sm.OLS(y, x).fit()
    assert_allclose((ours.params - exact.params) / exact.bse, 0, atol=1e-6)


def fits():
    return [tight_fit(name) for name in ("ols", "wls", "logit")]


def stargazer():
    return pytest.importorskip("stargazer.stargazer").Stargazer(fits()).render_latex()


def marginaleffects():
    package = pytest.importorskip("marginaleffects")
    if not pytest.importorskip("polars").__version__.startswith("1."):
        pytest.skip("marginaleffects needs Polars 1, which `make compatibility` provides")
    results = smf.logit("yes ~ a * b + d", frame()).fit(disp=0)
    return package.avg_slopes(results).select("estimate", "std_error").to_numpy()


USES = {
    "summary_col": lambda: summary_col(fits(), stars=True).as_text(),
    "anova_lm": lambda: sm.stats.anova_lm(tight_fit("ols"), typ=2),
    "ols_influence": lambda: tight_fit("ols").get_influence().summary_frame(),
    "logit_influence": lambda: tight_fit("logit").get_influence().summary_frame(),
    "glm_influence": lambda: tight_fit("glm_poisson").get_influence().summary_frame(),
    "HC3": lambda: tight_fit("wls").HC3_se,
    "f_test": lambda: smf.ols(f"linear ~ {RIGHT}", frame()).fit().f_test(np.eye(6)[1]).fvalue,
    "stargazer": stargazer,
    "marginaleffects": marginaleffects,
}


@pytest.mark.parametrize("name", USES)
def test_what_reads_results_gives_the_same_output(name):
    theirs, ours, report = off_and_on(USES[name])
    assert not reasons(report)
    if isinstance(theirs, str):
        assert ours == theirs
    else:
        # marginaleffects differences twice, so a change in the last bit moves its errors by 1e-4.
        assert_allclose(ours, theirs, rtol=1e-3 if name == "marginaleffects" else 1e-7, atol=1e-10)
