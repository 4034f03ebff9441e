"""Many fits of a linear model with instruments, from each sample's triangular root.

The columns are exog, the instruments, the endogenous regressors and the outcome. With A = Q R,
a column of R gives that column in the orthonormal basis Q, whose first m columns span Z.
"""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from fastlogit._core import core
from fastlogit._estimation.basis import COLLINEAR
from fastlogit._inference.covariance.choice import read_linearmodels_covariance
from fastlogit._inference.covariance.settings import HC0
from fastlogit._models.iv.cue_starts import scattered_starts
from fastlogit._optimize.newton import SHORT_STEP
from fastlogit._util.errors import DataError
from fastlogit._util.types import Array, Data

from .covariance import Meat
from .fits import SampleFits
from .samples import (
    by_block,
    check_size,
    column_names,
    inverses,
    quadratic_forms,
    read_design,
    read_outcome,
    read_vector,
    refuse_invalid,
    times,
)


class Sizes(NamedTuple):
    """How many columns of each kind there are."""

    exog: int
    instruments: int  # with exog
    endog: int

    @property
    def regressors(self) -> list[int]:
        """The positions of exog and of the endogenous regressors."""
        return [*range(self.exog), *range(self.instruments, self.instruments + self.endog)]


def _with_full_rank(triangles: Array) -> Array:
    """Return triangles that are NaN where some column is explained by those before it."""
    diagonals = np.abs(triangles.diagonal(axis1=1, axis2=2))
    is_singular = (diagonals <= COLLINEAR * np.linalg.norm(triangles, axis=1)).any(axis=1)
    return np.where(is_singular[:, None, None], np.nan, triangles)


class Block:
    """Some samples. Theta holds the coefficients of orthonormal regressors, for |y| = 1."""

    def __init__(self, sizes: Sizes, roots: Array, read: Callable[[], Array]) -> None:
        """Take the roots, and what gives the (B, K, n) columns if a covariance needs them."""
        self.sizes = sizes
        self.roots = roots
        self.read = read
        self.m = sizes.instruments
        self.x, triangle = np.linalg.qr(roots[..., sizes.regressors])
        self.to_regressors = np.linalg.inv(_with_full_rank(triangle))
        self.y_size = np.linalg.norm(roots[..., -1], axis=1, keepdims=True)
        self.y = roots[..., -1] / self.y_size
        self.jacobian = self.x[:, : self.m] + 0 * self.to_regressors[:, :1]  # NaN if singular

    def residual(self, theta: Array) -> Array:
        """Return the residuals in the basis Q."""
        return np.asarray(self.y - times(self.x, theta))

    def bread(self, weight: Array | None = None) -> Array:
        """Return inv(J'WJ) J'W; by default for two-stage least squares."""
        left = self.jacobian.mT if weight is None else self.jacobian.mT @ weight
        return np.asarray(inverses(left @ self.jacobian) @ left)

    def solve(self, bread: Array) -> Array:
        """Return the estimate that a bread gives."""
        return times(bread, self.y[:, : self.m])

    @cached_property
    def columns(self) -> Array:
        """The (B, K, n) columns."""
        return self.read()

    @cached_property
    def z_rows(self) -> Array:
        """The orthonormal instruments, (B, m, n)."""
        inverse = np.linalg.inv(self.roots[:, : self.m, : self.m])
        return np.asarray(inverse.mT @ self.columns[:, : self.m])

    @cached_property
    def x_rows(self) -> Array:
        """The orthonormal regressors, (B, p, n)."""
        return np.asarray(self.to_regressors.mT @ self.columns[:, self.sizes.regressors])

    def residual_rows(self, theta: Array) -> Array:
        """Return the residuals, (B, 1, n)."""
        return np.asarray(
            self.columns[:, -1:] / self.y_size[..., None] - theta[:, None] @ self.x_rows
        )

    def covariance(self, meat: Meat, left: Array, divisor: float, demeans: bool) -> Array:
        """Return that of the summed products of (B, j, n) columns with the instruments."""
        if meat.is_robust:
            products = left[:, :, None] * self.z_rows[:, None]
            return meat.of(products.reshape(len(left), -1, left.shape[-1]))
        if demeans:
            left = left - left.mean(axis=-1, keepdims=True)
        return np.kron(left @ left.mT / divisor, np.eye(self.m)[None])

    def two_step(self, weighting: Meat, rows: int, demeans: bool) -> tuple[Array, Array]:
        """Return the bread of two-step GMM, and its J."""
        first = self.residual_rows(self.solve(self.bread()))
        variance = self.covariance(weighting, first, rows, demeans)
        bread = self.bread(inverses(variance))
        return bread, quadratic_forms(self.residual(self.solve(bread))[:, : self.m], variance)

    def liml_kappa(self) -> Array:
        """Return the least ratio of sums of squares: net of exog, over net of all instruments."""
        net = np.linalg.qr(self.roots[:, self.sizes.exog :, self.m :])[0]
        explained = np.nan_to_num(net[:, : self.m - self.sizes.exog])
        return np.asarray(1 / (1 - np.linalg.eigvalsh(explained.mT @ explained)[:, 0].clip(0)))

    def cue(self, weighting: Meat, rows: int, maxiter: int, tol: float) -> tuple[Array, Array]:
        """Return the continuously updated estimate and its J, from the starts of a single fit."""
        origin = self.solve(self.two_step(weighting, rows, True)[0])
        span = np.concatenate([self.residual(origin)[..., None], self.x], axis=2)
        totals = span[:, : self.m].mT.copy()
        left = np.concatenate([self.residual_rows(origin), self.x_rows], axis=1)
        products = np.ascontiguousarray(self.covariance(weighting, left, rows, True))

        def climb(samples: Any, moves: Array, steps: int) -> tuple[Array, Array]:
            own = totals[samples], products[samples], np.ascontiguousarray(moves)
            ends, values = core.climb_cues(*own, steps, tol, SHORT_STEP)
            return ends, np.where(np.isnan(values), np.inf, -2 * values)

        moves, least = (each[:, 0] for each in climb(..., 0 * origin[:, None], maxiter))
        if self.m > origin.shape[1]:
            # Starts are sought about the best point so far, as combinations with its residual.
            center = np.where(np.isfinite(least)[:, None], moves, 0)
            span[..., 0] -= times(self.x, center)
            span[..., 1:] *= -1
            weak, starts = scattered_starts(
                lambda samples, more: climb(samples, center[samples, None] + more, 0)[1],
                span[:, : self.m].mT @ span[:, : self.m],
                span.mT @ span,
                self.m,
                is_cheap=True,
            )
            ends, values = climb(weak, center[weak, None] + starts, maxiter)
            best = np.arange(len(weak)), values.argmin(axis=1)
            is_better = values[best] < least[weak]
            moves[weak[is_better]] = ends[best][is_better]
            least[weak[is_better]] = values[best][is_better]
        failure = np.where(np.isfinite(least), 0, np.nan)
        return origin + moves + failure[:, None], least + failure


