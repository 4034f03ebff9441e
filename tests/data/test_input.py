import numpy as np
import pandas as pd
import polars as pl
import pytest
import scipy.sparse

import fastlogit as fl
from tests import datasets
from tests.checks import close, same_fit

Y, X = datasets.binary()
X = np.round(X * 4)
EXPECTED = fl.Logit(Y, X).fit()


def test_arrays_of_any_layout_and_type(tmp_path):
    np.save(tmp_path / "x.npy", X)
    wide = np.zeros((800, 8))
    wide[::2, ::2] = X
    layouts = [np.asfortranarray(X), wide[::2, ::2], X.tolist(), np.ma.masked_invalid(X)]
    types = [X.astype(dtype) for dtype in ("f4", "f2", "i8", "i1", ">f8", "g", object)]
    for exog in [*layouts, *types, np.load(tmp_path / "x.npy", mmap_mode="r")]:
        same_fit(fl.Logit(Y, exog).fit(), EXPECTED, 1e-12)


@pytest.mark.parametrize(
    ("endog", "event"),
    [
        (Y.astype(int)[:, None], "1"),
        (Y == 1, "True"),
        (np.where(Y, "yes", "no"), "yes"),
        (np.where(Y, "yes", "no").tolist(), "yes"),
        (Y.astype(int) + 1, "2"),
        (2 * Y - 1, "1.0"),
        (pd.Categorical(np.where(Y, "high", "low"), ["low", "unused", "high"]), "high"),
        (pd.Series(np.where(Y, "yes", "no"), dtype="string"), "yes"),
        (pl.Series(np.where(Y, "high", "low"), dtype=pl.Enum(["low", "high"])), "high"),
    ],
)
def test_any_coding_of_the_outcome(endog, event):
    fit = fl.Logit(endog, X).fit()
    same_fit(fit, EXPECTED, 1e-12)
    assert fit.summary().tables[0].data[1][:2] == ["Event:", event]


def test_frames_of_mixed_types():
    columns = {"i": X[:, 1].copy(), "f": X[:, 2], "b": X[:, 3] > 0, "s": X[:, 3] ** 2}
    columns["i"][7] = np.nan
    expected = fl.Logit(Y, fl.add_constant(pd.DataFrame(columns).astype(float)), missing="drop")
    frame = pd.DataFrame(columns).astype({"i": "Int64", "f": "Float64", "s": "float32"})
    polars = pl.DataFrame(columns, nan_to_null=True).cast({"i": pl.Int64, "s": pl.Float32})
    for exog in (frame, polars):
        fit = fl.Logit(Y, fl.add_constant(exog), missing="drop").fit()
        same_fit(fit, expected.fit(), 1e-12)
        assert (list(fit.params.index), fit.nobs) == (["const", *columns], 399)
        with pytest.raises(fl.DataError, match=r"missing values \(NaN\) in 'i' \(row 7\)"):
            fl.Logit(Y, exog)
    for data in (frame.assign(y=Y), polars.with_columns(y=Y)):
        same_fit(fl.logit("y ~ i + f + b + s", data).fit(), expected.fit(), 1e-12)
        same_fit(fl.logit("y ~ I(i) + I(f) + C(b) + I(s)", data).fit(), expected.fit(), 1e-12)


@pytest.mark.parametrize("library", [pd, pl])
@pytest.mark.parametrize("values", [np.array(["a", "1"] * 200), np.arange(400).astype("M8[ms]")])
def test_a_text_or_date_column_is_named(library, values):
    with pytest.raises(fl.DataError, match="column 'odd' of exog holds"):
        fl.Logit(Y, library.DataFrame({"x": X[:, 1], "odd": values}))


def spoiled(value):
    x = X.copy()
    x[5, 2] = value
    return x


