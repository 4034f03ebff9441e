"""Objectives that are not concave: the best optimum is found, and its rivals are reported."""

import numpy as np
import pytest
from scipy import optimize
from scipy.special import expit

import fastlogit as fl
from bench import optima
from examples import box_cox
from tests import datasets, zoo
from tests.checks import close

SEVERAL = "The search met . local optima"
quietly = pytest.mark.filterwarnings("ignore::fastlogit.InferenceWarning")


def penalised(b, y, x):
    eta = x @ b
    information = (x.T * expit(eta) * expit(-eta)) @ x
    return y @ eta - np.logaddexp(0, eta).sum() + np.linalg.slogdet(information)[1] / 2


def klein():
    data = datasets.r_table("AER", "KleinI")
    data = data.assign(
        lagged_profits=data.cprofits.shift(),
        lagged_gnp=data.gnp.shift(),
        year=data.index,
        wages=data.pwage + data.gwage,
    )
    instruments = "gexpenditure + taxes + gwage + year + capital + lagged_gnp"
    formula = f"consumption ~ 1 + lagged_profits + [cprofits + wages ~ {instruments}]"
    return fl.IVGMMCUE.from_formula(formula, data)


def test_cue_on_kleins_consumption_equation(tmp_path):
    with pytest.warns(fl.InferenceWarning, match=SEVERAL):
        fit = klein().fit()
    close([fit.j_stat.statistic, fit.params["cprofits"]], [3.74274, -1.3961], 1e-4)
    fit.save(tmp_path / "fit")
    loaded = fl.load(tmp_path / "fit")
    assert loaded.mle_retvals["optima"] == fit.mle_retvals["optima"] > 1
    assert "local optima" in str(loaded.summary)


def test_firth_on_credit_cards():
    data = datasets.r_table("AER", "CreditCard")
    model = fl.logit("card ~ reports + income + expenditure + share", data)
    with pytest.warns(fl.InferenceWarning, match=SEVERAL):
        fit = model.fit(method="firth")
    close(penalised(fit.params.to_numpy(), model.endog, model.exog), -66.415, 0, 1e-3)


@quietly
def test_firths_profile_interval_passes_a_local_optimum():
    x = fl.add_constant(np.random.default_rng(0).normal(size=(20, 3)))
    fit = fl.Logit(x[:, 1:].sum(axis=1) > 0, x).fit(method="firth")
    close(fit.conf_int(cols=[1], method="profile")[0, 1], 11.28, 0, 0.01)


@quietly
@pytest.mark.parametrize("design", optima.DESIGNS)
def test_many_starts_do_no_better(design):
    assert max(optima.shortfall(design, seed) for seed in range(12)) < optima.NEGLIGIBLE


def test_one_optimum_is_not_remarked_on(recwarn):
    fits = [
        zoo.MODELS["iv_cue"](zoo.frame()).fit(),
        zoo.MODELS["logit"](zoo.frame()).fit(method="firth"),
    ]
    assert [fit.mle_retvals["optima"] for fit in fits] == [1, 1]
    assert not recwarn.list


def rescaled_box_cox(factor):
    data = box_cox.simulate()
    return data | {"x1": factor * data["x1"], "x2": factor * data["x2"]}


def five_moment_model(data):
    return fl.GMM(box_cox.five_moments, data, box_cox.START | {"variance": 1})


@pytest.mark.parametrize("factor", [0.2, 10])
def test_box_cox_cue_converges_from_its_own_start(factor):
    data = rescaled_box_cox(factor)
    expected = fl.PseudoML(data["y"], box_cox.mean, data, box_cox.START).fit()
    close(five_moment_model(data).fit("cue").params[:4], expected.params, 1e-5)


@pytest.mark.parametrize(("factor", "start"), [(0.2, [16, 4, 4, 1]), (0.4, [12, 3, 3, 1])])
def test_box_cox_distance_uses_the_best_restricted_optimum(factor, start):
    # These starts lead to the lowest of the optima that 30 random ones find.
    data = rescaled_box_cox(factor)
    fit = five_moment_model(data).fit()
    root = np.linalg.cholesky(fit.weight_matrix * fit.nobs).T
    best = optimize.least_squares(
        lambda b: root @ box_cox.five_moments(np.insert(b, 3, 1), data).mean(axis=0), start
    )
    close(fit.test("power = 1", "distance").statistic, 2 * best.cost, 1e-4)


def test_a_users_objective_with_two_wells():
    x = np.random.default_rng(0).normal(size=200) + np.repeat([0, 8], [80, 120])

    def cauchy(b, x):
        if b[0] < -3:
            raise ValueError("the user's function need not work everywhere")
        return np.log1p((x - b[0]) ** 2)

    model = fl.MEstimator(cauchy, x, [0.5])
    with pytest.warns(fl.InferenceWarning, match=SEVERAL):
        fit = model.fit()
    grid = np.linspace(-2, 10, 12001)
    close(fit.params, min(grid, key=lambda b: cauchy([b], x).sum()), 0, 1e-3)
    assert model.fit(starts=1).params < 2 < fit.params


def test_a_failed_search_does_not_blame_the_data():
    def fading(b, x):  # both conditions shrink without end, and the second underflows first
        return np.column_stack([np.exp(-b[0]) * x[:, 0], np.exp(-(b[0] ** 6)) * x[:, 1]])

    x = 1 + np.random.default_rng(0).random((50, 2))
    with pytest.raises(fl.DataError, match="the search failed"):
        fl.GMM(fading, x, [1.0]).fit()


@quietly
@pytest.mark.parametrize("weight", [1e-3, 1e3])
def test_firth_ignores_the_scale_of_sampling_weights(weight):
    data = datasets.r_table("datasets", "mtcars").assign(w=weight)
    fit = fl.logit("am ~ wt + hp", data, sample_weights="w").fit(method="firth")
    expected = fl.logit("am ~ wt + hp", data).fit(method="firth", cov_type="HC0")
    close([fit.params, fit.bse], [expected.params, expected.bse])
