"""Type names used throughout."""

from typing import Any, TypeAlias

import numpy as np

Array: TypeAlias = np.ndarray[Any, np.dtype[Any]]
# What users pass in: an array, a list, or a pandas or Polars object.
Data: TypeAlias = Any
# What they get back: a pandas object for labelled input, else an array.
Labelled: TypeAlias = Any
