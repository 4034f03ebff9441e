import numpy as np
import pytest
from scipy import stats

import fastlogit as fl
from tests import datasets, zoo
from tests.checks import close

ABSENCES = "Days ~ Eth + Sex + Age + Lrn"


def test_the_lr_test_has_half_a_chi_square():
    data = datasets.r_table("MASS", "quine")
    fit = fl.negativebinomial(ABSENCES, data).fit()
    result = fit.test("alpha = 0")
    close(fit.test(lambda b: b["alpha"]).pvalue, result.pvalue)
    close(result.statistic, 1192.03, 0, 0.005)
    close(result.pvalue, stats.chi2.sf(result.statistic, 1) / 2)
    close(result.restricted, [*fl.poisson(ABSENCES, data).fit().params, 0])
    assert result.dist_name == "chibar2(1)"


def test_a_joint_test_has_a_mixture():
    data = zoo.frame(60)
    fit = fl.negativebinomial("count ~ a + b", data).fit()
    result = fit.test("alpha + b = 0, 2 * alpha = 0")
    close(result.statistic, 2 * (fit.llf - fl.poisson("count ~ a", data).fit().llf))
    close(result.pvalue, stats.chi2.sf(result.statistic, [1, 2]).mean())


def test_the_score_test_is_one_sided_and_can_be_robust():
    data = zoo.frame()
    model = fl.negativebinomial("count ~ a + b", data)
    mean = fl.poisson("count ~ a + b", data).fit().predict()
    scores = ((data["count"] - mean) ** 2 - data["count"]) / 2
    close(model.fit().test("alpha = 0", "score").statistic, scores.sum() ** 2 / (mean @ mean / 2))
    robust = model.fit(cov_type="HC0").test("alpha = 0")
    close(robust.statistic, scores.sum() ** 2 / (scores @ scores))
    close(robust.pvalue, stats.norm.sf(robust.statistic**0.5))


def test_counts_without_overdispersion_do_not_reject():
    with pytest.warns(fl.BoundaryWarning):
        fit = fl.negativebinomial("wins ~ a + b", zoo.frame(), exposure="trials").fit()
    assert [fit.test("alpha = 0", method).pvalue for method in ("lr", "score")] == [1, 1]


@pytest.mark.filterwarnings("ignore::fastlogit.BoundaryWarning")
def test_the_size_under_poisson_counts():
    def pvalues(rng):
        x = fl.add_constant(rng.normal(size=(500, 1)))
        fit = fl.NegativeBinomial(rng.poisson(np.exp(x @ [1, 0.5])), x).fit()
        return {method: fit.test("alpha = 0", method).pvalue for method in ("lr", "score")}

    close(fl.rejection_rates(fl.simulate(pvalues, 600, 0, n_jobs=1)).rate, 0.05, 0, 0.025)


def test_a_profile_interval_can_reach_the_edge():
    rng = np.random.default_rng(0)
    fit = fl.NegativeBinomial(rng.poisson(rng.gamma(20, 0.2, 60)), np.ones(60)).fit()
    ((lower, upper),) = fit.conf_int(cols=[1], method="profile")
    assert fit.test("alpha = 0").statistic < 3.84
    assert lower == 0
    close(fit.test(([0, 1], upper)).pvalue, 0.05)
