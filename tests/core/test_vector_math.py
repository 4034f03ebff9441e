"""The vector functions against mpmath, on every instruction set that this machine has."""

from importlib import import_module

import mpmath as mp
import numpy as np
import pytest

from fastlogit._core import Table, baseline, core
from fastlogit._estimation.kernel import Kernel

BUILDS = ["baseline", "avx2"] if baseline.supports_avx2() else ["baseline"]
rng = np.random.default_rng(0)
POSITIVE = np.r_[10 ** rng.uniform(-323, 308, 400), rng.uniform(0, 40, 600), rng.uniform(0, 2, 400)]
EXPONENTS = np.r_[rng.uniform(-745, 709.7, 600), rng.normal(size=600), 0, 1e-300, 709.78]


def scaled_tail(x):
    if x > 1e6:
        return (1 - 1 / x**2) / x / mp.sqrt(2 * mp.pi)
    return mp.erfc(x / mp.sqrt(2)) / 2 * mp.exp(x * x / 2)


FUNCTIONS = {
    "exp": (mp.exp, EXPONENTS),
    "exp_minus_abs": (lambda x: mp.exp(-abs(x)), EXPONENTS),
    "one_minus_exp_minus": (lambda x: -mp.expm1(-x), POSITIVE),
    "log": (mp.log, np.r_[POSITIVE, 1 + rng.normal(size=100) * 1e-9]),
    "log1p": (mp.log1p, np.r_[POSITIVE, -rng.random(200)]),
    "scaled_normal_tail": (scaled_tail, np.r_[0, POSITIVE]),
}


@pytest.fixture(params=BUILDS)
def build(request):
    return import_module(f"fastlogit._core.{request.param}")


@pytest.mark.parametrize("name", FUNCTIONS)
def test_within_four_units_in_the_last_place(build, name):
    function, x = FUNCTIONS[name]
    with mp.workdps(50):
        exact = np.array([float(function(mp.mpf(value))) for value in x])
    assert np.max(np.abs(build.elementary(name, x) - exact) / np.spacing(np.abs(exact))) <= 4


def test_ends_of_the_range(build):
    x = np.array([np.nan, np.inf, -np.inf, 0, -1, 800, -800])
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(build.elementary("exp", x), np.exp(x), 1e-15)
        np.testing.assert_allclose(build.elementary("log", x), np.log(x), 1e-15)
        np.testing.assert_allclose(build.elementary("exp_minus_abs", x), np.exp(-abs(x)), 1e-15)
    assert build.elementary("scaled_normal_tail", np.array([np.inf]))[0] == 0


LOG_CDFS = {
    "logit": lambda z: -mp.log1p(mp.exp(-z)),
    "probit": lambda z: mp.log(mp.ncdf(z)) if z < 0 else mp.log1p(-mp.ncdf(-z)),
    "cloglog": lambda z: mp.log(-mp.expm1(-mp.exp(z))),
    "loglog": lambda z: -mp.exp(-z),
}


@pytest.mark.parametrize("link", LOG_CDFS)
def test_links_keep_their_digits_far_into_the_tails(link):
    index = np.array([-600, -45, -39, -12, -9, -3, -0.1, 0.3, 2, 5, 9, 30])
    # The doubly exponential tails leave the range of a float sooner.
    index = {"cloglog": index[:-2], "loglog": index[1:]}.get(link, index)
    kernel = Kernel(link, (np.zeros(0), np.zeros(0), None), [[]], outcomes=[0], offsets=[1])
    table = Table([np.ones(()), index.astype(float)], len(index))
    value, slope, curve = core.row_terms(kernel, table, np.zeros(0), 2)
    with mp.workdps(400):
        exact = np.array([list(map(float, mp.diffs(LOG_CDFS[link], z, 2))) for z in index])
    np.testing.assert_allclose(value, exact[:, 0], rtol=1e-14, atol=3e-16)
    np.testing.assert_allclose(slope[0], exact[:, 1], rtol=1e-13)
    np.testing.assert_allclose(-curve[0, 0], exact[:, 2], rtol=1e-9)
