"""Normal discriminant analysis."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, Self

import numpy as np

from fastlogit._core import Table, core
from fastlogit._data.collect import lay_out, name_constants, read_arguments
from fastlogit._data.columns import is_pandas, read_matrix
from fastlogit._data.outcomes import require_classes
from fastlogit._data.sample import Vector
from fastlogit._estimation.basis import (
    WELL_CONDITIONED,
    dependencies,
    involved_columns,
    scaled_basis,
)
from fastlogit._estimation.coordinates import Coordinates
from fastlogit._estimation.kernel import Kernel
from fastlogit._estimation.problem import Fit
from fastlogit._estimation.response import Response
from fastlogit._inference.covariance.settings import estimate_covariance, read_covariance
from fastlogit._models.choice.classes import ClassEquations
from fastlogit._util.errors import (
    CollinearityError,
    DataError,
    check_choice,
    listing,
    refuse_keywords,
)
from fastlogit._util.threads import add_each
from fastlogit._util.types import Array, Data

from .problem import ClassMoments, DiscriminantProblem
from .results import DiscriminantResults


class DiscriminantAnalysis(ClassEquations):
    """Features that are normal within each class, with one covariance for all classes.

    The class then follows a logit in the features. The parameters are that logit's intercept
    and slopes, for each class against the first. With two classes `predict` gives the
    probability of the second; ``which="prob"`` always gives that of each.

    Parameters
    ----------
    endog : array or series
        The classes, of any type.
    features : array or frame
        Without a constant column.
    freq_weights, sample_weights, missing, collinear
        As for `Logit`.
    """

    _implied_constant = True

    def __init__(self, endog: Data, features: Data, **common: Any) -> None:
        self._read_data({"exog": features}, {"endog": endog}, common, {"endog": "classes"})
        if self._sample.width == 1:
            raise DataError("there are no features")

    @classmethod
    def from_moments(cls, means: Data, covariance: Data, counts: Data) -> Self:
        """Build the model from summary statistics, such as a paper prints.

        Parameters
        ----------
        means : array or frame, (classes, features)
            A frame's index names the classes and its columns the features.
        covariance : array, (features, features) or (classes, features, features)
            Pooled or by class; divided by the count, not by one less.
        counts : array, (classes,)
        """
        given = read_matrix(means, "means")
        centres, counts = Table(given.arrays, given.rows).matrix(), np.array(counts, dtype=float)
        classes, k = centres.shape
        if (
            counts.shape != (classes,)
            or classes < 2
            or not (np.isfinite(counts) & (counts > 0)).all()
        ):
            raise DataError("counts must be positive, one for each of two or more rows of means")
        if is_pandas(covariance) and given.names and list(covariance.columns) != given.names:
            raise DataError("covariance and means have different columns")
        pooled = np.atleast_2d(np.array(covariance, dtype=float))
        if pooled.shape == (classes, k, k):
            pooled = np.average(pooled, axis=0, weights=counts)
        if (
            pooled.shape != (k, k)
            or not np.isfinite(pooled).all()
            or not np.isfinite(centres).all()
        ):
            raise DataError(f"means must be finite, and covariance a finite {k} by {k} matrix")
        spread = np.sqrt(np.abs(pooled.diagonal()))
        if (
            np.abs(pooled - pooled.T) > 1e-8 * np.outer(spread, spread)
        ).any() or not core.least_pivot(np.ascontiguousarray(pooled)):
            raise DataError("covariance is not symmetric and positive definite")
        sample = lay_out(
            read_arguments({"exog": given}, {"exog": None}, {}, True), {"exog": None}, True
        )
        levels = list(range(classes) if given.row_labels is None else given.row_labels)
        sample.vectors["endog"], sample.rows = Vector(k + 1, "class", levels), round(counts.sum())
        typical = np.vstack([centres - spread, centres + spread])
        sample.statistics = core.scan(Table([np.ones(()), typical, np.zeros(())], len(typical)))
        name_constants(sample)
        basis = scaled_basis(sample.statistics, [range(k + 1)])
        center, scale = basis.center[1:], basis.scale[1:]
        moments = [counts, (centres - center) * scale, pooled * np.outer(scale, scale)]
        return cls._assemble(sample, basis, {"moments": moments})

    @property
    def _equations(self) -> list[Any] | None:
        return self._levels[1:] if len(self._levels) > 2 else None

    @cached_property
    def _coordinates(self) -> Coordinates:  # type: ignore[override]
        return Coordinates(np.kron(np.eye(len(self._levels) - 1), self._basis.matrix))

    @property
    def df_model(self) -> int:
        """The number of slopes."""
        return (len(self._levels) - 1) * (self._sample.width - 1)

    def _responses(self, which: str) -> list[Response]:
        check_choice("which", which, ("mean", "prob", "linear"))
        responses = self._class_responses(which == "linear")
        is_single = which == "mean" and self._equations is None
        return [responses[1]._replace(label=None)] if is_single else responses

    def _moments(self) -> ClassMoments:
        """Sum over the rows once; or twice, if the classes lie so far apart that digits cancel."""
        if "moments" in self._settings:
            return ClassMoments(*self._settings["moments"])
        sample, means = self._sample, np.zeros((len(self._levels), self._sample.width - 1))
        kernel = Kernel(
            "logit", self._basis.packing, [()], [sample.column("endog")], sample.weights
        )
        for _ in range(2):
            sums, products = sample.source.total(
                lambda chunk, m=means: core.class_sums(kernel, chunk.table, m),  # type: ignore[misc]
                sample.width + sample.width**2 / 128,
                add_each,
            )
            counts = require_classes(sample, "endog", sums[:, 0].copy())
            shift = sums[:, 1:] / counts[:, None]
            means, within = means + shift, products - sums[:, 1:].T @ shift
            if (within.diagonal() > WELL_CONDITIONED * products.diagonal()).all():
                break
        return ClassMoments(counts, means, within / counts.sum())

    def _solve(self, moments: ClassMoments, priors: Array | None) -> tuple[Array, Array]:
        counts, means, covariance = moments
        counts = counts * self._sample.nobs / counts.sum() if self._sample.weights else counts
        estimate = core.discriminant(
            counts, np.ascontiguousarray(means), np.ascontiguousarray(covariance)
        )
        if estimate is None or covariance.diagonal().min() < 1e-26:
            values, vectors = np.linalg.eigh(covariance)
            root = np.sqrt(np.maximum(values, 0))[:, None] * vectors.T
            found = dependencies(root, range(len(root)), np.full(len(root), 1e-13)) or {
                0: vectors[:, 0]
            }
            columns = {
                j for mix in found.values() for j in involved_columns(np.r_[0, mix], self._basis)
            }
            names = listing(self.exog_names[j] for j in sorted(columns) if j)
            raise CollinearityError(
                f"the pooled covariance is singular: {names}, or a combination of them, is "
                "constant within each class"
            )
        theta, cov = estimate
        if priors is not None:
            first = np.arange(0, len(theta), self._sample.width)
            theta[first] += np.log(priors[1:] / priors[0] * counts[0] / counts[1:])
            cov[np.ix_(first, first)] -= np.diag(1 / counts[1:]) + 1 / counts[0]
        return theta, cov

    def _problem(self, options: dict[str, Any]) -> DiscriminantProblem:
        moments, priors = ClassMoments(*options["moments"]), options["priors"]
        estimate = self._solve(moments, priors)
        packing = self._basis.packing
        return DiscriminantProblem(
            self._sample, self._coordinates, packing, moments, estimate, priors is None
        )

    def _estimate(self, priors: Array | None) -> Fit:
        moments = self._moments()
        theta, cov = self._solve(moments, priors)
        return Fit(theta, 0.0, cov, cov, {"moments": list(moments), "priors": priors})

    def _refit(self, fit: Fit, start: Array | None) -> Fit:
        return self._estimate(fit.options["priors"])

    def fit(
        self,
        priors: Data = None,
        *,
        cov_type: str | None = None,
        cov_kwds: Mapping[str, Any] | None = None,
        disp: Any = False,
        **unknown: Any,
    ) -> DiscriminantResults:
        """Estimate by normal maximum likelihood.

        Parameters
        ----------
        priors : array, optional
            Known probabilities of the classes; by default their shares are estimated.
        cov_type, cov_kwds : optional
            As in `Logit.fit`. A robust covariance does not assume normality.
        """
        refuse_keywords(unknown, self.fit, "fit")
        if priors is not None:
            priors = np.array(priors, dtype=float)
            if priors.shape != (len(self._levels),) or not (
                priors.min() > 0 and abs(priors.sum() - 1) < 1e-6
            ):
                raise ValueError(
                    f"priors must be {len(self._levels)} positive numbers that sum to 1"
                )
        recipe = read_covariance(self._sample, cov_type, cov_kwds, "nonrobust")
        fit = self._estimate(priors)
        return DiscriminantResults(
            self, fit, estimate_covariance(self._problem(fit.options), fit, recipe)
        )

    def _title(self, options: dict[str, Any]) -> str:
        return "Discriminant analysis"
