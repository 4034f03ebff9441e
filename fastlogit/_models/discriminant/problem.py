"""Discriminant analysis as an estimator: the classes' moments, and the logit that they imply."""

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from fastlogit._base.specification import Estimator, Specification
from fastlogit._core import core
from fastlogit._data.columns import check_dense_algebra
from fastlogit._data.outcomes import require_classes
from fastlogit._data.sources.base import Chunk
from fastlogit._estimation.basis import WELL_CONDITIONED
from fastlogit._estimation.gram import gram, is_large_and_sparse
from fastlogit._estimation.kernel import Kernel
from fastlogit._estimation.problem import Equations, Fit, Problem, without_constants
from fastlogit._estimation.rank import dependencies, involved_columns
from fastlogit._estimation.scores import Scores, given_scores
from fastlogit._optimize.newton import invert_semidefinite, join_derivatives
from fastlogit._saving.records import saved_as
from fastlogit._util.errors import CollinearityError, listing
from fastlogit._util.threads import add_each
from fastlogit._util.types import Array

if TYPE_CHECKING:
    from .model import DiscriminantSettings

# A working column, whose range is about 1, with a smaller standard deviation within the classes is
# constant there but for rounding.
_LEAST_SPREAD = 1e-13


@saved_as("class_moments", counts="counts", means="means", covariance="covariance")
class ClassMoments(NamedTuple):
    """The sufficient statistics, of the working columns."""

    counts: Array
    means: Array
    covariance: Array  # pooled, and divided by the total count


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class DiscriminantSpecification(Specification):
    """The specification of a discriminant analysis."""

    settings: "DiscriminantSettings"


def _sparse_class_sums(spec: DiscriminantSpecification, classes: int) -> tuple[Array, Array]:
    """Return what `core.class_sums` does about means of 0, from the rows' entries alone."""
    sample = spec.sample
    outcome = sample.column("endog")
    kernel = Kernel(
        "given", spec.basis.packing, [range(sample.width)] * classes, (), sample.weights
    )
    in_class = given_scores(kernel, lambda chunk: 1.0 * (chunk.column(outcome) == np.c_[:classes]))
    sums = in_class.total(sample.source).reshape(classes, -1)  # column 0 is the constant, 1
    return sums, gram(sample.source, spec.basis.packing, sample.weights)[1:, 1:]


def class_moments(spec: DiscriminantSpecification) -> ClassMoments:
    """Sum over the rows once; or twice, if the classes lie so far apart that digits cancel."""
    if spec.settings.moments is not None:
        return spec.settings.moments
    sample = spec.sample
    check_dense_algebra(sample.width, "discriminant analysis")
    # The kernel only packs the columns here; its loss is never evaluated.
    kernel = Kernel("logit", spec.basis.packing, [()], [sample.column("endog")], sample.weights)
    cost = sample.width + sample.width**2 / 128

    def deviation_sums(means: Array, chunk: Chunk) -> tuple[Array, Array]:
        return core.class_sums(kernel, chunk.table, means)

    means = np.zeros((len(sample.levels("endog")), sample.width - 1))
    for is_first in (True, False):
        if is_first and is_large_and_sparse(sample.source, sample.width):
            sums, products = _sparse_class_sums(spec, len(means))
        else:
            sums, products = sample.source.total(partial(deviation_sums, means), cost, add_each)
        counts = require_classes(sample, "endog", sums[:, 0].copy())
        shift = sums[:, 1:] / counts[:, None]
        means = means + shift
        within = products - sums[:, 1:].T @ shift
        if (within.diagonal() > WELL_CONDITIONED * products.diagonal()).all():
            break
    return ClassMoments(counts, means, within / counts.sum())


def _singular_covariance(spec: Specification, covariance: Array) -> CollinearityError:
    values, vectors = np.linalg.eigh(covariance)
    root = np.sqrt(np.maximum(values, 0))[:, None] * vectors.T
    found = dependencies(root, range(len(root)), np.full(len(root), _LEAST_SPREAD))
    combinations = list(found.values()) or [vectors[:, 0]]
    columns = {j for each in combinations for j in involved_columns(np.r_[0, each], spec.basis)}
    names = spec.sample.column_names()
    features = listing(names[j] for j in sorted(columns - {0}))
    return CollinearityError(
        f"the pooled covariance is singular: {features}, or a combination of them, is constant "
        "within each class"
    )


