"""What a file of the present format holds, and the faults that format 1 had."""

import datetime
import gzip
import importlib
import io
import json
import pickle
import re
import subprocess
import sys
import uuid
import zipfile
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats  # noqa: F401  # a formula calls it

import fastlogit as fl
from fastlogit._saving import values
from fastlogit.sklearn import LinearDiscriminantAnalysis, LogisticRegression
from tests import saved, zoo
from tests.checks import close
from tests.released import catalogue
from tests.released.figures import IGNORE_OUR_WARNINGS, assert_gives, describe

INCOME = pd.Series([1.0, 5, 2, 9], index=[3, 1, 0, 2])


def saved_bytes(fit, remove_data=False):
    fit.save(file := io.BytesIO(), remove_data)
    return file.getvalue()


def reloaded(fit, remove_data=False):
    return fl.load(io.BytesIO(saved_bytes(fit, remove_data)))


def refuse(*arguments, **keywords):
    raise AssertionError("something was unpickled")


@IGNORE_OUR_WARNINGS
@pytest.mark.parametrize("name", catalogue.FITS)
def test_no_pickle_and_no_private_name_is_in_a_file(name, monkeypatch):
    fit = catalogue.FITS[name]()
    content = saved_bytes(fit)
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        members = archive.namelist()
        text = "".join(archive.read(m).decode() for m in members if m.endswith(".json"))
    assert all(re.fullmatch(r"(fit|rows)/(index\.json|\d+\.npy)", member) for member in members)
    assert re.findall(r'"_\w+|\._\w+|fastlogit', text) == []
    importlib.import_module("fastlogit._saving.format1")  # it subclasses the real Unpickler
    for function in ("load", "loads", "Unpickler"):
        monkeypatch.setattr(pickle, function, refuse)
    again = fl.load(io.BytesIO(content))
    assert type(again) is type(fit)
    assert str(again.summary()) == str(fit.summary())
    assert_gives(again, describe(fit, dict.fromkeys(["params", "bse", "cov_kwds", "t_test"])))


def test_the_rows_have_a_section_of_their_own():
    fit = zoo.MODELS["logit"](zoo.frame(5000), "a + g").fit(**catalogue.CLUSTERED)
    with zipfile.ZipFile(io.BytesIO(saved_bytes(fit))) as archive:
        own = [each.file_size for each in archive.infolist() if each.filename.startswith("fit/")]
    assert sum(own) < 5000
    with zipfile.ZipFile(io.BytesIO(saved_bytes(fit, remove_data=True))) as archive:
        assert not [name for name in archive.namelist() if name.startswith("rows/")]


@pytest.mark.parametrize(
    "name", ["variance", "user", "precision", "square", "groups", "rows", "record", "__kind__"]
)
@pytest.mark.parametrize("term", ["{}", "center({})", "C({} > 0)"])
def test_any_variable_name_survives_without_data(name, term):
    data = zoo.frame().rename(columns={"a": name})
    fit = fl.logit(f"yes ~ {term.format(name)}", data).fit()
    close(reloaded(fit, remove_data=True).predict(data), fit.predict(), 1e-12)


@pytest.mark.parametrize("remove_data", [False, True])
def test_a_series_to_look_up_keeps_its_index(remove_data):
    data = zoo.frame().assign(k=lambda f: f.firm % 4)
    fit = fl.logit("yes ~ k.map(INCOME)", data).fit()
    close(reloaded(fit, remove_data).predict(data), fit.predict(), 1e-12)


@pytest.mark.parametrize(
    "term",
    [
        "I(a / df.a.max())",
        "I(a - np.mean(df['a']))",
        "I(a * len(df))",
        "center(a / df.a.std())",
        "bs(a, knots=np.percentile(df.a, [30, 60]))",
        "C(a > df.a.median())",
        "C(g, Treatment(df.g.mode()[0]))",
        "g.map(df.groupby('g').b.mean())",
        "I(`größe x` - df['größe x'].min()) + I(b - df.b.min())",
        "I(a / columns['a'].max()) + a.map(lambda df: df**2)",
        "stats.norm.cdf(a, df.a.mean())",
    ],
)
def test_a_frame_that_a_formula_mentions_stays_out(term):
    sizes = []
    for rows in (1000, 9000):
        df = zoo.frame(rows).assign(**{"größe x": lambda f: f.a})
        columns = {"a": df.a.to_numpy()}  # noqa: F841
        fit = fl.ols(f"I(latent / df.latent.std()) ~ {term}", df).fit()
        sizes.append(len(saved_bytes(fit, remove_data=True)))
        again = reloaded(fit, remove_data=True)
        assert list(again.params.index) == list(fit.params.index)
        close(again.predict(df[:5]), fit.predict()[:5], 1e-12)
        fit.remove_data()
        assert len(pickle.dumps(fit)) < 6000
    assert abs(sizes[1] - sizes[0]) < 100


