"""Count how often a search from 50 random starts beats the default, where optima are many.

Usage: python -m bench.optima [samples]

The objectives are written out here, and SciPy minimises them, so nothing is shared with fastlogit.
"""

import sys
import warnings

import numpy as np
from scipy import optimize
from scipy.special import expit

import fastlogit as fl

STARTS = 50
NEGLIGIBLE = 1e-5  # a gain in the objective


def weak_instruments(rng):
    """Three endogenous regressors, 5 to 12 instruments, and errors that may be heteroskedastic."""
    rows, count = rng.choice([50, 100, 300]), rng.choice([5, 8, 12])
    z, shocks = rng.normal(size=(rows, count)), rng.normal(size=(rows, 3))
    endog = z @ rng.normal(size=(count, 3)) * rng.choice([0.03, 0.1, 0.2]) + shocks
    errors = 0.6 * shocks.sum(axis=1) + rng.normal(size=rows)
    y = endog.sum(axis=1) + errors * np.exp(rng.choice([0, 0.5]) * z[:, 0])
    exog = fl.add_constant(rng.normal(size=(rows, 1)))
    estimate = fl.IVGMMCUE(y, exog, endog, z).fit().params
    columns, instruments = np.column_stack([y, exog, endog]), np.hstack([exog, z])

    def objective(a):
        """Return half of J, and its gradient, for the residual columns @ a."""
        moments = instruments * (columns @ a)[:, None]
        total = moments.sum(axis=0)
        centered = moments - total / rows
        weighted = np.linalg.solve(centered.T @ centered, total)
        gradient = columns.T @ (instruments @ weighted * (1 - centered @ weighted))
        return total @ weighted / 2, gradient

    # J depends on the direction of a alone, so these starts cover all coefficients, however large.
    return (
        objective,
        np.r_[1, -estimate],
        rng.normal(size=(STARTS, 6)) / np.abs(columns).mean(axis=0),
    )


def firth(rng):
    """Fifty rows, with two to five lognormal regressors."""
    x = rng.lognormal(0, rng.choice([1, 1.5, 2]), size=(50, rng.choice([2, 3, 5])))
    x = fl.add_constant(x / x.std(axis=0))
    eta = x @ rng.normal(size=x.shape[1]) * rng.choice([1, 3, 10])
    y = rng.random(50) < expit(eta - np.median(eta))
    estimate = fl.Logit(y, x).fit(method="firth").params

    def objective(b):
        """Return minus the penalised log-likelihood, and its gradient."""
        eta = x @ b
        p, variance = expit(eta), expit(eta) * expit(-eta)
        values, axes = np.linalg.eigh((x.T * variance) @ x)
        values = np.maximum(values, 1e-200)
        leverage = variance * ((x @ axes) ** 2 @ (1 / values))
        value = y @ eta - np.logaddexp(0, eta).sum() + np.log(values).sum() / 2
        return -value, -(y - p + leverage * (0.5 - p)) @ x

    sizes = rng.lognormal(0, 1, (STARTS, 1))
    noise = rng.normal(size=(STARTS, len(estimate))) * (1 + np.abs(estimate))
    return objective, estimate, sizes * (estimate + rng.random((STARTS, 1)) * noise)


DESIGNS = {"weak instruments": weak_instruments, "Firth": firth}


def shortfall(design, seed, starts=5):
    """Return what the best of some starts gains over the default."""
    objective, estimate, points = DESIGNS[design](np.random.default_rng([seed, 1]))
    with np.errstate(all="ignore"):
        ends = [optimize.minimize(objective, point, jac=True).fun for point in points[:starts]]
    return objective(estimate)[0] - np.nanmin(ends)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    samples = int(sys.argv[1]) if sys.argv[1:] else 300
    for name in sys.argv[2:] or DESIGNS:
        gains = {seed: shortfall(name, seed, STARTS) for seed in range(samples)}
        beaten = {seed: round(gain, 4) for seed, gain in gains.items() if not gain < NEGLIGIBLE}
        print(f"{name}: beaten in {len(beaten)} of {samples} samples. Gains by seed: {beaten}")
