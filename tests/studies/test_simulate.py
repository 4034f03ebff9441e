import os
import sys
import threading
import time

import numpy as np
import pandas as pd
import pytest

import fastlogit as fl
from tests import datasets
from tests.checks import close


def experiment(rng, rows=100):
    x = rng.normal(size=rows)
    fit = fl.Logit(x + rng.logistic(size=rows) > 0, fl.add_constant(x)).fit()
    return {"b": fit.params, "lr": fit.test("x1 = 1")}


def test_a_seed_fixes_the_numbers_at_any_number_of_workers():
    one, two = (fl.simulate(experiment, 40, 7, jobs) for jobs in (1, 2))
    pd.testing.assert_frame_equal(one, two, check_exact=True)
    assert list(one) == ["b[0]", "b[1]", "lr[statistic]", "lr[pvalue]"]
    pd.testing.assert_frame_equal(fl.simulate(experiment, 9, 7), one[:9], check_exact=True)
    assert one["b[1]"].is_unique


@pytest.mark.parametrize("seed", [0, 7, 2**32, 2**63 - 1, 2**128 - 1, 2**128])
def test_the_streams_are_numpys_own_children(seed):
    def draw(rng):
        return [rng.random(), rng.spawn(2)[1].random()]

    expected = [draw(child) for child in np.random.default_rng(seed).spawn(5)]
    np.testing.assert_array_equal(fl.simulate(draw, 5, seed), expected)


def test_processes_take_a_closure_and_give_the_same_draws():
    rows = 8
    with pytest.warns(fl.InferenceWarning, match="replications failed"):
        here, there = (
            fl.simulate(lambda rng: experiment(rng, rows), 60, 7, 2, backend=backend)
            for backend in ("threads", "processes")
        )
    pd.testing.assert_frame_equal(here, there, check_exact=True)
    assert here.attrs == there.attrs


@pytest.mark.parametrize("leave", [os._exit, sys.exit])
def test_a_worker_that_dies_costs_one_replication(leave):
    expected = fl.simulate(lambda rng: rng.random(), 600, 1)
    fatal = expected.value[301]

    def crash(rng):
        draw = rng.random()
        return leave(1) if draw == fatal else draw

    with pytest.warns(fl.InferenceWarning, match=r"1 of 600 .*WorkerDiedError"):
        found = fl.simulate(crash, 600, 1, 2, backend="processes")
    assert list(found.attrs["failures"]) == [301]
    np.testing.assert_array_equal(found.drop(301), expected.drop(301))


def test_an_experiment_that_cannot_be_sent_says_so():
    lock = threading.Lock()
    with pytest.raises(TypeError, match="cannot be sent to a process"):
        fl.simulate(lambda rng: lock.locked(), 3, backend="processes")


def test_failures_are_counted_and_left_out_of_summaries():
    with pytest.warns(fl.InferenceWarning, match=r"of 200 replications failed.*SeparationWarning"):
        draws = fl.simulate(lambda rng: experiment(rng, 5), 200, 0)
    failures = draws.attrs["failures"]
    assert len(draws) == 200
    assert any("DataError" in message for message in failures.values())
    summary = fl.summarize_estimates(draws, {"b[1]": 1}).loc["b[1]"]
    assert summary.failed == len(failures)
    close(summary["mean"], draws["b[1]"].drop(list(failures)).mean())
    assert fl.rejection_rates(draws["lr[pvalue]"]).failed.item() == len(failures)
    with pytest.raises(ZeroDivisionError):
        fl.simulate(lambda rng: 1 / 0, 10)


def test_monte_carlo_errors_are_the_spread_across_runs():
    draws = np.random.default_rng(0).exponential(size=(400, 1000))
    summary = fl.summarize_estimates(draws, np.full(1000, 0.8))
    for figure in ("bias", "sd", "rmse"):
        close(summary[f"{figure}_error"].mean(), summary[figure].std(), 0.1)
    rates = fl.rejection_rates(np.exp(-draws))
    close([rates.rate.mean(), rates.error.mean()], [0.05, rates.rate.std()], 0.1)


def test_only_long_runs_show_a_bar(capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    fl.simulate(lambda rng: 0, 5)
    assert capsys.readouterr().err == ""
    fl.simulate(lambda rng: time.sleep(0.1) or 0, 24, n_jobs=1)
    assert "%|" in capsys.readouterr().err


def test_size_and_power_curves():
    pvalues = pd.DataFrame({"exact": np.arange(1, 201) / 200})
    x, y = fl.plot_size(pvalues).lines[0].get_data()
    close(y, x, 0, 0.0051)
    close(fl.plot_power({1: pvalues / 4, 0: pvalues}).lines[0].get_ydata(), [0.05, 0.2])


def test_the_bootstrap_agrees_with_the_sandwich():
    fit = fl.logit("union ~ educ + married", datasets.load("wagepan")).fit()
    clustered = fit.get_robustcov_results("cluster", groups="nr")
    close(fit.bootstrap(600, 0).bse, fit.get_robustcov_results("HC0").bse, 0.1)
    boot = clustered.bootstrap(600, 0, n_jobs=2)
    close(boot.bse, clustered.bse, 0.1)
    close(boot.conf_int(), boot.draws.quantile([0.025, 0.975]).T)
    pd.testing.assert_frame_equal(boot.draws, fit.bootstrap(600, 0, groups="nr", n_jobs=1).draws)
    assert "clusters" in str(boot.summary())


def test_the_bootstrap_draws_the_observations_behind_weights():
    frame = datasets.binary_frame(100).assign(w=lambda f: 10 * f.w)
    fit = fl.logit("y ~ a", frame, freq_weights="w").fit(cov_type="HC0")
    close(fit.bootstrap(600, 0).bse, fit.bse, 0.1)


def test_failed_bootstrap_draws_are_reported():
    fit = fl.logit("y ~ x", datasets.load("leverage")[5:13]).fit()
    with pytest.warns(fl.InferenceWarning, match="of 200 bootstrap replications failed"):
        boot = fit.bootstrap(200, 0)
    assert boot.failed == boot.draws["x"].isna().sum() > 0
    assert np.isfinite(boot.bse).all()
