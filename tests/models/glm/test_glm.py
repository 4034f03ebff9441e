import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import fastlogit as fl
from tests import datasets, zoo
from tests.checks import close, numerical_jacobian

F, L = sm.families, sm.families.links
CRIME = "narr86 ~ pcnv + ptime86 + inc86 + black"
WAGES = "huswage ~ huseduc + husage + city"
CASES = [
    (WAGES, "mroz", kind, link)
    for kind in (F.Gaussian, F.Gamma, F.InverseGaussian)
    for link in (L.Identity, L.Log, L.InversePower)
]
CASES += [("huswage ~ husage + city", "mroz", F.InverseGaussian, L.InverseSquared)]
CASES += [(WAGES, "mroz", F.Poisson, link) for link in (L.Log, L.Identity, L.Sqrt)]
CASES += [
    (CRIME, "crime1", F.NegativeBinomial, L.Log),
    ("inlf ~ age + city", "mroz", F.Binomial, L.Log),
]
CASES += [
    ("mtr ~ educ + city", "mroz", F.Binomial, link)
    for link in (L.Logit, L.Probit, L.CLogLog, L.LogLog)
]


@pytest.mark.filterwarnings("ignore::UserWarning:statsmodels")
@pytest.mark.parametrize(("formula", "name", "kind", "link"), CASES)
def test_glm_matches_statsmodels(formula, name, kind, link):
    data = datasets.load(name)
    family = kind(link(), 0.7) if kind is F.NegativeBinomial else kind(link())
    settings = {"family": family, "var_weights": 1.0 + np.arange(len(data)) % 3}
    fit, peer = fl.glm(formula, data, **settings).fit(), smf.glm(formula, data, **settings)
    peer = peer.fit(fit.params + 1e-3 * fit.bse, tol=1e-14, tol_criterion="params")
    figures = (
        "params bse llf aic deviance null_deviance pearson_chi2 scale fittedvalues resid_pearson"
    )
    for figure in [*figures.split(), "resid_deviance", "df_resid"]:
        close(getattr(fit, figure), getattr(peer, figure), atol=1e-9)
    close(
        fit.get_prediction().summary_frame().iloc[:, :2],
        peer.get_prediction().summary_frame().iloc[:, :2],
    )
    robust = peer.model.fit(peer.params, tol=1e-14, cov_type="HC0")
    close(fit.model.fit(cov_type="HC0").bse, robust.bse)
    close(fit.get_robustcov_results("HC0").bse, robust.bse)


def test_a_link_that_leaves_the_range():
    with pytest.warns(fl.BoundaryWarning, match="edge of its range"):
        assert (
            not fl.glm("count ~ a + b", zoo.frame(), family=fl.families.Poisson("identity"))
            .fit()
            .converged
        )


def test_bad_counts_and_families_are_named():
    data = zoo.frame()
    with pytest.raises(fl.DataError, match="'latent'"):
        fl.poisson("latent ~ a", data)
    with pytest.raises(fl.DataError, match="0 in every row"):
        fl.poisson("I(0 * a) ~ a", data)
    with pytest.raises(fl.DataError, match="must be positive"):
        fl.poisson("count ~ a", data, exposure="yes")
    with pytest.raises(fl.DataError, match="positive for the InverseGaussian family"):
        fl.glm("count ~ a", data, family="inverse_gaussian")
    with pytest.raises(ValueError, match="family must be"):
        fl.glm("count ~ a", data, family=F.Tweedie())
    with pytest.raises(ValueError, match="log link"):
        fl.glm("count ~ a", data, exposure="w")


def test_longley_certified_values():
    data = datasets.load("longley")
    fit = fl.OLS(data.TOTEMP, fl.add_constant(data.drop(columns="TOTEMP"))).fit()
    params = "-3482258.63459582 15.0618722713733 -0.358191792925910e-1 -2.02022980381683 "
    params += "-1.03322686717359 -0.511041056535807e-1 1829.15146461355"
    errors = "890420.383607373 84.9149257747669 0.334910077722432e-1 0.488399681651699 "
    errors += "0.214274163161675 0.226073200069370 455.478499142212"
    close(fit.params, np.array(params.split(), float), 1e-10)
    close(fit.bse, np.array(errors.split(), float), 1e-10)
    close([fit.scale**0.5, fit.rsquared], [304.854073561965, 0.995479004577296], 1e-11)


