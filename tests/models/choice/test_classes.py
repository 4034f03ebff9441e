import tracemalloc

import numpy as np
import pytest
import statsmodels.api as sm
from statsmodels.miscmodels.ordinal_model import OrderedModel

import fastlogit as fl
from tests import datasets, zoo
from tests.checks import close, same_fit
from tests.reference import from_r

MARRIAGE = "ratemarr ~ age + yrsmarr + educ + relig"


@pytest.mark.parametrize("distr", ["logit", "probit"])
def test_ordered_matches_r_ordinal_and_statsmodels(distr):
    model = fl.OrderedModel.from_formula(MARRIAGE, datasets.load("affairs"), distr=distr)
    fit, expected = model.fit(), from_r("outcomes")[distr]
    close([*fit.params[:4], *fit.thresholds], expected["params"])
    close([*fit.bse[:4], *fit.thresholds_bse], expected["bse"])
    close(fit.llf, expected["llf"])
    peer, params = OrderedModel(model.endog, model.exog, distr=distr), fit.params.to_numpy()
    close(peer.loglike(params), fit.llf)
    for which in ("prob", "cumprob", "linpred"):
        close(fit.predict(which=which), peer.predict(params, which=which))
    totals = np.bincount(model.endog.astype(int))
    close(fit.llnull, totals @ np.log(totals / totals.sum()))
    close(fit.pred_table().sum(axis=1), totals)


@pytest.mark.parametrize(("distr", "binary"), [("logit", fl.logit), ("probit", fl.probit)])
def test_two_ordered_classes_are_the_binary_model_even_in_the_tails(distr, binary):
    data = zoo.frame()
    fit = fl.OrderedModel.from_formula("yes ~ a", data, distr=distr, offset="b").fit()
    expected, far = binary("yes ~ a", data, offset="b").fit(), {"a": [-30, 0, 30], "b": [0, 1, 2]}
    close(fit.params, expected.params.iloc[::-1] * [1, -1])
    close(fit.predict(far)[1], expected.predict(far))


def test_multinomial_matches_statsmodels():
    anes = datasets.load("anes96")
    y, x = anes.PID.to_numpy(), fl.add_constant(anes[["selfLR", "age", "educ", "vote"]].to_numpy())
    fit, peer = fl.MNLogit(y, x).fit(), sm.MNLogit(y, x).fit(disp=0, tol=1e-13)
    same_fit(fit, peer, 1e-6)
    for figure in ("pvalues", "llnull", "aic", "bic", "df_model", "df_resid"):
        close(getattr(fit, figure), getattr(peer, figure))
    for method in ("conf_int", "cov_params", "predict", "pred_table"):
        close(getattr(fit, method)(), getattr(peer, method)())
    for options in ({}, {"at": "mean", "method": "eydx"}):
        found, expected = fit.get_margeff(**options), peer.get_margeff(**options)
        close([found.margeff, found.margeff_se], [expected.margeff, expected.margeff_se])


def test_classes_keep_their_labels():
    data = zoo.frame()
    fit, rebased = (fl.mnlogit("grade ~ a", data, base=base).fit() for base in (None, 0))
    assert (list(fit.params), list(rebased.params)) == ([0, 1], [-1, 1])
    close(rebased.params[1], fit.params[1] - fit.params[0])
    close(rebased.predict(), fit.predict())
    close(fit.test("0:a = 1:a").statistic, rebased.test("1:a = 0").statistic)
    ordered = fl.OrderedModel.from_formula("grade ~ a", data).fit()
    assert list(ordered.params.index) == ["a", "-1/0", "0/1"]
    for each in (fit, ordered):
        assert list(each.predict()) == list(each.marginal_effects().index.unique(0)) == [-1, 0, 1]
    with pytest.raises(fl.DataError, match="the classes are -1, 0 and 1"):
        fl.mnlogit("grade ~ a", data, base=2)


def test_a_class_absent_where_a_dummy_is_one():
    data = zoo.frame().assign(d=lambda f: 1 * ((f.grade < 1) & (f.z1 > 1)))
    with pytest.warns(fl.SeparationWarning, match="'d'"):
        fit = fl.mnlogit("grade ~ a + d", data).fit()
    assert fit.bse.isna().sum().tolist() == [0, 1]


@pytest.mark.parametrize("model", [fl.MNLogit, fl.OrderedModel, fl.DiscriminantAnalysis])
def test_too_few_or_too_many_classes(model):
    x = np.random.default_rng(0).normal(size=(5000, 1))
    with pytest.raises(fl.DataError, match="only one level"):
        model(np.ones(5000), x)
    with pytest.raises(fl.DataError, match="Is it an id"):
        model(np.arange(5000), x)


def test_effects_need_no_memory_for_each_row():
    peaks = []
    for rows in (100_000, 400_000):
        data = zoo.frame(rows)
        fit = fl.MNLogit(data.grade, fl.add_constant(data[["a", "b", "also"]])).fit()
        tracemalloc.start()
        fit.get_margeff(), fit.marginal_effects()
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < peaks[0] + 300_000
