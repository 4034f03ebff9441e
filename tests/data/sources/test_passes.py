"""Every pass over data in parts sees the same rows, paired in the same way."""

import dask
import dask.dataframe as dd
import numpy as np
import pyarrow.dataset as ds
import pytest

import fastlogit as fl
from fastlogit._data.sources import dask as dask_parts
from tests.checks import close, same_fit
from tests.data.containers import sample, shuffled

DATA = sample(3000)


def clustered(model, groups):
    return model.fit(cov_type="cluster", cov_kwds={"groups": groups})


@pytest.mark.parametrize("rows", [3000, 150_000])
def test_columns_stay_paired_after_a_shuffle(rows):
    data = sample(rows).assign(id=lambda f: f.index // 3)
    expected = clustered(fl.logit("y ~ x + z", data), "id")
    lazy = shuffled(data, 4)
    same_fit(clustered(fl.logit("y ~ x + z", lazy), "id"), expected)
    same_fit(clustered(fl.Logit(lazy.y, fl.add_constant(lazy[["x", "z"]])), lazy.id), expected)


def test_a_partition_that_comes_in_another_order_each_time():
    data = sample(200_000).assign(id=lambda f: f.index // 2)
    lazy = dd.from_pandas(data, 2).map_partitions(lambda part: part.sample(frac=1))
    same_fit(*(clustered(fl.logit("y ~ x + z", each), "id") for each in (lazy, data)))


def test_parquet_files_read_by_dask(tmp_path):
    dd.from_pandas(DATA.assign(**{f"wide{j}": DATA.x for j in range(30)}), 12).to_parquet(tmp_path)
    lazy = dd.read_parquet(tmp_path)
    expected = clustered(fl.logit("y ~ x + z", DATA, offset=DATA.z / 9), "id")
    same_fit(clustered(fl.logit("y ~ x + z", lazy, offset=lazy.z / 9), "id"), expected)
    same_fit(
        clustered(fl.Logit(lazy.y, fl.add_constant(lazy[["x", "z"]]), lazy.z / 9), lazy.id),
        expected,
    )


def test_series_with_unequal_indexes_are_refused():
    lazy = dd.from_pandas(DATA, 3)
    backwards = dd.from_pandas(DATA[::-1], 3, sort=False)
    with pytest.raises(fl.DataError, match="exog and endog have different pandas indexes"):
        fl.Logit(backwards.y, lazy[["x"]])
    with pytest.raises(fl.DataError, match="groups have different pandas indexes"):
        clustered(fl.logit("y ~ x", lazy), backwards.id)
    with pytest.raises(fl.DataError, match="must be a Dask series"):
        fl.Logit(lazy.y, 1.0)


def test_one_sum_leaves_each_partition_and_one_reaches_the_client(monkeypatch):
    model = fl.logit("y ~ x + z", dd.from_pandas(sample(600_000), 2))
    sizes = []
    add = dask_parts._add_on_worker

    def counted(pickled_add, *answers):
        sizes.extend(len(dask_parts.pickle.loads(answer)[0][0]) for answer in answers)
        return add(pickled_add, *answers)

    monkeypatch.setattr(dask_parts, "_add_on_worker", counted)
    with dask.config.set(scheduler="synchronous"):
        model.score([0, 0, 0])
    assert sizes == [1, 1]


def test_data_that_differ_in_each_pass_are_refused():
    lazy = dd.from_pandas(DATA, 3)
    rng = np.random.default_rng(0)
    noisy = lazy.map_partitions(lambda part: part.assign(x=rng.normal(size=len(part))))
    unpaired = lazy.map_partitions(lambda part: part.assign(y=rng.permutation(part.y)))
    for data in (noisy, unpaired):
        with pytest.raises(fl.DataError, match="changed between two passes"):
            fl.logit("y ~ x + z", data).fit()


@pytest.mark.parametrize(
    "other", [sample(3000, seed=1), sample(500), DATA.assign(z=DATA.z[::-1].to_numpy())]
)
def test_a_file_that_is_written_again_is_noticed(other, tmp_path):
    path = tmp_path / "rows.parquet"
    DATA.to_parquet(path, row_group_size=700)
    dataset = ds.dataset(path)
    model = fl.logit("y ~ z + x", dataset)
    close(model.fit().params, fl.logit("y ~ z + x", DATA).fit().params)
    other.to_parquet(path, row_group_size=300)
    with pytest.raises(fl.DataError, match=r"rows\.parquet' has changed"):
        model.fit()


def test_a_damaged_file_is_named(tmp_path):
    for name in "ab":
        DATA.to_parquet(tmp_path / f"{name}.parquet")
    (tmp_path / "b.parquet").write_bytes(b"not a table")
    with pytest.raises(fl.DataError, match=r"cannot read .*b\.parquet"):
        fl.logit("y ~ x", ds.dataset(tmp_path))


def test_a_dataset_that_remembers_an_old_file_is_refused(tmp_path):
    DATA[:400].to_parquet(tmp_path / "a.parquet")
    dataset = ds.dataset(tmp_path)
    fl.logit("y ~ x", dataset)
    DATA.to_parquet(tmp_path / "a.parquet", row_group_size=400)
    with pytest.raises(fl.DataError, match=r"a\.parquet has changed"):
        fl.logit("y ~ x", dataset)


@pytest.mark.parametrize("first", [DATA.id > 9, DATA.id.astype("float32"), None])
def test_the_first_files_type_may_not_lose_a_later_files_values(first, tmp_path):
    DATA.assign(v=first).to_parquet(tmp_path / "a.parquet")
    DATA.assign(v=DATA.id / 3).to_parquet(tmp_path / "b.parquet")
    with pytest.raises(fl.DataError, match=r"'v' is double in .*b\.parquet.*schema="):
        fl.logit("y ~ v", ds.dataset(tmp_path))


def test_a_categorized_frame_and_a_mapping_of_dask_columns():
    lazy = dd.from_pandas(DATA, 3).categorize(["g"])
    same_fit(fl.Logit(lazy.y, fl.add_constant(lazy[["x"]])).fit(), fl.logit("y ~ x", DATA).fit())
    close(fl.logit("y ~ x + g", lazy).fit().llf, fl.logit("y ~ x + g", DATA).fit().llf)
    close(fl.logit("y ~ x", lazy).fit().llf, fl.logit("y ~ x", DATA).fit().llf)
    lazy = shuffled(DATA)
    same_fit(fl.logit("y ~ x", {"y": lazy.y, "x": lazy.x}).fit(), fl.logit("y ~ x", DATA).fit())
