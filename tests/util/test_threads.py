import multiprocessing
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import fastlogit as fl
from fastlogit._util import threads as _threads
from tests import datasets


def fingerprint(seed=0, rows=150_000):
    fit = fl.Probit(*datasets.binary(rows, 12, seed)).fit()
    return np.r_[fit.params, fit.bse, fit.llf, fit.llnull].tobytes()


def test_results_are_bit_identical_at_any_thread_count(threads):
    found = set()
    for count in (1, 2, 5):
        threads(count)
        found.add(fingerprint())
    assert len(found) == 1


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_child_gets_a_working_pool(threads):
    threads(2)
    expected = fingerprint()
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(fingerprint).get(timeout=60) == expected


def test_fits_in_python_threads_share_nothing_and_start_no_extra_threads(threads):
    threads(2)
    jobs = [(seed, 60_000 if seed % 8 == 0 else 300) for seed in range(48)]
    expected, before = [fingerprint(*job) for job in jobs], threading.active_count()
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(lambda job: fingerprint(*job), jobs)) == expected
        assert threading.active_count() <= before + 4


def test_an_error_in_any_thread_reaches_the_caller_and_spoils_nothing(threads):
    threads(3)
    with pytest.raises(ZeroDivisionError):
        _threads.total(lambda i: 1 / (i - 700), range(1000))
    assert _threads.total(lambda i: [i], range(1000)) == list(range(1000))


@pytest.mark.parametrize("count", [0, -1, 1.5, "2"])
def test_a_bad_thread_count_is_refused(count):
    with pytest.raises(ValueError, match="number of threads"):
        fl.set_num_threads(count)
