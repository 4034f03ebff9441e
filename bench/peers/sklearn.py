import numpy as np
from sklearn.linear_model import LogisticRegression


def logit(y, x):
    slopes = np.ascontiguousarray(x[:, 1:])

    def fit():
        model = LogisticRegression(C=np.inf, solver="newton-cholesky").fit(slopes, y)
        return np.r_[model.intercept_, model.coef_[0]], None

    return fit


def multinomial(y, x):
    slopes = np.ascontiguousarray(x[:, 1:])

    def fit():
        model = LogisticRegression(C=np.inf, solver="newton-cholesky").fit(slopes, y)
        params = np.column_stack([model.intercept_, model.coef_])
        return (params[1:] - params[0]).T, None

    return fit


def ridge(y, x, solver="newton-cholesky"):
    def fit():
        model = LogisticRegression(solver=solver).fit(x, y)
        return np.r_[model.intercept_, model.coef_[0]], None

    return fit