@saved_as("discriminant", priors="priors")
@dataclass(frozen=True, eq=False, repr=False)
class NormalClasses(Estimator[DiscriminantSpecification, ClassMoments]):
    """Normal maximum likelihood, with the classes' probabilities known or estimated."""

    priors: Array | None

    def estimate(
        self, spec: DiscriminantSpecification, start: Array | None = None
    ) -> Fit[ClassMoments]:
        sample = spec.sample
        moments = class_moments(spec)
        counts = moments.counts
        if sample.weights:
            counts = counts * sample.nobs / counts.sum()
        covariance = np.ascontiguousarray(moments.covariance)
        estimate = core.discriminant(counts, np.ascontiguousarray(moments.means), covariance)
        if estimate is None or covariance.diagonal().min() < _LEAST_SPREAD**2:
            raise _singular_covariance(spec, covariance)
        theta, cov = estimate
        if self.priors is not None:
            # Known priors replace the shares in the intercepts, and take their variance out.
            intercepts = np.arange(0, len(theta), sample.width)
            theta[intercepts] += np.log(self.priors[1:] / self.priors[0] * counts[0] / counts[1:])
            cov[np.ix_(intercepts, intercepts)] -= np.diag(1 / counts[1:]) + 1 / counts[0]
        return Fit(theta, value=0.0, bread=cov, model_cov=cov, details=moments)

    def problem(
        self, spec: DiscriminantSpecification, fit: Fit[ClassMoments]
    ) -> "DiscriminantProblem":
        return DiscriminantProblem(spec, fit, estimates_priors=self.priors is None)


class DiscriminantProblem(Problem):
    """The quadratic criterion whose scores are the estimate's influence functions."""

    offered_tests = ("wald", "distance")

    def __init__(self, spec: Specification, fit: Fit[ClassMoments], estimates_priors: bool) -> None:
        super().__init__(spec.sample, spec.coordinates, cost=len(fit.theta) + 8)
        self.packing = spec.basis.packing
        self.moments = fit.details
        self.estimate = fit.theta
        self.information = invert_semidefinite(fit.bread)
        self.estimates_priors = estimates_priors

    def criterion(self, theta: Array, with_hessian: bool) -> Array:
        gradient = self.equations(theta).total
        value = gradient @ (theta - self.estimate) / 2
        return join_derivatives(value, gradient, self.information if with_hessian else None)

    def equations(self, theta: Array) -> Equations:
        return Equations(self.information @ (self.estimate - theta), self.information)

    def influence(self, chunk: Chunk) -> Array:
        """Return each row's weighted contribution to the estimate's error."""
        counts, means, covariance = self.moments
        code = chunk.column(self.sample.column("endog")).astype(np.intp)
        deviation = chunk.table.matrix(self.packing)[:, 1:] - means[code]
        inverse = np.linalg.inv(covariance)
        whitened = deviation @ inverse

        # A row moves its own class's share and mean, and the covariance that all classes share.
        through_share = 1.0 if self.estimates_priors else 0.0
        intercept = through_share - (whitened * means[code]).sum(axis=1)
        through_own_class = np.column_stack([intercept, whitened]) / counts[code, None]
        equations = []
        for j in range(1, len(counts)):
            slopes = inverse @ (means[j] - means[0])
            middle = (means[j] + means[0]) / 2
            change = slopes - whitened * (deviation @ slopes)[:, None]
            through_covariance = np.column_stack([-change @ middle, change]) / counts.sum()
            sign = (code == j).astype(float) - (code == 0)
            equations.append(through_own_class * sign[:, None] + through_covariance)
        return np.hstack(equations) * chunk.product(self.sample.weights)[:, None]

    def scores(self, theta: Array) -> Scores:
        # Each observation bears its share of the distance from the estimate.
        share = (self.estimate - theta) / (self.sample.rows * self.sample.mean_weight)
        weights = self.sample.weights
        return lambda chunk: (
            (self.influence(chunk) + np.outer(chunk.product(weights), share)) @ self.information
        )

    def bandwidth_columns(self, theta: Array) -> Array:
        is_slope = [j % self.sample.width > 0 for j in range(len(theta))]
        return without_constants(super().bandwidth_columns(theta), is_slope)
