import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.special import expit

import fastlogit as fl
from tests import datasets
from tests.checks import close, numerical_jacobian

MROZ = "inlf ~ educ + nwifeinc + city + kidslt6"


@pytest.fixture(scope="module", params=["Logit", "Probit"])
def both(request):
    mroz = datasets.load("mroz")
    fit = getattr(fl, request.param).from_formula(MROZ, mroz).fit()
    return fit, getattr(sm, request.param).from_formula(MROZ, mroz).fit(disp=0, tol=1e-13)


@pytest.mark.parametrize(
    "options",
    [
        {"at": at, "method": m}
        for at in ("overall", "mean", "median")
        for m in ("dydx", "eyex", "dyex", "eydx")
    ]
    + [
        {"at": "zero"},
        {"dummy": True},
        {"count": True},
        {"at": "mean", "dummy": True, "count": True},
    ]
    + [{"at": "mean", "atexog": {1: 16, 3: 0}}, {"atexog": {1: 16}}],
    ids=str,
)
def test_margins_match_statsmodels(both, options):
    found, expected = (fit.get_margeff(**options) for fit in both)
    close(found.margeff, expected.margeff, atol=1e-14)
    close(found.margeff_cov, expected.margeff_cov, atol=1e-13)
    close(found.conf_int(), expected.conf_int(), atol=1e-9)


def test_tables_predictions_and_residuals_match_statsmodels(both):
    fit, peer = both
    pd.testing.assert_frame_equal(*(each.get_margeff().summary_frame() for each in both))
    close(fit.get_margeff("all", "eyex").margeff, peer.get_margeff("all", "eyex").margeff)
    assert "kidslt6" in str(fit.get_margeff().summary())
    new = datasets.load("mroz").iloc[::50]
    for options in ({}, {"which": "linear"}):
        close(*(each.get_prediction(new, **options).summary_frame(0.1) for each in both))
    close(*(each.get_prediction(average=True).se for each in both))
    for figure in ("resid_response", "resid_pearson", "resid_dev", "resid_generalized"):
        close(getattr(fit, figure), getattr(peer, figure))
    close(fit.pred_table(0.6), peer.pred_table(0.6))


def test_an_effect_passes_through_every_term():
    frame = datasets.binary_frame().assign(d=lambda f: (f.c > 0) * 1, size=lambda f: np.exp(f.b))
    formula = "y ~ a + I(a**2) + a:d + np.log(size) + g + c"
    fit = fl.logit(formula, frame, freq_weights="w", offset=frame.b / 3).fit(cov_type="HC1")

    def effects(params, a=frame.a):
        b = dict(zip(fit.params.index, params, strict=True))

        def mean(d=frame.d, g=frame.g):
            index = b["Intercept"] + a * (b["a"] + b["I(a ** 2)"] * a + b["a:d"] * d) + frame.b / 3
            index += b["np.log(size)"] * frame.b + b["c"] * frame.c
            return expit(index + b["g[T.south]"] * (g == "south") + b["g[T.west]"] * (g == "west"))

        density = mean() * (1 - mean())
        rows = {
            "a": density * (b["a"] + 2 * b["I(a ** 2)"] * a + b["a:d"] * frame.d),
            "size": density * b["np.log(size)"] / frame["size"],
            "g[T.south]": mean(g="south") - mean(g="north"),
            "g[T.west]": mean(g="west") - mean(g="north"),
            "c": density * b["c"],
            "d": mean(d=1) - mean(d=0),
        }
        return pd.DataFrame(rows).T @ frame.w / frame.w.sum()

    for at, a in [("overall", frame.a), ({"a": 5.0}, 5.0)]:
        found = fit.marginal_effects(at)
        assert list(found) == ["effect", "std_err", "z", "pvalue", "lower", "upper"]
        pd.testing.assert_series_equal(
            found.effect, effects(fit.params, a), check_names=False, rtol=1e-7
        )
        slopes = numerical_jacobian(lambda params, a=a: effects(params, a), fit.params)
        close(found.std_err, np.sqrt(np.diag(slopes @ fit.cov_params().to_numpy() @ slopes.T)))


@pytest.mark.parametrize("at", ["overall", "mean", "median"])
def test_plain_columns_agree_with_get_margeff(at):
    fit = fl.logit(MROZ, datasets.load("mroz")).fit()
    for results in (fit, fl.Logit(fit.model.endog, fit.model.exog).fit()):
        close(results.marginal_effects(at), fit.get_margeff(at, dummy=True).summary_frame())


def test_splines_steps_and_integer_factors():
    mroz = datasets.load("mroz")
    formula = (
        "inlf ~ bs(age, df=4) + educ + I(educ > 12) + C(kidslt6 > 0) + C(city) + C(motheduc // 7)"
    )
    fit = fl.logit(formula, mroz).fit()
    with pytest.warns(fl.InferenceWarning, match="'kidslt6' and 'motheduc'"):
        found = fit.marginal_effects().effect
    density = fit.predict() * (1 - fit.predict())
    close(found["educ"], density.mean() * fit.params["educ"])
    low, high = (mroz.age - 1e-6).clip(30), (mroz.age + 1e-6).clip(upper=60)
    rise = fit.predict(mroz.assign(age=high)) - fit.predict(mroz.assign(age=low))
    close(found["age"], (rise / (high - low)).mean(), 1e-5)
    assert list(found.index) == ["age", "educ", "city"]


@pytest.mark.parametrize("at", ["overall", "mean", "median"])
def test_weights_equal_repeated_rows(at):
    frame = datasets.binary_frame()
    weighted = fl.probit("y ~ a * g + b", frame, freq_weights="w").fit()
    repeated = fl.probit("y ~ a * g + b", frame.loc[frame.index.repeat(frame.w)]).fit()
    close(weighted.marginal_effects(at), repeated.marginal_effects(at))
    close(weighted.get_margeff(at).margeff_se, repeated.get_margeff(at).margeff_se)
    close(weighted.pred_table(), repeated.pred_table())


def test_bad_requests_are_named():
    fit = fl.logit("y ~ a + g", datasets.binary_frame()).fit()
    with pytest.raises(fl.DataError, match="no variable 'q'"):
        fit.marginal_effects({"q": 1})
    with pytest.raises(fl.DataError, match="'east'"):
        fit.marginal_effects({"g": "east"})
    with pytest.raises(ValueError, match="dummy and count"):
        fit.get_margeff(method="eyex", dummy=True)


def test_plots_show_the_numbers():
    frame = datasets.binary_frame()
    fit = fl.logit("y ~ a + I(a**2) + g", frame).fit()
    close(fit.plot_coefficients(["a", 0]).containers[0][0].get_xdata(), fit.params.iloc[[1, 0]])
    x, y = fit.plot_prediction("a").lines[0].get_data()
    close(y[3], fit.predict(frame.assign(a=x[3])).mean())
    ticks = fit.plot_prediction("g").get_xticklabels()
    assert [tick.get_text() for tick in ticks] == ["north", "south", "west"]
