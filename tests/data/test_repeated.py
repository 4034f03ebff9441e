"""A small sample that reuses an earlier one's layout must come out as if it were the first."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fastlogit as fl
from fastlogit._data import repeated

MODELS = [fl.Logit, fl.OLS, fl.Poisson, fl.MNLogit, fl.OrderedModel, fl.Tobit, fl.GLM]
OUTCOMES = [
    lambda y: y,
    lambda y: y * 1,
    lambda y: y * 1.0,
    lambda y: y + 1,
    lambda y: y * 0.5,
    lambda y: y * np.arange(len(y)) % 3,
    lambda y: np.where(np.arange(len(y)) == 3, np.nan, y),
    np.ones_like,
]
DESIGNS = [
    lambda x: x,
    fl.add_constant,
    lambda x: fl.add_constant(x, prepend=False),
    lambda x: np.column_stack([np.full(len(x), 3.0), x]),
    lambda x: np.column_stack([np.zeros(len(x)), x]),
]
CASES = st.tuples(
    st.sampled_from(MODELS), st.sampled_from(OUTCOMES), st.sampled_from(DESIGNS), st.integers(0, 9)
)


def outcome_of(model, outcome, design, seed):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(60 + seed, 2))
    try:
        return str(model(outcome(rng.random(len(x)) < 0.5), design(x)).fit().summary())
    except (ValueError, Warning) as error:
        return repr(error)


@given(st.lists(CASES, min_size=2, max_size=6))
def test_the_short_cut_changes_nothing(cases):
    found = [outcome_of(*case) for case in cases]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(repeated, "_MOST_VALUES", 0)
        assert found == [outcome_of(*case) for case in cases]
