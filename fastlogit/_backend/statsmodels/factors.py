"""patsy's loops over the rows of a factor. It is given each distinct value once instead."""

from typing import Any

import numpy as np

from fastlogit._backend.calls import Declined, Function, Patch, Peer
from fastlogit._util.types import Array

_NAME = "coding of factors"


def _values_of(data: Peer) -> Any:
    """Return the series or the array in a factor, or None if patsy has no long loop for it."""
    import pandas as pd

    values = data.data if type(data).__name__ == "_CategoricalBox" else data
    is_vector = isinstance(values, pd.Series) or (type(values) is np.ndarray and values.ndim == 1)
    if not is_vector or values.dtype == bool or isinstance(values.dtype, pd.CategoricalDtype):
        return None
    return values if len(values) else None


def _distinct(data: Peer, values: Any) -> tuple[Peer, Array]:
    """Return the factor with only each value's first row, and each row's position among those."""
    import pandas as pd

    try:
        codes, _ = pd.factorize(values, use_na_sentinel=False)
    except TypeError:
        raise Declined("a value cannot be hashed") from None
    # Codes are given in order of appearance, so their running maximum rises at each first row.
    firsts = np.flatnonzero(np.diff(np.maximum.accumulate(codes), prepend=-1))
    few = values.take(firsts)
    if values.dtype == object and pd.isna(few).any():
        raise Declined("None and NaN, which patsy tells apart, may be mixed")
    if values is data:
        return few, codes
    return type(data)(few, data.contrast, data.levels), codes


def _sniff(original: Function, sniffer: Peer, data: Peer) -> bool:
    values = _values_of(data)
    return original(sniffer, data if values is None else _distinct(data, values)[0])


def _to_int(original: Function, data: Peer, *arguments: Any, **keywords: Any) -> Any:
    values = _values_of(data)
    if values is None:
        return original(data, *arguments, **keywords)
    few, codes = _distinct(data, values)
    numbers = np.asarray(original(few, *arguments, **keywords))[codes]
    if isinstance(values, np.ndarray):
        return numbers
    import pandas as pd

    return pd.Series(numbers, index=values.index)


PATCHES = [
    Patch("patsy.categorical", "CategoricalSniffer.sniff", _sniff, _NAME),
    Patch("patsy.build", "categorical_to_int", _to_int, _NAME),
]
