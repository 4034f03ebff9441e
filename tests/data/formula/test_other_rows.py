"""Terms that read other rows give the numbers of the same column computed beforehand, or refuse."""

import io

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats  # noqa: F401  # a formula calls it

import fastlogit as fl
from fastlogit._util.errors import caught_warnings
from tests.checks import close, same_fit
from tests.data.containers import sample, stream

DATA = sample().set_axis(np.random.default_rng(0).permutation(400))
GAPS = DATA.assign(y=DATA.y.where(DATA.index % 9 > 0), x=DATA.x.where(DATA.index % 50 > 0))


def winsorised(x):
    return x.clip(*x.quantile([0.002, 0.998]))


def above_median(x):
    return x > x.median()


def beforehand(code, data):
    return eval(code, globals() | {"lag": pd.Series.shift, **dict(data.items())})


SUMMED_UP = [
    "x - x.mean()",
    "(x - np.mean(x)) / x.std()",
    "x / x.max()",
    "x > x.median()",
    "x.clip(upper=x.quantile(0.99))",
    "x.fillna(x.mean())",
    "x - x[g == 'west'].mean()",
    "id.map(x.groupby(id).mean())",
    "x - x.iloc[1]",
]
BY_ROW = [
    "lag(x)",
    "x.diff()",
    "x.cumsum()",
    "x.rank()",
    "x.ffill()",
    "x.rolling(3).mean()",
    "x - x.groupby(id).transform('mean')",
    "x.groupby(id).shift()",
    "id.groupby(id).transform('size')",
    "np.arange(len(x))",
    "stats.zscore(z)",
    "winsorised(x)",
    "above_median(id)",
    "lag(lag(x)) * z",
    "lag(x, 260)",
    "x.rolling(252, min_periods=240).std()",
    "x.groupby(id).shift(4).fillna(0)",
    "x.groupby(id).cumcount() >= 5",
    "(x > 0).groupby(id).transform('sum') >= 6",
    "(x > 0).astype(int).groupby(id).diff() == 1",
    "np.where(x.shift() > 0, 1, 0)",
]


@pytest.mark.parametrize("data", [DATA, GAPS], ids=["complete", "gaps"])
@pytest.mark.parametrize("code", SUMMED_UP + BY_ROW)
def test_the_fit_is_that_of_the_column_computed_beforehand(code, data):
    fit = fl.logit(f"y ~ I({code})", data).fit()
    column = beforehand(code, data)
    if code == "x > x.median()":  # pandas compares a missing value as false
        column = column.astype(float).mask(data.x.isna())
    expected = fl.logit("y ~ column", data.assign(column=column)).fit()
    same_fit(fit, expected)
    close(fit.predict(data).dropna().loc[fit.predict().index], expected.predict())


@pytest.mark.parametrize("code", SUMMED_UP)
def test_sums_of_rows_are_kept_for_new_rows_files_and_streams(code, tmp_path):
    formula = f"y ~ z + I({code})"
    fit = fl.logit(formula, GAPS).fit()
    rows = fit.predict().index[:3]
    file = io.BytesIO()
    fit.save(file, remove_data=True)
    for each in (fit, fl.load(io.BytesIO(file.getvalue()))):
        close(each.predict(GAPS.loc[rows]), fit.predict()[rows], 1e-12)
    same_fit(fl.logit(formula, stream(GAPS, tmp_path)).fit(), fit)


def test_a_centred_term_has_the_effect_of_center():
    found, expected = (
        fl.logit(f"y ~ {term}", DATA).fit().marginal_effects()
        for term in ("I(x - x.mean())", "center(x)")
    )
    close(found, expected, 1e-8)
    assert found.effect["x"] > 0.1


@pytest.mark.parametrize("code", BY_ROW)
def test_other_rows_and_streams_are_refused_by_name(code, tmp_path):
    fit = fl.logit(f"y ~ I({code})", DATA).fit()
    for rows in (DATA[:3], DATA[::-1]):
        with pytest.raises(fl.DataError, match=r"reads other rows.*beforehand"):
            fit.predict(rows)
    for parts in (stream(DATA, tmp_path), stream(DATA, tmp_path, [1, 2]), dd.from_pandas(DATA, 3)):
        with pytest.raises(fl.DataError, match=r"reads other rows.*beforehand"):
            fl.logit(f"y ~ I({code})", parts)


def test_a_group_mean_is_found_where_each_part_holds_one_row_of_a_group(tmp_path):
    by_year = DATA.assign(id=np.arange(400) % 100)
    with pytest.raises(fl.DataError, match="reads other rows"):
        fl.logit("y ~ I(x.groupby(id).transform('mean'))", stream(by_year, tmp_path, None, 100))


def test_lags_are_taken_before_rows_are_dropped():
    same_fit(fl.logit("y ~ lag(x)", GAPS).fit(), smf.logit("y ~ x.shift()", GAPS).fit(disp=0))


