"""The models' `cdf` and `pdf`."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats

import fastlogit as fl
from tests import zoo
from tests.checks import close

DISTRIBUTIONS = {
    "logit": stats.logistic,
    "probit": stats.norm,
    "cloglog": stats.gumbel_l,
    "loglog": stats.gumbel_r,
    "grouped": stats.logistic,
    "ordered_logit": stats.logistic,
    "ordered_probit": stats.norm,
}


@pytest.mark.parametrize("name", DISTRIBUTIONS)
def test_against_scipy(name):
    model, expected = zoo.MODELS[name](zoo.frame()), DISTRIBUTIONS[name]
    eta = np.array([[-30, -5, -0.3], [0, 2, 30]])
    close([model.cdf(eta), model.pdf(eta)], [expected.cdf(eta), expected.pdf(eta)], 1e-12)
    assert model.cdf([-np.inf, np.inf]).tolist() == [0, 1]
    assert model.pdf([-np.inf, np.inf]).tolist() == [0, 0]
    assert np.isnan(model.cdf(np.nan))
    assert isinstance(model.pdf(0), float)


def test_poisson_and_multinomial_against_statsmodels():
    data = zoo.frame()
    x = fl.add_constant(data[["a"]].to_numpy())
    ours, peer = fl.Poisson(data["count"], x), sm.Poisson(data["count"], x)
    close([ours.cdf(data.b), ours.pdf(data.b)], [peer.cdf(data.b), peer.pdf(data.b)], 1e-12)
    close(fl.MNLogit(data.grade, x).cdf(x), sm.MNLogit(data.grade, x).cdf(x), 1e-12)
    fit = fl.MNLogit(data.grade.to_numpy(), x, base=0).fit()
    close(fit.model.cdf(x @ fit.params), fit.predict())