@pytest.mark.parametrize(
    "right", ["huseduc + husage", "0 + huseduc + husage", "0 + C(city) + husage"]
)
@pytest.mark.parametrize("cov_type", ["nonrobust", "HC2", "HC3"])
def test_least_squares_match_statsmodels(right, cov_type):
    mroz = datasets.load("mroz")
    fit, peer = (
        p.wls(f"huswage ~ {right}", mroz, weights=mroz.educ).fit(cov_type=cov_type)
        for p in (fl, smf)
    )
    figures = (
        "params bse pvalues llf aic bic rsquared rsquared_adj ssr ess scale df_model resid wresid"
    )
    for figure in figures.split() + ["fvalue"] * ("C(" not in right or cov_type == "nonrobust"):
        close(getattr(fit, figure), getattr(peer, figure))
    close(
        fit.get_prediction(mroz[:4]).summary_frame(),
        peer.get_prediction(mroz[:4], weights=1).summary_frame(),
    )


def test_least_squares_tests_are_the_classical_ones():
    data = zoo.frame()
    fit, full, small = (
        fl.ols("latent ~ a + z1", data).fit(),
        *(smf.ols(f"latent ~ {x}", data).fit() for x in ("a + z1", "a")),
    )
    close(fit.test("z1 = 0", "lr").statistic, full.compare_lr_test(small)[0])
    close(fit.test("z1 = 0", "score").statistic, 400 * (1 - full.ssr / small.ssr))
    exact = fl.ols("I(3 + 2 * a) ~ a", data).fit()
    close([*exact.params, exact.rsquared], [3, 2, 1], 1e-13)
    close(numerical_jacobian(fit.model.loglike, fit.params), 0, 0, 1e-7)


@pytest.mark.parametrize(
    ("model", "outcome", "settings"),
    [
        (fl.Poisson, "count", {}),
        (fl.OLS, "latent", {}),
        (fl.GLM, "size", {"family": fl.families.Gamma("log")}),
        (fl.GLM, "trials", {"family": fl.families.Gamma()}),
        (fl.GLM, "count", {"family": fl.families.NegativeBinomial()}),
        (fl.GLM, "yes", {"family": fl.families.Binomial("cloglog")}),
    ],
)
def test_batches_equal_single_fits(model, outcome, settings):
    data = zoo.frame()
    y, x = (
        data[outcome].to_numpy().reshape(4, 100),
        fl.add_constant(data.a.to_numpy()).reshape(4, 100, 2),
    )
    many = fl.fit_many(model, y, x, **settings)
    for figure in ("params", "bse", "llf"):
        close(
            getattr(many, figure),
            [getattr(model(*one, **settings).fit(), figure) for one in zip(y, x, strict=True)],
        )


def test_a_search_that_jams_at_the_edge_finds_the_maximum_inside():
    data = datasets.r_table("Ecdat", "Crime")
    data["high"] = data.taxpc > data.taxpc.quantile(0.75)
    model = fl.glm("high ~ wcon + I(wcon**2) + region", data, family=fl.families.Binomial("log"))
    fit = model.fit()
    close(model.score(fit.params) * fit.bse, 0, 0, 1e-6)
    assert fit.predict().max() < 1


def test_a_maximum_on_the_edge_is_approached():
    data = datasets.r_table("drc", "chickweed")[:-1]
    y, x = data.start.to_numpy(), data.end.to_numpy()
    with pytest.warns(fl.BoundaryWarning, match="edge of its range"):
        fit = fl.GLM(y, fl.add_constant(x), fl.families.Poisson("identity")).fit()
    # The first mean is 0, and the means add up to the outcomes.
    close(fit.predict(), (x - x[0]) * y.sum() / (x - x[0]).sum(), 1e-4, 1e-3)


def test_a_link_under_which_the_likelihood_has_two_maxima():
    data = datasets.r_table("Ecdat", "Doctor")
    data = data.assign(y=data.health.abs()).query("y > 0")
    model = fl.glm("y ~ doctor + children", data, family=fl.families.Gaussian("inverse"))
    with pytest.warns(fl.InferenceWarning, match="2 local optima"):
        close(model.fit().deviance, 2 * 192.691, 1e-5)  # as R's glm finds


def test_a_negative_binomial_family_with_counts_in_the_millions():
    rng = np.random.default_rng(0)
    x = fl.add_constant(rng.normal(size=(300, 2)))
    y = rng.normal(6.6e6, 3e4, 300).round()
    fit = fl.GLM(y, x, fl.families.NegativeBinomial()).fit()
    close(fit.params, fl.GLM(y, x, fl.families.Gamma("log")).fit().params, 0, 1e-8)


def test_an_exact_fit_of_a_constant_outcome_has_a_summary():
    x = fl.add_constant(np.random.default_rng(0).normal(size=(60, 2)))
    fit = fl.GLM(np.ones(60), x).fit()
    assert "undefined" in str(fit.summary())
    assert not fit.test("x1 = 0", "lr").valid
