"""What the compiled fits of many samples need to know of a model."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from fastlogit._util.types import Array

from .basis import unchanged_packing
from .kernel import Kernel


class Support(NamedTuple):
    """The outcomes that a model allows."""

    least: float
    greatest: float
    is_whole: bool


class Start(NamedTuple):
    """Where a fit starts, and its scales. Each is one number, or one for each sample."""

    intercept: Any = 0.0
    eta_unit: Any = 1.0  # about how much the linear predictor varies
    criterion_unit: Any = 1.0  # the loss's scale relative to a log-likelihood
    others: Any = ()  # where each further linear predictor starts


class FittedSamples(NamedTuple):
    """The samples of a batch, and what the compiled fits found."""

    values: Array  # of the loss, (R,)
    params: Array  # (R, k)
    y: Array  # (R, n)
    x: Array  # (R, n, k)
    offset: Array | float


class BatchPlan(NamedTuple):
    """A loss, the outcomes that it allows, and steps that run on all samples at once."""

    loss: str
    support: Support
    support_text: str
    kernel_settings: Mapping[str, Any] = {}
    start: Callable[[Array], Start] = lambda y: Start()
    # Gives the log-likelihoods and the dispersions.
    finish: Callable[[FittedSamples], tuple[Array, Any]] = lambda fits: (fits.values.copy(), 1.0)
    is_least_squares: bool = False  # whose tests estimate the error variance afresh

    def kernel(self, width: int) -> Kernel:
        """Return the kernel for a table of `width` regressors and the outcome."""
        return Kernel(
            self.loss,
            unchanged_packing(width),
            predictors=[range(width)],
            outcomes=[width],
            **self.kernel_settings,
        )


TWO_CLASSES = BatchPlan("logit", Support(0, 1, is_whole=True), "0 or 1")
