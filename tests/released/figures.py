"""What an object's public members give, as plain values that JSON can hold."""

import math
from collections.abc import Mapping
from numbers import Real

import numpy as np
import pandas as pd
import pytest

import fastlogit as fl

from . import catalogue

# Of a value for each row, this many rows are kept.
KEPT_ROWS = 12
# Wording and layout may improve, and a better search may take other steps.
UNSTABLE = {"mle_retvals", "iterations", "n_iter_", "reason", "summary", "notes", "tables", "data"}
DEEPEST = 2


def second_is_zero(fit):
    """Return the restriction on the second parameter, or on the only one."""
    return np.eye(np.size(fit.params))[min(1, np.size(fit.params) - 1)]


def new_rows(fit):
    data = catalogue.frame()[:3]
    return fit.predict(data.assign(**{"a b": data.b, "d": 0, "const": 1.0}))


# Calls that need arguments, by the method that they call and a label.
CALLS = {
    "test": lambda fit: fit.test(second_is_zero(fit)),
    "test distance": lambda fit: fit.test(second_is_zero(fit), "distance"),
    "t_test": lambda fit: fit.t_test(second_is_zero(fit)),
    "f_test": lambda fit: fit.f_test(second_is_zero(fit)),
    "predict new rows": new_rows,
    "get_prediction": lambda fit: fit.get_prediction().summary_frame(),
    "get_margeff": lambda fit: fit.get_margeff().summary_frame(),
    "get_robustcov_results": lambda fit: fit.get_robustcov_results().bse,
    "bootstrap": lambda fit: fit.bootstrap(2, seed=0).draws,
    "fit": lambda model: model.fit().params,
    "predict_proba": lambda classifier: classifier.predict_proba(catalogue.frame()[["a", "b"]]),
    "contains": lambda region: region.contains(region.center),
    "variance": lambda family: family.variance([0.2, 0.5]),
    "inverse": lambda link: link.inverse([0.2, 0.5]),
}
# Methods that are called without arguments.
PLAIN_CALLS = [
    *("c_stat", "classify", "conf_int", "confidence_region", "cov_params", "durbin"),
    *("exogeneity_tests", "goodness_of_fit", "lr_tests", "marginal_effects", "posterior"),
    *("pred_table", "predict", "summary_frame", "wu_hausman"),
]


def public_names(thing):
    return [name for name in dir(thing) if not name.startswith("_")]


def figure_names(thing):
    """Return the attributes of an object, and the calls above that it offers."""
    names = [
        name
        for name in public_names(thing)
        if name not in UNSTABLE and not callable(getattr(type(thing), name, None))
    ]
    calls = [*PLAIN_CALLS, *CALLS]
    return names + [call for call in calls if callable(getattr(type(thing), call.split()[0], None))]


def figure(thing, name):
    if name in CALLS and callable(getattr(type(thing), name.split()[0], None)):
        return CALLS[name](thing)
    return getattr(thing, name)() if name in PLAIN_CALLS else getattr(thing, name)


def describe(value, like=None, depth=0):
    """Return a value as plain ones. Of an object, take the members in `like`, or else all."""
    if value is None or isinstance(value, bool | np.bool_ | str):
        return value.item() if isinstance(value, np.generic) else value
    if isinstance(value, Real):
        return float(f"{value:.12g}")
    if isinstance(value, pd.Series | pd.DataFrame):
        labels = [list(map(str, axis[:KEPT_ROWS])) for axis in value.axes]
        return {"labels": labels, **describe(value.to_numpy())}
    if isinstance(value, np.ndarray):
        return {"shape": list(value.shape), "values": describe(value[:KEPT_ROWS].tolist())}
    if isinstance(value, list | tuple):
        return [describe(item, None, depth) for item in value]
    like = like if isinstance(like, dict) else None
    if isinstance(value, Mapping):
        return {
            str(key): describe(item, like and like.get(str(key)), depth)
            for key, item in value.items()
            if like is None or str(key) in like
        }
    # A fit inside another object is described by its estimates.
    if depth >= DEEPEST or (depth and hasattr(type(value), "params")):
        return describe(getattr(value, "params", getattr(value, "statistic", None)))
    found = {}
    for name in figure_names(value) if like is None else like:
        try:
            member = figure(value, name)
        except (AttributeError, NotImplementedError, TypeError, ValueError):
            if like is None:  # a refusal is no promise: a later release may answer
                continue
            raise
        if name != "fit" or depth == 0:
            found[name] = describe(member, like and like[name], depth + 1)
    return found


def assert_same(found, expected, where=""):
    """Compare two descriptions. NaN must stand where it stood, and nowhere else."""
    if isinstance(expected, dict | list):
        assert type(found) is type(expected), where
        assert len(found) == len(expected), where
        for key in expected if isinstance(expected, dict) else range(len(expected)):
            assert_same(found[key], expected[key], f"{where}/{key}")
    elif isinstance(expected, float) and math.isnan(expected):
        assert math.isnan(found), where
    elif isinstance(expected, float):
        assert found == pytest.approx(expected, rel=1e-6, abs=1e-8), where
    else:
        assert found == expected, where


def assert_gives(thing, expected, leave_out=()):
    expected = {name: value for name, value in expected.items() if name not in leave_out}
    assert expected
    assert_same(describe(thing, expected), expected)


IGNORE_OUR_WARNINGS = pytest.mark.filterwarnings(
    *(f"ignore::fastlogit.{name}" for name in fl.__all__ if name.endswith("Warning"))
)
