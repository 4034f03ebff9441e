"""scikit-learn with its default solver."""

from . import sklearn


def ridge(y, x):
    return sklearn.ridge(y, x, "lbfgs")
