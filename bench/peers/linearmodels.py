import numpy as np
from linearmodels import iv

from . import fastlogit


def two_stage(*data):
    return fastlogit.two_stage(*data, package=iv)


def many_two_stage(*data):
    samples = list(zip(*data, strict=True))
    return lambda: list(zip(*(two_stage(*sample)() for sample in samples), strict=True))


def converged(data, cov_type="robust", **settings):
    """Finish the search by Newton's method on linearmodels' own objective."""
    y, exog, endog, z = data
    model = iv.IVGMMCUE(*data, weight_type=cov_type, **settings)
    first = iv.IVGMM(*data, weight_type=cov_type, **settings).fit(cov_type=cov_type, **settings)
    arrays = np.hstack([exog, endog]), y[:, None], np.hstack([exog, z])
    params, root = first.params.to_numpy(), np.linalg.cholesky(first.cov)
    for _ in range(2):
        slopes = [model.j(params + h, *arrays) - model.j(params - h, *arrays) for h in root.T / 100]
        params = params - 25 * root @ slopes
    return {"starting": params, "opt_options": {"options": {"maxiter": 0}}}


def cue(*data, tight=False, **settings):
    starting = converged(data, **settings) if tight else None
    return fastlogit.cue(*data, package=iv, starting=starting, **settings)


def cue_hac(*data, tight=False):
    return cue(*data, tight=tight, cov_type="kernel", bandwidth=20)
