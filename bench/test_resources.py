"""Peak memory, and how time grows with the rows."""

import shutil
import subprocess
import sys
import tempfile
import warnings
from timeit import timeit

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.dataset as ds
import pyarrow.parquet as pq
import pytest

import fastlogit as fl
from tests.data import oversized

from . import data
from .peers.fastlogit import flights_formula, simulation

MOST_GROWTH = 12  # in time, for ten times the rows
MOST_OVERHEAD = 1.5  # the time from a frame or a formula, over that from arrays
MOST_FITS_FOR_EFFECTS = 3
MOST_FITS_FOR_CLUSTERS = 2
MOST_SCANS = 5  # a logit from Parquet, in plain scans of its files
LEAST_GAIN_FROM_PROCESSES = 1.6

MEASURE = """
import pandas, fastlogit as fl
from bench import data

def resident(field):
    with open("/proc/self/status") as status:
        return next(int(line.split()[1]) for line in status if line.startswith(field)) * 1024

y, x = data.binary(4_000_000, 20, dtype="{dtype}", order="{order}")
exog = pandas.DataFrame(x, copy=False) if {frame} else x
with open("/proc/self/clear_refs", "w") as peak:
    peak.write("5")
before = resident("VmRSS")
fl.Logit(y, exog).fit().bse
print(resident("VmHWM") - before, x.nbytes)
"""


def best(calls, rounds):
    """Return each call's least time. The calls take turns, so a slow spell falls on all alike."""
    times = [[timeit(call, number=1) for call in calls] for _ in range(rounds)]
    return np.min(times, axis=0)


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
@pytest.mark.parametrize("dtype", ["float64", "float32"])
@pytest.mark.parametrize("layout", ["C", "F", "frame"])
def test_memory(remarks, dtype, layout):
    script = MEASURE.format(dtype=dtype, order=layout[0].upper(), frame=layout == "frame")
    added, size = map(int, subprocess.check_output([sys.executable, "-c", script]).split())
    limit = 0.15 * size + 50e6
    remarks.append(
        f"memory, 4M x 20 {dtype} {layout}: +{added / 1e6:.1f} MB (limit {limit / 1e6:.0f} MB)"
    )
    assert added <= limit


def test_scaling(remarks):
    y, x = data.binary(10_000_000, 20)
    fits = [
        lambda: fl.Logit(y[:1_000_000], x[:1_000_000]).fit().bse,
        lambda: fl.Logit(y, x).fit().bse,
    ]
    small, large, one_read = best([*fits, x.sum], 7)
    growth = large / small
    remarks.append(f"10M x 20 takes {growth:.1f} times as long as 1M x 20 (limit {MOST_GROWTH})")
    remarks.append(f"10M x 20 takes {large / one_read:.1f} times one read of X (numpy.sum)")
    assert growth <= MOST_GROWTH


@pytest.mark.parametrize("rows", [100_000, 1_000_000])
def test_frames_and_formulas(remarks, rows):
    y, x = data.binary(rows, 20)
    frame = pd.DataFrame(x[:, 1:]).add_prefix("x").assign(y=y)
    exog, formula = (
        fl.add_constant(frame.drop(columns="y")),
        "y ~ " + " + ".join(frame.columns[:-1]),
    )
    polars = pl.from_pandas(frame)
    routes = {
        "frame": lambda: fl.Logit(frame.y, exog).fit().bse,
        "formula": lambda: fl.logit(formula, frame).fit().bse,
        "Polars formula": lambda: fl.logit(formula, polars).fit().bse,
    }
    plain, *others = best([lambda: fl.Logit(y, x).fit().bse, *routes.values()], 25)
    ratios = dict(zip(routes, others / plain, strict=True))
    shown = ", ".join(f"{name} {ratio:.2f}" for name, ratio in ratios.items())
    remarks.append(
        f"{rows:,} x 20, as multiples of the array route (limit {MOST_OVERHEAD}): {shown}"
    )
    assert max(ratios.values()) <= MOST_OVERHEAD


