"""What `fit_many` needs to know of a model."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from fastlogit._util.types import Array


class BatchPlan(NamedTuple):
    """A family, the outcomes that it allows, and steps that run on all samples at once."""

    family: str
    support: tuple[float, float, bool]  # the least and greatest outcome, and whether it is whole
    support_text: str
    kernel_settings: Mapping[str, Any] = {}
    # From the outcomes: the intercepts, and optionally the scales of the index and the criterion.
    start: Callable[[Array], tuple[Any, ...]] = lambda y: (0.0,)
    # From the kernel's values, the outcomes, the table's arrays and the estimates: the
    # log-likelihoods and dispersions.
    finish: Callable[[Array, Array, list[Array], Array], tuple[Array, Any]] = (
        lambda values, y, arrays, params: (values.copy(), 1.0)
    )
