"""The container never changes the model."""

import decimal

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.dataset as ds
import pyarrow.parquet as pq
import pytest

import fastlogit as fl
from tests.checks import close, same_fit
from tests.data.containers import IN_MEMORY, sample, stream, table

DATA = sample()
GRADES = ["poor", "fair", "good"]
GRADED = DATA.assign(
    grade=pd.cut(
        2 * DATA.x + np.random.default_rng(1).logistic(size=400), [-99, -1, 1, 99], labels=GRADES
    )
).sort_values("grade", ignore_index=True)


def files_of(pieces, folder):
    """Write pieces that each list only the levels that they use."""
    for number, piece in enumerate(pieces):
        own = piece.assign(grade=piece.grade.cat.remove_unused_categories())
        pq.write_table(table(own), folder / f"{number}.parquet")
    return ds.dataset(folder)


@pytest.mark.parametrize(
    "formula", ["grade ~ x", "y ~ grade", "y ~ I(grade > 'poor') + grade.cat.codes:z"]
)
def test_an_order_of_levels_survives_parts_that_lack_some(formula, tmp_path):
    formula = formula.replace("grade.cat.codes", "I(grade.cat.codes)")
    kind = fl.OrderedModel if formula.startswith("grade") else fl.Logit
    expected = kind.from_formula(formula, GRADED).fit()
    dataset = files_of([GRADED[:200], GRADED[200:]], tmp_path)
    containers = [make(GRADED) for make in IN_MEMORY.values()]
    for data in [
        *containers,
        dataset,
        dataset.to_table(),
        dd.from_map(pd.read_parquet, dataset.files),
    ]:
        fit = kind.from_formula(formula, data).fit()
        same_fit(fit, expected)
        assert fit.params.index.equals(expected.params.index)
    close(expected.predict(GRADED[-3:].astype({"grade": str})), expected.predict()[-3:])
    assert kind is fl.Logit or expected.params["x"] > 1  # the probit's is about 2 / 1.7


def test_an_order_that_the_parts_do_not_settle_is_refused(tmp_path):
    pieces = [GRADED[GRADED.grade != "good"], GRADED[GRADED.grade != "fair"]]
    with pytest.raises(
        fl.DataError, match="no part of 'grade' gives the order of 'fair' and 'good'"
    ):
        fl.OrderedModel.from_formula("grade ~ x", files_of(pieces, tmp_path))
    pieces = [GRADED, GRADED.assign(grade=GRADED.grade.cat.reorder_categories(GRADES[::-1]))]
    with pytest.raises(fl.DataError, match="in different orders"):
        fl.OrderedModel.from_formula("grade ~ x", files_of(pieces, tmp_path))


def test_an_unordered_dictionary_is_sorted(tmp_path):
    backwards = DATA.sort_values("g", ascending=False)
    coded = (
        table(backwards)
        .drop_columns("g")
        .append_column("g", pa.array(backwards.g).dictionary_encode())
    )
    for data in (coded, stream(coded, tmp_path), pl.from_arrow(coded)):
        assert fl.logit("y ~ g", data).exog_names == ["Intercept", "g[T.south]", "g[T.west]"]


def test_decimals_are_numbers_and_objects_are_levels(tmp_path):
    prices = [decimal.Decimal(int(each % 8)) / 4 for each in DATA.id]
    priced = table(DATA).append_column("price", pa.array(prices))
    expected = fl.logit("y ~ I(id % 8 / 4)", DATA).fit()
    in_pandas = priced.to_pandas(types_mapper=pd.ArrowDtype)
    for data in (priced, stream(priced, tmp_path), pl.from_arrow(priced), in_pandas):
        same_fit(fl.logit("y ~ price", data).fit(), expected)
    same_fit(fl.Logit(in_pandas.y, fl.add_constant(in_pandas[["price"]])).fit(), expected)
    with pytest.warns(fl.InferenceWarning, match="price holds numbers as objects.*astype"):
        assert len(fl.logit("y ~ price", DATA.assign(price=prices)).exog_names) == 8


def test_large_ids_keep_their_digits_beside_a_null(tmp_path):
    data = DATA.assign(big=(DATA.id + 2**60).astype("Int64"), k=(DATA.id % 3).astype("Int64"))
    data.loc[5, ["big", "k"]] = pd.NA
    expected = fl.logit("y ~ x + C(k)", data).fit(cov_type="cluster", cov_kwds={"groups": "id"})
    assert expected.params.index[-1] == "C(k)[T.2]"
    containers = [make(data) for make in IN_MEMORY.values()]
    for each in [*containers, stream(data, tmp_path), dd.from_pandas(data, 3)]:
        fit = fl.logit("y ~ x + C(k)", each).fit(cov_type="cluster", cov_kwds={"groups": "big"})
        same_fit(fit, expected)
        assert fit.cov_kwds["n_groups"] == [40]
        assert fit.params.index.equals(expected.params.index)
    for ids in (
        pl.from_pandas(data)["big"],
        table(data)["big"],
        table(data).select(["big"]),
        data.big.array,
    ):
        same_fit(expected.get_robustcov_results("cluster", groups=ids), expected)


def test_the_largest_unsigned_integers_do_not_wrap_around():
    data = DATA.assign(u=np.uint64(2**63) + (DATA.id % 2).astype(np.uint64))
    assert fl.logit("y ~ C(u)", data).exog_names[1] == f"C(u)[T.{2**63 + 1}]"