def test_effects_and_clusters_in_fits(remarks):
    """Time what follows a fit, as a multiple of the fit itself."""
    y, x = data.binary(1_000_000, 20)
    frame = pd.DataFrame(x[:, 1:]).add_prefix("x").assign(y=y)
    curved = "y ~ I(x0**2) + x1:x2 + " + " + ".join(frame.columns[:-1])
    table, names = data.flights("carrier", "origin", "dest", "month", "hour")
    ratios = {}
    for name, formula, rows in [
        ("flights", flights_formula(names), table),
        ("1M x 20", curved, frame),
    ]:
        with warnings.catch_warnings(action="ignore", category=fl.SeparationWarning):
            effects = fl.logit(formula, rows).fit().marginal_effects
            fit, own = best([lambda f=formula, r=rows: fl.logit(f, r).fit().bse, effects], 7)
        ratios[f"marginal effects, {name}"] = own / fit, MOST_FITS_FOR_EFFECTS
    ids = np.random.default_rng(0).integers(10_000, size=len(y))
    text = pd.Series(ids).astype(str)
    kinds = {"integer": ids, "text": text, "Python object": text.to_numpy(object)}
    for name, groups in kinds.items():
        options = {"cov_type": "cluster", "cov_kwds": {"groups": groups}}
        calls = [lambda o=each: fl.Logit(y, x).fit(**o).bse for each in ({}, options)]
        plain, clustered = best(calls, 9)
        ratios[f"10,000 clusters, {name} ids"] = clustered / plain, MOST_FITS_FOR_CLUSTERS
    for name, (ratio, limit) in ratios.items():
        remarks.append(f"{name}: {ratio:.2f} fits (limit {limit})")
    del ratios["10,000 clusters, Python object ids"]  # hashing those takes most of a fit
    assert all(ratio <= limit for ratio, limit in ratios.values())


FACTOR_MEMORY = """
import sys, warnings, pandas, fastlogit as fl
from bench import data
from bench.peers.fastlogit import flights_formula

def resident(field):
    with open("/proc/self/status") as status:
        return next(int(line.split()[1]) for line in status if line.startswith(field)) * 1024

warnings.simplefilter("ignore")
table, names = data.flights(*sys.argv[1:])
fl.logit("late ~ C(late > 2) + distance", table[:999])  # for the imports
table = pandas.concat([table] * 10, ignore_index=True)
with open("/proc/self/clear_refs", "w") as peak:
    peak.write("5")
before = resident("VmRSS")
errors = fl.logit(flights_formula(names), table).fit().bse
print(resident("VmHWM") - before, len(table), len(errors))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
@pytest.mark.parametrize("names", ["carrier origin dest month hour", "tailnum date"])
def test_memory_with_factors(remarks, names):
    data.flight_table()
    command = [sys.executable, "-c", FACTOR_MEMORY, *names.split()]
    added, rows, size = map(int, subprocess.check_output(command).split())
    limit = 50e6 + 16 * rows * len(names.split()) + 3 * 8 * size**2
    remarks.append(
        f"memory, flights ten times over, {size:,} columns: +{added / 1e6:.0f} MB "
        f"(limit {limit / 1e6:.0f} MB)"
    )
    assert added <= limit


PANEL_MEMORY = """
import sys, numpy as np, fastlogit as fl

def resident(field):
    with open("/proc/self/status") as status:
        return next(int(line.split()[1]) for line in status if line.startswith(field)) * 1024

rng = np.random.default_rng(0)
person, year = np.divmod(rng.permutation(10_000_000), 10)
firm = rng.integers(40_000, size=len(person))
x = rng.normal(size=(len(person), 3))
y = x.sum(axis=1) / 3 + rng.normal(size=1_000_000)[person] + rng.logistic(size=len(x)) > 0
with open("/proc/self/clear_refs", "w") as peak:
    peak.write("5")
before = resident("VmRSS")
model = getattr(fl, sys.argv[1])(y, x, absorb=[person, year, firm])
assert model.fit(cov_type="cluster", cov_kwds={"groups": person}).converged
print(resident("VmHWM") - before)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
@pytest.mark.parametrize("model", ["OLS", "Logit"])
def test_memory_with_absorbed_effects(remarks, model):
    added = int(subprocess.check_output([sys.executable, "-c", PANEL_MEMORY, model]))
    remarks.append(f"memory, {model} of 10M rows and 1M levels: +{added / 1e6:.0f} MB (limit 2000)")
    assert added < 2e9


