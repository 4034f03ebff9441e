"""Ctrl-C reaches the caller, leaves no thread at work, and the next call is unharmed."""

import os
import signal
import threading

import numpy as np
import pytest

import fastlogit as fl
from fastlogit._core import core
from fastlogit._util import threads as _threads
from tests import datasets
from tests.checks import same_fit

Y, X = datasets.binary(400_000, 8)
CALLS = {
    "fit": ("sums", lambda: fl.Logit(Y, X).fit(start_params=np.ones(8))),
    "simulate": (
        "maximise_table",
        lambda: fl.simulate(lambda _: fl.Logit(Y[:99], X[:99]).fit().llf, 10**7),
    ),
    "fit_many": (
        "Batch",
        lambda: fl.fit_many(fl.Logit, np.broadcast_to(Y[:300], (10**5, 300)), X[:300]),
    ),
}


@pytest.fixture(autouse=True)
def interruptible():
    """Restore the handler of Ctrl-C, which a shell turns off for a background job."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.mark.parametrize(("kernel", "call"), CALLS.values(), ids=CALLS)
def test_work_stops_within_a_few_chunks(kernel, call, monkeypatch):
    expected, original, calls = fl.Logit(Y, X).fit(), getattr(core, kernel), []

    def interrupting(*arguments):
        calls.append(threading.current_thread())
        if len(calls) == 3:
            os.kill(os.getpid(), signal.SIGINT)
        return original(*arguments)

    with monkeypatch.context() as patch:
        patch.setattr(core, kernel, interrupting)
        with pytest.raises(KeyboardInterrupt):
            call()
        _threads._pool.submit(int).result()
    assert len(calls) < (1000 if kernel == "maximise_table" else 40)
    same_fit(fl.Logit(Y, X).fit(), expected, 0)
