"""Modules that released pickles name, and that have since moved.

A pickle finds a class or function by its module's path. Each path here is an empty stand-in that
passes the search on. When you move a public class or function, add its old path.
"""

import sys
from importlib import import_module
from types import ModuleType
from typing import Any

_OLD_PATHS = """
    _data.columns
    _engine _engine.rowwise _errors _summary _threads
    _inference.contrast _inference.discriminant _inference.exogeneity
    _inference.hac _inference.tables _inference.truncated_normal _inference.verdict
    _models.binary _models.bivariate _models.counts _models.discriminant _models.glm _models.gmm
    _models.grouped _models.iv _models.iv_gmm _models.limited _models.linear _models.multinomial
    _models.ordered _models.pseudo_ml _models.stepwise _models.sur _models.sur_logit
    _results _results.bootstrap _results.files _results.linearmodels _results.margins
    _results.state _results.system
    _simulation _simulation.batch _simulation.invariance _simulation.logit_vs_da
    _simulation.simulate _simulation.summaries
""".split()  # noqa: SIM905
# The old paths that still exist: as packages, or as modules that some names have left.
_STILL_THERE = [
    "_data.columns",
    *(f"_models.{name}" for name in ("binary", "counts", "discriminant", "glm", "iv", "limited")),
]
# Where to find the names that the package does not export: a module, and the name there.
_UNEXPORTED = {
    "restore": ("_saving.format1", "restore"),
    "RowWise": ("_models.custom.rowwise", "RowWise"),
    "TextTable": ("_util.tables", "TextTable"),
    "_LazySummary": ("_base.linearmodels", "CallableSummary"),
}


def _find(name: str) -> Any:
    package = sys.modules["fastlogit"]
    if name in package.__all__:
        return getattr(package, name)
    if name not in _UNEXPORTED:
        raise AttributeError(name)
    module, new_name = _UNEXPORTED[name]
    return getattr(import_module(f"fastlogit.{module}"), new_name)


def install() -> None:
    """Make the old paths importable."""
    for path in _OLD_PATHS:
        name = f"fastlogit.{path}"
        module = import_module(name) if path in _STILL_THERE else ModuleType(name)
        vars(sys.modules.setdefault(name, module))["__getattr__"] = _find
