"""Levels of a factor in which the outcome is always at one end of its range.

Their coefficients are infinite, and Newton's method would walk toward that by one unit a pass. So
they are put far out at the start and held there. That is only a short cut: `diagnose` names them.
"""

from typing import TYPE_CHECKING

import numpy as np

from fastlogit._data.sources.base import Source
from fastlogit._util.types import Array

if TYPE_CHECKING:
    from .kernel import Kernel

# For each loss: a linear predictor of minus this makes an outcome of 0 certain, to rounding.
_FAR_OUT = {"logit": 40.0, "probit": 12.0, "poisson": 40.0}


def far_starts(kernel: "Kernel", source: Source) -> Array:
    """Return each such level's starting theta, and 0 for every other parameter."""
    starts = np.zeros(kernel.size)
    if kernel.loss not in _FAR_OUT or not kernel.is_scattered_on(source):
        return starts
    table = source.template
    is_factor = [part.values is None and part.row_starts is None for part in table.sparse_parts]
    is_dummy = np.array([*is_factor, False])[kernel.parts_in(table)]
    # At theta = 0 the gradient of least squares is the sum of x y; that of x'theta, the sum of x.
    plain = kernel._replace(offsets=(), exposure=-1, transform="plain", expected=False)
    events = plain._replace(loss="gaussian").sums(source, starts, False)[1:]
    signs = np.where(events == 0, -1, 0)
    if kernel.loss != "poisson":
        totals = plain._replace(loss="identity", outcomes=(), trials=-1).sums(source, starts, False)
        signs[events == totals[1:]] = 1
    _, scale, _ = kernel.packing
    return is_dummy * signs * _FAR_OUT[kernel.loss] / scale[kernel.columns]
