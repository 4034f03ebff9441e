import itertools
import threading
from concurrent.futures import ThreadPoolExecutor

import dask
import dask.array as da
import dask.dataframe as dd
import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.dataset as ds
import pyarrow.parquet as pq
import pytest
from distributed import Client, LocalCluster

import fastlogit as fl
from fastlogit._data.sources import queries
from tests import zoo
from tests.checks import close
from tests.zoo import flat

RIGHT = "center(a) + b + g"


def parts():
    """Return a frame, and pieces of it that are empty, all missing, or lack a level."""
    data = zoo.frame(900).sort_values(["grade", "g"], ignore_index=True)
    data.loc[[40, 41, 500], "b"] = np.nan
    data["yes"], data["also"] = data.yes.map({0: "no", 1: "yes"}), data.also + 1
    edges = [0, 0, 40, 42, 300, 300, 650, 900]
    return data, [data[start:stop] for start, stop in itertools.pairwise(edges)]


@pytest.fixture(scope="module", params=["parquet", "dask", "polars", "duckdb"])
def streamed(request, tmp_path_factory):
    pieces = parts()[1]
    if request.param == "dask":
        with dask.config.set(scheduler="synchronous"):
            yield dd.from_delayed(
                [dask.delayed(piece) for piece in pieces], meta=pieces[0]
            ).persist()
        return
    folder, schema = tmp_path_factory.mktemp("parquet"), pa.Schema.from_pandas(parts()[0], False)
    for number, piece in enumerate(pieces):
        pq.write_table(pa.Table.from_pandas(piece, schema), folder / f"{number}.parquet", 200)
    if request.param == "parquet":
        yield ds.dataset(folder)
        return
    scan = pl.scan_parquet if request.param == "polars" else duckdb.connect().read_parquet
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(queries, "BATCH_ROWS", 250)
        yield scan(str(folder / "*.parquet"))


def same(found, expected):
    close(flat(found.params), flat(expected.params), 1e-9, 1e-11)
    close(flat(found.bse), flat(expected.bse), 1e-9)
    assert found.nobs == expected.nobs


@pytest.mark.parametrize("build", zoo.MODELS.values(), ids=zoo.MODELS)
def test_every_model_equals_its_fit_in_memory(build, streamed):
    options = {"cov_type": "cluster", "cov_kwds": {"groups": "firm"}}
    found, expected = (
        build(data, "a + b", freq_weights="w").fit(**options) for data in (streamed, parts()[0])
    )
    same(found, expected)
    assert str(found.summary()) == str(expected.summary())


@pytest.mark.parametrize("name", ["logit", "multinomial", "2sls"])
def test_transforms_levels_effects_and_tests(name, streamed):
    right = f"{RIGHT} + scale(np.exp(z1 / 3)) + bs(other, df=4) + C(w)"
    found, expected = (
        zoo.MODELS[name](d, right.replace("z1", "size" if name == "2sls" else "z1")).fit(
            cov_type="HC1"
        )
        for d in (streamed, parts()[0])
    )
    same(found, expected)
    close(found.predict(parts()[0][:5]), expected.predict(parts()[0][:5]), 1e-9)
    found, expected = (
        zoo.MODELS[name](d, RIGHT).fit(cov_type="cluster", cov_kwds={"groups": ["firm", "trials"]})
        for d in (streamed, parts()[0])
    )
    close(found.marginal_effects(), expected.marginal_effects(), 1e-7)
    close(*(fit.test(zoo.about(fit, "b")).stat for fit in (found, expected)), 1e-8)


def test_what_needs_all_rows_says_so(streamed, tmp_path):
    fit = fl.logit("yes ~ a", streamed).fit()
    for call in (
        fit.predict,
        fit.bootstrap,
        lambda: fit.get_margeff("median"),
    ):
        with pytest.raises(NotImplementedError, match="needs all rows in memory"):
            call()
    with pytest.raises(fl.DataError, match=r"missing values.*'b'"):
        fl.logit("yes ~ b", streamed, missing="raise")
    with pytest.raises(fl.DataError, match="name"):
        fl.logit("yes ~ a", streamed, offset=np.ones(900))
    fit.save(tmp_path / "fit")
    assert str(fl.load(tmp_path / "fit").summary()) == str(fit.summary())