@pytest.mark.parametrize("kind", [LogisticRegression, LinearDiscriminantAnalysis])
def test_a_pickled_estimator_holds_no_rows(kind):
    sizes = []
    for rows in (1000, 9000):
        data = zoo.frame(rows)
        estimator = kind().fit(data[["a", "b"]], data.grade)
        sizes.append(len(dump := pickle.dumps(estimator)))
        again = pickle.loads(dump)
        close(again.predict_proba(data[["a", "b"]]), estimator.predict_proba(data[["a", "b"]]))
        assert str(again.results_.summary()) == str(estimator.results_.summary())
        assert len(estimator.results_.predict()) == rows
    assert abs(sizes[1] - sizes[0]) < 50


SCRIPT = """
import pickle, sys, numpy as np, fastlogit as fl

@fl.rowwise
def moments(b, row):
    return row[0] - b[0], (row[0] - b[0]) * row[1]

fit = fl.GMM(moments, np.random.default_rng(0).normal(size=(50, 2)), [0.0]).fit()
fit.save(sys.argv[1])
for again in (fl.load(sys.argv[1]), pickle.loads(pickle.dumps(fit))):
    assert again.test("theta0 = 0").statistic == fit.test("theta0 = 0").statistic
"""


def test_a_scripts_rowwise_function_is_saved(tmp_path):
    subprocess.run([sys.executable, "-c", SCRIPT, tmp_path / "fit"], check=True)
    with pytest.raises(ValueError, match=r"__main__\.moments.*must be defined first"):
        fl.load(tmp_path / "fit")


@pytest.fixture
def old_faults(monkeypatch):
    """Files that the first release wrote under pandas 2.2.2, and the predictions that it gave."""
    monkeypatch.setitem(sys.modules, "pytz", None)
    with zipfile.ZipFile(Path(saved.__file__).with_name("format1-faults.zip")) as archive:
        stored = json.loads(archive.read("figures.json"))
        x, k = stored["x"], stored["k"]
        data = pd.DataFrame({"x": x, "variance": x, "user": x, "k": k, "square": k})
        yield lambda name: fl.load(archive.open(f"{name}.fit")), data, stored["predictions"]


@pytest.mark.parametrize(("name", "minutes"), [("paris", 60), ("utc", 0), ("offset", 90)])
def test_old_files_with_a_time_zone_open_without_pytz(old_faults, name, minutes):
    load, _, predictions = old_faults
    found = load(name).predict()
    close(found, predictions[name], 1e-12)
    zone = datetime.timezone(datetime.timedelta(minutes=minutes))
    assert found.index[0] == pd.Timestamp("2020-03-15", tz=zone)
    assert found.index[-1].hour == 0


@pytest.mark.parametrize("name", ["variance", "centered_user", "whole_frame"])
def test_old_files_with_unlucky_names_predict(old_faults, name):
    load, data, predictions = old_faults
    close(load(name).predict(data), predictions[name], 1e-12)


def test_an_old_file_that_lost_an_index_says_so(old_faults, tmp_path):
    load, data, predictions = old_faults
    with pytest.warns(fl.InferenceWarning, match="'income', whose index this old file lacks"):
        fit = load("lookup")
    close(fit.predict(), predictions["lookup"], 1e-12)
    fit.save(tmp_path / "again")
    again = fl.load(tmp_path / "again")
    with pytest.warns(fl.InferenceWarning, match="whose index this old file lacks"):
        again.predict(data)


def test_two_fits_in_one_file_are_refused():
    file = io.BytesIO()
    for name in ("logit", "ols"):
        zoo.MODELS[name](zoo.frame()).fit().save(file)
    with pytest.raises(ValueError, match="damaged"):
        fl.load(io.BytesIO(file.getvalue()))


def round_trip(value):
    fit, _ = values.encode(value, with_rows=True)
    assert fit.code == []
    return values.decode(fit._replace(document=json.loads(json.dumps(fit.document))), None)


