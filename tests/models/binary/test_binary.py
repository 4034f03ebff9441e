import numpy as np
import pytest
import statsmodels.api as sm

import fastlogit as fl
from fastlogit._base.model import specification_of
from fastlogit._models.binary.firth import Firth
from tests import datasets
from tests.checks import close, numerical_jacobian, same_fit
from tests.reference import from_r

MODELS = {"logit": fl.Logit, "probit": fl.Probit, "cloglog": fl.CLogLog, "loglog": fl.LogLog}
LINKS = sm.families.links
SM_LINKS = {
    "logit": LINKS.Logit,
    "probit": LINKS.Probit,
    "cloglog": LINKS.CLogLog,
    "loglog": LINKS.LogLog,
}


def build(link, name):
    return MODELS[link].from_formula(datasets.BINARY[name], datasets.load(name))


@pytest.mark.parametrize("name", datasets.BINARY)
@pytest.mark.parametrize("link", ["logit", "probit", "cloglog"])
def test_matches_r_glm(link, name):
    fit, expected = build(link, name).fit(information="expected"), from_r("binary")[name][link]
    for figure in ("params", "bse", "llf"):
        close(getattr(fit, figure), expected[figure])


@pytest.mark.parametrize("name", datasets.BINARY)
@pytest.mark.parametrize("link", MODELS)
def test_matches_statsmodels_glm(link, name):
    model = build(link, name)
    peer = sm.GLM(model.endog, model.exog, sm.families.Binomial(SM_LINKS[link]()))
    start = peer.fit().params
    same_fit(model.fit(), peer.fit(start, method="newton", tol=1e-13), 1e-6)


@pytest.mark.parametrize("name", datasets.BINARY)
@pytest.mark.parametrize("kind", ["Logit", "Probit"])
def test_every_figure_matches_statsmodels(kind, name):
    model = build(kind.lower(), name)
    fit, peer = model.fit(), getattr(sm, kind)(model.endog, model.exog).fit(disp=0, tol=1e-13)
    figures = "params bse tvalues pvalues llf llnull llr prsquared aic bic nobs df_model df_resid"
    for figure in [*figures.split(), "fittedvalues"]:
        close(getattr(fit, figure), getattr(peer, figure))
    close(fit.llr_pvalue, peer.llr_pvalue, 1e-5)  # its own null fit is only this accurate
    close(fit.conf_int(0.1), peer.conf_int(0.1))
    close(fit.cov_params(), peer.cov_params())
    close(fit.predict(), peer.predict())
    scores = peer.model.score_obs(peer.params)
    close(model.fit(information="opg").cov_params(), np.linalg.inv(scores.T @ scores))


@pytest.mark.parametrize("name", datasets.BINARY)
def test_firth_matches_r_brglm2(name):
    fit, expected = build("logit", name).fit(method="firth"), from_r("binary")[name]["firth"]
    close(fit.params, expected["params"])
    close(fit.bse, expected["bse"])


def test_firths_hessian_is_the_derivative_of_its_gradient():
    model = fl.Logit(*datasets.binary(30), freq_weights=np.arange(30) % 3)
    problem = Firth().problem_at(specification_of(model))
    theta = np.array([0.3, -1, 2, 0.5])
    slopes = numerical_jacobian(lambda t: problem.criterion(t, False), theta)
    close(problem.criterion(theta, True)[1:], np.r_[slopes[0], -slopes[1:].ravel()], 1e-7)


def test_fractional_outcomes_offsets_and_weights_match_statsmodels():
    rng = np.random.default_rng(3)
    _, x = datasets.binary()
    y, offset, weights = rng.beta(2, 3, 400), rng.normal(size=400), rng.integers(1, 5, 400)
    fit = fl.Logit(y, x, offset, freq_weights=weights).fit()
    peer = sm.GLM(y, x, sm.families.Binomial(), offset, freq_weights=weights).fit(tol=1e-14)
    close(fit.params, peer.params)
    close(fit.bse, peer.bse)
    close(fit.predict(x[:5], offset=offset[:5]), peer.mu[:5])
    with pytest.raises(fl.DataError, match="holds fractions"):
        fl.Probit(y, x)


def test_three_groups_equal_their_expanded_rows():
    dose, trials, events = np.array([0.0, 1, 2]), np.array([2, 10, 500]), np.array([1, 3, 410])
    y = np.concatenate([np.arange(t) < e for t, e in zip(trials, events, strict=True)])
    expanded = fl.Logit(y, fl.add_constant(np.repeat(dose, trials))).fit()
    same_fit(fl.Logit(events / trials, fl.add_constant(dose), freq_weights=trials).fit(), expanded)


@pytest.mark.parametrize("columns", [3, 12, 45])
def test_pilot_fits_leave_no_trace_even_on_rows_sorted_by_outcome(columns):
    y, x = datasets.binary(120_000, columns)
    order = np.argsort(y)
    model = fl.Logit(y[order], x[order])
    fit = model.fit()
    close(fit.bse, np.sqrt(np.diag(np.linalg.inv(-model.hessian(fit.params)))), 1e-9)
    same_fit(fit, model.fit(start_params=np.zeros(columns)), 1e-9)


def test_a_dummy_too_rare_for_the_pilot_is_still_fitted():
    y, x = datasets.binary(100_000, 3)
    x[:, 2], y[300:304] = 0, [0, 1, 1, 1]
    x[300:304, 2] = 1
    same_fit(fl.Logit(y, x).fit(), sm.Logit(y, x).fit(disp=0, tol=1e-13), 1e-7)


@pytest.mark.parametrize("link", MODELS)
def test_a_far_start_or_a_huge_outlier_still_finds_the_maximum(link):
    y, x = datasets.binary()
    expected = MODELS[link](y, x).fit()
    same_fit(MODELS[link](y, x).fit(start_params=[8, -6, 5, 7]), expected)
    row = [1, 1e7 * np.sign(expected.params[1]), 0, 0]
    same_fit(MODELS[link](np.r_[y, 1], np.vstack([x, row])).fit(), expected, 1e-7)


def test_fit_options_are_checked(capsys):
    model = fl.Logit(*datasets.binary())
    same_fit(model.fit(method="bfgs", disp=1), model.fit(), 1e-15)
    assert capsys.readouterr().out == ""
    for options, message in [
        ({"method": "simplex"}, "method must be"),
        ({"information": "fisher"}, "information must be"),
        ({"maxiter": -1}, "maxiter must be"),
        ({"tol": 0}, "tol must be"),
        ({"start_params": [1, 2]}, "must hold 4 values"),
        ({"start_params": [np.nan] * 4}, "not finite"),
    ]:
        with pytest.raises(ValueError, match=message):
            model.fit(**options)
    with pytest.raises(TypeError, match="Did you mean 'maxiter'"):
        model.fit(max_iter=3)
    with pytest.raises(ValueError, match="method must be"):
        fl.Probit(*datasets.binary()).fit(method="firth")
    with pytest.warns(fl.ConvergenceWarning, match="maxiter"):
        assert not model.fit(maxiter=1).converged
