"""Drawn frames and formulas give one model, or one refusal, whatever holds the data."""

import decimal
import re
import tempfile
from pathlib import Path

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import fastlogit as fl
from tests.checks import close
from tests.data.containers import IN_MEMORY, shuffled, stream, table
from tests.zoo import flat

ROWS = 240
ODD_NAMES = ["x", "a b", "cost ($)", "class", "m²", "größe", "C", "it's", "1st"]
NUMBERS = ["float32", "int8", "uint16", "Int64", "Float64", "decimal"]
LEVELS = ["text", "ordered", "category", "bool", "boolean", "Int64"]

# In a term, {x} and {w} are numbers, {g} has levels, and t holds times.
ROW_WISE = [
    *("{x}", "{w}", "I({x}**2)", "np.log({w} + 1)", "np.sqrt({x})", "{x}:{w}", "I({w}.fillna(0))"),
    *("C({g})", "{g}", "C({g}, Sum)", "C({g}):{x}", "C({g}) * {w}", "C({w} > 2)", "t"),
    *("np.where({x} > 0, 'hi', 'lo')", "pd.cut({x}, [-9, 0, 1, 9])", "I(t.dt.hour)", "t:{x}"),
    *("center({x})", "scale({w}):C({g})", "poly({x}, 2)", "bs({x}, df=4)"),
    *("I({x} - {x}.mean())", "I({w} / {w}.max())", "I({x} > {x}.median())"),
]
OTHER_ROWS = ["lag({x})", "I({x} - {x}.groupby(firm).transform('mean'))", "center({w}.diff())"]
MODELS = [
    (fl.Logit, "yes"),
    (fl.Logit, "answer"),
    (fl.OrderedModel, "grade"),
    (fl.OLS, "scale(size)"),
]


def number_column(kind, rng):
    values = rng.integers(0, 6, ROWS)
    if kind == "decimal":
        quarters = [decimal.Decimal(int(value)) / 4 * 3 for value in values]
        return pd.Series(quarters, dtype=pd.ArrowDtype(pa.decimal128(6, 2)))
    return pd.Series(values + 0.3 * ("loat" in kind)).astype(kind)


def level_column(kind, rng):
    codes = rng.integers(0, 2, ROWS)
    codes[-9:-3] = 2  # a rare level that only the last part has
    if kind in ("bool", "boolean"):
        return pd.Series(codes > 0, dtype=kind)
    if kind == "Int64":
        return pd.Series(codes + 2**60, dtype=kind)
    if kind == "ordered":
        return pd.Series(pd.Categorical.from_codes(codes, ["low", "mid", "high", "unused"], True))
    text = pd.Series(np.array(["west", "(40,70]", "east"])[codes])
    return text.astype("category") if kind == "category" else text


def quoted(name):
    return f"`{name}`" if "'" not in name else f"Q({name!r})"


@st.composite
def cases(draw):
    rng = np.random.default_rng(draw(st.integers(0, 10**6)))
    x, w, g = draw(st.permutations(ODD_NAMES))[:3]
    latent = rng.normal(size=ROWS)
    frame = pd.DataFrame(
        {
            x: 0.4 * latent + rng.normal(size=ROWS),
            w: number_column(draw(st.sampled_from(NUMBERS)), rng),
            g: level_column(draw(st.sampled_from(LEVELS)), rng),
            "t": pd.date_range("2020", periods=ROWS, freq="5h", tz="Europe/Paris"),
            "firm": rng.integers(30, size=ROWS) + 2**60,
            "yes": np.arange(ROWS) % 2 > 0,
            "answer": np.where(latent > 0, "yes", "no"),
            "grade": pd.cut(latent, [-9, -0.4, 0.4, 9], labels=["poor", "fair", "good"]),
            "size": latent + 3,
        }
    )
    for name in draw(st.lists(st.sampled_from([x, w, g, "size", "grade"]), unique=True)):
        if frame[name].dtype.kind == "f" or not isinstance(frame[name].dtype, np.dtype):
            frame[name] = frame[name].mask(np.isin(frame.index, [0, 1, *rng.integers(200, size=6)]))
    terms = draw(
        st.lists(st.sampled_from(ROW_WISE * 2 + OTHER_ROWS), min_size=1, max_size=3, unique=True)
    )
    right = " + ".join(terms).format(x=quoted(x), w=quoted(w), g=quoted(g))
    kind, outcome = draw(st.sampled_from(MODELS))
    return frame, kind, f"{outcome} ~ {right}", bool(set(terms) & set(OTHER_ROWS))