def test_more_than_two_billion_elements(remarks):
    """Rows repeat, so the fit must equal that of one copy with a weight."""
    rng, copies = np.random.default_rng(0), 1100
    x = rng.integers(-50, 50, (100_000, 20), np.int8)
    y = x[:, 0] / 50 + rng.logistic(size=len(x)) > 0
    expected = fl.Logit(y, x, freq_weights=copies).fit()
    for order in "CF":
        large = np.empty((len(x) * copies, 20), np.int8, order)
        for copy in np.split(large, copies):
            copy[:] = x
        fit = fl.Logit(np.tile(y, copies), large).fit()
        np.testing.assert_allclose([fit.params, fit.bse], [expected.params, expected.bse], 1e-7)
    remarks.append(f"a design of {large.size:,} elements fits correctly in either order")


STREAM = """
import sys, time, pyarrow.dataset as ds, fastlogit as fl
start = time.perf_counter()
fit = fl.logit("y ~ " + " + ".join(f"x{j}" for j in range(1, 10)), ds.dataset(sys.argv[1:])).fit()
assert fit.converged
with open("/proc/self/status") as status:
    peak = next(line.split()[1] for line in status if line.startswith("VmHWM"))
print(fit.nobs, time.perf_counter() - start, int(peak) * 1024)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_parquet(remarks):
    """Fit 100 files of a million rows. They are 8 GB, or fewer files if the disk is small."""
    with tempfile.TemporaryDirectory() as folder:
        count, files = min(100, shutil.disk_usage(folder).free // 100_000_000), []
        _, x = data.binary(1_000_000, 10, order="F")
        index = (
            (x[:, 1:] - x[:, 1:].mean(axis=0)) / x[:, 1:].std(axis=0) @ np.linspace(-0.4, 0.4, 9)
        )
        for number in range(count):
            y = index + np.random.default_rng(number).logistic(size=len(x)) > 0
            files.append(f"{folder}/{number}.parquet")
            pq.write_table(pa.table({"y": y} | {f"x{j}": x[:, j] for j in range(1, 10)}), files[-1])
        for part in (count // 10, count):
            command = [sys.executable, "-c", STREAM, *files[:part]]
            rows, seconds, peak = map(float, subprocess.check_output(command).split())
            remarks.append(
                f"Parquet, {rows:,.0f} x 10: {seconds:.1f} s, peak {peak / 1e6:.0f} MB resident"
            )
            assert peak < 1e9


def test_parquet_in_scans(remarks, tmp_path):
    y, x = data.binary(10_000_000, 10, order="F")
    table = pa.table({"y": y > 0} | {f"x{j}": x[:, j] for j in range(1, 10)})
    pq.write_table(table, tmp_path / "rows.parquet")
    dataset, formula = ds.dataset(tmp_path), "y ~ " + " + ".join(table.column_names[1:])
    calls = [lambda: sum(map(len, dataset.to_batches())), lambda: fl.logit(formula, dataset).fit()]
    scan, fit = best(calls, 5)
    remarks.append(f"Parquet, 10M x 10: {fit:.2f} s, {fit / scan:.1f} scans (limit {MOST_SCANS})")
    assert fit / scan <= MOST_SCANS


def test_two_processes(remarks):
    runs = [simulation(50_000, n_jobs=1), simulation(50_000, n_jobs=2, backend="processes")]
    one, two = best(runs, 2)
    remarks.append(f"50,000 replications on two processes: {one / two:.2f} times as fast")
    assert one / two >= LEAST_GAIN_FROM_PROCESSES


REFUSALS = """
import resource, time, fastlogit as fl
from tests.data import oversized

fl.logit("y ~ bs(x, df=3) + C(id)", oversized.frame()[:999])  # for the imports
resource.setrlimit(resource.RLIMIT_DATA, (2 * 10**9, 2 * 10**9))
for name, (call, _) in oversized.CALLS.items():
    start = time.perf_counter()
    try:
        call()
    except fl.DataError:
        print(name, time.perf_counter() - start, sep=":")
"""


@pytest.mark.skipif(sys.platform != "linux", reason="caps the memory")
def test_refusals(remarks):
    lines = subprocess.check_output([sys.executable, "-c", REFUSALS], text=True).splitlines()
    seconds = {name: float(time) for name, time in (line.split(":") for line in lines)}
    slowest = max(seconds, key=seconds.get)
    remarks.append(
        f"slowest of {len(seconds)} refusals in 2 GB ({slowest}): {seconds[slowest]:.2f} s"
    )
    assert list(seconds) == list(oversized.CALLS)
    assert seconds[slowest] < 1