@pytest.mark.parametrize(
    ("arguments", "keywords", "message"),
    [
        ((Y[:3], X[:3]), {}, r"more columns \(4\) than rows \(3\)"),
        ((Y[:0], X[:0]), {}, "no rows"),
        ((Y * np.nan, X), {"missing": "drop"}, "all 400 have missing values"),
        ((Y, X[:, :0]), {}, "no regressors"),
        ((np.ones(400), X), {}, "only one level"),
        ((np.arange(400) % 3, X), {}, "must have two levels"),
        ((np.arange(400), X), {}, "an id or a continuous variable"),
        ((Y, spoiled(np.inf)), {}, r"infinite values in 'x2' \(row 5\)"),
        ((Y, spoiled(-np.inf)), {"missing": "drop"}, "infinite values in 'x2'"),
        ((Y, spoiled(np.nan)), {"missing": "none"}, "missing values"),
        ((["a", "b", np.nan, "a"] * 100, X), {}, "missing values"),
        ((Y[1:], X), {}, "exog has 400 rows, but endog has 399"),
        ((Y, X), {"freq_weights": X[:, 1]}, "freq_weights must not be negative"),
        ((Y, X), {"freq_weights": 0 * Y}, "all zero"),
        ((Y, X), {"offset": Y[:9]}, "offset has 9"),
        ((X, X), {}, "one value for each row"),
        ((Y, X[None]), {}, "one or two dimensions"),
        ((Y, X + 0j), {}, "complex"),
        ((scipy.sparse.csr_array(X[:, :1]), X), {}, "endog is sparse"),
        ((pd.Series(Y), pd.DataFrame(X)[::-1]), {}, "different pandas indexes"),
    ],
)
def test_bad_input_names_its_cause(arguments, keywords, message):
    with pytest.raises(fl.DataError, match=message):
        fl.Logit(*arguments, **keywords)


def test_a_misspelt_keyword_gets_a_suggestion():
    with pytest.raises(TypeError, match="'freq_weights' or 'sample_weights'"):
        fl.Logit(Y, X, weights=Y)
    with pytest.raises(TypeError, match="Did you mean 'offset'"):
        fl.logit("y ~ a", datasets.binary_frame(), ofset="b")


def test_one_mask_serves_every_column():
    rng, keep = np.random.default_rng(0), np.arange(400) != 5
    extras = {"offset": rng.normal(size=400), "freq_weights": rng.integers(1, 4, 400)}
    labels = np.where(Y, "yes", "no")
    labels[5] = "odd"
    fit = fl.Logit(labels, pd.DataFrame(spoiled(np.nan)), missing="drop", **extras).fit()
    same_fit(fit, fl.Logit(Y[keep], X[keep], **{k: v[keep] for k, v in extras.items()}).fit())
    assert ["Dropped (missing):", "1"] in [row[:2] for row in fit.summary().tables[0].data]
    assert list(fit.predict().index) == list(np.flatnonzero(keep))


def test_new_data_are_matched_by_name_and_checked():
    frame = pd.DataFrame(X, columns=list("kabc"))
    fit = fl.Logit(Y, frame).fit()
    close(fit.predict(frame[list("cbak")].assign(other="text")), EXPECTED.predict())
    close(fit.predict(frame.iloc[3]), EXPECTED.predict(X[3]))
    assert np.isnan(fit.predict(spoiled(np.nan))).tolist() == [i == 5 for i in range(400)]
    assert fit.predict(X[:0]).shape == (0,)
    for exog, message in [(frame[["a"]], "lacks"), (X[:, 1:], "has 3"), (spoiled(np.inf), "inf")]:
        with pytest.raises(fl.DataError, match=message):
            fit.predict(exog)
    with pytest.raises(TypeError, match="no keyword 'exposure'"):
        fit.predict(X, exposure=Y)


def test_add_constant():
    close(fl.add_constant([1, 2]), [[1, 1], [1, 2]])
    close(fl.add_constant(np.array([[2.0], [3.0]]), prepend=False), [[2, 1], [3, 1]])
    assert fl.add_constant(X) is X
    frame = pd.DataFrame({"a": [1, 2]})
    assert list(fl.add_constant(frame)) == list(fl.add_constant(frame.a)) == ["const", "a"]
    assert list(frame) == ["a"]
    with pytest.raises(fl.DataError, match="already constant"):
        fl.add_constant(X, has_constant="raise")
