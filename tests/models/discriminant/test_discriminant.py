import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import fastlogit as fl
from examples import lo_tables
from tests import datasets
from tests.checks import close, numerical_jacobian, same_fit
from tests.reference import from_r

DA = fl.DiscriminantAnalysis
MROZ = "inlf ~ educ + exper + age + faminc"


def normal_classes(rows, k, shares, seed=0):
    rng = np.random.default_rng(seed)
    y = rng.choice(len(shares), rows, p=shares)
    return y, (rng.normal(size=(rows, k)) + rng.normal(size=(len(shares), k))[y] / 2) @ rng.random(
        (k, k)
    ) + 3


def test_posteriors_match_mass():
    expected, mroz = from_r("discriminant"), datasets.load("mroz")
    close(DA.from_formula(MROZ, mroz).fit().posterior()[:12], expected["mroz"])
    close(DA.from_formula(MROZ, mroz).fit([0.8, 0.2]).posterior(mroz[:12]), expected["priors"])
    fit = DA.from_formula("PID ~ selfLR + age + educ + income", datasets.load("anes96")).fit()
    close(fit.predict()[:12], expected["anes96"])
    close(fit.classify()[:12], np.argmax(expected["anes96"], axis=1))
    assert "mean selfLR" in str(fit.summary())


def test_table_4_from_the_published_moments():
    fit = lo_tables.bankruptcies()
    close(fit.params[1:], [-0.0417, -2.3776, -2.6206, -0.6626, 5.1682, 1.0689], 0, 5e-5)
    close(fit.bse[1:], [0.2816, 2.0228, 1.5161, 1.7090, 2.2558, 0.6247], 0, 5e-5)
    close(fit.mahalanobis, 1.5251, 0, 5e-5)
    assert fit.classify(fit.means).tolist() == ["bankrupt", "solvent"]
    assert fit.test("NITA = 0").valid


@pytest.mark.parametrize(("squared", "expected"), [(d, 400 + 200 * d) for d in range(5, 10)])
def test_v_da_for_one_feature(squared, expected):
    fit = DA.from_moments([[0.2], [0.2 + 0.1 * squared**0.5]], [[0.01]], [50, 50]).fit()
    close(100 * fit.bse[1] ** 2, expected, 1e-12)


@given(st.integers(1, 5), st.integers(0, 99))
def test_v_da_is_the_kronecker_formula(k, seed):
    rng = np.random.default_rng(seed)
    means, root, counts = (
        rng.normal(size=(2, k)),
        rng.normal(size=(k + 3, k)),
        rng.integers(9, 99, 2),
    )
    sigma, mu = root.T @ root, means[1] - means[0]
    inverse, selection = np.linalg.inv(sigma), np.zeros((k * (k + 1) // 2, k, k))
    for place, (i, j) in enumerate(zip(*np.triu_indices(k), strict=True)):
        selection[place, i, j] = selection[place, j, i] = 1
    r = selection.reshape(-1, k * k)
    side = np.kron(mu, np.eye(k)) @ np.kron(inverse, inverse) @ r.T @ np.linalg.pinv(r).T
    literal = (
        counts.sum() ** 2 / counts.prod() * inverse + 2 * side @ np.kron(sigma, sigma) @ side.T
    )
    close(
        DA.from_moments(means, sigma, counts).fit().cov_params()[1:, 1:] * counts.sum(),
        literal,
        1e-9,
        1e-12,
    )


@pytest.mark.parametrize("priors", [None, [0.3, 0.3, 0.4]])
def test_both_covariances_by_the_delta_method(priors):
    y, x = normal_classes(40, 2, [0.5, 0.2, 0.3])
    fit = DA(y, x).fit(priors)

    def from_weights(weights):
        return DA(y, x, freq_weights=weights).fit(priors).params.ravel("F")

    influence = numerical_jacobian(from_weights, np.ones(40))
    close(fit.get_robustcov_results("HC0").cov_params(), influence @ influence.T)
    large = DA(*normal_classes(400_000, 2, [0.5, 0.2, 0.3])).fit(priors)
    cov, robust = large.cov_params(), large.get_robustcov_results("HC0").cov_params()
    close((cov - robust) / np.sqrt(np.outer(cov.diagonal(), cov.diagonal())), 0, 0, 0.02)


def test_moments_and_likelihood():
    y, x = normal_classes(300, 3, [0.4, 0.6])
    fit = DA(y, x).fit()
    close(fit.means, [x[y == c].mean(axis=0) for c in (0, 1)], 1e-12)
    close(fit.covariance, np.cov((x - fit.means[y]).T, ddof=0), 1e-10)
    density = stats.multivariate_normal(cov=fit.covariance).logpdf(x - fit.means[y])
    close(fit.llf, (density + np.log(fit.priors[y])).sum(), 1e-11)
    same_fit(DA.from_moments(fit.means, fit.covariance, np.bincount(y)).fit(), fit)
    close(DA(y, x + 1e5 * y[:, None]).fit().covariance, fit.covariance, 1e-8)


def test_efron_efficiency():
    close([fl.efron_efficiency(d) for d in (0, 1.5, 2, 4)], [1, 0.968, 0.899, 0.343], 0, 5e-4)
    # Across the line between the means, it is the ratio of the two estimators' variances.
    grid, prior = np.linspace(-12, 14, 20001), 0.15
    density = (1 - prior) * stats.norm.pdf(grid) + prior * stats.norm.pdf(grid - 2)
    chance = special.expit(special.logit(prior) + 2 * grid - 2)
    information = np.trapezoid(density * chance * (1 - chance), grid)
    fit = DA.from_moments([[0, 0], [2, 0]], np.eye(2), [85, 15]).fit()
    close(fit.efficiency, 100 * fit.bse[2] ** 2 * information)


def test_bad_input_is_named():
    y, x = normal_classes(100, 2, [0.5, 0.5])
    with pytest.raises(fl.CollinearityError, match="supplies its own constant"):
        DA(y, fl.add_constant(x))
    with pytest.raises(fl.CollinearityError, match=r"'x3'.*constant within each class"):
        DA(y, np.column_stack([x, y])).fit()
    with pytest.raises(fl.DataError, match="positive definite"):
        DA.from_moments([[0, 0], [1, 1]], [[1, 2], [2, 1]], [5, 5])
    with pytest.raises(ValueError, match="sum to 1"):
        DA(y, x).fit([0.5, 0.6])
