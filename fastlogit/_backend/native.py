"""Running fastlogit's own models for a peer, which takes over at the first sign of trouble."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from fastlogit._util.errors import (
    BoundaryWarning,
    CollinearityError,
    ConvergenceWarning,
    SeparationWarning,
    caught_warnings,
)

from .calls import Declined

COLLINEAR = "the columns are collinear, or nearly so"
_REASONS = {
    SeparationWarning: "the data are separated",
    BoundaryWarning: "the estimate is at the edge of its range",
    ConvergenceWarning: "fastlogit finds no optimum",
}


@contextmanager
def declining_trouble() -> Iterator[None]:
    """Turn our errors and warnings into `Declined`, so that users meet only the peer's."""
    try:
        with caught_warnings() as caught, np.errstate(all="ignore"):
            yield
    except CollinearityError:
        raise Declined(COLLINEAR) from None
    except (ValueError, TypeError, NotImplementedError) as error:
        raise Declined(f"fastlogit refuses it: {error}") from None
    for kind, reason in _REASONS.items():
        if any(isinstance(warning, kind) for warning in caught):
            raise Declined(reason)
