"""A short cut for a simulation, which reads small arrays of one layout again and again.

Naming the columns and checking the arguments take longer than such a fit. Their outcome depends on
only a few facts, so a sample with the same facts as an earlier one reuses its layout.
"""

import math
from collections.abc import Callable, Hashable
from typing import Any

import numpy as np

from fastlogit._core import Table, core

from .inputs import Inputs
from .sample import Design, Sample, Vector
from .scan import HAS_FRACTIONS, MAXIMUM, MINIMUM, TOTAL
from .sources.base import MemorySource

_MOST_VALUES = 2**15  # a larger fit would gain nothing
_MOST_LAYOUTS = 64
_FLOAT = np.dtype(float)
_OUTCOME_TYPES = (_FLOAT, np.dtype(int), np.dtype(bool))
_LAYOUTS: dict[Hashable, tuple[dict[str, Design], dict[str, Vector]]] = {}


def _is_plain(inputs: Inputs) -> bool:
    """Tell whether there are only an outcome and regressors, in small and ready arrays."""
    x = inputs.designs.get("exog")
    y = inputs.vectors.get("endog")
    if len(inputs.designs) + len(inputs.vectors) != 2 or inputs.implied_constant:
        return False
    if type(x) is not np.ndarray or type(y) is not np.ndarray or x.ndim != 2:
        return False
    if x.dtype is not _FLOAT or y.dtype not in _OUTCOME_TYPES or y.shape != x.shape[:1]:
        return False
    return 0 < x.size <= _MOST_VALUES and x.flags.aligned and y.flags.aligned


def read_as_before(inputs: Inputs, read: Callable[[Inputs], Sample]) -> Sample:
    """Return what `read` would."""
    if not _is_plain(inputs):
        return read(inputs)
    x: Any = inputs.designs["exog"]
    y: Any = inputs.vectors["endog"]
    table = Table([x, y], len(y))
    statistics = core.scan(table)
    figures = statistics.tolist()
    lows, highs = figures[MINIMUM], figures[MAXIMUM]
    is_binary = lows[-1] == 0 and highs[-1] == 1 and not figures[HAS_FRACTIONS][-1]
    needs_coding = not is_binary and (inputs.level_kinds or y.dtype.kind == "b")
    if needs_coding or not math.isfinite(sum(figures[TOTAL])):
        return read(inputs)

    constants = tuple([low == high != 0 for low, high in zip(lows, highs, strict=True)])
    facts = constants, y.dtype, *inputs.level_kinds.values()
    layout = _LAYOUTS.get(facts)
    if layout is not None:
        return Sample(*layout, statistics, len(y), row_source=MemorySource(table))
    sample = read(inputs)
    if len(_LAYOUTS) < _MOST_LAYOUTS:
        _LAYOUTS[facts] = sample.designs, sample.vectors
    return sample
