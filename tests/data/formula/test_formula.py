import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.formula.api as smf

import fastlogit as fl
from tests import datasets
from tests.checks import close, same_fit

DATA = datasets.binary_frame()


def cube(x):
    return x**3


@pytest.mark.parametrize(
    "terms",
    [
        "a + b",
        "0 + g + a",
        "a + I(a**2) + C(g)",
        "a * g + b",
        "a:g + b + g:C(w)",
        "center(a) + np.log(w) + cube(b)",
        "C(g, Treatment('south')) + Q('a')",
        "bs(a, df=4) + C(g, Sum)",
    ],
)
def test_formulas_match_statsmodels_and_reuse_their_state(terms):
    fit, peer = fl.logit(f"y ~ {terms}", DATA).fit(), smf.logit(f"y ~ {terms}", DATA).fit(disp=0)
    close(fit.llf, peer.llf, 1e-10)
    close(fit.predict(DATA), peer.predict(), 1e-7)
    row = DATA.iloc[[17]]
    for new in (row, row.iloc[0], row.iloc[0].to_dict(), pl.DataFrame(row.to_dict("list"))):
        close(fit.predict(new), peer.predict()[17], 1e-7)


def test_an_unseen_level_is_named():
    fit = fl.logit("y ~ g + C(w)", DATA).fit()
    with pytest.raises(fl.DataError, match="g has the level 'east'"):
        fit.predict({"g": "east", "w": 1})
    with pytest.raises(fl.DataError, match=r"C\(w\) has the level 9"):
        fit.predict({"g": "west", "w": 9})
    with pytest.raises(fl.DataError, match="'west'"):
        fl.logit("y ~ C(g, levels=['north', 'south'])", DATA)


def test_levels_and_transforms_come_from_the_rows_that_are_fitted():
    data = DATA.assign(w=DATA.w.astype(float)).set_axis(np.arange(400) // 2)
    data.iloc[0, 1:5] = [50, np.nan, 0, "east"]
    data.iloc[1, 4], data.iloc[2, 0], data.iloc[3, 5] = None, np.nan, np.nan
    formula, keywords = "y ~ center(a) + b + g", {"freq_weights": "w", "offset": "c"}
    fit = fl.logit(formula, data, **keywords).fit()
    same_fit(fit, fl.logit(formula, data[4:], **keywords).fit())
    close(fit.predict(data[4:]), fit.predict())
    assert fit.predict(data[1:3]).isna().tolist() == [True, False]
    with pytest.raises(fl.DataError, match="missing values"):
        fl.logit(formula, data, missing="raise")


def test_missing_values_made_or_handled_by_the_formula():
    assert fl.logit("y ~ np.log(a)", DATA).fit().nobs == (DATA.a > 0).sum()
    binned = fl.logit("y ~ pd.cut(a, [0, 1, 9])", DATA).fit()
    assert binned.nobs == (DATA.a > 0).sum()
    holes = DATA.assign(a=DATA.a.where(DATA.index > 9))
    assert fl.logit("y ~ I(a.fillna(0))", holes).fit().nobs == 400
    assert fl.logit("I(a > 0) ~ b", holes).fit().nobs == 390


def test_names_from_the_callers_scope():
    outside, power, C = DATA.b.to_numpy(), 3, np.eye(2)  # noqa: F841
    found = fl.logit("y ~ outside + I(a**power) + C(g)", DATA).fit()
    same_fit(found, fl.logit("y ~ b + cube(a) + g", DATA).fit())


def test_dots_quotes_subsets_and_small_integers():
    data = DATA[["y", "a", "b"]].rename(columns={"a": "my a", "b": "C"})
    expected = fl.logit("y ~ a + b", DATA[DATA.w > 1]).fit()
    same_fit(fl.logit("y ~ .", data, subset=DATA.w > 1).fit(), expected)
    same_fit(fl.logit("y ~ I(`my a`) + C", data, subset=DATA.w > 1).fit(), expected)
    ages = DATA.assign(age=(40 + 10 * DATA.a).astype("int8"))
    wide = ages.astype({"age": float})
    same_fit(fl.logit("y ~ I(age**2)", ages).fit(), fl.logit("y ~ I(age**2)", wide).fit())


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ nothing", "'nothing', which is not in the data"),
        ("y ~ np.log(nothing)", "np.log.nothing. in the formula failed"),
        ("y ~ a +* b", "cannot read the formula"),
        ("a + b", "needs 1 outcome"),
        ("y + a ~ b", "needs 1 outcome"),
        ("y ~ a | b | g", "several parts"),
        ("y ~ date", "date holds datetime"),
        ("y ~ a + C(id)", "than rows .5000.. Is a factor an id"),
        ("y ~ C(id % 150):C(id % 149)", "expands to 22350 columns.*absorbed"),
    ],
)
def test_bad_formulas_name_their_cause(formula, message):
    data = datasets.binary_frame(5000).assign(id=range(5000), date=pd.Timestamp("2020-01-01"))
    with pytest.raises(ValueError, match=message):
        fl.logit(formula, data)
