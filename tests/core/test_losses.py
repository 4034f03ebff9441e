"""Every loss's value and derivatives against high precision, over its whole range."""

import re
from itertools import product
from pathlib import Path

import mpmath as mp
import numpy as np
import pytest

from fastlogit._core import Table, core
from fastlogit._estimation.basis import unchanged_packing
from fastlogit._estimation.kernel import ONES, Kernel

from .exact_losses import CASES

TOLERANCE = 2e-8
# These add and subtract probabilities, so a derivative below their rounding error may be lost.
ROUNDING = {"ordered": 1e-15, "multinomial": 1e-15, "bivariate": 5e-15}


def exact_terms(case, eta, outcomes, units):
    """Return the value, and by central differences the gradient and minus the Hessian."""
    size = len(eta)
    with mp.workdps(case.digits):
        steps = [mp.mpf(10) ** -20 * unit for unit in units]

        def at(*moves):
            point = [mp.mpf(each) for each in eta]
            for a, sign in moves:
                point[a] += sign * steps[a]
            return case.value(*point, *map(mp.mpf, outcomes))

        value = at()
        ahead = [at((a, 1)) for a in range(size)]
        behind = [at((a, -1)) for a in range(size)]
        gradient = [(ahead[a] - behind[a]) / (2 * steps[a]) for a in range(size)]
        along = [ahead[a] + behind[a] - 2 * value for a in range(size)]
        hessian = np.diag([float(along[a] / steps[a] ** 2) for a in range(size)])
        for a in range(size):
            for b in range(a):
                both = at((a, 1), (b, 1)) + at((a, -1), (b, -1)) - 2 * value
                cross = (both - along[a] - along[b]) / (2 * steps[a] * steps[b])
                hessian[a, b] = hessian[b, a] = cross
        return float(value), np.array(gradient, float), -hessian


def compiled_terms(case, eta, outcomes):
    kernel = Kernel(
        case.loss,
        unchanged_packing(1),
        predictors=[[ONES]] * len(eta),
        outcomes=range(1, 1 + len(outcomes)),
        options=case.options,
        transform=case.transform,
    )
    table = Table([np.array([[1.0, *outcomes]])], 1)
    return [each[..., 0] for each in core.row_terms(kernel, table, np.array(eta, float), 2)]


@pytest.mark.parametrize("name", CASES)
def test_value_and_derivatives(name):
    case = CASES[name]
    # Under a power link the predictor has units, so a change is judged beside its size.
    has_units = case.loss in ("glm", "mean") and case.options[0] != 0
    for eta, outcomes in product(case.etas, case.outcomes):
        units = np.abs(eta) if has_units else np.ones(len(eta))
        value, gradient, neg_hessian = exact_terms(case, eta, outcomes, units)
        curvature = np.abs(neg_hessian.diagonal())
        floor = ROUNDING.get(case.loss, 0) * max(1, curvature.max())
        if name == "binomial, power 0":  # a sure event's Hessian is 0
            floor = 1e-14 * gradient.item() ** 2
        floor += 0 if has_units else 1e-30
        scales = [
            1 + abs(value),
            np.abs(gradient) + curvature * units,
            np.abs(neg_hessian) + np.outer(np.sqrt(curvature), np.sqrt(curvature)),
        ]
        found = compiled_terms(case, eta, outcomes)
        for ours, exact, scale in zip(found, (value, gradient, neg_hessian), scales, strict=True):
            assert np.all(np.abs(ours - exact) <= TOLERANCE * scale + floor), (eta, outcomes)


def test_every_loss_is_checked():
    sources = "".join(file.read_text() for file in Path(__file__).parents[2].glob("_core/losses/*"))
    registered = re.findall(r'^register\("(\w+)"', sources, re.MULTILINE)
    assert {case.loss for case in CASES.values()} == set(registered)