def test_an_outcomes_labels_do_not_depend_on_its_nulls(tmp_path):
    data = DATA.assign(k=(DATA.id % 3).astype("Int64").mask(DATA.index == 5))
    for each in (data, table(data), stream(data, tmp_path)):
        for outcome in ("k", "I(k + 0)"):
            assert (
                repr(fl.mnlogit(f"{outcome} ~ x", each).fit().params.columns.tolist()) == "[1, 2]"
            )


def test_a_time_zone_is_kept(tmp_path):
    data = DATA.assign(t=pd.date_range("2020", periods=400, freq="7h", tz="Asia/Tokyo"))
    expected = fl.logit("y ~ I(t.dt.hour)", data).fit()
    for each in [*(make(data) for make in IN_MEMORY.values()), stream(data, tmp_path)]:
        same_fit(fl.logit("y ~ I(t.dt.hour)", each).fit(), expected)


@pytest.mark.parametrize(("dtype", "tolerance"), [("float32", 1e-6), ("float16", 1e-3)])
@pytest.mark.parametrize("limit", [0.1, 0.7])
def test_limits_are_compared_in_the_outcomes_precision(dtype, tolerance, limit, tmp_path):
    latent = DATA.x + np.random.default_rng(1).normal(size=400)
    exog = fl.add_constant(DATA[["x"]])
    for side, outcome in [
        ({"lower": limit}, latent.clip(limit)),
        ({"lower": None, "upper": limit}, latent.clip(None, limit)),
    ]:
        expected = fl.Tobit(outcome, exog, **side).fit()
        data = DATA.assign(y=outcome.astype(dtype))
        models = [
            fl.Tobit(data.y.to_numpy(), exog, **side),
            fl.Tobit.from_formula("y ~ x", data, **side),
        ]
        models.append(fl.Tobit.from_formula("y ~ x", stream(data, tmp_path), **side))
        for model in models:
            close(model.fit().params, expected.params, tolerance, tolerance)


def test_a_tobit_with_nothing_censored_warns():
    with pytest.warns(fl.InferenceWarning, match="none is censored"):
        fl.Tobit.from_formula("z ~ x", DATA, lower=0.1)


def test_any_true_byte_and_either_byte_order():
    clean = DATA.assign(y=DATA.y > 0, d=DATA.id > 9, x=DATA.x.mask(DATA.index == 3))
    odd = clean.assign(
        **{name: (clean[name].to_numpy() * np.uint8(255)).view(bool) for name in ("y", "d")},
        x=clean.x.to_numpy().astype(">f8"),
        id=clean.id.to_numpy().astype(">i4"),
    )
    keywords = {"cov_type": "cluster", "cov_kwds": {"groups": "id"}}
    for formula in ("y ~ x + d", "y ~ center(x):d + C(d) + C(id % 3)"):
        same_fit(fl.logit(formula, odd).fit(**keywords), fl.logit(formula, clean).fit(**keywords))
    arrays = [(each.y.to_numpy(), each.d.to_numpy()) for each in (odd, clean)]
    same_fit(*(fl.Logit(y, d).fit() for y, d in arrays))
    close(*(fl.fit_many(fl.Logit, y[None], d[:, None]).params for y, d in arrays))


def test_rows_with_colons_in_their_labels_are_named_whole():
    data = DATA.assign(x=np.nan).set_axis([f"{j}:00" for j in range(400)])
    with pytest.raises(fl.DataError, match="400 rows, the first being '0:00', '1:00'"):
        fl.Logit(data.y, data[["x"]])


def test_new_data_of_any_kind_are_matched_by_name(tmp_path):
    exog = fl.add_constant(DATA[["x", "z"]])
    fit = fl.Logit(DATA.y, exog).fit()
    swapped = exog[["z", "const", "x"]]
    for new in (
        dd.from_pandas(swapped, 2),
        swapped.to_dict("list"),
        swapped.to_records(),
        table(swapped),
    ):
        close(fit.predict(new), fit.predict())
    for new in (stream(swapped, tmp_path), pl.from_pandas(swapped).lazy()):
        with pytest.raises(fl.DataError, match="must be in memory"):
            fit.predict(new)


def test_masked_values_are_missing():
    is_masked = DATA.index % 5 == 0
    ids = np.ma.array(DATA.id.to_numpy(), mask=is_masked)
    for groups in (ids, np.ma.column_stack([ids, ids])):
        with pytest.raises(fl.DataError, match="missing id"):
            fl.logit("y ~ x", DATA).fit(cov_type="cluster", cov_kwds={"groups": groups})
    records = np.ma.array(np.asarray(DATA[["y", "x", "id"]].to_records(index=False)), mask=False)
    records["id"][is_masked] = np.ma.masked
    same_fit(fl.logit("y ~ x + id", records).fit(), fl.logit("y ~ x + id", DATA[~is_masked]).fit())


def test_numbers_in_an_odd_order_of_categories_are_pointed_out():
    data = DATA.assign(k=pd.Categorical(DATA.id % 3 * 5, [0, 10, 5]))
    with pytest.warns(fl.InferenceWarning, match="in the order 0, 10 and 5"):
        fl.OrderedModel.from_formula("k ~ x", data)
