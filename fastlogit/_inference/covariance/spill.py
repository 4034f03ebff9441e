"""A stream's scores in a temporary file, from which HAC reads windows as it does from memory."""

import tempfile
import threading
import weakref
from collections.abc import Iterable

import numpy as np

from fastlogit._core import Table
from fastlogit._util.types import Array


class SpilledRows:
    """Rows of float64 values, which are deleted with this object."""

    def __init__(self, blocks: Iterable[Array]) -> None:
        self.file = tempfile.TemporaryFile()  # noqa: SIM115  # closed by the finaliser
        weakref.finalize(self, self.file.close)
        self.lock = threading.Lock()
        self.width = 0
        for block in blocks:
            self.width = block.shape[1]
            self.file.write(np.ascontiguousarray(block, float).data)

    def window(self, start: int, stop: int) -> Table:
        """Return the rows from `start` up to `stop`."""
        rows = np.empty((stop - start, self.width))
        with self.lock:
            self.file.seek(start * self.width * rows.itemsize)
            self.file.readinto(rows.data)
        return Table([rows], len(rows))
