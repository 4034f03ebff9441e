import os
import sys

import pytest
from hypothesis import settings

import fastlogit as fl

os.environ["MPLBACKEND"] = "agg"
settings.register_profile("quick", max_examples=20, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")


@pytest.fixture
def threads():
    """Set the number of threads for one test."""
    before = fl.get_num_threads()
    yield fl.set_num_threads
    fl.set_num_threads(before)


@pytest.fixture(autouse=True)
def close_plots():
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")
