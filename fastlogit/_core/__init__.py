"""The compiled kernels, in the best instruction set that this processor has."""

import os
from importlib import import_module
from typing import TYPE_CHECKING

try:
    _baseline = import_module(".baseline", __name__)
except ModuleNotFoundError as error:
    if error.name != f"{__name__}.baseline":
        raise
    raise ImportError(
        "fastlogit's kernels are not built in this checkout. Run `make build` or "
        "`pip install -e .` here, or import an installed copy from another folder."
    ) from None


def _choose_instruction_set() -> str:
    """Return the instruction set that FASTLOGIT_ISA names, or else the fastest available."""
    available = ["baseline"]  # from slowest to fastest
    if _baseline.supports_avx2():
        available.append("avx2")
    wanted = os.environ.get("FASTLOGIT_ISA") or available[-1]
    if wanted not in available:
        raise ImportError(f"FASTLOGIT_ISA is {wanted!r}, but this machine offers {available}")
    return wanted


INSTRUCTION_SET = _choose_instruction_set()

if TYPE_CHECKING:
    from . import baseline as core
    from .baseline import SparseColumns, Table
else:
    core = import_module(f".{INSTRUCTION_SET}", __name__)
    SparseColumns = core.SparseColumns
    Table = core.Table

__all__ = ["INSTRUCTION_SET", "SparseColumns", "Table", "core"]
