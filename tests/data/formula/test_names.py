"""Odd names and ordinary terms, in memory and on a stream."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

import fastlogit as fl
from tests.checks import close, same_fit
from tests.data.containers import sample, stream, table

PLAIN = sample().assign(
    band=lambda f: f.g.map({"north": "(0,40]", "south": "(40,70]", "west": "it's"})
)
ODD = {
    "cost ($)": "x",
    "cost (%)": "z",
    "body mass": "x",
    "area_m²": "z",
    "class": "z",
    "scale": "z",
    "a`b": "x",
    "1st": "x",
    "cost____": "id",
    "a~[b]": "x",
}
DATA = PLAIN.assign(**{odd: PLAIN[plain] for odd, plain in ODD.items()})


@pytest.mark.parametrize(
    ("right", "plain", "last_name"),
    [
        ("scale(`cost ($)`) + scale(`cost (%)`)", "scale(x) + scale(z)", "scale(`cost (%)`)"),
        ("center(cost____) + center(`cost ($)`)", "center(id) + center(x)", "center(`cost ($)`)"),
        ('center(Q("body mass"))', "center(x)", "center(Q('body mass'))"),
        ("center(`body mass`):`1st`", "center(x):x", "center(`body mass`):1st"),
        ("np.log(`area_m²`)", "np.log(z)", "np.log(`area_m²`)"),
        ("`area_m²` + `a~[b]`", "z + x", "a~[b]"),
        ("C(`class` > 5)", "C(z > 5)", "C(`class` > 5)[T.True]"),
        ("scale(scale)", "scale(z)", "scale(scale)"),
        ("poly(Q('a`b'), 2)", "poly(x, 2)", "poly(Q('a`b'), 2)[2]"),
        ('np.where(z > 5, "hi", "lo")', "I(z <= 5)", "np.where(z > 5, 'hi', 'lo')[T.lo]"),
        (
            'C(band, Treatment("(40,70]"))',
            "C(g, Treatment('south'))",
            "C(band, Treatment('(40,70]'))[T.it's]",
        ),
        ('center(band == "it\'s")', "center(g == 'west')", 'center(band == "it\'s")'),
        (r"band.str.contains(r'^\(4')", "I(g == 'south')", r"band.str.contains('^\\(4')"),
    ],
)
def test_a_term_means_the_same_however_it_is_spelt(right, plain, last_name, tmp_path):
    expected = fl.logit(f"y ~ {plain}", PLAIN).fit()
    for data in (DATA, stream(DATA, tmp_path)):
        fit = fl.logit(f"y ~ {right}", data).fit()
        same_fit(fit, expected)
        assert fit.params.index[-1] == last_name
        close(fit.predict(DATA[5:7]), expected.predict()[5:7])


def test_a_formula_leaves_numpys_random_state_alone():
    before = np.random.get_state()[1:3]  # noqa: NPY002
    fl.logit("y ~ center(cost____) + center(`cost ($)`)", DATA)
    np.testing.assert_equal(np.random.get_state()[1:3], before)  # noqa: NPY002


def test_a_dot_leaves_out_an_outcome_with_an_odd_name():
    data = PLAIN[["y", "x"]].set_axis(["in work?", "a (b)"], axis=1)
    assert fl.logit("`in work?` ~ .", data).exog_names == ["Intercept", "a (b)"]
    for outcome in ("I(`in work?` > 0)", "Q('in work?')", 'np.sign(Q("in work?"))'):
        assert fl.logit(f"{outcome} ~ .", data).exog_names == ["Intercept", "a (b)"]


@pytest.mark.parametrize(
    ("formula", "keywords", "advice"),
    [
        ("y ~ factor(g)", {}, r"Write C\("),
        ("y ~ x + offset(z)", {}, "offset="),
        ("y ~ PLAIN", {}, r"write I\(PLAIN\)"),
        ("y ~ pd.get_dummies(id)", {}, r"for dummies, write C\("),
        ("y ~ PLAIN.z", {}, r"write I\(PLAIN.z\)"),
        ("(z > 5) ~ x", {}, r"^[^\x1b]*inside I\("),
        ("y ~ x", {"subset": "z > 2"}, "must be a mask"),
    ],
)
def test_a_slip_is_told_what_to_write(formula, keywords, advice):
    with pytest.raises(ValueError, match=advice):
        fl.logit(formula, PLAIN, **keywords)


def test_a_caret_is_no_power():
    with pytest.warns(fl.InferenceWarning, match="exclusive or"):
        fl.logit("y ~ I(id^2)", PLAIN)


@pytest.mark.parametrize(
    "right", ["np.log({}z)", "x:np.log({}z)", "I(x * {}z)", "C({}g) + center({}z)"]
)
def test_columns_of_the_callers_frame(right):
    df = PLAIN.sample(frac=1, random_state=0).assign(y=lambda f: f.y.where(f.id > 2))
    for subset in (None, df.id > 9):
        found = fl.logit("y ~ " + right.replace("{}", "df."), df, subset=subset).fit()
        same_fit(found, fl.logit("y ~ " + right.replace("{}", ""), df, subset=subset).fit())
    with pytest.raises(fl.DataError, match=r"df\.[gz] in the formula"):
        found.predict(df)


def test_settings_from_a_series_are_no_column():
    found = fl.logit("y ~ bs(x, knots=x.quantile([0.3, 0.6]))", PLAIN).fit()
    knots = np.quantile(PLAIN.x, [0.3, 0.6])  # noqa: F841
    same_fit(found, fl.logit("y ~ bs(x, knots=knots)", PLAIN).fit())


def test_subsets_of_every_container(tmp_path):
    mask = PLAIN.z > 3
    expected = fl.logit("y ~ x", PLAIN[mask]).fit()
    polars = pl.from_pandas(PLAIN)
    for data, subset in [(polars, polars["z"] > 3), (table(PLAIN), mask), (dict(PLAIN), mask)]:
        same_fit(fl.logit("y ~ x", data, subset=subset).fit(), expected)
    with pytest.raises(fl.DataError, match=r"subset.*data\.filter"):
        fl.logit("y ~ x", stream(PLAIN, tmp_path), subset=mask)


def test_a_users_model_refuses_a_stream(tmp_path):
    with pytest.raises(fl.DataError, match="must be in memory"):
        fl.GMM(lambda b, d: d["x"] - b[0], stream(PLAIN, tmp_path), [0])


def test_instruments_are_coded_in_view_of_the_exogenous_factors():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"year": rng.integers(3, size=500), "quarter": rng.integers(4, size=500)})
    data["e"] = data.quarter * (1 + data.year) + rng.normal(size=500)
    data["y"] = data.e + data.year + rng.normal(size=500)
    fit = fl.IV2SLS.from_formula("y ~ 1 + C(year) + [e ~ C(year):C(quarter)]", data).fit()
    # Two-stage least squares by hand: the first stage is the mean in each year and quarter.
    data["fitted"] = data.e.groupby([data.year, data.quarter]).transform("mean")
    close(fit.params, fl.ols("y ~ C(year) + fitted", data).fit().params, 1e-9)
    assert fit.sargan.df == 3 * 3 - 1


def test_brackets_in_a_string_do_not_end_an_instruments_block():
    found = fl.IV2SLS.from_formula('y ~ 1 + [`a~[b]` ~ C(band, Treatment("(40,70]"))]', DATA).fit()
    close(found.params, fl.IV2SLS.from_formula("y ~ 1 + [x ~ g]", DATA).fit().params)
