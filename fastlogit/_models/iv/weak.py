"""Tests whose size does not depend on the strength of the instruments.

Y holds the outcome and the endogenous regressors, and Z the excluded instruments, all net of the
exogenous regressors. A hypothesis gives the combination b for which Y b is the error, so the tests
need only Z'Y and its covariance. In coordinates where Y'Y = I, only the direction of b matters.
"""

import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from fastlogit._estimation.basis import triangle_of
from fastlogit._estimation.problem import WEAK_TESTS, Fit
from fastlogit._inference.covariance.sandwich import Covariance
from fastlogit._inference.distributions import conditional_lr_tail, upper_tail
from fastlogit._inference.testing.hypothesis import Hypothesis, linear_hypothesis
from fastlogit._inference.testing.restrictions import TITLES, InvalidTestError, Tester
from fastlogit._inference.testing.result import TestResult
from fastlogit._inference.testing.sets import Curve, Piece, accepted_among, whole_line
from fastlogit._inference.testing.stock_wright import check_enough_clusters
from fastlogit._util.types import Array

from .problem import ModelMoments
from .products import products_covariance
from .specification import IVSpecification, columns_of, combinations_of

_POINTS = 100  # on each of two scales, from which a confidence set is found
_FAR = 1e9  # times the wider scale, where a p-value has reached its limit
_SINGULAR = 1e-12
# A turning point is found by laying this many points about the best one, this many times.
_ZOOM_POINTS = 41
_ZOOMS = 4


class ReducedForm(NamedTuple):
    """Z'Y and its covariance, for orthonormal Z and Y."""

    totals: Array  # (1 + p, k)
    covariance: Array  # (1 + p, k, 1 + p, k)
    to_direction: Array  # turns the user's (1, -coefficients) into b
    df_resid: float

    @property
    def least_ratio(self) -> float:
        """The least homoskedastic Anderson-Rubin statistic, which LIML attains."""
        return float(self.ratio_within(np.eye(len(self.totals))))

    def ratio_within(self, directions: Array) -> Array:
        """Return the least such statistic in the span of some columns."""
        on_instruments = np.linalg.qr(directions)[0].mT @ self.totals
        share = np.linalg.eigvalsh(on_instruments @ on_instruments.mT)[..., 0].clip(0)
        return np.asarray(self.df_resid * share / (1 - share))


def net_of_exog(moments: ModelMoments) -> tuple[Array, Array, Array]:
    """Return orthonormal combinations for Y and for Z, and the triangle that gives Y back."""
    sample = moments.sample
    columns = moments.columns
    exog = combinations_of(sample, "exog")
    both = columns.residuals(np.column_stack([moments.y, combinations_of(sample, "endog")]), exog)
    triangle = triangle_of(columns.root @ both)
    # The model's own instruments are orthogonal, with the exogenous regressors first.
    excluded = columns.orthonormal(moments.z[:, exog.shape[1] :])
    return both @ np.linalg.pinv(triangle), excluded, triangle


class _Statistics(NamedTuple):
    """Arrays with a value for each direction b."""

    anderson_rubin: Array  # S = g' inv(V) g, for g = Z'Y b and its covariance V
    kleibergen: Array  # the part of S along D, which is the rest of Z'Y cleared of g
    strength: Array  # the rank statistic of D


def _inverse_roots(matrices: Array) -> Array:
    """Return W with W M W' = I for each M, or NaN where that is not positive definite."""
    values, vectors = np.linalg.eigh(np.nan_to_num(matrices))
    values[values[:, 0] <= _SINGULAR * values[:, -1]] = np.nan
    return (vectors / np.sqrt(values)[:, None]).mT


