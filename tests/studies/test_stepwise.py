import numpy as np
import pytest
import statsmodels.api as sm
from scipy.special import logit

import fastlogit as fl
from tests import zoo
from tests.checks import close


def test_a_quasi_likelihood_shares_one_dispersion():
    data = zoo.frame(2000)
    model = fl.glm("count ~ z1 + a + b + z2", data, family="poisson")
    selection = fl.stepwise(model, "bic", scale="X2")
    assert selection.selected == ["a", "b"]
    dispersion = model.fit(scale="X2").scale
    fits = [fl.poisson(f"count ~ {right}", data).fit() for right in ("1", "a", "a + b")]
    close(selection.path.aic, [2 * len(fit.params) - 2 * fit.llf / dispersion for fit in fits])
    close(
        selection.results.scale,
        fl.glm("count ~ a + b", data, family="poisson").fit(scale="X2").scale,
    )
    assert "AIC" not in str(selection.results.summary())


@pytest.mark.parametrize("name", ["logit", "ols", "glm_gamma", "tobit"])
def test_the_scale_of_sampling_weights_changes_nothing(name):
    found = []
    for factor in (1e-3, 1, 1e3):
        data = zoo.frame().eval(f"w = w * {factor}")
        found.append(fl.stepwise(zoo.MODELS[name](data, "z1 + a + z2 + b", sample_weights="w")))
        assert found[-1].selected == found[0].selected
        assert found[-1].selected[:2] == ["a", "b"]
        close(found[-1].path[["aic", "bic"]], found[0].path[["aic", "bic"]])


def test_the_design_based_aic():
    data = zoo.frame()
    fit = fl.logit("yes ~ a + b", data, sample_weights="w").fit()
    x, w, p = fit.model.exog, (data.w / data.w.mean()).to_numpy(), fit.predict().to_numpy()
    scores = x * (w * (data.yes.to_numpy() - p))[:, None]
    effects = np.trace(np.linalg.solve((x.T * w * p * (1 - p)) @ x, scores.T @ scores))
    close(fit.aic, 2 * effects - 2 * w @ np.log(np.where(data.yes, p, 1 - p)))


@pytest.mark.parametrize("name", ["logit", "ordered_logit", "multinomial"])
def test_the_final_fit_forgets_the_rejected_variables(name, tmp_path):
    data = zoo.frame(2000).rename(columns={"b": "b ($)"})
    model = zoo.MODELS[name](data, "np.exp(z1) + g * a + `b ($)` + z2")
    fit = fl.stepwise(model, "bic").results
    assert fit.model.formula.endswith("~ a + `b ($)`")
    direct = zoo.MODELS[name](data, fit.model.formula.split("~")[1]).fit()
    fit.save(tmp_path / "fit")
    for each in (fit, fl.load(tmp_path / "fit")):
        close(each.predict(data[["a", "b ($)"]][:3]), direct.predict(data[:3]))
        assert each.marginal_effects().index.equals(direct.marginal_effects().index)
    close(fit.predict(model.exog[:3], transform=False), direct.predict(data[:3]))


def test_arrays_and_frames_may_hold_all_columns_or_the_chosen():
    data = zoo.frame(2000)
    x = fl.add_constant(data[["z1", "a", "z2", "b"]])
    expected = fl.logit("yes ~ a + b", data).fit().predict(data[:3])
    for exog in (x, x.to_numpy()):
        fit = fl.stepwise(fl.Logit(data.yes, exog), "bic").results
        for new in (x[:3], x[["const", "a", "b"]][:3]):
            close(fit.predict(new), expected)
            close(fit.predict(new.to_numpy()), expected)


def test_a_term_whose_coding_needs_a_rejected_one_keeps_its_columns():
    data = zoo.frame()
    fit = fl.stepwise(fl.ols("latent ~ 0 + g + C(w) + a", data), "bic", keep=["C(w)"]).results
    close(fit.predict(data), fit.predict())


def test_selection_for_a_system_is_forward_selection_on_the_stacked_regression():
    data = zoo.frame()
    right = "z1 + a + b"
    formulas = {"p": f"wins ~ {right}", "q": f"wins2 ~ {right}"}
    model = fl.SURLogit.from_formula(formulas, data, trials="trials")
    counts, trials = data[["wins", "wins2"]].to_numpy(), data[["trials"]].to_numpy()
    added = 0.5 * ((counts == 0) | (counts == trials))
    share = (counts + added) / (trials + 2 * added)
    roots = np.sqrt((trials + 2 * added) * share * (1 - share))
    whitening = np.linalg.cholesky(np.linalg.inv(model.fit().sigma))

    def stacked(values):
        return (values * roots @ whitening).ravel()

    columns = {
        f"{equation}_{name}": stacked(np.outer(data.assign(one=1)[name], np.eye(2)[j]))
        for j, equation in enumerate("pq")
        for name in ("one", "z1", "a", "b")
    }

    def squares(names):
        x = np.column_stack([columns[name] for name in ["p_one", "q_one", *names]])
        return sm.OLS(stacked(logit(share)), x).fit().ssr

    chosen = []
    for _ in range(4):
        outside = [name for name in columns if name not in chosen and "one" not in name]
        chosen.append(min(outside, key=lambda name: squares([*chosen, name])))
    selection = fl.stepwise(model, max_terms=4)
    assert selection.selected == chosen
    close(
        selection.path.share, [1 - squares(chosen[:j]) / squares([]) for j in range(5)], atol=1e-12
    )
    final = fl.stepwise(model, "bic").results
    assert final.model.formula == {"p": "wins ~ a + b", "q": "wins2 ~ a"}
    direct = fl.SURLogit.from_formula(final.model.formula, data, trials="trials").fit()
    close(final.predict(data[["a", "b"]]), direct.predict())


def test_common_slopes_enter_all_equations():
    formulas = {"p": "latent ~ 1 + z1 + b", "q": "other ~ 1 + z1 + b"}
    model = fl.SUR.from_formula(formulas, zoo.frame())
    selection = fl.stepwise(model, "pvalue", alpha=0.001, common_slopes=True)
    assert selection.selected == ["b"]
    assert selection.results.model.formula["q"] == "other ~ 1 + b"
    close(*selection.results.params[["p_b", "q_b"]])
    with pytest.raises(ValueError, match="neither restrictions"):
        fl.stepwise(model, restrictions="p_b = 0")
