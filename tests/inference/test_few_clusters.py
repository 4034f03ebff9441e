"""CR2, CR3 and the wild bootstrap, against R's clubSandwich and against refitting."""

import itertools
import pickle
import warnings

import numpy as np
import pandas as pd
import pyarrow.dataset
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import fastlogit as fl
from tests import datasets, panels, zoo
from tests.reference import from_r

BOTH = ["union", "married"]
PLAIN = "lwage ~ union + married + exper"
LINEAR = {
    "ols": (fl.OLS, PLAIN, {}),
    "wls": (fl.WLS, PLAIN, {"weights": "hours"}),
    "people": (fl.OLS, "lwage ~ union + married | nr", {}),
    "years": (fl.OLS, "lwage ~ union + married | year", {}),
    "both": (fl.OLS, "lwage ~ union + married | nr + year", {}),
    "both_weighted": (fl.WLS, "lwage ~ union + married | nr + year", {"weights": "hours"}),
    "iv": (fl.IV2SLS, "lwage ~ 1 + married + [union ~ manuf + trad + pub]", {}),
}


def men():
    """Return an unbalanced panel, in which years of schooling make unequal clusters."""
    data = datasets.load("wagepan")
    return data[(data.nr < 1300) & ((data.nr + data.year) % 7 > 0)].reset_index(drop=True)


def linear(name, data, cov_type="cluster"):
    kind, formula, settings = LINEAR[name]
    model = kind.from_formula(formula, data, **settings)
    with warnings.catch_warnings(action="ignore", category=fl.InferenceWarning):
        return model.fit(cov_type=cov_type, cov_kwds={"groups": "educ"})


def by_firm(cov_type):
    return {"cov_type": cov_type, "cov_kwds": {"groups": "firm"}}


def firms(rows=400, count=14, seed=0):
    data = zoo.frame(rows, seed)
    return data.assign(firm=(np.linspace(0, 1, rows, endpoint=False) ** 1.5 * count).astype(int))


@pytest.mark.parametrize("name", LINEAR)
def test_cr2_equals_clubsandwich(name):
    expected = from_r("few_clusters")[name]
    results = linear(name, men(), "CR2")
    assert_allclose(results.bse[BOTH], expected["bse"], rtol=1e-7)
    assert_allclose(results.df_inference[BOTH], expected["df"], rtol=1e-6)
    assert_allclose(results.pvalues[BOTH], expected["pvalues"], rtol=1e-6)
    assert_allclose(results.t_test("union = 0").pvalue, expected["pvalues"][0], rtol=1e-6)
    joint = results.test("union = 0, married = 0")
    assert_allclose([joint.statistic, joint.df_denom], [expected["f"], expected["f_df"]], rtol=1e-6)


@pytest.mark.parametrize("name", LINEAR)
def test_cr3_and_the_diagnostics_equal_refitting(name):
    data = men()
    results = linear(name, data, "CR3")
    ids = sorted(set(data.educ))
    without = pd.DataFrame([linear(name, data[data.educ != each]).params for each in ids], ids)
    table = results.cluster_diagnostics()
    assert_allclose(table[without.columns], without, rtol=1e-7)
    assert table["size"].tolist() == data.groupby("educ").size().tolist()
    assert_allclose(table.leverage.sum(), len(results.params))
    moves = without - results.params
    assert_allclose(results.cov_params(), moves.T @ moves * (1 - 1 / len(ids)), rtol=1e-6)
    assert (results.df_inference == len(ids) - 1).all()


@pytest.mark.parametrize("name", zoo.MODELS)
def test_cr3_is_near_the_jackknife_for_every_model(name):
    data = firms(1500, 25)
    # CR3 holds a system's covariance across equations fixed.
    options = {"sur": {"method": "ols"}, "sur_logit": {"covariance": "independent"}}.get(name, {})
    results = zoo.MODELS[name](data).fit(**options, **by_firm("CR3"))
    refits = [zoo.MODELS[name](data[data.firm != each]).fit(**options).params for each in range(25)]
    moves = np.reshape(refits, (25, -1), order="F") - np.ravel(results.params, order="F")
    assert_allclose(np.ravel(results.bse, "F"), np.sqrt((moves**2).sum(0) * 24 / 25), rtol=0.06)
    assert results.use_t
    assert results.cov_type in str(results.summary())


