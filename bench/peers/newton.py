"""Newton's method on SciPy's sparse matrices: a reference for designs too wide for statsmodels."""

import numpy as np
import pandas as pd
from scipy import linalg, sparse, special

from .fastlogit import SLOPES


def logit_by_newton(y, x, penalty):
    params = np.zeros(x.shape[1])
    for _ in range(30):
        p = special.expit(x @ params)
        hessian = (x.T @ sparse.diags_array(p * (1 - p)) @ x).toarray() + np.diag(penalty)
        root = linalg.cho_factor(hessian)
        gradient = x.T @ (y - p) - penalty * params
        step = linalg.cho_solve(root, gradient)
        params += step
        if step @ gradient < 1e-16:
            return params, linalg.cho_solve(root, np.eye(len(params))).diagonal() ** 0.5
    raise RuntimeError("the reference did not converge")


def factors(table, names, tight):
    """Leave out the levels that predict perfectly, whose rows say nothing of the slopes."""
    rows = 0
    while rows != len(table):
        rows = len(table)
        for name in names:
            table = table[table.groupby(name).late.transform("mean") % 1 > 0]
    blocks = [table[SLOPES].to_numpy(), np.ones((rows, 1))]
    for name in names:
        codes, _ = pd.factorize(table[name])
        blocks.append(sparse.csr_array((np.ones(rows), (np.arange(rows), codes)))[:, 1:])
    x = sparse.hstack(blocks, format="csr")
    params, errors = logit_by_newton(table.late.to_numpy(), x, np.zeros(x.shape[1]))
    return lambda: (params[: len(SLOPES)], errors[: len(SLOPES)])


def ridge(y, x, tight):
    with_ones = sparse.hstack([np.ones((len(y), 1)), x], format="csr")
    return lambda: logit_by_newton(y, with_ones, np.r_[0, np.ones(x.shape[1])])
