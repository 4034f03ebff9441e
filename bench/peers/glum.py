import numpy as np
from glum import GeneralizedLinearRegressor

from .fastlogit import SLOPES


def logit(y, x):
    slopes = np.ascontiguousarray(x[:, 1:])

    def fit():
        model = GeneralizedLinearRegressor(family="binomial", alpha=0).fit(slopes, y)
        errors = model.std_errors(slopes, y, robust=False, dispersion=1.0)
        return np.r_[model.intercept_, model.coef_], errors

    return fit


def factors(table, names):
    """Give no standard errors, and so do less than the others."""

    def fit():
        x = table[[*SLOPES, *names]].astype(dict.fromkeys(names, "category"))
        model = GeneralizedLinearRegressor(family="binomial", alpha=0, drop_first=True)
        return model.fit(x, table.late).coef_[: len(SLOPES)], None

    return fit


def ridge(y, x):
    def fit():
        model = GeneralizedLinearRegressor(family="binomial", alpha=1 / len(y), l1_ratio=0).fit(
            x, y
        )
        return np.r_[model.intercept_, model.coef_], None

    return fit
