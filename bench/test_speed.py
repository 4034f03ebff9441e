"""Time each case for fastlogit and its peers, and check fastlogit's answer."""

from functools import lru_cache
from importlib import import_module
from time import perf_counter

import numpy as np
import pytest

import fastlogit as fl

from .cases import CASES

SECONDS_EACH = 2
SLOW_SECONDS = 5  # a call that takes longer is timed only once more


def prepare(peer, task, data, **settings):
    try:
        return getattr(import_module(f".peers.{peer}", __package__), task)(*data, **settings)
    except ImportError as error:
        pytest.skip(f"{peer} is absent: {error}")


@lru_cache(maxsize=1)
def data_and_reference(case):
    data = case.make()
    values, errors = prepare(case.reference, case.task, data, tight=True)()
    return data, np.ravel(values), np.ravel(errors)


@pytest.mark.parametrize(
    ("case", "contender"),
    [
        pytest.param(case, contender, id=f"{case.name}-{contender}")
        for case in CASES
        for contender in ("fastlogit", "one_thread", *case.peers)
    ],
)
def test_speed(benchmark, timings, case, contender):
    data, values, errors = data_and_reference(case)
    is_ours = contender in ("fastlogit", "one_thread")
    call = prepare("fastlogit" if is_ours else contender, case.task, data)
    threads = fl.get_num_threads()
    fl.set_num_threads(1 if contender == "one_thread" else threads)
    try:
        start = perf_counter()
        call()
        took = perf_counter() - start
        rounds = 1 if took > SLOW_SECONDS else int(np.clip(SECONDS_EACH / took, 3, 2000))
        found, found_errors = benchmark.pedantic(call, rounds=rounds)
    finally:
        fl.set_num_threads(threads)
    gap = np.max(np.abs(np.ravel(found) - values) / errors)
    timings[case][contender] = benchmark.stats["median"], gap
    if is_ours:
        assert gap < 1e-6
        if found_errors is not None:  # scikit-learn's own class gives none
            np.testing.assert_allclose(np.ravel(found_errors), errors, rtol=1e-4)
