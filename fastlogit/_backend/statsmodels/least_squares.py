"""OLS and WLS, whose time goes to a singular value decomposition."""

from typing import Any

from fastlogit._backend import arrays
from fastlogit._backend.calls import Declined, Function, Patch, Peer, check_class
from fastlogit._util.types import Array

_MODULE = "statsmodels.regression.linear_model"


def _fit(original: Function, model: Peer, method: str = "pinv", *more: Any, **options: Any) -> Peer:
    check_class(model, "statsmodels", ("OLS", "WLS"))
    if method != "pinv":
        raise Declined(f"the method is {method!r}")
    return original(model, method, *more, **options)


def _pinv_extended(original: Function, x: Array) -> tuple[Array, Array]:
    return arrays.pseudo_inverse(x)


def _sandwich(original: Function, results: Peer, scale: Array) -> Array:
    return arrays.weighted_gram(results.model.pinv_wexog.T, scale)


def _leverages(original: Function, results: Peer, a: Array, b: Array) -> Array:
    arrays.check_array(a)
    products = a @ b
    products *= a
    return products.sum(axis=1)


PATCHES = [
    Patch(_MODULE, "RegressionModel.fit", _fit),
    Patch(_MODULE, "pinv_extended", _pinv_extended, is_private=True),
    Patch(_MODULE, "RegressionResults._HCCM", _sandwich, "robust covariance"),
    Patch(_MODULE, "RegressionResults._abat_diagonal", _leverages, "leverages"),
]
