import mpmath
import numpy as np
import pytest
import statsmodels.formula.api as smf

import fastlogit as fl
from fastlogit._base.model import specification_of
from tests import datasets, zoo
from tests.checks import close, same_fit
from tests.reference import from_r

CRIME = "narr86 ~ pcnv + ptime86 + inc86 + black"


def test_poisson_matches_statsmodels_with_exposure():
    crime = datasets.load("crime1").eval("time = 1 + tottime")
    fit = fl.poisson(CRIME, crime, exposure="time").fit()
    peer = smf.poisson(CRIME, crime, exposure=crime.time).fit(disp=0, tol=1e-13)
    same_fit(fit, peer, 1e-7)
    close(fit.llnull, peer.llnull)
    close(fit.predict(crime[:9]), peer.predict()[:9])
    close(fit.marginal_effects().effect["pcnv"], fit.params["pcnv"] * peer.predict().mean())
    close(fit.get_margeff().margeff, fit.params[1:] * peer.predict().mean())


def test_negative_binomial_matches_mass_and_statsmodels():
    crime, expected = datasets.load("crime1"), from_r("outcomes")["negative_binomial"]
    model = fl.negativebinomial(CRIME, crime)
    fit = model.fit(information="expected")
    close(fit.params, [*expected["params"], expected["alpha"]])
    close(fit.bse, [*expected["bse"], expected["alpha_se"]])
    close(fit.llf, expected["llf"])
    peer = smf.negativebinomial(CRIME, crime).fit(fit.params, "newton", disp=0, tol=1e-13)
    same_fit(model.fit(), peer, 1e-6)
    close(model.fit().get_margeff().margeff_se, peer.get_margeff().margeff_se)


@pytest.mark.parametrize("alpha", [1e-13, 1e-6, 0.01, 0.0999, 0.1001, 3, 1e5])
def test_negative_binomial_in_high_precision(alpha):
    y = np.array([0, 1, 2.5, 40, 3000])
    model = fl.NegativeBinomial(y, np.ones(5))

    def exact(eta, t):
        size, mean = mpmath.exp(-t), mpmath.exp(eta)
        gammas = sum(
            mpmath.loggamma(v + size) - mpmath.loggamma(size) - mpmath.loggamma(v + 1) for v in y
        )
        return (
            gammas
            + y.sum() * mpmath.log(mean / (size + mean))
            - 5 * size * mpmath.log1p(mean / size)
        )

    with mpmath.workdps(60):
        orders = [(0, 0), (1, 0), (0, 1), (2, 0), (1, 1), (1, 1), (0, 2)]
        expected = np.array([mpmath.diff(exact, (2, mpmath.log(alpha)), n) for n in orders], float)
    spec = specification_of(model)
    found = spec.kernel.sums(spec.sample.source, np.array([2, np.log(alpha)]))
    close([model.loglike([2, alpha]), *found[1:3], *-found[3:]], expected, 1e-9)


def test_counts_without_overdispersion_reach_the_boundary():
    data = zoo.frame()
    with pytest.warns(fl.BoundaryWarning, match="alpha has run to 0"):
        fit = fl.negativebinomial("wins ~ a + b", data, exposure="trials").fit()
    poisson = fl.poisson("wins ~ a + b", data, exposure="trials").fit()
    close([fit.params[:3], fit.bse[:3]], [poisson.params, poisson.bse])
    close(fit.llf, poisson.llf)
    assert not fit.converged


@pytest.mark.parametrize("mean", [0.4, 0.6, 1e3, 1e16, 1e20, 1e100])
def test_derivatives_in_alpha_do_not_cancel_at_a_huge_mean(mean):
    counts = [0, 3, 1, 7]
    means = [1, 1, 1, mean]
    model = fl.NegativeBinomial(counts, np.ones(4), exposure=means)

    def exact(alpha):
        size = 1 / alpha
        return sum(
            mpmath.loggamma(y + size)
            - mpmath.loggamma(size)
            + y * mpmath.log(alpha * mu)
            - (y + size) * mpmath.log1p(alpha * mu)
            for y, mu in zip(counts, means, strict=True)
        )

    with mpmath.workdps(60):
        expected = [float(mpmath.diff(exact, 2, order)) for order in (1, 2)]
    close([model.score([0, 2])[1], model.hessian([0, 2])[1, 1]], expected, 1e-7)


def test_patent_citations_reach_the_maximum_of_glm_nb():
    fit = fl.negativebinomial(
        "cites ~ patents", datasets.r_table("sandwich", "InstInnovation")
    ).fit()
    close(fit.llf, -25247.784, atol=1e-3, rtol=0)
    close(fit.params["patents"], 0.030834, atol=1e-6)