def outcome_of(kind, formula, data):
    """Return a clustered fit, or the words of the refusal without its counts and types."""
    try:
        model = kind.from_formula(formula, data, collinear="drop")
        return model.fit(cov_type="cluster", cov_kwds={"groups": "firm"})
    except fl.DataError as error:
        return re.sub(r"datetime64\[.*\]|\d+", "", str(error))


def assert_same(found, expected):
    if isinstance(expected, str) or isinstance(found, str):
        assert found == expected
        return
    assert found.params.index.tolist() == expected.params.index.tolist()
    assert (found.nobs, found.converged) == (expected.nobs, expected.converged)
    close(found.llf, expected.llf, 1e-7)
    if expected.converged:
        close(found.params, expected.params, 1e-6, 1e-8)
        close(found.bse, expected.bse, 1e-6)


@pytest.mark.filterwarnings(
    "ignore::fastlogit.InferenceWarning", "ignore::fastlogit.SeparationWarning"
)
@settings(max_examples=25, phases=[Phase.generate])  # shrinking would take minutes
@given(cases())
def test_every_container_gives_the_same_model(case):
    frame, kind, formula, reads_other_rows = case
    expected = outcome_of(kind, formula, frame)
    for make in IN_MEMORY.values():
        assert_same(outcome_of(kind, formula, make(frame)), expected)
    with tempfile.TemporaryDirectory() as name, dask.config.set(scheduler="synchronous"):
        streams = [
            stream(frame, Path(name), None, ROWS),
            stream(table(frame), Path(name), [0, 2, 3, 150], 100),
            dd.from_pandas(frame, 3),
            shuffled(frame, 2),
        ]
        for data in streams:
            found = outcome_of(kind, formula, data)
            if reads_other_rows:
                assert "reads other rows" in found
            else:
                assert_same(found, expected)


@pytest.mark.filterwarnings(
    "ignore::fastlogit.InferenceWarning", "ignore::fastlogit.SeparationWarning"
)
@settings(max_examples=60)
@given(cases(), st.integers(1, 30), st.sampled_from(list(IN_MEMORY.values())))
def test_predictions_and_effects_follow_the_fitted_rows(case, count, make):
    frame, kind, formula, reads_other_rows = case
    fit = outcome_of(kind, formula, frame)
    if isinstance(fit, str):
        assert re.search("not real numbers|more columns|failed", fit), fit
        return
    fitted = fit.predict()
    rows = fitted.sample(count, random_state=count).index
    if reads_other_rows:
        with pytest.raises(fl.DataError, match="reads other rows"):
            fit.predict(frame.loc[rows])
        close(fit.predict(frame).loc[fitted.index], fitted, 1e-9, 1e-12)
        return
    close(fit.predict(make(frame.loc[rows])), fitted.loc[rows], 1e-9, 1e-12)

    x = frame.columns[0]
    if not re.search(r"sqrt|bs\(|cut|where|median", formula) and re.search(
        re.escape(quoted(x)), formula
    ):
        used = frame.loc[fitted.index]
        above, below = (fit.predict(used.assign(**{x: used[x] + step})) for step in (1e-5, -1e-5))
        effects = fit.marginal_effects().effect
        found = effects.xs(x, level=1) if effects.index.nlevels > 1 else effects[x]
        close(flat(found), flat((above - below).mean() / 2e-5), 1e-5, 1e-8)