LEAVES = st.one_of(
    st.none(),
    st.booleans(),
    st.integers(),
    st.floats(),
    st.text(),
    st.binary(),
    st.decimals(allow_nan=False),
    st.dates(),
    st.times().map(lambda time: time.replace(fold=0)),
    st.timedeltas(),
    st.datetimes(),
    st.uuids(),
)


@given(
    st.recursive(
        LEAVES,
        lambda inner: st.lists(inner) | st.tuples(inner, inner) | st.dictionaries(LEAVES, inner),
    )
)
def test_plain_values_come_back_the_same(value):
    assert repr(round_trip(value)) == repr(value)


DAYS = pd.date_range("2020-10-24", periods=3)
COLUMNS = {
    "float32": np.float32([1, np.nan, 3]),
    "mixed": np.array([1, "a", (2, None)], dtype=object),
    "object_text": np.array(["a", None, "b"], dtype=object),
    "text": ["a", None, "b"],
    "string": pd.array(["a", None, "b"], dtype="string"),
    "large_ids": pd.array([2**60 + 1, None, 3], dtype="Int64"),
    "boolean": pd.array([True, None, False]),
    "Float32": pd.array([1.5, None, 3], dtype="Float32"),
    "ordered": pd.Categorical(["b", None, "a"], ["b", "c", "a"], ordered=True),
    "bins": pd.cut([1, 5, 9], 2),
    "intervals": pd.interval_range(0, 3),
    "days": DAYS,
    "zoned": DAYS.tz_localize("Europe/Paris"),
    "offset": DAYS.tz_localize(datetime.timezone(datetime.timedelta(hours=-3))),
    "durations": DAYS - DAYS[0],
    "quarters": pd.period_range("2020Q1", periods=3, freq="Q"),
    "dates": DAYS.date,
    "decimals": pd.array([Decimal("1.5"), None, 2], dtype=pd.ArrowDtype(pa.decimal128(5, 2))),
    "uuids": [uuid.UUID(int=j) for j in range(3)],
}


@pytest.mark.parametrize("name", COLUMNS)
def test_pandas_values_come_back_the_same(name):
    series = pd.Series(COLUMNS[name], dtype=getattr(COLUMNS[name], "dtype", None), name=name)
    index = pd.Index(series)
    frame = pd.DataFrame({"x": series, 7: 1.0}).set_axis(
        pd.MultiIndex.from_arrays([DAYS, [1, 1, 2]])
    )
    pd.testing.assert_series_equal(round_trip(series.set_axis(index)), series.set_axis(index))
    pd.testing.assert_frame_equal(round_trip(frame), frame)
    pd.testing.assert_extension_array_equal(round_trip(series.array), series.array)
    assert list(map(str, round_trip(series.tolist()))) == list(map(str, series.tolist()))


def test_numpy_polars_and_arrow_values_come_back_the_same():
    scalars = [
        np.float32(0.1),
        np.uint64(2**63),
        np.bool_(True),
        np.str_("é"),
        np.datetime64("2020"),
    ]
    assert repr(round_trip(scalars)) == repr(scalars)
    table = pa.table({"a": [1, None], "b": ["x", "y"]})
    assert round_trip(table).equals(table)
    assert round_trip(pl.from_arrow(table)).equals(pl.from_arrow(table))


def test_damage_anywhere_is_refused_or_harmless():
    fit = zoo.MODELS["logit"](zoo.frame(30), "a").fit()
    whole, refused = saved_bytes(fit), 0
    positions = range(14, len(whole), 7)
    for position in positions:
        with pytest.raises(ValueError, match="truncated or damaged"):
            fl.load(io.BytesIO(whole[:position]))
        damaged = bytearray(whole)
        damaged[position] ^= 0x55
        try:
            again = fl.load(io.BytesIO(damaged))
        except ValueError as error:
            assert "truncated or damaged" in str(error)
            refused += 1
        else:  # the byte was a date or a flag that nothing reads
            assert saved_bytes(again) == whole
    assert refused > 0.7 * len(positions)


def test_files_that_cannot_seek(tmp_path):
    fit = zoo.MODELS["logit"](zoo.frame()).fit()
    with gzip.open(tmp_path / "fit.gz", "wb") as file:
        fit.save(file)
    with gzip.open(tmp_path / "fit.gz") as file:
        close(fl.load(file).predict(), fit.predict(), 0)


def test_a_missing_folder_is_named(tmp_path):
    with pytest.raises(FileNotFoundError, match=r"absent.my\.fit"):
        zoo.MODELS["logit"](zoo.frame()).fit().save(tmp_path / "absent" / "my.fit")
