import numpy as np
import pytest
import statsmodels.api as sm
from scipy import optimize, stats
from scipy.special import logit

import fastlogit as fl
from tests import datasets, zoo
from tests.checks import close
from tests.reference import from_r

WINS, TRIALS, X = np.array([1, 4, 390]), np.array([2, 10, 500]), fl.add_constant([0.0, 1, 3])


def test_matches_r_glm():
    star = datasets.load("star98").eval("pupils = NABOVE + NBELOW")
    right = "LOWINC + PERASIAN + PERBLACK + PTRATIO"
    grouped = fl.GroupedLogit.from_formula(f"NABOVE ~ {right}", star, trials="pupils").fit()
    for fit in (grouped, fl.glm(f"NABOVE + NBELOW ~ {right}", star, family="binomial").fit()):
        for figure, expected in from_r("systems")["grouped"].items():
            close(getattr(fit, figure), expected)
    close(grouped.goodness_of_fit("deviance").statistic, grouped.deviance)
    assert grouped.goodness_of_fit().df == 298


def test_three_groups_equal_their_expanded_rows():
    rows = np.concatenate([np.arange(n) < y for y, n in zip(WINS, TRIALS, strict=True)])
    expected = fl.Logit(rows, X.repeat(TRIALS, axis=0)).fit()
    empty = fl.GroupedLogit([*WINS, 0], [*TRIALS, 0], np.vstack([X, [1, 9]])).fit()
    for fit in (fl.GroupedLogit(WINS, TRIALS, X).fit(), empty):
        close([fit.params, fit.bse], [expected.params, expected.bse], 1e-9)
        assert fit.df_resid == 1
    close(empty.llf, stats.binom.logpmf(WINS, TRIALS, expected.predict(X)).sum())


def test_minimum_chi_square():
    def residuals(params):
        p = 1 / (1 + np.exp(-X @ params))
        return (WINS - TRIALS * p) / np.sqrt(TRIALS * p * (1 - p))

    best = optimize.least_squares(residuals, [0, 0], "cs", xtol=1e-15, ftol=1e-15, gtol=1e-15)
    fit = fl.GroupedLogit(WINS, TRIALS, X).fit(method="min_chi2")
    close(fit.params, best.x)
    close(fit.pearson_chi2, 2 * best.cost)
    p = fit.predict()
    close(fit.cov_params(), np.linalg.inv(X.T * TRIALS * p * (1 - p) @ X))


@pytest.mark.parametrize("zero_cells", ["half", "drop"])
def test_berkson_is_weighted_least_squares(zero_cells):
    wins, trials, x = np.r_[WINS, 0], np.r_[TRIALS, 7], np.vstack([X, [1, -2]])
    share = np.r_[WINS / TRIALS, 0.5 / 8]
    weights = np.r_[TRIALS, 8] * share * (1 - share) * [1, 1, 1, zero_cells == "half"]
    expected = sm.WLS(logit(share), x, weights).fit()
    model = fl.GroupedLogit(wins, trials, x)
    fit = model.fit(method="min_logit_chi2", zero_cells=zero_cells)
    close(fit.params, expected.params)
    close(fit.cov_params(), expected.normalized_cov_params)
    close(fit.goodness_of_fit("logit").statistic, expected.ssr)
    assert "1 group(s) with a share of 0 or 1" in str(fit.summary())
    with pytest.raises(fl.DataError, match="0 or 1"):
        model.fit(method="min_logit_chi2", zero_cells="raise")
    with pytest.raises(fl.DataError, match="exceeds the trials"):
        fl.GroupedLogit(trials + 1, trials, x)


def test_table_1():
    table = [[[86, 46], [10, 9]], [[18, 7], [8, 16]]]
    result = fl.independence_test(table)
    close(result.statistic, 48.85, 0, 0.005)
    assert result.df == 4
    padded = np.pad(table, ((0, 1), (0, 0), (1, 0)))
    expected = stats.chi2_contingency(table, lambda_="log-likelihood")
    close(fl.independence_test(padded, "lr").pvalue, expected.pvalue)
    assert not fl.independence_test([[5, 7]]).valid
    with pytest.raises(fl.DataError, match="negative"):
        fl.independence_test([[5, -7], [1, 2]])


def test_stepwise_is_true_forward_selection():
    data = zoo.frame()
    names, share = ["z1", "b", "z2", "a"], data.wins / data.trials
    model = fl.GroupedLogit(data.wins, data.trials, fl.add_constant(data[names]))

    def rss(columns):
        x = fl.add_constant(data[columns])
        return sm.WLS(logit(share), x, data.trials * share * (1 - share)).fit().ssr

    chosen = []
    for _ in range(3):
        chosen.append(min(set(names) - set(chosen), key=lambda name: rss([*chosen, name])))
    selection = fl.stepwise(model, max_terms=3)
    assert selection.selected == chosen
    close(selection.path.share[1:], [1 - rss(chosen[: j + 1]) / rss([]) for j in range(3)])
    assert fl.stepwise(model, share=0.4).columns == ["const", "a"]
    assert "optimistic" in str(selection.summary())
    assert "collinear" not in str(selection.results.summary())


@pytest.mark.parametrize("criterion", ["pvalue", "aic", "bic"])
@pytest.mark.parametrize("name", ["ols", "logit", "ordered_logit", "multinomial"])
def test_stepwise_by_criterion(name, criterion):
    data = zoo.frame(2000)
    selection = fl.stepwise(zoo.MODELS[name](data, "z3 + g * a + b"), criterion, alpha=0.001)
    assert selection.selected[:2] == ["a", "b"]
    assert criterion == "aic" or len(selection.selected) == 2
    final = zoo.MODELS[name](data, " + ".join(selection.selected)).fit()
    close(selection.results.aic, final.aic)
    close(selection.results.predict(data[:3]), final.predict(data[:3]))
