"""The covariance of an estimate, with notes on how far it can be trusted."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from fastlogit._estimation.problem import Fit, Problem
from fastlogit._util.errors import InferenceWarning, warn
from fastlogit._util.types import Array

from .settings import CovarianceSettings

# With fewer clusters than this, errors are known to be too small.
_FEW_CLUSTERS = 10
# An eigenvalue this far below zero, beside the largest, is no rounding error.
_NEGATIVE = 1e-10
_MOST_FOR_EIGENVALUES = 2000


class Covariance(NamedTuple):
    """The covariance of theta, and how it was made."""

    settings: CovarianceSettings
    matrix: Array
    notes: Sequence[str] = ()


def _descriptions(settings: CovarianceSettings) -> list[str]:
    if (hac := settings.hac) is None:
        return []
    width = f"bandwidth {hac.bandwidth:.4g}"
    if hac.kernel != "quadratic_spectral":  # which gives every lag a weight
        bandwidth = float(hac.bandwidth)
        lags = int(bandwidth) if hac.kernel == "truncated" else max(math.ceil(bandwidth) - 1, 0)
        width = f"{lags} {'lag' if lags == 1 else 'lags'} ({width})"
    filtered = ", prewhitened" if hac.prewhiten else ""
    return [f"HAC with the {hac.kernel} kernel and {width}{filtered}."]


def _is_indefinite(matrix: Array, settings: CovarianceSettings) -> bool:
    is_sum_of_squares = settings.is_hc or len(settings.cluster_counts or ()) == 1
    if is_sum_of_squares or not np.isfinite(matrix.diagonal()).all():
        return False
    # Of a large matrix only the variances are looked at, as its eigenvalues would take minutes.
    values = (
        matrix.diagonal() if len(matrix) > _MOST_FOR_EIGENVALUES else np.linalg.eigvalsh(matrix)
    )
    return bool(values.min() < -_NEGATIVE * np.abs(values).max())


def _doubts(matrix: Array, settings: CovarianceSettings) -> list[str]:
    clusters = settings.clusters
    doubts = []
    if clusters is not None and clusters <= len(matrix):
        doubts.append(
            f"With {clusters} clusters for {len(matrix)} parameters the covariance is "
            f"singular: errors are unreliable, and at most {clusters - 1} restrictions can "
            "be tested together."
        )
    elif clusters is not None and clusters < _FEW_CLUSTERS:
        doubts.append(f"With only {clusters} clusters, errors tend to be too small.")
    if _is_indefinite(matrix, settings):
        doubts.append(
            "The covariance is not positive semi-definite, as can happen with two-way "
            "clusters and some HAC kernels. A negative variance gives a NaN standard error "
            "and an invalid test."
        )
    return doubts


def model_covariance(fit: Fit[Any], settings: CovarianceSettings) -> Covariance | None:
    """Return the covariance if it is the one that the fit already holds."""
    if settings.kind == "nonrobust" and fit.model_cov is not None:
        return Covariance(settings, fit.model_cov)
    return None


def estimate_covariance(
    problem: Problem, fit: Fit[Any], settings: CovarianceSettings
) -> Covariance:
    """Return bread @ meat @ bread', and warn if it cannot be trusted."""
    if (covariance := model_covariance(fit, settings)) is not None:
        return covariance
    settings = settings.fitted_to(problem, fit.theta)
    matrix = fit.bread @ settings.meat(problem, fit.theta) @ fit.bread.T
    doubts = _doubts(matrix, settings)
    for doubt in doubts:
        warn(doubt, InferenceWarning)
    return Covariance(settings, matrix, _descriptions(settings) + doubts)
