"""Type names used throughout."""

from typing import Any, TypeAlias

import numpy as np

Array: TypeAlias = np.ndarray[Any, np.dtype[Any]]
# In quotes, as importing numpy.random would add a tenth to the start-up time.
Generator: TypeAlias = "np.random.Generator"
# What users pass in: an array, a list, or a pandas or Polars object.
Data: TypeAlias = Any
# What they get back: a pandas object for labelled input, else an array.
Labelled: TypeAlias = Any
