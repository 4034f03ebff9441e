"""Time each case for fastlogit and its peers, and check fastlogit's answer."""

from importlib import import_module

import numpy as np
import pytest

import fastlogit as fl

from .cases import CASES
from .timing import time_calls

LARGEST_GAP = 1e-6  # between fastlogit's estimates and the reference's, in standard errors


def prepare(peer, task, data, **settings):
    return getattr(import_module(f".peers.{peer}", __package__), task)(*data, **settings)


def on_one_thread(call):
    def limited():
        threads = fl.get_num_threads()
        fl.set_num_threads(1)
        try:
            return call()
        finally:
            fl.set_num_threads(threads)

    return limited


def gap_from(reference, answer):
    """Return the largest distance in standard errors. A peer may leave out the last values."""
    values, errors = map(np.ravel, reference)
    found = np.ravel(answer[0])
    return float(np.max(np.abs(found - values[: len(found)]) / errors[: len(found)]))


@pytest.mark.parametrize("case", CASES, ids=lambda case: case.name)
def test_speed(results, case):
    data = case.make()
    ours = prepare("fastlogit", case.task, data)
    calls = {"fastlogit": ours, "one_thread": on_one_thread(ours)}
    for peer in case.peers:
        try:
            calls[peer] = prepare(peer, case.task, data)
        except ImportError as error:
            results.absent.append(f"{case.name}: {peer} is absent ({error})")
    if len(calls) == 2 or (case.reference is None and case.peers[0] not in calls):
        pytest.skip("its peers are absent")
    try:
        reference = case.reference and prepare(case.reference, case.task, data, tight=True)()
    except ImportError as error:
        pytest.skip(f"the reference is absent: {error}")

    timings = time_calls(calls)
    if reference is None:
        reference = timings[case.peers[0]].answer
    for name in ("fastlogit", "one_thread"):
        values, errors = timings[name].answer
        assert np.size(values) == np.size(reference[0])
        assert gap_from(reference, timings[name].answer) < LARGEST_GAP
        if errors is not None:  # scikit-learn's own class gives none
            np.testing.assert_allclose(np.ravel(errors), np.ravel(reference[1]), rtol=1e-4)
    results.timings[case.name] = {
        name: {
            "seconds": each.seconds,
            "cores": each.cores,
            "gap": gap_from(reference, each.answer),
        }
        for name, each in timings.items()
    }
