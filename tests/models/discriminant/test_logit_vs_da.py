import numpy as np
import pytest
from scipy import stats

import fastlogit as fl
from examples import lo_tables
from fastlogit._models.discriminant.null_draws import influence_statistics, null_statistics
from tests.checks import close, numerical_jacobian


def draw(rng, rows=300, k=6, distance=1.5):
    y, x = rng.random(rows) < 0.5, rng.normal(size=(rows, k))
    x[:, 0] += distance * y
    return y, x


@pytest.mark.parametrize("k", [1, 2, 6])
def test_the_influence_statistic_by_three_routes(k):
    y, x = draw(np.random.default_rng(k), k=k)
    moved = x @ np.random.default_rng(0).normal(size=(k, k)) * 50 + 1000
    result = fl.logit_vs_da(y, moved, "influence")
    logit, da, z = (
        fl.Logit(y, fl.add_constant(x)).fit(),
        fl.DiscriminantAnalysis(y, x).fit(),
        fl.add_constant(x),
    )
    e, beta = x - da.means[y * 1], da.params[1:]
    lean = np.where(y, 1 / y.mean(), -1 / (1 - y.mean())) - e @ beta
    psi = (z @ (300 * logit.cov_params()) * (y - logit.predict())[:, None])[:, 1:]
    psi -= e @ np.linalg.inv(da.covariance) * lean[:, None] + beta
    gap = logit.params[1:] - beta
    close(result.statistic, 300 * gap @ np.linalg.solve(psi.T @ psi / 300, gap))
    close(influence_statistics(y[None], x[None]), result.statistic)
    assert result.df == k


def test_the_papers_form():
    result = fl.logit_vs_da(*draw(np.random.default_rng(0), k=1, distance=2.5), "lo")
    logit, da = result.logit, result.da
    expected = (logit.params[1] - da.params[1]) ** 2 / (logit.bse[1] ** 2 - da.bse[1] ** 2)
    close(result.statistic, expected)
    close(fl.hausman(logit, da, names=["x1"]).statistic, expected)
    undefined = fl.logit_vs_da(*draw(np.random.default_rng(0)), "lo")
    assert not undefined.valid
    assert "'influence' or method='bootstrap'" in undefined.reason
    assert "semi-definite" in fl.hausman(undefined.logit, undefined.da).reason


@pytest.mark.parametrize(
    ("design", "expected"),
    [
        (("normal", 100, 5), (23.37, 24.54, 0.082, 0.063)),
        (("normal", 300, 5), (22.68, 22.92, 0.014, 0.080)),
        (("gamma", 200, 6), (0.205, 0.256, 0.001, 0.541)),
        (("gamma", 300, 6), (0.204, 0.254, 0.000, 0.795)),
    ],
)
def test_simulated_cells_agree_with_an_independent_run(design, expected):
    found = lo_tables.cell(*design, np.random.default_rng(0), 8000)
    for name, value in zip(("da", "logit", "undefined", "reject_5"), expected, strict=True):
        spread = found.get(f"{name}_sd") or np.sqrt(value * (1 - value))
        close(found[name], value, 0, 3.5 * spread * np.sqrt(2 / 8000) + 5e-4)


def test_size_of_the_influence_and_bootstrap_forms():
    means, shares = np.array([[0], [2.0]]), np.full(2, 0.5)
    rejected = null_statistics(300, means, shares, 4000, 0) > stats.chi2.isf(0.05, 1)
    assert 0.035 < rejected.mean() < 0.065
    pvalues = fl.simulate(
        lambda rng: fl.logit_vs_da(*draw(rng), seed=rng, replications=39).pvalue, 1500, 0
    )
    assert 0.035 < fl.rejection_rates(pvalues).rate.item() < 0.065


def test_auto_seeds_and_advice(threads):
    rng = np.random.default_rng(1)
    y, x = draw(rng)
    first = fl.logit_vs_da(y, x, seed=3)
    threads(1)
    assert (first.method, first.pvalue) == ("bootstrap", fl.logit_vs_da(y, x, seed=3).pvalue)
    assert "no evidence against" in " ".join(str(first).split())
    y = rng.random(6000) < 0.5
    skewed = fl.logit_vs_da(y, rng.gamma(6, 2 + 2 * y))
    assert skewed.method == "influence"
    assert "Use the logit estimates" in " ".join(str(skewed).split())
    with pytest.warns(fl.SeparationWarning):
        assert not fl.logit_vs_da(*draw(rng, distance=30)).valid


def test_the_example_prints_every_table(capsys):
    lo_tables.main()
    assert capsys.readouterr().out.count("\nTable ") >= 8


def draw_three(rng, rows=300):
    y, x = rng.choice(3, rows, p=[0.45, 0.35, 0.2]), rng.normal(size=(rows, 2))
    return y, x + np.array([[0, 0], [1.5, 0], [0.5, 1.5]])[y]


def test_three_classes_against_numerical_influences():
    y, x = draw_three(np.random.default_rng(0), 90)

    def gap(weights):
        logit = fl.MNLogit(y, fl.add_constant(x), freq_weights=weights).fit()
        da = fl.DiscriminantAnalysis(y, x, freq_weights=weights).fit()
        return (logit.params - da.params)[1:].ravel()

    influences = numerical_jacobian(gap, np.ones(90), 1e-2)
    expected = gap(np.ones(90)) @ np.linalg.solve(influences @ influences.T, gap(np.ones(90)))
    for labels in (y, np.array(["c", "a", "b"])[y]):  # the base class does not matter
        result = fl.logit_vs_da(labels, x @ [[2, 1], [0, 30]] + 7, "influence")
        close([result.statistic, result.df], [expected, 4], 1e-5)
    close(influence_statistics(y[None], x[None], 3), expected, 1e-5)
    assert "b:x2" in str(result)


def test_size_and_power_with_three_classes():
    def pvalue(rng):
        return fl.logit_vs_da(*draw_three(rng), seed=rng, replications=19).pvalue

    assert 0.03 < (np.asarray(fl.simulate(pvalue, 800, 0)) <= 0.05).mean() < 0.07
    y, x = draw_three(np.random.default_rng(0), 1000)
    assert fl.logit_vs_da(y, np.exp(x / 2), seed=0, replications=99).pvalue == 0.01
