"""No thread changes what the process shares, and no compiled function is stale."""

import threading
import types
import warnings
from concurrent.futures import ThreadPoolExecutor

import numba
import numpy as np
import pytest

import fastlogit as fl
from fastlogit._util.warning_filters import silenced_warnings
from tests.checks import close
from tests.data.containers import sample

DATA = sample().assign(k=lambda f: f.g.where(f.id > 0))


def fits(seed):
    mean = fl.GMM(lambda b, d: d.x - float(b[0]), DATA, [0]).fit()  # its complex step warns
    return fl.logit("y ~ x + C(g) + C(k.isna())", DATA).fit().llf + mean.params[0]


def test_fits_on_threads_leave_the_warning_filters_as_they_were(threads):
    threads(2)
    fits(0)
    before = list(warnings.filters)
    fl.simulate(fits, 60, seed=0)
    assert warnings.filters == before
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(fits, range(40)))
    assert not [entry for entry in warnings.filters if entry not in before and entry[2] is Warning]


def test_silence_is_for_one_thread():
    other = threading.Thread(target=warnings.warn, args=["from another thread"])
    with pytest.warns(UserWarning) as caught, silenced_warnings():
        warnings.warn("from this thread", stacklevel=1)
        other.start()
        other.join()
    assert [str(each.message) for each in caught] == ["from another thread"]


SHIFT = 0.0
SHIFTS = np.zeros(1)
SETTINGS = types.ModuleType("settings")
SETTINGS.shift = 0.0


@numba.njit
def shifted(x):
    return x + SHIFT


@fl.rowwise
def moment(b, row):
    return shifted(row[0]) + SHIFT + SHIFTS[0] + SETTINGS.shift - b[0]


def test_a_model_has_the_constants_of_the_time_when_it_was_built(monkeypatch):
    x = DATA[["x"]].to_numpy()
    models = [fl.GMM(moment, x, [0])]
    monkeypatch.setitem(globals(), "SHIFT", 1.0)
    monkeypatch.setattr(SETTINGS, "shift", 10.0)
    monkeypatch.setitem(globals(), "SHIFTS", np.zeros(1))
    models.append(fl.GMM(moment, x, [0]))
    SHIFTS[0] = 100
    models.append(fl.GMM(moment, x, [0]))
    close([model.fit().params[0] - x.mean() for model in models], [0, 12, 112], atol=1e-9)


def test_an_enclosing_loops_value_is_followed_and_nothing_else_recompiles():
    @fl.rowwise
    def about(b, row):
        return row[0] + shift - b[0]

    x = DATA[["x"]].to_numpy()
    loops = []
    for shift in (1.0, 1.0, 2.0):
        close(fl.GMM(about, x, [0]).fit().params, x.mean() + shift)
        loops.append(about._compiled())
    assert loops[0] is loops[1] is not loops[2]
