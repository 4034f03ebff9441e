import tracemalloc

import pytest

import fastlogit as fl
from tests.data import oversized


@pytest.mark.parametrize(("call", "message"), oversized.CALLS.values(), ids=oversized.CALLS)
def test_a_limit_is_checked_before_memory_is_taken(call, message):
    oversized.frame()
    tracemalloc.start()
    try:
        with pytest.raises(fl.DataError, match=message):
            call()
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < 300e6


def test_a_formula_just_within_the_limits_is_expanded():
    data = oversized.frame()[:300]
    assert len(fl.ols("y ~ (x + z + id + m + k)**5", data, collinear="drop").exog_names) > 16
