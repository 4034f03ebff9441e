import mpmath
import numpy as np
import pytest
from scipy import integrate, stats

import fastlogit as fl
from fastlogit._base.likelihood.estimators import MaximumLikelihood
from fastlogit._base.model import specification_of
from tests import datasets, zoo
from tests.checks import close, numerical_jacobian, same_fit
from tests.reference import from_r

HOURS = "hours ~ nwifeinc + educ + exper + age + kidslt6"


def test_tobit_matches_aer():
    hours = fl.Tobit.from_formula(HOURS, datasets.load("mroz"))
    with pytest.warns(fl.InferenceWarning, match="38 outcomes lie beyond"):
        both = fl.Tobit.from_formula(
            "naffairs ~ age + yrsmarr + relig + ratemarr", datasets.load("affairs"), upper=7
        )
    for name, model in {"hours": hours, "both": both}.items():
        fit, expected = model.fit(), from_r("outcomes")[name]
        for figure in ("params", "bse", "llf"):
            close(getattr(fit, figure), expected[figure])
        close(model.fit(cov_type="HC0").bse, expected["robust"])


def test_truncated_against_a_likelihood_in_high_precision():
    working = datasets.load("mroz").query("0 < hours < 2500")
    fit = fl.TruncatedRegression.from_formula("hours ~ exper", working, lower=0, upper=2500).fit()

    def loglike(a, b, sigma):
        terms = (
            mpmath.npdf(y, a + b * x, sigma)
            / (mpmath.ncdf(2500, a + b * x, sigma) - mpmath.ncdf(0, a + b * x, sigma))
            for y, x in zip(working.hours.tolist(), working.exper.tolist(), strict=True)
        )
        return mpmath.log(mpmath.fprod(terms))

    with mpmath.workdps(25):
        point, unit = fit.params.tolist(), np.eye(3, dtype=int)
        score = np.array([mpmath.diff(loglike, point, n.tolist()) for n in unit], float)
        hessian = [[mpmath.diff(loglike, point, (m + n).tolist()) for n in unit] for m in unit]
        close(fit.llf, float(loglike(*point)), 1e-12)
    cov = np.linalg.inv(-np.array(hessian, float))
    close(cov @ score / fit.bse, 0, 0, 1e-8)
    close(fit.cov_params(), cov)


def test_limits_by_row_and_mirrored():
    data = zoo.frame().assign(
        y=lambda f: f.latent.clip(f.z1.where(f.z2 > 0)), low=lambda f: f.z1.where(f.z2 > 0, -np.inf)
    )
    fit = fl.Tobit.from_formula("y ~ a", data, lower="low").fit()
    mirrored = fl.Tobit(-data.y, fl.add_constant(data.a), None, -data.low).fit()
    close(mirrored.params, fit.params * [-1, -1, 1])
    z = (data.y - fit.predict(which="latent")) / fit.params["sigma"]
    seen = stats.norm.logpdf(z) - np.log(fit.params["sigma"])
    close(fit.llf, np.where(data.y > data.low, seen, stats.norm.logcdf(z)).sum())
    close(fit.predict(data[:9]), -mirrored.predict()[:9])
    with pytest.raises(fl.DataError, match="upper varies by row"):
        mirrored.predict([1, 0])
    with pytest.warns(fl.InferenceWarning, match="none is censored"):
        same_fit(
            fl.Tobit.from_formula("y ~ a", data.assign(low=-9), lower="low").fit(),
            fl.Tobit.from_formula("y ~ a", data, lower=-9).fit(),
        )


@pytest.mark.parametrize("name", ["tobit", "truncated"])
def test_named_predictions_and_expected_information(name):
    fit = zoo.MODELS[name](zoo.frame()).fit()
    row, limits = {"a": 1.5, "b": -1}, {"lower": -0.5, "upper": 2}
    law = stats.norm(fit.params[:3] @ [1, 1.5, -1], fit.params["sigma"])
    expected = {
        "latent": law.mean(),
        "uncensored": law.cdf(2) - law.cdf(-0.5),
        "truncated": law.expect(lb=-0.5, ub=2, conditional=True),
        "censored": law.expect(lb=-0.5, ub=2) - 0.5 * law.cdf(-0.5) + 2 * law.sf(2),
    }
    for which, value in expected.items():
        close(fit.predict(row, which=which, **limits), value)
    grid, kind = np.linspace(-0.5, 2, 2001), type(fit.model)
    model = kind(np.r_[-0.5, grid.clip(-0.5 + 1e-12, 2 - 1e-12), 2], np.ones(2003), **limits)
    theta = np.array([0.4, -0.2])
    spec = specification_of(model)
    problem = MaximumLikelihood(information="expected").problem_at(spec)
    scores, chances = (
        problem.scores(theta)(spec.sample.source.chunk()),
        np.exp(model.loglikeobs(spec.coordinates.public(theta))),
    )
    products = scores[:, None] * scores[..., None] * chances[:, None, None]
    information = integrate.simpson(products[1:-1], x=grid, axis=0) + (name == "tobit") * (
        products[0] + products[-1]
    )
    close(problem.equations(theta).jacobian / 2003, information)
    close(numerical_jacobian(fit.model.loglike, fit.params), 0, 0, 1e-7)


@pytest.mark.parametrize(
    ("low", "high"),
    [
        (-np.inf, np.inf),
        (-1, 3),
        (1.9, 2.5),
        (0, np.inf),
        (8, np.inf),
        (40, 41),
        (1e4, np.inf),
        (1e7, 1e8),
        (-0.1, 0.2),
        (3, 3 + 1e-9),
        (-np.inf, -300),
    ],
)
def test_truncated_normal_moments_far_in_the_tails(low, high):
    with mpmath.workdps(150):
        a, b = mpmath.mpf(max(low, -1e9)), mpmath.mpf(min(high, 1e9))
        mass = mpmath.ncdf(-a) - mpmath.ncdf(-b) if a > 0 else mpmath.ncdf(b) - mpmath.ncdf(a)
        mean = (mpmath.npdf(a) - mpmath.npdf(b)) / mass
        variance = float(1 + (a * mpmath.npdf(a) - b * mpmath.npdf(b)) / mass - mean**2)
    close(
        fl.truncated_normal_mean(0, [1, 4], low * np.array([1, 4]), [high, 4 * high]),
        float(mean) * np.array([1, 4]),
        1e-12,
    )
    close(fl.truncated_normal_variance(lower=low, upper=high), variance, 1e-11)
    if high == np.inf:
        close(fl.inverse_mills_ratio(low), float(mean), 1e-13)


def test_edges_and_bad_limits():
    data = zoo.frame()
    with pytest.warns(fl.BoundaryWarning, match="sigma has run to infinity"):
        fl.TruncatedRegression(data["size"] ** 2, np.ones(400), lower=0).fit()
    with pytest.warns(fl.BoundaryWarning, match="sigma has run to 0"):
        fl.Tobit(data.a.clip(0), fl.add_constant(data.a)).fit()
    with pytest.raises(fl.DataError, match="beyond the limits"):
        fl.TruncatedRegression.from_formula("latent ~ a", data, lower=0)
    with pytest.raises(fl.DataError, match="not below upper"):
        fl.Tobit.from_formula("seen ~ a", data, lower=3, upper=1)
    with pytest.raises(fl.DataError, match="every row is censored"):
        fl.Tobit.from_formula("yes ~ a", data, upper=1)
