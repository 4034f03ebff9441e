"""Peak memory, each in a process of its own, and the largest data."""

import shutil
import subprocess
import sys
import tempfile

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import fastlogit as fl
from tests.data import oversized

from . import data

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")

MB = 1e6
SCRIPT = """
import time, warnings, numpy as np, pandas, fastlogit as fl
from bench import data
from bench.peers.fastlogit import flights_formula

def resident(field):
    with open("/proc/self/status") as status:
        return next(int(line.split()[1]) for line in status if line.startswith(field)) * 1024

{setup}
with open("/proc/self/clear_refs", "w") as peak:
    peak.write("5")
before = resident("VmRSS")
start = time.perf_counter()
fit = {call}
fit.bse
assert fit.converged or {is_separated}
print(resident("VmHWM") - before, resident("VmHWM"), time.perf_counter() - start)
"""


def run_alone(setup, call, is_separated=False):
    """Return the megabytes that a fit adds, the whole peak, and the fit's seconds."""
    script = SCRIPT.format(setup=setup, call=call, is_separated=is_separated)
    added, peak, seconds = map(
        float, subprocess.check_output([sys.executable, "-c", script]).split()
    )
    return added / MB, peak / MB, seconds


def test_dense_data_are_not_copied(measure):
    added = []
    for dtype in ("float64", "float32"):
        for order, exog in [("C", "x"), ("F", "x"), ("F", "pandas.DataFrame(x, copy=False)")]:
            setup = f"y, x = data.binary(4_000_000, 20, dtype={dtype!r}, order={order!r})"
            added.append(run_alone(f"{setup}; exog = {exog}", "fl.Logit(y, exog).fit()")[0])
    title = "A logit on 4,000,000 by 20: float64 or float32, in either order or a frame"
    float32_size = 4_000_000 * 20 * 4 / MB
    measure("memory", title, max(added), "MB more", 0.15 * float32_size + 50)


FLIGHTS = """
warnings.simplefilter("ignore")
table, names = data.flights(*{names})
fl.logit("late ~ C(late > 2) + distance", table[:999])  # for the imports
table = pandas.concat([table] * 10, ignore_index=True)
"""


@pytest.mark.parametrize(
    ("names", "columns"), [("carrier origin dest month hour", 152), ("tailnum date", 4403)]
)
def test_factors(measure, names, columns):
    rows = 10 * len(data.flight_table())
    setup = FLIGHTS.format(names=names.split())
    added, _, _ = run_alone(setup, "fl.logit(flights_formula(names), table).fit()", True)
    limit = round(50 + (16 * rows * len(names.split()) + 3 * 8 * columns**2) / MB)
    measure("memory", f"The flights ten times over, {columns:,} columns", added, "MB more", limit)


PANEL = """
rng = np.random.default_rng(0)
person, year = np.divmod(rng.permutation(10_000_000), 10)
firm = rng.integers(40_000, size=len(person))
x = rng.normal(size=(len(person), 3))
y = x.sum(axis=1) / 3 + rng.normal(size=1_000_000)[person] + rng.logistic(size=len(x)) > 0
options = {"cov_type": "cluster", "cov_kwds": {"groups": person}}
"""


@pytest.mark.parametrize("model", ["OLS", "Logit"])
def test_absorbed_effects(measure, model):
    added, _, _ = run_alone(PANEL, f"fl.{model}(y, x, absorb=[person, year, firm]).fit(**options)")
    title = f"{model} on 10,000,000 rows, with a million absorbed levels and clusters"
    measure("memory", title, added, "MB more", 2000)


def test_parquet(measure):
    """Fit 100 files of a million rows, which are 8 GB."""
    with tempfile.TemporaryDirectory() as folder:
        if shutil.disk_usage(folder).free < 10_000 * MB:
            pytest.skip("the disk is too small")
        x = data.binary(1_000_000, 10, order="F")[1][:, 1:]
        index = (x - x.mean(axis=0)) / x.std(axis=0) @ np.linspace(-0.4, 0.4, 9)
        columns = {f"x{j}": column for j, column in enumerate(x.T)}
        for number in range(100):
            y = index + np.random.default_rng(number).logistic(size=len(x)) > 0
            pq.write_table(pa.table({"y": y} | columns), f"{folder}/{number}.parquet")
        call = f"fl.logit('y ~ {' + '.join(columns)}', ds.dataset({folder!r})).fit()"
        _, peak, seconds = run_alone("import pyarrow.dataset as ds", call)
    measure("scale", "A logit from Parquet, 100,000,000 by 10", seconds, "s")
    measure("memory", "A logit from Parquet, 100,000,000 rows", peak, "MB in all", 1000)


def test_more_than_two_billion_elements():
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


def test_refusals(measure):
    lines = subprocess.check_output([sys.executable, "-c", REFUSALS], text=True).splitlines()
    seconds = {name: float(time) for name, time in (line.split(":") for line in lines)}
    assert list(seconds) == list(oversized.CALLS)
    title = "The slowest refusal of a model that is past a limit, under a cap of 2 GB"
    measure("scale", title, max(seconds.values()), "s", 1)
