import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import fftconvolve

import fastlogit as fl
from fastlogit._inference.covariance.windows import WINDOWS, lag_weights
from tests import datasets
from tests.checks import close
from tests.reference import from_r

R = from_r("covariance")["hac"]


@pytest.mark.parametrize("case", R)
def test_matches_sandwich(case):
    kernel, rule, prewhiten = case.split()
    settings = {
        "kernel": kernel,
        "bandwidth": 3.6 if rule == "fixed" else rule,
        "prewhiten": prewhiten == "1",
    }
    frame = datasets.load("phillips").dropna(subset="cinf")
    model = fl.logit("I(cinf > 0) ~ unem + unem_1", frame)
    fit = model.fit(cov_type="HAC", cov_kwds=settings)
    close(fit.cov_kwds["bandwidth"], R[case]["bandwidth"])
    close(fit.cov_params(), R[case]["cov"])
    h = frame[["cinf", "unem", "inf"]]
    close(fl.HAC(**settings).choose_bandwidth(h, center=True), R[case]["series_bandwidth"])
    close(fl.long_run_covariance(h, center=True, **settings), R[case]["series"])


def by_convolution(h, kernel, bandwidth):
    taps = lag_weights(kernel, bandwidth, len(h))
    both = np.r_[taps[:0:-1], taps][:, None]
    return h.T @ fftconvolve(h, both, axes=0)[len(taps) - 1 :][: len(h)] / len(h)


@given(st.integers(1, 700), st.integers(1, 9), st.floats(0, 900), st.sampled_from(list(WINDOWS)))
def test_any_shape_and_bandwidth(rows, columns, bandwidth, kernel):
    h = np.random.default_rng(rows).normal(0.3, size=(rows, columns))
    for each in (kernel, "bartlett"):
        close(
            fl.long_run_covariance(h, each, bandwidth),
            by_convolution(h, each, bandwidth),
            1e-9,
            1e-10,
        )


@pytest.mark.parametrize(
    ("kernel", "bandwidth"),
    [("bartlett", 101), ("bartlett", 5000.5), ("parzen", 150), ("quadratic_spectral", 9)],
)
def test_across_chunks_and_threads(kernel, bandwidth, threads):
    h = np.random.default_rng(0).normal(size=(200_000, 5))
    found = []
    for count in (1, 2):
        threads(count)
        found.append(fl.long_run_covariance(h + 7, kernel, bandwidth, center=True))
    close(found[0], by_convolution(h - h.mean(axis=0), kernel, bandwidth), 1e-9, 1e-11)
    np.testing.assert_array_equal(*found)


@pytest.mark.parametrize("kernel", WINDOWS)
def test_zero_lags_is_exactly_hc0(kernel):
    model = fl.Logit(*datasets.binary())
    found = model.fit(cov_type="HAC", cov_kwds={"maxlags": 0, "kernel": kernel})
    np.testing.assert_array_equal(found.cov_params(), model.fit(cov_type="HC0").cov_params())


@pytest.mark.parametrize("settings", [{}, {"bandwidth": 3}, {"bandwidth": 3, "prewhiten": True}])
def test_a_missing_value_is_named(settings):
    h = np.random.default_rng(0).normal(size=(50, 3))
    h[7, 2] = np.nan
    with pytest.raises(fl.DataError, match=r"column 2 \(row 7\)"):
        fl.long_run_covariance(h, **settings)


@pytest.mark.parametrize(
    "settings",
    [{"kernel": "box"}, {"bandwidth": -1}, {"kernel": "truncated", "bandwidth": "newey_west"}],
)
def test_bad_settings_are_refused(settings):
    with pytest.raises(ValueError, match=next(iter(settings))):
        fl.HAC(**settings)