class WeakInstrumentTester(Tester):
    """Adds the tests of Anderson and Rubin (1949), Kleibergen (2002, 2005) and Moreira (2003)."""

    problem: ModelMoments

    def __init__(
        self, spec: IVSpecification, problem: ModelMoments, fit: Fit[Any], covariance: Covariance
    ) -> None:
        super().__init__(problem, fit, covariance)
        self.endog = columns_of(spec.sample, "endog")
        self.instruments = len(columns_of(spec.sample, "instruments"))
        self.units = spec.basis.scale[-1] / spec.basis.scale[[-1, *self.endog]]

    @cached_property
    def form(self) -> ReducedForm:
        """The sums, from one pass over the rows if the covariance is robust."""
        moments = self.problem
        sample = moments.sample
        both, excluded, triangle = net_of_exog(moments)
        totals = moments.columns.products(both, excluded)
        df_resid = sample.nobs - sample.absorbed_df - moments.z.shape[1]
        if self.is_robust:
            # The errors are those under the null, as in the continuously updated objective.
            settings = self.variance.without_corrections()
            covariance = products_covariance(moments, both, excluded, settings)
            if settings.clusters is None:  # absorbed effects shrink each residual
                covariance = covariance * sample.nobs / (sample.nobs - sample.absorbed_df)
        else:
            errors = (np.eye(len(totals)) - totals @ totals.T) / df_resid
            covariance = np.kron(errors, np.eye(self.instruments))
        return ReducedForm(
            totals, covariance.reshape(2 * totals.shape), triangle * self.units, df_resid
        )

    def _directions(self, null: Hypothesis, method: str) -> Array:
        """Return the columns that span the errors which a hypothesis allows; the first has y."""
        size = self.problem.x.shape[1]
        matrix = null.jacobian(np.zeros(size)) if null.is_linear else None
        if matrix is None or not self.endog or np.delete(matrix, self.endog, axis=1).any():
            raise InvalidTestError("it tests only linear restrictions on endogenous coefficients.")
        count = len(self.endog)
        if len(matrix) < count and (self.is_robust or method != "anderson_rubin"):
            raise InvalidTestError(
                "the hypothesis leaves an endogenous coefficient free, and if that is weakly "
                "identified only the Anderson-Rubin test with cov_type='unadjusted' keeps its "
                "size. Give a value for each."
            )
        if method == "clr" and self.is_robust and count > 1:
            raise InvalidTestError("its robust form is for one endogenous regressor.")
        has_strength = method == "clr" and self.instruments > count
        check_enough_clusters(self.variance.clusters, self.instruments * (1 + has_strength))

        # In working units, so that no coefficient is lost in the rounding of another.
        rows = matrix[:, self.endog] / self.units[1:]
        point = np.linalg.lstsq(rows, -null.values(np.zeros(size)))[0]
        free = np.linalg.svd(rows)[2][len(rows) :]
        span = np.vstack([np.append(1, -point), np.pad(free, [(0, 0), (1, 0)])])
        return self.form.to_direction @ (span / self.units).T

    def _statistics(self, directions: Array) -> _Statistics:
        """Take a row for each b."""
        totals, covariance, _, _ = self.form
        size = self.instruments
        # Orthonormal rows, of which the first is b.
        axes = np.linalg.qr(directions[..., None], mode="complete")[0].mT
        rotation = np.kron(axes, np.eye(size)[None])
        joint = rotation @ covariance.reshape(totals.size, -1) @ rotation.mT
        whitening = _inverse_roots(joint[:, :size, :size])
        rotated = rotation @ totals.reshape(-1, 1)
        moments = whitening @ rotated[:, :size]
        slopes = joint[:, size:, :size] @ whitening.mT
        rest = rotated[:, size:] - slopes @ moments
        rest_covariance = joint[:, size:, size:] - slopes @ slopes.mT
        jacobian = rest.reshape(len(axes), -1, size)

        along = np.linalg.qr(np.nan_to_num(whitening @ jacobian.mT))[0]
        if len(self.endog) == 1:
            strength = np.sum((_inverse_roots(rest_covariance) @ rest) ** 2, axis=(1, 2))
        else:  # only for independent errors, whose covariance is a Kronecker product
            scaled = np.nan_to_num(_inverse_roots(rest_covariance[:, ::size, ::size]) @ jacobian)
            strength = np.linalg.eigvalsh(scaled @ scaled.mT)[:, 0]
        whole, part = (np.sum(each**2, axis=(1, 2)) for each in (moments, along.mT @ moments))
        return _Statistics(whole, part, strength)

    def _tests(self, spans: Array, method: str) -> tuple[Array, Array, int]:
        """Return the statistics and p-values for a stack of `_directions`, and their df."""
        count = len(self.endog)
        if method == "anderson_rubin" or self.instruments == count:  # the three are then one
            if self.is_robust:
                statistics = self._statistics(spans[..., 0]).anderson_rubin
            else:
                statistics = self.form.ratio_within(spans)
            df = self.instruments - spans.shape[-1] + 1
            return statistics, upper_tail(statistics, df), df
        whole, along, strength = self._statistics(spans[..., 0])
        if method == "kleibergen":
            return along, upper_tail(along, count), count
        if self.is_robust:
            root = np.sqrt((whole - strength) ** 2 + 4 * along * strength)
            statistics = (whole - strength + root) / 2
        else:
            statistics = np.maximum(whole - self.form.least_ratio, 0)
        return statistics, conditional_lr_tail(statistics, strength, self.instruments, count), count

    def test(
        self,
        hypothesis: Hypothesis,
        method: str,
        restricted: Array | None = None,
        weight: Array | None = None,
    ) -> TestResult:
        if method not in WEAK_TESTS:
            return super().test(hypothesis, method, restricted, weight)
        null = self.independent(hypothesis)
        try:
            (statistic,), (pvalue,), df = self._tests(self._directions(null, method)[None], method)
            if np.isnan(pvalue):
                raise InvalidTestError("the moments' covariance is not positive definite.")
        except InvalidTestError as error:
            nan = math.nan
            return TestResult(TITLES[method], null.text, nan, nan, nan, reason=str(error))
        is_conditional = method == "clr" and self.instruments > df
        distribution = "conditional" if is_conditional else "chi2"
        figures = float(statistic), float(pvalue), df, distribution
        return TestResult(TITLES[method], null.text, *figures, invariant=True)

    def whole_set(
        self, method: str, j: int, name: Any, error: float, alpha: float
    ) -> list[Piece] | None:
        if method not in WEAK_TESTS:
            return None
        selector = np.eye(1, self.problem.x.shape[1], j)
        at_zero = self._directions(linear_hypothesis(selector, np.zeros(1), name), method)
        change = np.zeros_like(at_zero)
        change[:, 0] = -self.form.to_direction[:, 1 + self.endog.index(j)]

        def spans(points: Any) -> Array:
            return at_zero + np.reshape(points, (-1, 1, 1)) * change

        estimate = self.problem.coordinates.public(self.fit.theta)[j]
        wide = float(np.linalg.norm(spans(estimate)[0, :, 0]) / np.linalg.norm(change))
        grids = [whole_line(estimate, scale, _POINTS) for scale in (3 * error, wide)]
        points = np.unique([*grids[0], *grids[1], -_FAR * wide, _FAR * wide])
        points = points[np.isfinite(points)]

        # A narrow piece lies about a turning point of S: its minimum, or for K its maximum too.
        def objective(at: Any) -> Array:
            return self._tests(spans(at), "anderson_rubin")[0]

        points = np.unique([*points, *_turning_points(objective, points)])
        curve = Curve(lambda at: self._tests(spans(at), method)[1].item(), estimate, error, name)
        return accepted_among(curve, points, self._tests(spans(points), method)[1], alpha)


def _turning_points(function: Any, points: Array) -> list[float]:
    """Return the local minima and maxima that a function's values at some points reveal."""
    found = []
    slopes = np.sign(np.diff(function(points)))
    for j in np.flatnonzero(slopes[:-1] * slopes[1:] < 0):
        low, high = points[j], points[j + 2]
        for _ in range(_ZOOMS):
            trials = np.linspace(low, high, _ZOOM_POINTS)
            best = int(np.argmax(slopes[j] * function(trials)[1:-1])) + 1
            low, high = trials[best - 1], trials[best + 1]
        found.append((low + high) / 2)
    return found
