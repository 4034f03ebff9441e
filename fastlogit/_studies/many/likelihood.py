"""Many fits of a likelihood, and their restricted fits."""

from collections.abc import Callable
from functools import partial

import numpy as np

from fastlogit._core import Table, core
from fastlogit._estimation.batch import TWO_CLASSES, FittedSamples
from fastlogit._estimation.kernel import ONES, Kernel
from fastlogit._inference.covariance.settings import LEVERAGE_POWERS
from fastlogit._inference.testing.hypothesis import Hypothesis
from fastlogit._util.types import Array

from .covariance import Meat
from .fits import SampleFits
from .plans import Layout
from .samples import by_block, check_size, inverses, quadratic_forms, refuse_invalid, times
from .tests import linear_parts, orthonormal_rows

# With full rank, a flat direction is separation, unless it is that of an extra parameter.
_STATUSES = np.array([status.replace("flat", "separation") for status in core.STATUSES])
_STATUS, _VALUE, _ESTIMATES = 0, 1, 3  # columns of the kernel's output
_SHORT_STEPS = 32  # by which a restricted fit is approached if one step fails
_AT_EDGE = 10  # an extra parameter has run off if its working value has moved this far
_FULL_LEVERAGE = 1 - 1e-9


class LikelihoodFits(SampleFits):
    """Each sample is scaled on its own, so each has its own map from theta to the parameters."""

    def __init__(
        self, layout: Layout, offset: Array | None, meat: Meat, maxiter: int, tol: float
    ) -> None:
        self.layout = layout
        self.names = layout.names
        self.meat = meat
        self.shape = layout.outcomes[0].shape
        self.is_discriminant = layout.designs[0].ndim == 0 and layout.plan is TWO_CLASSES
        if meat.is_robust and self.is_discriminant:
            raise ValueError("fit_many gives DiscriminantAnalysis only its nonrobust covariance")
        if meat.settings.kind in LEVERAGE_POWERS and len(layout.predictors) > 1:
            raise ValueError("fit_many has HC2 and HC3 only for models of one linear predictor")
        if not self.is_discriminant:
            self.methods = ("wald", "lr", "score", "lm")
        check_size(layout.stops[0], self.shape[1])
        arrays = [*layout.designs, *layout.outcomes, *([] if offset is None else [offset])]
        self.table = Table(arrays, self.shape[1], batched=True)
        self.kernel = self._kernel(offset is not None)
        self.search = maxiter, tol
        self.starts = self._starts(offset)
        self.out = np.empty((self.shape[0], self._batch().out_width))
        self._by_block(self._fit_block)
        with np.errstate(all="ignore"):
            self._read_fits(offset)
        if meat.is_robust:
            self.cov = self.cov @ self._meats(self.theta, self.cov) @ self.cov
        else:
            self.cov = self.cov * self.dispersion[:, None, None]

    def _kernel(self, has_offset: bool) -> Kernel:
        layout = self.layout
        width = layout.stops[-1]
        outcomes = range(width, width + len(layout.outcomes))
        kernel = layout.plan.kernel(width)
        return kernel._replace(
            predictors=layout.predictors,
            outcomes=outcomes,
            offsets=[outcomes.stop] if has_offset else [],
            expected=kernel.expected and not self.meat.is_robust,  # as in a single fit
        )

    def _starts(self, offset: Array | None) -> Array:
        with np.errstate(all="ignore"):  # bad values are reported by the fit, with their sample
            start = self.layout.plan.start(self.layout.outcomes[0])
            intercept, others = start.intercept, start.others
            if offset is not None and self.layout.plan.loss == "ordered":
                others = others + offset.mean(axis=1)
            elif offset is not None:
                intercept = intercept - offset.mean(axis=1)
        columns = start.eta_unit, start.criterion_unit, intercept, *others
        return np.column_stack([np.broadcast_to(each, self.shape[0]) for each in columns]) * 1.0

    def _batch(self) -> "core.Batch":
        layout = self.layout
        return core.Batch(self.kernel, self.table, layout.plan.support, *self.search, layout.stops)

    def _by_block(self, work: Callable[[slice], tuple[Array, ...]]) -> list[Array]:
        return by_block(work, self.shape, self.table.width)

    def _fit_block(self, block: slice) -> tuple[()]:
        if self.is_discriminant:
            self._batch().discriminants(block.start, block.stop, self.out)
        else:
            self._batch().fit(block.start, block.stop, self.starts, self.out)
        return ()

    def _read_fits(self, offset: Array | None) -> None:
        layout = self.layout
        size = self.kernel.size
        width = layout.stops[-1]
        theta, cov, to_user = np.hsplit(self.out[:, _ESTIMATES:], [size, size + size**2])
        status = _STATUSES[self.out[:, _STATUS].astype(int)].astype("U13")
        refuse_invalid(
            status == "invalid",
            f"a missing or infinite value, or an outcome that is not {layout.plan.support_text}",
        )
        if layout.last_has_edge:
            has_run_off = np.abs(theta[:, -1] - self.starts[:, -1]) > _AT_EDGE
            status[has_run_off & ~np.isin(status, ["converged", "singular"])] = "boundary"
        if layout.lacks_class is not None:
            status[layout.lacks_class] = "missing class"
        self.status = status
        self.out[status != "converged"] = np.nan
        self.theta = theta
        self.cov = cov.reshape(-1, size, size)
        self.matrices = self._coefficient_matrices(to_user.reshape(-1, width, width))
        self.params = times(self.matrices, theta)
        self.jacobians = self.matrices
        if (tail := layout.tail) is not None:
            last = slice(-tail.size, None)
            self.jacobians = self.matrices.copy()
            self.jacobians[:, last] = tail.jacobian(self.params[:, last]) @ self.matrices[:, last]
            self.params[:, last] = tail.forward(self.params[:, last])
        fitted = FittedSamples(
            self.out[:, _VALUE],
            self.params,
            layout.outcomes[0],
            layout.designs[-1],
            0.0 if offset is None else offset,
        )
        self.llf, dispersion = layout.plan.finish(fitted)
        self.dispersion = np.broadcast_to(dispersion, len(theta))

    def _coefficient_matrices(self, to_user: Array) -> Array:
        """Return the maps from theta to the parameters, before any tail."""
        predictors = self.layout.predictors
        if len(predictors) == 1:
            return to_user
        matrices = np.zeros(self.cov.shape)
        first = 0
        for columns in predictors:
            own = slice(first, first + len(columns))
            block = slice(columns[0], columns[-1] + 1)
            matrices[:, own, own] = 1 if ONES in columns else to_user[:, block, block]
            first = own.stop
        if self.layout.designs[0].ndim == 0:  # the cut points take up what centring adds
            slopes = len(predictors[0])
            matrices[:, slopes:, :slopes] = -to_user[:, :1, 1:]
        return matrices

    def _meats(self, theta: Array, breads: Array) -> Array:
        """Return the robust variance of the summed scores at each sample's theta."""
        power = LEVERAGE_POWERS.get(self.meat.settings.kind)

        def work(block: slice) -> tuple[Array]:
            own = breads[block].copy() if power else None
            scores, leverages = self._batch().scores(
                block.start, block.stop, self.starts, self.out, theta[block].copy(), own
            )
            if power:
                rest = np.where(leverages < _FULL_LEVERAGE, 1 - leverages, np.nan)
                scores /= rest[:, None] ** power
            return (self.meat.of(scores),)

        return self._by_block(work)[0]

    def _linear_form(self, null: Hypothesis) -> tuple[Array, Array]:
        """Return R and r on the parameters before the tail, where they must still be linear."""
        refusal = ValueError(
            "in fit_many, the LR and score tests take linear hypotheses, in which sigma, alpha or "
            "Delta may only be set to a value, and cut points are left free. Use method='wald'."
        )
        if not null.is_linear:
            raise refusal
        rows, constants = linear_parts(null, self.kernel.size)
        if (tail := self.layout.tail) is None:
            return rows, constants
        rows = rows.copy()
        for j in np.flatnonzero(rows[:, -tail.size :].any(axis=1)):
            if tail.size > 1 or rows[j, :-1].any():
                raise refusal
            constants[j] = tail.backward(constants[j : j + 1] / rows[j, -1]).item()
            rows[j, -1] = 1
        if not np.isfinite(constants).all():
            raise ValueError(f"{null.text} is on the edge of the model, or beyond. Use simulate.")
        return rows, constants

    def _restricted_fits(self, axes: Array, gaps: Array, theta: Array, steps: int) -> Array:
        """Close the gaps along some axes in equal steps, and maximise across them after each.

        Each row of the result holds theta, the value, the gradient and minus the Hessian.
        """
        size = self.kernel.size
        directions = np.linalg.qr(axes.mT, mode="complete")[0][..., axes.shape[1] :].mT
        bread = self.out[:, _ESTIMATES + size :][:, : size**2].reshape(-1, size, size)

        def work(origins: Array, block: slice) -> tuple[Array]:
            own = origins[block].copy(), directions[block].copy()
            return (self._batch().restrict(block.start, block.stop, self.starts, self.out, *own),)

        for step in range(steps):
            # The quadratic model's restricted maximum is the start.
            along = bread @ axes.mT
            origins = theta - times(along @ inverses(axes @ along), gaps / steps)
            (found,) = self._by_block(partial(work, origins))
            if step < steps - 1:
                theta = found[:, :size]
                bread = inverses(found[:, 2 * size + 1 :].reshape(-1, size, size))
        return found

    def restricted_statistics(self, null: Hypothesis, method: str) -> Array:
        rows, constants = self._linear_form(null)
        size = self.kernel.size
        working = rows @ self.matrices
        axes, gaps = orthonormal_rows(working, times(working, self.theta) - constants)
        found = self._restricted_fits(axes, gaps, self.theta, 1)
        # One long step can leave the range of a link, such as the gamma family's inverse.
        is_lost = (np.isnan(found[:, size]) & (self.status == "converged"))[:, None]
        if is_lost.any():
            theta = np.where(is_lost, self.theta, np.nan)
            found = np.where(is_lost, self._restricted_fits(axes, gaps, theta, _SHORT_STEPS), found)
        theta, value, gradient, neg_hessian = np.hsplit(found, [size, size + 1, 2 * size + 1])
        value = value[:, 0]
        is_normal = self.layout.plan.is_least_squares
        if method == "lr" and is_normal:
            return np.asarray(self.shape[1] * np.log(value / self.out[:, _VALUE]))
        if method == "lr":
            return np.asarray(2 * (self.out[:, _VALUE] - value) / self.dispersion)
        neg_hessian = neg_hessian.reshape(-1, size, size)
        bread = inverses(neg_hessian)
        if self.meat.is_robust:
            meat = self._meats(theta, bread)
        else:
            dispersion = -2 * value / self.shape[1] if is_normal else self.dispersion
            meat = neg_hessian * dispersion[:, None, None]
        steps = axes @ bread
        return quadratic_forms(times(steps, gradient), steps @ meat @ steps.mT)
