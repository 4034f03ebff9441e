"""The adapters for statsmodels."""

from . import checks, covariances, factors, glm, least_squares, likelihood, margins

PATCHES = [
    patch
    for adapter in (checks, covariances, factors, glm, least_squares, likelihood, margins)
    for patch in adapter.PATCHES
]
