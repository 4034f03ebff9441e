"""The correction for incidental-parameter bias, against its formulas in dense algebra."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import fastlogit as fl
from tests import panels
from tests.checks import close

LINKS = {"logit": stats.logistic, "probit": stats.norm}


def terms_at(link, rows, eta):
    """Return v, w and z, the density's first two derivatives, and the dummies and their fit."""
    law = LINKS[link]
    cdf, f = law.cdf(eta), law.pdf(eta)
    f1 = -f * (np.tanh(eta / 2) if link == "logit" else eta)
    f2 = f * (1 - 6 * f) if link == "logit" else f * (eta**2 - 1)
    h = f / (cdf * (1 - cdf))
    dummies = pd.get_dummies(rows[["person", "year"]].astype(str)).to_numpy(float)
    root = np.sqrt(h * f)[:, None]

    def project(columns):
        return dummies @ np.linalg.lstsq(root * dummies, root * columns)[0]

    return h * (rows.yes.to_numpy() - cdf), h * f, h * f1, f, f1, f2, dummies, project


def lagged_sum(rows, a, v, w, lags):
    total = 0
    for own in rows.groupby("person").indices.values():
        periods = len(own)
        for lag in range(1, min(lags, periods - 1) + 1):
            products = v[own][:-lag] @ a[own][lag:]
            total += periods / (periods - lag) * products / w[own].sum()
    return total


@pytest.mark.parametrize("link", LINKS)
@pytest.mark.parametrize("lags", [0, 2])
def test_slopes_errors_and_average_effects(link, lags):
    data = panels.frame(150).sort_values("year")
    plain = getattr(fl, link)("yes ~ a + b | person + year", data).fit()
    found = plain.bias_corrected(lags)
    rows = panels.kept_rows(plain, data)
    x = rows[["a", "b"]].to_numpy()

    v, w, z, *_, dummies, project = terms_at(link, rows, plain.fittedvalues.to_numpy())
    within = x - project(x)
    bias = (dummies.T @ (z[:, None] * within) / (w @ dummies)[:, None]).sum(axis=0) / 2
    bias += lagged_sum(rows, w[:, None] * within, v, w, lags)
    slopes = plain.params + np.linalg.solve(within.T * w @ within, bias)
    close(found.params, slopes, 1e-6)

    v, w, z, f, f1, f2, dummies, project = terms_at(link, rows, found.fittedvalues.to_numpy())
    close(v @ dummies, 0, atol=1e-7)  # the effects were fitted again
    within = x - project(x)
    information = within.T * w @ within
    close(found.cov_params(), np.linalg.inv(information), 1e-6)

    slopes = slopes.to_numpy()
    first = np.outer(f1, slopes)
    psi = -first / w[:, None]
    second = np.outer(f2, slopes) + z[:, None] * project(psi)
    bias = (dummies.T @ second / (w @ dummies)[:, None]).sum(axis=0) / 2
    bias -= lagged_sum(rows, w[:, None] * (psi - project(psi)), v, w, lags)
    jacobian = f.sum() * np.eye(2) + within.T @ first
    influence = v[:, None] * (within @ np.linalg.solve(information, jacobian) - project(psi))
    effects = found.get_robustcov_results("HC0").marginal_effects()
    close(effects.effect, (f.sum() * slopes - bias) / len(data), 1e-6)
    close(effects.std_err, np.linalg.norm(influence, axis=0) / len(data), 1e-6)


def test_the_corrected_logit_is_near_the_conditional_one():
    rng = np.random.default_rng(0)
    person = np.arange(80_000) // 8
    effects = rng.normal(size=10_000)[person]
    x = rng.normal(size=len(person)) + effects / 2
    y = x + effects + rng.logistic(size=len(x)) > 0
    plain = fl.Logit(y, x, absorb=person).fit()
    consistent = fl.ConditionalLogit(y, x, groups=person).fit().params
    assert abs(plain.bias_corrected().params - consistent) < abs(plain.params - consistent) / 5


@pytest.mark.parametrize("absorbed", ["person + twin + year", "state + year + person"])
def test_a_factor_that_adds_nothing_changes_nothing(absorbed):
    data = panels.frame().assign(twin=lambda data: -data.person)
    found = fl.logit(f"yes ~ a | {absorbed}", data).fit().bias_corrected()
    expected = fl.logit("yes ~ a | person + year", data).fit().bias_corrected()
    close(found.params, expected.params, 1e-7)
    close(found.marginal_effects(), expected.marginal_effects(), 1e-6)
    with pytest.raises(ValueError, match="must be the individual"):
        fl.logit("yes ~ a | state + person", data).fit().bias_corrected(lags=1)


def test_a_corrected_fit_says_so_and_can_be_saved():
    fit = fl.probit("yes ~ a | person", panels.frame()).fit().bias_corrected()
    text = fit.summary().as_text()
    assert "corrected for" in text
    assert "are biased" not in text
    assert fit.test("a = 0").name == "Wald test"
    assert not fit.test("a = 0", "lr").valid
    close(pickle.loads(pickle.dumps(fit)).marginal_effects(), fit.marginal_effects(), 1e-7)
    with pytest.raises(ValueError, match="not corrected yet"):
        fit.bias_corrected()
    with pytest.raises(ValueError, match="needs absorbed effects"):
        fl.logit("yes ~ a", panels.frame()).fit().bias_corrected()
