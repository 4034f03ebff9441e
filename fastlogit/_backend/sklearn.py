"""The adapter for scikit-learn's LogisticRegression, whose checks and attributes stay its own."""

from typing import Any

import numpy as np

from fastlogit._base.results import fitted_of
from fastlogit._data.sparse import is_sparse_matrix
from fastlogit._util.types import Array, Data

from .calls import Declined, Function, Patch, Peer, check_class, check_iterations
from .native import COLLINEAR, declining_trouble

_MODULE = "sklearn.linear_model._logistic"
# With more coefficients than this, a Hessian costs more than the peer's many gradients.
_MOST_COEFFICIENTS = 1000


def _fit(original: Function, estimator: Peer, *arguments: Any, **keywords: Any) -> Peer:
    check_class(estimator, "sklearn", ("LogisticRegression",))
    if estimator.solver == "liblinear":
        raise Declined("the solver liblinear penalises the intercept")
    if getattr(estimator, "_skl_callbacks", None) or estimator.verbose:
        raise Declined("a callback or verbose asks for the iterations")
    return original(estimator, *arguments, **keywords)


def _path(original: Function, X: Data, y: Data, **given: Any) -> tuple[Array, Array, Array]:
    """Return the coefficients with the intercepts last, the one C, and the iterations."""
    from sklearn import config_context

    from fastlogit.sklearn import LogisticRegression

    if given["penalty"] == "l1" or (given["penalty"] == "elasticnet" and given["l1_ratio"]):
        raise Declined(f"the penalty is {given['penalty']}")
    if not (isinstance(X, np.ndarray) or is_sparse_matrix(X)):
        raise Declined("the data are not NumPy's or SciPy's")
    if X.shape[1] * (len(given["classes"]) - 1) > _MOST_COEFFICIENTS:
        raise Declined(f"there are over {_MOST_COEFFICIENTS} coefficients")
    has_intercept = bool(given["fit_intercept"])
    classes = len(given["classes"])
    shape = 1 if classes == 2 else classes, X.shape[1] + has_intercept
    if given["coef"] is not None and np.shape(given["coef"]) != shape:
        raise Declined("the warm start has another shape")
    check_iterations(given["max_iter"])

    (inverse_strength,) = given["Cs"]
    ours = LogisticRegression(
        C=inverse_strength, fit_intercept=has_intercept, class_weight=given["class_weight"]
    )
    with declining_trouble(), config_context(assume_finite=True):  # the peer has checked that
        ours.fit(X, y, given["sample_weight"])
    if fitted_of(ours.results_).spec.sample.width < X.shape[1] + has_intercept:
        raise Declined(COLLINEAR)
    coefficients = np.column_stack([ours.coef_, ours.intercept_]) if has_intercept else ours.coef_
    if len(ours.classes_) > 2:
        coefficients = coefficients[None]
    return coefficients.astype(X.dtype), np.asarray(given["Cs"]), ours.n_iter_


PATCHES = [
    Patch(_MODULE, "LogisticRegression.fit", _fit),
    Patch(_MODULE, "_logistic_regression_path", _path, is_private=True),
]
