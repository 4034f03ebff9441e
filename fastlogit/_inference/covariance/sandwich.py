"""The covariance of an estimate, with notes on how far it can be trusted."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from fastlogit._estimation.problem import Fit, Problem
from fastlogit._inference.few_clusters.bias_reduced import Satterthwaite, bias_reduced
from fastlogit._inference.few_clusters.jackknife import jackknife_covariance, leave_outs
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
    degrees: Satterthwaite | None = None  # for CR2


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
    elif clusters is not None and clusters < _FEW_CLUSTERS and not settings.adjustment:
        doubts.append(f"With only {clusters} clusters, errors tend to be too small.")
    if doubts and not settings.adjustment:
        doubts[0] += " The remedies are cov_type='CR2' or 'CR3', and wild_bootstrap."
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


def sandwich(
    problem: Problem, theta: Array, bread: Array, settings: CovarianceSettings
) -> Covariance:
    """Return bread @ meat @ bread', or its form for few clusters."""
    if settings.adjustment is None or not np.isfinite(bread).all():
        return Covariance(settings, bread @ settings.meat(problem, theta) @ bread.T)
    clustering = settings.one_way(problem, settings.adjustment)
    degrees = None
    if settings.adjustment == "CR2":
        matrix, degrees, is_lost = bias_reduced(problem, theta, clustering)
    else:
        found = leave_outs(problem, theta, clustering)
        matrix, is_lost = jackknife_covariance(found), found.is_lost
    notes = []
    if lost := np.count_nonzero(is_lost.any(axis=0)):
        notes.append(
            f"{lost} of the coefficients cannot be estimated without some one cluster, so their "
            "errors are too small. They are NaN in cluster_diagnostics()."
        )
    return Covariance(settings, matrix, notes, degrees)


def estimate_covariance(
    problem: Problem, fit: Fit[Any], settings: CovarianceSettings
) -> Covariance:
    """Return the sandwich, and warn if it cannot be trusted."""
    if (covariance := model_covariance(fit, settings)) is not None:
        return covariance
    settings = settings.fitted_to(problem, fit.theta)
    found = sandwich(problem, fit.theta, fit.bread, settings)
    doubts = [*_doubts(found.matrix, settings), *found.notes]
    for doubt in doubts:
        warn(doubt, InferenceWarning)
    return found._replace(notes=_descriptions(settings) + doubts)