@pytest.mark.parametrize("name", ["logit", "poisson", "2sls", "wls"])
@pytest.mark.parametrize("absorbed", ["person", "year", "person + year + firm", "person + state"])
def test_absorbed_effects_give_what_dummies_give(name, absorbed):
    data = panels.frame()
    options = {"cov_type": "CR3", "cov_kwds": {"groups": "state"}}
    results = panels.MODELS[name](data, "a + b", absorbed).fit(**options)
    kept = data.loc[results.predict().index]
    dummies = "".join(f" + C({each})" for each in absorbed.split(" + "))
    with warnings.catch_warnings(action="ignore"):
        model = panels.MODELS[name](kept, "a + b" + dummies, collinear="drop")
        assert_allclose(results.bse, model.fit(**options).bse[results.bse.index], rtol=1e-5)


@pytest.mark.parametrize("cov_type", ["CR2", "CR3"])
def test_frequencies_zero_weights_streams_and_saving(cov_type, tmp_path):
    data = firms()
    data["times"] = np.where(data.firm == 3, 0, np.arange(400) % 3)
    formula = "latent ~ a + b"
    expected = fl.wls(formula, data.loc[data.index.repeat(data.times)], weights="trials")
    expected = expected.fit(**by_firm(cov_type))
    data.to_parquet(tmp_path / "rows.parquet", row_group_size=70)
    for source in (data, pyarrow.dataset.dataset(tmp_path / "rows.parquet")):
        model = fl.wls(formula, source, weights="trials", freq_weights="times")
        model.fit(**by_firm(cov_type)).save(tmp_path / "fit", remove_data=True)
        results = fl.load(tmp_path / "fit")
        assert_allclose(results.conf_int(), expected.conf_int(), rtol=1e-8)
        assert_allclose(
            results.f_test("a = 0, b = 1").pvalue, expected.f_test("a = 0, b = 1").pvalue
        )


@given(st.integers(0, 10**6), st.floats(-6, 6))
def test_clusters_of_one_row_give_hc2_and_hc3(seed, power):
    rng = np.random.default_rng(seed)
    x = fl.add_constant(rng.normal(3, 1, (25, 2)) * [10**power, 1])
    results = fl.OLS(rng.normal(size=25), x).fit()
    for kind, factor in (("2", 1), ("3", 24 / 25)):
        clustered = results.get_robustcov_results(f"CR{kind}", groups=np.arange(25))
        assert_allclose(
            clustered.bse**2, results.get_robustcov_results(f"HC{kind}").bse ** 2 * factor
        )


def test_a_coefficient_that_one_cluster_determines_is_flagged():
    model = fl.ols("latent ~ a + I(firm == 2)", firms())
    for cov_type in ("CR2", "CR3"):
        with pytest.warns(fl.InferenceWarning, match="1 of the coefficients"):
            results = model.fit(**by_firm(cov_type))
    missing = results.cluster_diagnostics().isna()
    assert missing.sum().tolist() == [0, 0, 0, 0, 1]
    assert missing.loc[2].any()


@pytest.mark.filterwarnings("error")
def test_nested_effects_are_not_flagged_under_weights():
    model = fl.wls("lwage ~ union + married | nr + year", men(), weights="hours")
    assert not model.fit(cov_type="CR2", cov_kwds={"groups": "educ"})._covariance.notes


@pytest.mark.parametrize("cov_type", ["CR2", "CR3"])
def test_the_exogeneity_test_has_the_same_degrees_of_freedom(cov_type):
    data = firms()
    data["v"] = fl.ols("e ~ a + b + z1 + z2 + z3", data).fit().resid
    expected = fl.ols("I(latent + e) ~ a + b + e + v", data).fit(**by_firm(cov_type))
    found = zoo.MODELS["2sls"](data).fit(**by_firm(cov_type)).wooldridge_regression
    assert_allclose(found.pvalue, expected.pvalues["v"], rtol=1e-6)


def test_an_effect_has_its_coefficients_degrees_of_freedom():
    results = linear("ols", men(), "CR2")
    assert_allclose(results.get_margeff().conf_int(), results.conf_int()[1:])
    assert " df " in str(results.summary())


