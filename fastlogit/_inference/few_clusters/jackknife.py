"""The estimate without each cluster, and CR3, the covariance that those estimates give."""

from typing import Any, NamedTuple

import numpy as np

from fastlogit._estimation.problem import Problem
from fastlogit._inference.covariance.clusters import Clustering
from fastlogit._util.types import Array

from .sums import cluster_sizes, cluster_sums, in_use

# A direction is lost with a cluster if the others hold less than this share of its information.
LOST = 1e-9
# A parameter takes part in such a direction if this share of its standard error lies along it.
_INVOLVED = 1e-5


class LeaveOuts(NamedTuple):
    """What leaving out each cluster does."""

    moves: Array  # (G, p), of theta; 0 along any direction that is lost
    is_lost: Array  # (G, public parameters): the other clusters do not identify it
    leverages: Array  # each cluster's share of the information, which add up to p


def _inverse_roots(matrices: Array) -> Array:
    """Return the root of each pseudo-inverse, for eigenvalues between 0 and 1."""
    values, vectors = np.linalg.eigh(matrices)
    return (vectors / np.sqrt(np.where(values > LOST, values, np.inf))[:, None]).mT


def involved(problem: Problem, theta: Array, basis: Array, lost: Array) -> Array:
    """Tell which parameters move along some (G, p, p) columns in an orthonormal basis."""
    rows = problem.coordinates.jacobian(theta) @ basis[: len(theta)]
    along = np.linalg.norm(rows @ lost, axis=-1)
    return np.asarray(along > _INVOLVED * np.linalg.norm(rows, axis=1))


def leave_outs(problem: Problem, theta: Array, clustering: Clustering) -> LeaveOuts:
    """Take one Newton step on the other clusters' equations, which for linear models is exact."""
    scores, jacobians, precisions = cluster_sums(problem, theta, clustering)
    jacobian = jacobians.sum(axis=0) + problem.penalty_hessian
    is_square = jacobian.shape[0] == jacobian.shape[1]

    # In the coordinates `whitening` and `basis`, the whole sample's Jacobian is orthonormal.
    if precisions is not None:
        whitening = np.linalg.inv(np.linalg.cholesky(precisions.sum(axis=0)))
    elif is_square:
        left, values, _ = np.linalg.svd(jacobian)
        whitening = (left / np.sqrt(values)).T
    else:
        weight = problem.equations(theta).weight
        assert weight is not None
        whitening = np.linalg.cholesky(weight).T
    axes, values, right = np.linalg.svd(whitening @ jacobian, full_matrices=False)
    basis = right.T / values
    own = whitening @ jacobians @ basis
    others = axes - own
    totals = ((0 if is_square else scores.sum(axis=0)) - scores) @ whitening.T
    if precisions is not None and not is_square:  # the first stage is fitted again too
        roots = _inverse_roots(np.eye(len(whitening)) - whitening @ precisions @ whitening.T)
        others = roots @ others
        totals = np.einsum("gij,gj->gi", roots, totals)

    left, values, right = np.linalg.svd(others, full_matrices=False)
    # With a first stage these are the roots of the information, and else it itself.
    is_kept = values > (LOST if is_square else np.sqrt(LOST))
    lengths = np.einsum("gmi,gm->gi", left, totals) / np.where(is_kept, values, np.inf)
    moves = np.einsum("gij,gi->gj", right, lengths) @ basis[: len(theta)].T
    is_lost = involved(problem, theta, basis, right.mT * ~is_kept[:, None])
    shares = basis @ (axes.T @ own) @ np.linalg.inv(basis)
    return LeaveOuts(moves, is_lost, np.einsum("gii->g", shares[:, : len(theta), : len(theta)]))


def jackknife_covariance(found: LeaveOuts) -> Array:
    """Return (G - 1) / G times the sum of the moves' outer products."""
    count = len(found.moves)
    return (count - 1) / count * found.moves.T @ found.moves


def diagnostics(problem: Problem, theta: Array, clustering: Clustering, names: list[Any]) -> Any:
    """Return a frame of each cluster's size and leverage, and of the estimates without it."""
    import pandas as pd

    found = leave_outs(problem, theta, clustering)
    used = in_use(problem, clustering)
    estimates = np.array([problem.coordinates.public(theta + move) for move in found.moves])
    estimates[found.is_lost] = np.nan
    figures = [cluster_sizes(problem, clustering)[used], found.leverages, estimates]
    columns = ["size", "leverage", *names]
    frame = pd.DataFrame(np.column_stack(figures), clustering.ids[used], columns)
    try:
        return frame.sort_index()
    except TypeError:  # ids of several types have no order
        return frame
