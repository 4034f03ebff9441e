"""The block driver against NumPy, around the edges of its blocks and tiles."""

import os
import subprocess
import sys

import numpy as np
import pytest
from scipy.special import expit

import fastlogit as fl
from fastlogit._core import Table, core
from fastlogit._estimation.kernel import Kernel
from tests import datasets
from tests.checks import close


@pytest.mark.parametrize("rows", [1, 3, 15, 16, 17, 127, 128, 129, 257, 1153])
@pytest.mark.parametrize("order", "CF")
def test_sums_at_every_edge(rows, order):
    rng = np.random.default_rng(rows)
    for k in (1, 2, 3, 4, 5, 7, 8, 9, 12, 13, 17):
        x = np.asarray(rng.normal(size=(rows, k)), order=order)
        y, w, theta = rng.random(rows), rng.random(rows), rng.normal(size=k)
        center, scale = rng.normal(size=k), rng.random(k)
        table, z = Table([x, y, w], rows), (x - center) * scale
        p = expit(z @ theta)
        for weights, weight in [((), np.ones(rows)), ((k + 1,), w)]:
            kernel = Kernel("logit", (center, scale, None), [range(k)], [k], weights)
            value = weight @ (y * np.log(p) + (1 - y) * np.log1p(-p))
            curvature = (z.T * weight * p * (1 - p)) @ z
            expected = np.r_[value, (weight * (y - p)) @ z, curvature.ravel()]
            close(core.sums(kernel, table, theta, True), expected, 1e-10, 1e-12)
            close(core.scores(kernel, table, theta), z * (weight * (y - p))[:, None], 1e-10, 1e-14)
            close(table.gram(kernel.packing, weights), (z.T * weight) @ z, 1e-11, 1e-12)
        facts = core.scan(table)
        close(facts[:3, :k], [x.min(axis=0), x.max(axis=0), x.sum(axis=0)], 1e-12, 1e-12)


@pytest.mark.parametrize("dtype", ["f8", "f4", "i8", "i4", "i2", "i1", "u8", "u4", "u2", "u1", "?"])
def test_every_type_is_read_in_any_layout(dtype):
    x = np.random.default_rng(0).integers(-100, 100, size=(600, 12)).astype(dtype)
    for view in (x, x[::2, ::3], x[::-1, ::-1], np.asfortranarray(x)):
        table, picks = Table([view], len(view)), np.arange(len(view))[::-7].copy()
        np.testing.assert_array_equal(table.matrix(), view.astype(float))
        np.testing.assert_array_equal(table.take(picks).matrix(), view[picks].astype(float))


def test_a_wrong_call_is_refused_not_run():
    table, basis = Table([np.ones((5, 2))], 5), (np.zeros(1), np.ones(1), None)
    good = Kernel("logit", basis, [[0]], [1])
    for bad in [{"outcomes": [2]}, {"predictors": [[1]]}, {"offsets": [7]}, {"weights": [-2]}]:
        with pytest.raises(IndexError):
            core.sums(good._replace(**bad), table, np.zeros(1), True)
    with pytest.raises(ValueError, match="needs 1 values"):
        core.sums(good, table, np.zeros(2), True)
    with pytest.raises(ValueError, match="one length"):
        Table([np.ones(5), np.ones(4)], 5)
    with pytest.raises(IndexError):
        table.take(np.array([5]))


def test_the_baseline_build_gives_the_same_fit():
    script = (
        "import fastlogit as fl; from tests import datasets; fl.show_config()\n"
        "for model in fl.Logit, fl.Probit, fl.CLogLog:\n"
        "    fit = model(*datasets.binary(5000, 9)).fit(); print(*fit.params, *fit.bse)"
    )
    environment = os.environ | {"FASTLOGIT_ISA": "baseline"}
    output = subprocess.check_output([sys.executable, "-c", script], env=environment, text=True)
    first, _, *lines = output.splitlines()
    assert first == "instruction set: baseline"
    for model, line in zip((fl.Logit, fl.Probit, fl.CLogLog), lines, strict=True):
        fit = model(*datasets.binary(5000, 9)).fit()
        close(line.split(), np.r_[fit.params, fit.bse], 1e-11)
