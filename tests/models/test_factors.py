"""Factors as codes give what their dense dummies give, for every model."""

import io
import pickle
import tracemalloc
from contextlib import nullcontext

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.dataset as ds
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse, special

import fastlogit as fl
from fastlogit._base.results import fitted_of
from tests import factors, zoo
from tests.checks import close
from tests.zoo import flat

every_model = pytest.mark.parametrize("name", zoo.MODELS)
RIGHT_SIDES = [
    "a + town + C(year)",
    "b + C(year) * a + town + sex",
    "a + C(year):sex + C(town, Treatment('t3'))",
    "I(a**2) + town + town:b + g",
    "bs(a, df=3):C(year) + b + town",
]
COVARIANCES = [
    {},
    {"cov_type": "HC1"},
    {"cov_type": "cluster", "cov_kwds": {"groups": "cell"}},
    {"cov_type": "cluster", "cov_kwds": {"groups": ["cell", "batch"]}},
]


def with_clusters(data):
    return data.assign(cell=np.arange(len(data)) % 701, batch=np.arange(len(data)) // 17)


def figures(fit, data):
    prediction = fit.get_prediction(data[:300])
    return {
        "params": fit.params,
        "bse": fit.bse,
        "cov": fit.cov_params(),
        "predicted": prediction.predicted,
        "se": prediction.se,
    }


def assert_equal_figures(found, expected, rtol=1e-9):
    for name, values in expected.items():
        if isinstance(values, pd.Series | pd.DataFrame):
            assert found[name].index.equals(values.index)
        size = np.abs(np.nan_to_num(flat(values))).max()
        np.testing.assert_allclose(flat(found[name]), flat(values), rtol, rtol * size, err_msg=name)


@every_model
@settings(max_examples=3)
@given(st.data())
def test_codes_equal_dense_dummies(name, draws):
    # Each model starts elsewhere in the lists, so that together they try every choice.
    shift = list(zoo.MODELS).index(name)
    right = RIGHT_SIDES[(shift + draws.draw(st.integers(0, 4))) % len(RIGHT_SIDES)]
    options = COVARIANCES[(shift + draws.draw(st.integers(0, 3))) % len(COVARIANCES)]
    data = with_clusters(factors.frame(seed=draws.draw(st.integers(0, 2))))
    data.loc[[5, 77], "town"] = None
    data.loc[[9], "b"] = np.nan
    weights = {"freq_weights": "w"} if draws.draw(st.booleans()) else {}

    def run():
        fit = zoo.MODELS[name](data, right, **weights).fit(**options)
        return figures(fit, data), fitted_of(fit).spec.sample.source.table.sparse_parts

    with factors.dense():
        expected, parts = run()
    assert not parts
    for way in (nullcontext(), factors.as_if_large()):
        with way:
            found, parts = run()
        assert parts
        # Continuous updating stops within its own tolerance of the optimum.
        assert_equal_figures(found, expected, 1e-7 if name == "iv_cue" else 1e-9)


@every_model
def test_threads_change_no_bit(name, threads):
    data = with_clusters(factors.frame(30_000))
    found = []
    for count in (1, 3):
        threads(count)
        with factors.as_if_large():
            fit = zoo.MODELS[name](data, "a + town + C(year):b").fit(**COVARIANCES[2])
            found.append([flat(fit.params), flat(fit.bse), flat(fit.marginal_effects())])
    for one, several in zip(*found, strict=True):
        np.testing.assert_array_equal(one, several)


@pytest.mark.parametrize("name", ["logit", "ordered_probit", "multinomial", "wls", "2sls"])
def test_every_other_covariance_and_test(name):
    data = factors.frame()
    near = sparse.diags_array([0.5, 1, 0.5], offsets=[-1, 0, 1], shape=(len(data),) * 2)

    def run():
        fit = zoo.MODELS[name](data, "a + town + C(year)").fit()
        found = {
            kind: fit.get_robustcov_results(kind, **keywords).bse
            for kind, keywords in [
                ("HC2", {}),
                ("HC3", {}),
                ("HAC", {"maxlags": 3}),
                ("pairs", {"weights": near}),
            ]
        }
        for method in ("wald", "score", "lr", "lm"):
            found[method] = [fit.test(zoo.about(fit, "a"), method).statistic]
        found["bootstrap"] = fit.bootstrap(3, 0, progress=False).draws
        found["margeff"] = fit.get_margeff(at="mean", dummy=True).margeff_se
        return found, fit.summary().as_text()

    with factors.dense():
        expected, summary = run()
    with factors.as_if_large():
        found, own_summary = run()
    assert_equal_figures(found, expected, 1e-8)
    assert own_summary == summary


@pytest.mark.parametrize("name", ["logit", "negative_binomial", "multinomial", "iv_gmm", "sur"])
@pytest.mark.parametrize("kind", ["arrow", "dask"])
def test_streams_equal_memory(name, kind):
    data = with_clusters(factors.frame().sort_values("town", ignore_index=True))
    if kind == "dask":
        parts = dd.from_pandas(data, 3)
    else:
        parts = ds.dataset(pa.Table.from_pandas(data).to_batches(2500))
    with factors.as_if_large(), dask.config.set(scheduler="synchronous"):
        fits = [
            zoo.MODELS[name](each, "a + town + C(year):b").fit(**COVARIANCES[2])
            for each in (parts, data)
        ]
        found, expected = (
            figures(fit, data) | {"effects": fit.marginal_effects().iloc[:, :2]} for fit in fits
        )
    assert_equal_figures(found, expected)


@pytest.mark.parametrize("name", ["logit", "tobit", "2sls"])
def test_a_saved_fit_keeps_its_codes(name):
    data = with_clusters(factors.frame())
    data.loc[3, "town"] = None
    with factors.as_if_large():
        fit = zoo.MODELS[name](data, "a + town + bs(b, df=3):C(year)").fit(**COVARIANCES[2])
        file = io.BytesIO()
        fit.save(file)
        file.seek(0)
        for copy in (fl.load(file), pickle.loads(pickle.dumps(fit))):
            assert fitted_of(copy).spec.sample.source.table.sparse_parts
            np.testing.assert_array_equal(copy.model.exog, fit.model.exog)
            assert_equal_figures(figures(copy, data), figures(fit, data), 1e-12)
            close(
                copy.get_robustcov_results("HC0").bse, fit.get_robustcov_results("HC0").bse, 1e-12
            )


@pytest.mark.parametrize(
    "right",
    [
        "a + town + region",
        "region + a + town",
        "town + C(year) + year + a",
        "a + I(2 * a) + town",
        "town:region + a",
        "0 + town + C(year):sex + I(a * 0 + 1)",
    ],
)
def test_the_same_collinear_columns_are_dropped(right):
    data = factors.frame()
    data["region"] = data.town.str[1:].astype(int).mod(3).astype(str)
    with factors.dense():
        expected = fl.logit(f"yes ~ {right}", data, collinear="drop").fit()
    with factors.as_if_large():
        found = fl.logit(f"yes ~ {right}", data, collinear="drop").fit()
        with pytest.raises(fl.CollinearityError, match=r"linear combination|zero in every row"):
            fl.logit(f"yes ~ {right}", data)
    assert_equal_figures(figures(found, data), figures(expected, data))


@pytest.mark.parametrize("right", ["town + year + I(year**2)", "town + town:stamp", "town + stamp"])
def test_ill_conditioned_columns_lose_nothing(right):
    data = factors.frame().assign(stamp=lambda data: 1e6 + data.a)
    with factors.dense():
        expected = fl.ols(f"latent ~ {right}", data).fit()
    with factors.as_if_large():
        found = fl.ols(f"latent ~ {right}", data).fit()
        assert_equal_figures(figures(found, data), figures(expected, data), 1e-8)


@pytest.mark.parametrize("name", ["logit", "probit", "cloglog", "grouped", "poisson", "tobit"])
@pytest.mark.parametrize("town", ["t5", "t0"], ids=["a level", "the base"])
def test_a_level_that_predicts_perfectly_is_named(name, town):
    data = factors.frame()
    for column, value in zoo.LOWEST_OUTCOMES.items():
        data.loc[data.town == town, column] = value
    with (
        factors.as_if_large(),
        pytest.warns(fl.SeparationWarning, match=rf"'town\[(T.)?{town}\]' predicts"),
    ):
        fit = zoo.MODELS[name](data, "a + town + C(year)").fit()
    others = zoo.MODELS[name](data[data.town != town], "a + town + C(year)").fit()
    assert not fit.converged
    expected = ["town[T.t5]"] if town == "t5" else fit.bse.filter(regex="town|Intercept").index
    assert list(fit.bse.index[fit.bse.isna()]) == list(expected)
    assert np.isnan(fit.get_margeff().margeff_se).sum() == (1 if town == "t5" else 13)
    kept = fit.bse.dropna().index
    close(fit.params[kept], others.params[kept], 1e-6, 1e-7)
    close(fit.bse[kept], others.bse[kept], 1e-6)


def test_effects_through_dropped_dummies_warn():
    data = factors.frame()
    weights = 1 * (data.town != "t3")
    fit = fl.ols("latent ~ a + town", data, freq_weights=weights, collinear="drop").fit()
    with pytest.warns(fl.InferenceWarning, match="Columns of 'town' were dropped"):
        fit.marginal_effects()


def test_ten_thousand_levels_have_errors_in_little_memory():
    rng = np.random.default_rng(0)
    levels = 10_001
    data = pd.DataFrame({"id": np.arange(6 * levels) % levels, "x": rng.normal(size=6 * levels)})
    data["y"] = data.x + data.id % 5 + rng.normal(size=len(data))
    tracemalloc.start()
    try:
        fit = fl.ols("y ~ x + C(id)", data).fit()
        robust = fit.get_robustcov_results("HC0").bse
        text = fit.summary().as_text()
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < 100e6
    assert "C(id)[T.10000]" in text

    # The within estimator, and each level's mean less the first's.
    means = data.groupby("id").mean()
    within = data[["x", "y"]] - means.loc[data.id].to_numpy()
    squares = within.x @ within.x
    slope = within.x @ within.y / squares
    residuals = within.y - slope * within.x
    variance = residuals @ residuals / (len(data) - levels - 1)
    gaps = (means - means.iloc[0]).iloc[1:]
    close(fit.params.iloc[1:], np.r_[slope, gaps.y - slope * gaps.x], 1e-9, 1e-10)
    close(fit.bse.iloc[1:] ** 2, variance * np.r_[1 / squares, 2 / 6 + gaps.x**2 / squares], 1e-9)
    close(robust["x"], np.linalg.norm(within.x * residuals) / squares, 1e-9)
    close(fit.fvalue, fit.ess / fit.df_model / fit.scale, 1e-8)


def test_a_logit_with_many_levels_equals_each_levels_log_odds():
    rng = np.random.default_rng(1)
    data = pd.DataFrame({"id": rng.integers(2000, size=30_000), "y": rng.random(30_000) < 0.3})
    data.loc[data.id == 0, "y"] = np.arange((data.id == 0).sum()) % 2 == 0
    with pytest.warns(fl.SeparationWarning, match=r"C\(id\)\[T.\d+\]"):
        fit = fl.logit("y ~ C(id)", data).fit(cov_type="HC0")
    counts = data.groupby("id").y.agg(["mean", "size"])
    is_mixed = (counts["mean"] % 1 > 0).to_numpy()
    np.testing.assert_array_equal(fit.bse.notna(), is_mixed)
    share, size = counts[is_mixed].to_numpy().T
    close(fit.params[is_mixed][1:], special.logit(share[1:]) - special.logit(share[0]), 1e-9, 1e-9)
    variances = 1 / (size * share * (1 - share))
    close(fit.bse[is_mixed][1:] ** 2, variances[1:] + variances[0], 1e-9)
    assert "undefined" in fit.summary().as_text()


@pytest.mark.parametrize("name", ["2sls", "discriminant", "sur"])
def test_estimators_with_dense_algebra_say_that_dummies_count(name):
    data = zoo.frame(12_000).assign(id=np.arange(12_000) % 5500, grade=lambda data: data.yes)
    with pytest.raises(fl.DataError, match=r"every dummy counts.*absorbed"):
        zoo.MODELS[name](data, "C(id)").fit()
