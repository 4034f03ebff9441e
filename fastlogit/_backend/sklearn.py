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


def _path(original: Function, X: Data, y: Data, **given: Any) -> tuple[Array, ...]:
    """Return the coefficients with the intercepts last, any alpha, C, and the iterations."""
    from sklearn import config_context

    from fastlogit.sklearn import LogisticRegression

    # From release 1.10 l1_ratio alone sets the penalty, and its strength may be alpha = 1 / C.
    has_alpha = "alphas" in given
    penalty = given.get("penalty", "l1" if given["l1_ratio"] == 1 else "elasticnet")
    if penalty == "l1" or (penalty == "elasticnet" and given["l1_ratio"]):
        raise Declined(f"the penalty is {penalty}")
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

    if given["Cs"] is None:
        (alpha,) = given["alphas"]
        inverse_strength = 1 / alpha if alpha else np.inf
    else:
        (inverse_strength,) = given["Cs"]
    class_weight = given.get("class_weight")  # from release 1.10 it is in the rows' weights
    ours = LogisticRegression(
        C=inverse_strength, fit_intercept=has_intercept, class_weight=class_weight
    )
    with declining_trouble(), config_context(assume_finite=True):  # the peer has checked that
        ours.fit(X, y, given["sample_weight"])
    if fitted_of(ours.results_).spec.sample.width < X.shape[1] + has_intercept:
        raise Declined(COLLINEAR)
    coefficients = np.column_stack([ours.coef_, ours.intercept_]) if has_intercept else ours.coef_
    if len(ours.classes_) > 2:
        coefficients = coefficients[None]
    strengths = [1 / inverse_strength, inverse_strength] if has_alpha else [inverse_strength]
    return coefficients.astype(X.dtype), *np.array(strengths)[:, None], ours.n_iter_


PATCHES = [
    Patch(_MODULE, "LogisticRegression.fit", _fit),
    Patch(_MODULE, "_logistic_regression_path", _path, is_private=True),
]