class IVOptions(NamedTuple):
    """The keywords of the models' constructors, and of their `fit`."""

    debiased: bool = False
    weight_type: str = "robust"
    center: bool | None = None
    fuller: float = 0
    kappa: float | None = None


OWN_OPTIONS = {
    "IV2SLS": (),
    "IVLIML": ("fuller", "kappa"),
    "IVGMM": ("weight_type", "center"),
    "IVGMMCUE": ("weight_type", "center"),
}
COVARIANCE_KEYWORDS = {"clustered": ("clusters",), "kernel": ("kernel", "bandwidth")}


def _read_columns(values: Data, role: str, shape: tuple[int, ...]) -> Array:
    """Read a block of columns, of which a single one needs no axis of its own."""
    if values is None:
        return np.zeros((*shape, 0))
    if np.shape(values) in (shape, shape[1:]):
        return read_vector(values, role, shape)[..., None]
    return read_design(values, role, shape)


class IVFits(SampleFits):
    """Fits by two-stage least squares, LIML, two-step GMM or CUE."""

    def __init__(
        self,
        kind: str,
        arrays: dict[str, Data],
        cov_type: str,
        config: dict[str, Any],
        options: IVOptions,
        search: tuple[int, float],
    ) -> None:
        self.kind = kind
        self.options = options
        self.search = search
        y = read_outcome(arrays["dependent"], "dependent")
        self.shape = y.shape
        self.rows = y.shape[1]
        exog, instruments, endog = (
            _read_columns(arrays[role], role, y.shape)
            for role in ("exog", "instruments", "endogenous")
        )
        self.parts = [exog, instruments, endog, y[..., None]]
        self.sizes = Sizes(exog.shape[2], exog.shape[2] + instruments.shape[2], endog.shape[2])
        self.width = self.sizes.instruments + self.sizes.endog + 1
        if not 0 < self.sizes.endog <= instruments.shape[2]:
            raise DataError("give endogenous regressors, and at least as many instruments")
        check_size(self.width, self.rows)
        self.names = column_names(exog, arrays["exog"])
        self.names += column_names(endog, arrays["endogenous"], "endog")
        self._read_covariances(cov_type, config)

        self.roots, theta, self.cov, self.jacobians, self.own_j, is_finite, is_identified = (
            by_block(self._fit_block, self.shape, self.width)
        )
        refuse_invalid(~is_finite, "a missing or infinite value")
        is_fitted = np.isfinite(theta).all(axis=1)
        has_searched = is_identified & (kind == "IVGMMCUE")
        self.status = np.where(
            is_fitted, "converged", np.where(has_searched, "stalled", "singular")
        )
        self.roots[~is_fitted] = np.nan
        self.params = times(self.jacobians, theta)

    def _read_covariances(self, cov_type: str, config: dict[str, Any]) -> None:
        """Give the weight and the covariance the settings that each needs."""
        options = self.options
        weight_keys: tuple[str, ...] = ()
        if self.kind.startswith("IVGMM"):
            weight_keys = COVARIANCE_KEYWORDS.get(options.weight_type, ())
            own = {key: config[key] for key in weight_keys if key in config}
            center = self.kind == "IVGMMCUE" if options.center is None else bool(options.center)
            read = partial(
                read_linearmodels_covariance,
                cov_type=options.weight_type,
                debiased=False,
                keywords=own,
            )
            self.weighting = self.meat_by(lambda sample: read(sample)._replace(center=center))
        keys = config.keys() - (set(weight_keys) - set(COVARIANCE_KEYWORDS.get(cov_type, ())))
        keywords = {key: config[key] for key in keys}
        self.meat = self.meat_by(
            partial(
                read_linearmodels_covariance,
                cov_type=cov_type,
                debiased=options.debiased,
                keywords=keywords,
            )
        )

    def meat_by(self, read: Any, added: int = 0) -> Meat:
        """Return a covariance for these regressors, and some `added` ones."""
        meat = Meat(read, self.rows, len(self.names) + added)
        if meat.settings.kind in ("HC2", "HC3"):
            raise ValueError(f"fit_many has no {meat.settings.kind} for models with instruments")
        return meat

    def robust_meat(self, added: int) -> Meat:
        """Return the fit's covariance, or HC0 if that is not robust."""
        settings = self.meat.settings.reset() if self.meat.is_robust else HC0
        return self.meat_by(lambda sample: settings, added)

    def _columns(self, block: slice) -> Array:
        return np.concatenate([part[block].mT for part in self.parts], axis=1, dtype=float)

    def by_block(self, work: Callable[[Block], tuple[Array, ...]]) -> list[Array]:
        """Run some work on the samples that were fitted."""

        def run(block: slice) -> tuple[Array, ...]:
            return work(Block(self.sizes, self.roots[block], partial(self._columns, block)))

        return by_block(run, self.shape, self.width)

    def _fit_block(self, span: slice) -> tuple[Any, ...]:
        columns = self._columns(span)
        roots = np.asarray(np.linalg.qr(columns.mT, mode="r"))
        is_finite = np.isfinite(roots).all(axis=(1, 2))
        m = self.sizes.instruments
        roots += 0 * _with_full_rank(roots[:, :m, :m])[:, :1, :1]
        block = Block(self.sizes, roots, lambda: columns)
        least = np.linalg.eigvalsh(np.nan_to_num(block.jacobian.mT @ block.jacobian))[:, 0]
        is_identified = least > COLLINEAR**2
        block.jacobian[~is_identified] = np.nan

        theta, bread, model_cov, j = self._estimate(block)
        divisor = self.rows - (len(self.names) if self.options.debiased else 0)
        if self.meat.is_robust or model_cov is None:
            meat = block.covariance(self.meat, block.residual_rows(theta), divisor, demeans=True)
            cov = bread @ meat @ bread.mT
        else:
            cov = model_cov * (np.sum(block.residual(theta) ** 2, axis=1) / divisor)[:, None, None]
        matrices = block.to_regressors * block.y_size[..., None]
        return roots, theta, cov, matrices, j, is_finite, is_identified

    def _estimate(self, block: Block) -> tuple[Array, Array, Array | None, Array]:
        """Return theta, the bread, any covariance for errors of variance 1, and GMM's own J."""
        if self.kind == "IVGMM":
            bread, j = block.two_step(self.weighting, self.rows, True)
            return block.solve(bread), bread, None, j
        if self.kind == "IVGMMCUE":
            theta, j = block.cue(self.weighting, self.rows, *self.search)
            variance = block.covariance(self.weighting, block.residual_rows(theta), self.rows, True)
            return theta, block.bread(inverses(variance)), None, j
        kappa = np.ones(len(block.x))
        if self.kind == "IVLIML":
            kappa = block.liml_kappa() if self.options.kappa is None else kappa * self.options.kappa
            kappa = kappa - self.options.fuller / (self.rows - block.m)
        # (I - kappa M) X, where M leaves the rows of R below the instruments'
        left = block.x.mT.copy()
        left[..., : block.m] = block.jacobian.mT
        left[..., block.m :] *= 1 - kappa[:, None, None]
        inverse = inverses(left @ block.x)
        return times(inverse @ left, block.y), inverse @ block.jacobian.mT, inverse, np.nan * kappa