def by_refitting(name, data, value):
    """Return the share of all sign patterns whose t is as large, with union = value imposed."""
    kind, formula, settings = LINEAR[name]
    restricted = formula.replace("lwage ~ union + ", "I(lwage - @ * union) ~ ").replace(
        "@", str(value)
    )
    residuals = kind.from_formula(restricted, data, **settings).fit().resid
    codes, ids = pd.factorize(data.educ)
    ratios = []
    for signs in itertools.product([1, -1], repeat=len(ids)):
        drawn = data.assign(lwage=data.lwage + residuals * (np.array(signs)[codes] - 1))
        ratios.append(linear(name, drawn).t_test(f"union = {value}").statistic.item())
    return ratios[0], np.mean(np.abs(ratios) >= abs(ratios[0]) * (1 - 1e-8))


@pytest.mark.parametrize("name", ["ols", "wls", "people", "both_weighted"])
def test_the_bootstrap_equals_refitting(name):
    data = men()
    data["educ"] = data.educ.clip(10, 15)
    test = linear(name, data).wild_bootstrap("union = 0.05", weights="rademacher")
    assert test.enumerated
    assert test.replications == 2 ** data.educ.nunique()
    assert_allclose([test.statistic, test.pvalue], by_refitting(name, data, 0.05))


@pytest.mark.parametrize("name", ["ols", "logit", "ordered_logit", "negative_binomial"])
def test_the_interval_holds_what_the_test_accepts(name):
    results = zoo.MODELS[name](firms()).fit(**by_firm("cluster"))
    low, high = results.wild_bootstrap("a = 0", 499, seed=1).conf_int(0.1)
    gap = (high - low) / 1000

    def accepts(value):
        return results.wild_bootstrap(f"a = {value}", 499, seed=1).pvalue > 0.1

    assert [*map(accepts, [low - gap, low + gap, high - gap, high + gap])] == [0, 1, 1, 0]
    assert_allclose(high - low, np.ptp(results.conf_int(0.1).loc["a"]), rtol=0.4)


def test_joint_and_nonlinear_hypotheses():
    results = fl.ols("latent ~ a + b", firms()).fit(**by_firm("cluster"))
    joint = results.wild_bootstrap("a = 0.5, b = 0", seed=0)
    assert_allclose(joint.statistic, results.f_test("a = 0.5, b = 0").statistic)
    reworded = results.wild_bootstrap("a + b = 0.5, 100 * b = 0", seed=0)
    assert reworded.pvalue == joint.pvalue
    ratio = results.wild_bootstrap("a / b = -2", seed=0)
    assert ratio.pvalue == results.wild_bootstrap("a + 2 * b = 0", seed=0).pvalue
    with pytest.raises(ValueError, match="one linear restriction"):
        joint.conf_int()
    assert pickle.loads(pickle.dumps(joint)).pvalue == joint.pvalue


def test_the_weights_follow_the_number_of_clusters():
    results = fl.ols("latent ~ a", firms()).fit()
    found = [results.wild_bootstrap("a = 0", groups=np.arange(400) % g) for g in (5, 11, 12, 14)]
    assert [(each.weights, each.replications, each.enumerated) for each in found] == [
        ("webb", 6**5, True),
        ("webb", 9999, False),
        ("rademacher", 2**12, True),
        ("rademacher", 9999, False),
    ]


def test_what_makes_no_sense_is_refused():
    data = firms()
    results = fl.ols("latent ~ a", data).fit()
    calls = {
        "at least 3": lambda: results.get_robustcov_results("CR3", groups=data.firm % 2),
        "2 clusters are too few": lambda: results.wild_bootstrap("a = 0", groups=data.firm % 2),
        "needs clusters": lambda: results.wild_bootstrap("a = 0"),
        "needs groups": lambda: results.get_robustcov_results("CR2"),
        "one way": lambda: results.get_robustcov_results("CR2", groups=["firm", "grade"]),
        "Use cov_type='CR3'": lambda: zoo.MODELS["logit"](data).fit(**by_firm("CR2")),
        "anderson_rubin": lambda: zoo.MODELS["2sls"](data).fit().wild_bootstrap("e", groups="firm"),
        "not offered as a weight": lambda: zoo.MODELS["iv_gmm"](
            data, weight_type="CR3", clusters="firm"
        ),
    }
    for message, call in calls.items():
        with pytest.raises(ValueError, match=message):
            call()
    with pytest.warns(fl.InferenceWarning, match="CR2.*wild_bootstrap"):
        results.get_robustcov_results("cluster", groups=data.firm % 6)
