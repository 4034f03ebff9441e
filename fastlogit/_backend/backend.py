"""Switching the backend on and off, and its report."""

from typing import Self

from fastlogit._util.types import Labelled

from . import linearmodels, sklearn, statsmodels
from .calls import LOCK, TALLIES, Tally
from .patching import Patcher

_PATCHER = Patcher([*statsmodels.PATCHES, *linearmodels.PATCHES, *sklearn.PATCHES])


class Backend:
    """What `accelerate` returns. As a context manager, it is undone at the end of the block."""

    def __init__(self) -> None:
        self._tally = Tally()
        with LOCK:
            if not TALLIES:
                _PATCHER.start()
            TALLIES.append(self._tally)

    def report(self) -> Labelled:
        """Return a frame of the calls so far: call, accelerated, reason and count.

        A call that is not accelerated ran, wholly or in part, on the peer's own code.
        """
        import pandas as pd

        with LOCK:
            counts = sorted(self._tally.items())
        rows = [(name, not reason, reason, count) for (name, reason), count in counts]
        frame = pd.DataFrame(rows, columns=["call", "accelerated", "reason", "count"])
        return frame.astype({"accelerated": bool, "count": int})

    def undo(self) -> None:
        """Switch this backend off. The peers' own code is back once all of them are off."""
        with LOCK:
            TALLIES[:] = [tally for tally in TALLIES if tally is not self._tally]
            if not TALLIES:
                _PATCHER.stop()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.undo()


def accelerate() -> Backend:
    """Run the fits of statsmodels, linearmodels and scikit-learn on fastlogit's kernels.

    Their classes, formulas and results stay their own. It acts on all threads of this process,
    whether they are imported before this call or after it. What fastlogit cannot reproduce runs
    on their own code, and `Backend.report` says why.
    """
    return Backend()
