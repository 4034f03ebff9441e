"""What awkward data, frames, streams and the like cost, beside one of fastlogit's own fits."""

import warnings

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.dataset as ds
import pyarrow.parquet as pq
import pytest

import fastlogit as fl

from . import data
from .peers.fastlogit import flights_formula, logit, simulation
from .timing import relative_times, time_calls


def with_formula(y, x):
    """Return a frame of the slopes and the outcome, and the formula of them all."""
    frame = pd.DataFrame(x[:, 1:]).add_prefix("x").assign(y=y)
    return frame, "y ~ " + " + ".join(frame.columns[:-1])


def test_awkward_data(measure):
    y, x = data.binary(1_000_000, 20)
    rng = np.random.default_rng(0)
    skewed = x.copy()
    skewed[:, 1] = np.isin(np.arange(len(y)), rng.choice(len(y), 30, replace=False))
    skewed[:, 2] = rng.lognormal(0, 2, len(y))
    _, index = data.regressors(np.random.default_rng(1), *x.shape)
    latent = index + rng.logistic(size=len(y))
    order = np.argsort(y, kind="stable")
    frame, formula = with_formula(y, x)
    frame.loc[rng.random(len(y)) < 0.02, "x3"] = np.nan
    calls = {
        "A dummy with 30 ones, and a lognormal column": logit(y, skewed),
        "An outcome of one in a thousand": logit(1.0 * (latent > np.quantile(latent, 0.999)), x),
        "Rows sorted by their outcome": logit(y[order], x[order]),
        "A formula with 2% of the rows missing": lambda: fl.logit(formula, frame).fit().bse,
    }
    for title, ratio in relative_times(logit(y, x), calls).items():
        measure("awkward", title, ratio, "plain fits", 2)


def test_frames_and_formulas(measure):
    y, x = data.binary(1_000_000, 20)
    frame, formula = with_formula(y, x)
    exog = fl.add_constant(frame.drop(columns="y"))
    polars = pl.from_pandas(frame)
    calls = {
        "A pandas frame": lambda: fl.Logit(frame.y, exog).fit().bse,
        "A formula on pandas": lambda: fl.logit(formula, frame).fit().bse,
        "A formula on Polars": lambda: fl.logit(formula, polars).fit().bse,
    }
    for title, ratio in relative_times(logit(y, x), calls).items():
        measure("awkward", title, ratio, "plain fits", 1.5)


@pytest.mark.parametrize(
    ("kind", "convert", "must"),
    [
        ("integers", np.asarray, 2),
        ("pandas text", lambda ids: pd.Series(ids).astype(str), 2),
        # Hashing these takes most of a fit.
        ("Python strings", lambda ids: ids.astype(str).astype(object), None),
    ],
)
def test_clusters(measure, kind, convert, must):
    y, x = data.binary(1_000_000, 20)
    groups = convert(np.random.default_rng(0).integers(10_000, size=len(y)))
    options = {"cov_type": "cluster", "cov_kwds": {"groups": groups}}
    (ratio,) = relative_times(
        logit(y, x), {kind: lambda: fl.Logit(y, x).fit(**options).bse}
    ).values()
    measure("awkward", f"10,000 clusters, whose ids are {kind}", ratio, "plain fits", must, 1.3)


def test_marginal_effects(measure):
    frame, formula = with_formula(*data.binary(1_000_000, 20))
    table, names = data.flights("carrier", "origin", "dest", "month", "hour")
    models = {
        "the flights, 152 columns": (flights_formula(names), table),
        "1,000,000 by 20, with a square and an interaction": (
            formula + " + I(x0**2) + x1:x2",
            frame,
        ),
    }
    for name, arguments in models.items():

        def fit(arguments=arguments):
            return fl.logit(*arguments).fit()

        with warnings.catch_warnings(action="ignore", category=fl.SeparationWarning):
            ratio = relative_times(fit, {name: fit().marginal_effects})[name]
        measure("scale", f"`marginal_effects()` on {name}", ratio, "times its fit", 3, 1)


def test_ten_times_the_rows(measure):
    y, x = data.binary(10_000_000, 20)
    ratio = relative_times(logit(y[:1_000_000], x[:1_000_000]), {"all": logit(y, x)})["all"]
    measure("scale", "A logit on 10,000,000 by 20", ratio, "times that on a tenth", 12)


def test_parquet_in_scans(measure, tmp_path):
    y, x = data.binary(10_000_000, 10, order="F")
    table = pa.table({"y": y > 0} | {f"x{j}": x[:, j] for j in range(1, 10)})
    pq.write_table(table, tmp_path / "rows.parquet")
    dataset = ds.dataset(tmp_path)
    formula = "y ~ " + " + ".join(table.column_names[1:])
    ratio = relative_times(
        lambda: sum(map(len, dataset.to_batches())),
        {"fit": lambda: fl.logit(formula, dataset).fit().bse},
        turns=5,
    )["fit"]
    measure("scale", "A logit from Parquet, 10,000,000 by 10", ratio, "plain scans", 5, 3)


def test_two_processes(measure):
    calls = {1: simulation(50_000, n_jobs=1), 2: simulation(50_000, n_jobs=2, backend="processes")}
    timings = time_calls(calls)
    ratio = timings[1].seconds / timings[2].seconds
    title = "`simulate` on two processes, 50,000 replications"
    measure("scale", title, ratio, "times as fast as on one", 1.6, 1.9, more_is_better=True)
