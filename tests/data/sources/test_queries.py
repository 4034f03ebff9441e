"""What a query's engine may change: the order of an enum's levels, and that of the rows."""

import warnings

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pytest

import fastlogit as fl
from tests import zoo
from tests.checks import close


@pytest.mark.parametrize(
    ("model", "formula"),
    [
        (fl.OrderedModel.from_formula, "level ~ a"),
        (fl.logit, "side ~ a + level"),
        (fl.ols, "a ~ b + level"),
    ],
)
def test_an_enum_keeps_its_order(model, formula):
    connection = duckdb.connect()
    connection.register("rows", zoo.frame())
    query = connection.sql(
        """select a, b,
        (case when a + b < -1 then 'low' when a + b < 1 then 'mid' when a < 2 then 'high' end)
            ::enum('low', 'mid', 'high') as level,
        (case when yes > 0 then 'late' else 'on time' end)::enum('on time', 'late') as side
        from rows"""
    )
    frame = query.df()
    expected = model(formula, frame).fit()
    for data in (query, pl.from_pandas(frame.astype(object)).lazy().cast(enums_of(frame))):
        found = model(formula, data).fit()
        pd.testing.assert_series_equal(found.params, expected.params, rtol=1e-8)


def enums_of(frame):
    return {name: pl.Enum(list(frame[name].cat.categories)) for name in ("level", "side")}


def test_hac_refuses_a_query_whose_order_changes():
    data = zoo.frame()[["yes", "a"]].rename_axis("time").reset_index()
    rng = np.random.default_rng(0)
    shuffled = pl.defer(
        lambda: pl.from_pandas(data.sample(frac=1, random_state=rng)),
        schema=pl.from_pandas(data).schema,
    )
    with pytest.raises(fl.DataError, match=r"gives another each time. Sort it"):
        fl.logit("yes ~ a", shuffled).fit(cov_type="HAC")
    models = (fl.logit("yes ~ a", each) for each in (shuffled.sort("time"), data))
    close(*(model.fit(cov_type="HAC").bse for model in models), 1e-9)


def test_an_order_that_the_engine_has_lost_is_warned_of(tmp_path):
    data = zoo.frame().assign(pay=lambda f: pd.qcut(f.a + f.b, 3, labels=["low", "mid", "high"]))
    data.to_parquet(path := tmp_path / "rows.parquet")
    for lost in (pl.scan_parquet(path), duckdb.connect().read_parquet(str(path))):
        with pytest.warns(fl.InferenceWarning, match="alphabetical order: 'high', 'low' and 'mid'"):
            fl.OrderedModel.from_formula("pay ~ a", lost)
    with warnings.catch_warnings(action="error", category=fl.InferenceWarning):
        for labels in (["low", "mid", "high"], ["A", "B", "C"], ["1 low", "2 mid", "3 high"]):
            fl.OrderedModel(data.pay.cat.rename_categories(labels), data[["a"]])