@pytest.mark.parametrize(
    "right", ["{} + x", "center({}) * z", "bs({}, df=4)", "I({0} * z) + I({0}**2)"]
)
def test_a_lag_is_a_variable_in_effects_and_predictions(right):
    data = GAPS.assign(**{"lag(x)": GAPS.x.shift()})
    fit = fl.logit("y ~ " + right.format("lag(x)"), GAPS).fit()
    expected = fl.logit("y ~ " + right.format("`lag(x)`"), data).fit()
    same_fit(fit, expected)
    with caught_warnings() as caught:
        pd.testing.assert_frame_equal(fit.marginal_effects(), expected.marginal_effects())
    assert ["holds it fixed" in str(each) for each in caught] == [True] * right.endswith("+ x")
    rows = data.loc[fit.predict().index[:4]]
    close(fit.predict(rows), expected.predict(rows))


def test_a_panels_index_and_a_matrix_of_lags():
    panel = DATA.set_index("id").sort_index(kind="stable")
    lagged = panel.assign(a=panel.x.groupby(level=0).shift())
    same_fit(*(fl.logit(f"y ~ {t}", lagged).fit() for t in ("I(x.groupby(level=0).shift())", "a")))
    found = fl.logit("y ~ stats.zscore(np.column_stack([x, z]))", DATA).fit()
    same_fit(found, fl.logit("y ~ standardize(x) + standardize(z)", DATA).fit())


@pytest.mark.parametrize("outcome", ["scale(z)", "center(np.log(z))", "I(z - z.mean())"])
def test_an_outcomes_transform_learns_from_every_part(outcome, tmp_path):
    expected = fl.ols(f"{outcome} ~ x", GAPS).fit()
    same_fit(fl.ols(f"{outcome} ~ x", stream(GAPS, tmp_path)).fit(), expected)
    same_fit(fl.ols(f"{outcome} ~ x", dd.from_pandas(GAPS, 3)).fit(), expected)


def test_a_lagged_outcome():
    same_fit(
        fl.ols("z.diff() ~ x", GAPS).fit(), fl.ols("d ~ x", GAPS.assign(d=GAPS.z.diff())).fit()
    )


@pytest.mark.parametrize(
    "term", ["I(t.dt.day_of_year)", "C(t.dt.quarter)", "I((t - t.min()).dt.days)"]
)
def test_a_date_gets_no_row_for_each_day(term):
    data = DATA.assign(t=pd.date_range("2020", periods=400))
    with pytest.raises(fl.DataError, match=r"'t'.*a column of the data"):
        fl.logit(f"y ~ {term}", data).fit().marginal_effects()
    with pytest.warns(fl.InferenceWarning, match="No effect is given for 't'"):
        assert fl.logit(f"y ~ x + {term}", data).fit().marginal_effects().index.tolist() == ["x"]


@pytest.mark.parametrize(
    "term", ["np.ones(len(x)):x", "x.map(lambda z: np.sin(z))", "I([2 * v for v in x])"]
)
def test_terms_that_only_seem_to_read_other_rows(term):
    fit = fl.logit(f"y ~ {term}", DATA.assign(z=np.nan)).fit()
    close(fit.predict(DATA[:1]), fit.predict()[:1])


def test_a_later_edit_of_the_callers_list_changes_nothing():
    levels = ["north"]
    fit = fl.logit("y ~ g.isin(levels)", DATA).fit()
    levels[0] = "west"
    close(fit.predict(DATA), fit.predict())


@pytest.mark.parametrize(
    "code", ["x.groupby(person).shift(4)", "stats.mstats.winsorize(x.to_numpy(), (0.001, 0.001))"]
)
def test_what_only_many_rows_show(code, tmp_path):
    by_year = sample(8000).assign(person=np.arange(8000) % 1000, y=lambda f: f.y.where(f.id > 0))
    expected = fl.logit("y ~ column", by_year.assign(column=beforehand(code, by_year))).fit()
    same_fit(fl.logit(f"y ~ I({code})", by_year).fit(), expected)
    with pytest.raises(fl.DataError, match="reads other rows"):
        fl.logit(f"y ~ I({code})", stream(by_year, tmp_path, None, 2000))


def test_a_year_that_only_a_lag_drops_is_no_level():
    panel = DATA.assign(person=np.arange(400) % 100, year=np.arange(400) // 100)
    assert fl.logit("y ~ I(x.groupby(person).shift()) + C(year)", panel).exog_names[2:] == [
        "C(year)[T.2]",
        "C(year)[T.3]",
    ]


@pytest.mark.parametrize("seed", range(6))
def test_a_function_whose_type_follows_its_first_row(seed):
    whole_first = np.vectorize(lambda value: 0 if value < 4 else value / 3)  # noqa: F841
    data = DATA.sample(300, random_state=seed)
    with pytest.raises(fl.DataError, match="reads other rows"):
        fl.ols("x ~ whole_first(z)", data).fit().predict(data[:2])


@pytest.mark.parametrize("term", ["np.interp(z, knots, values)", "I(values[id])", "id.map(series)"])
def test_a_table_that_happens_to_be_as_long_as_the_data(term):
    knots = np.linspace(1, 9, 40)
    values = np.sqrt(knots)
    series = pd.Series(values)  # noqa: F841
    fit = fl.ols(f"x ~ {term}", DATA[:40]).fit()
    close(fit.predict(DATA[3:5]), fit.predict()[3:5])