@pytest.mark.parametrize("name", ["logit", "ols", "2sls"])
def test_hac_on_a_stream_that_has_an_order(name, streamed):
    data = parts()[0]
    if isinstance(streamed, dd.DataFrame):
        with pytest.raises(NotImplementedError, match="known divisions"):
            zoo.MODELS[name](streamed, "a + b").fit(cov_type="HAC")
        streamed = dd.from_pandas(data, npartitions=4)
    for settings in ({"maxlags": 5}, {"maxlags": 300}, {"kernel": "qs"}, {}):
        fits = (zoo.MODELS[name](each, "a + b") for each in (streamed, data))
        same(*(model.fit(cov_type="HAC", cov_kwds=settings) for model in fits))


@pytest.mark.parametrize("name", ["logit", "multinomial", "2sls"])
def test_predictions_part_by_part(name, streamed):
    fit = zoo.MODELS[name](streamed, RIGHT).fit()
    expected = fit.predict(parts()[0])
    for pieces in (fit.predict_parts(), fit.predict_parts(streamed)):
        found = pd.concat(pieces)
        assert found.index.equals(expected.index)
        np.testing.assert_allclose(found, expected, 1e-12)


def test_a_filtered_dataset(tmp_path):
    data = zoo.frame()
    data.to_parquet(tmp_path, partition_cols=["g"])
    dataset = ds.dataset(tmp_path, partitioning="hive")
    same(fl.logit("yes ~ a + g", dataset).fit(), fl.logit("yes ~ a + g", data).fit())
    same(
        fl.logit("yes ~ a", dataset.filter(ds.field("b") > 0)).fit(),
        fl.logit("yes ~ a", data[data.b > 0]).fit(),
    )


def test_dask_arrays_and_frames_without_a_formula():
    data = zoo.frame()
    x, lazy = data[["a", "b"]], dd.from_pandas(data, npartitions=3)
    expected = fl.Logit(data.yes, fl.add_constant(x)).fit(
        cov_type="cluster", cov_kwds={"groups": data.firm}
    )
    arrays = (
        da.from_array(data.yes.to_numpy(), 150),
        fl.add_constant(da.from_array(x.to_numpy(), ((0, 100, 300), 1))),
    )
    same(
        fl.Logit(*arrays).fit(cov_type="cluster", cov_kwds={"groups": data.firm.to_numpy()}),
        expected,
    )
    same(
        fl.Logit(lazy.yes, fl.add_constant(lazy[["a", "b"]])).fit(
            cov_type="cluster", cov_kwds={"groups": lazy.firm}
        ),
        expected,
    )
    with pytest.raises(fl.DataError, match="lengths differ"):
        fl.Logit(arrays[0][1:], arrays[1])


@pytest.fixture
def client():
    with (
        LocalCluster(
            2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None, silence_logs=60
        ) as cluster,
        Client(cluster) as client,
    ):
        yield client


def while_a_worker_stops(client, work):
    """Run some work, and end one worker's process once a few of its tasks are done."""
    scheduler, before = client.cluster.scheduler, client.cluster.scheduler.n_tasks
    client.wait_for_workers(2)
    nanny, pause = next(iter(client.cluster.workers.values())), threading.Event()
    with ThreadPoolExecutor(1) as pool:
        future = pool.submit(work)
        while scheduler.n_tasks < before + 30 or not any(
            w.nbytes for w in scheduler.workers.values()
        ):
            assert not future.done()
            pause.wait(0.005)
        nanny.process.process._process.kill()
        assert not future.done()
        return future.result()


def test_a_fit_and_a_simulation_survive_a_stopped_worker(client):
    data = zoo.frame(3000)
    lazy, options = (
        dd.from_pandas(data, npartitions=8),
        {"cov_type": "cluster", "cov_kwds": {"groups": "firm"}},
    )
    fit = while_a_worker_stops(client, lambda: fl.probit("yes ~ a + g", lazy).fit(**options))
    expected = fl.probit("yes ~ a + g", data).fit(**options)
    same(fit, expected)
    close(fit.marginal_effects(), expected.marginal_effects(), 1e-8)
    same(*(zoo.MODELS["iv_cue"](each).fit() for each in (lazy, data)))
    same(*(zoo.MODELS["glm_gamma"](each).fit() for each in (lazy, data)))

    def experiment(rng):
        x = fl.add_constant(rng.normal(size=20_000))
        return fl.Logit(rng.random(20_000) < 0.5, x).fit().params

    draws = while_a_worker_stops(client, lambda: fl.simulate(experiment, 100, 0, client=client))
    pd.testing.assert_frame_equal(draws, fl.simulate(experiment, 100, 0), check_exact=True)
