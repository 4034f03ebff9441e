"""Modules that released pickles name, and that have since moved.

A pickle finds a class or function by its module's path. Each path here is an empty stand-in that
passes the search on. When you move a public class or function, add its old path.
"""

import sys
from importlib import import_module
from types import ModuleType
from typing import Any

_OLD_PATHS = ("_results.files",)
# Where to find the names that the package does not export: a module, and the name there.
_UNEXPORTED: dict[str, tuple[str, str]] = {}


def _find(name: str) -> Any:
    if name.startswith("__"):  # tools probe every module for __file__ and the like
        raise AttributeError(name)
    if name not in _UNEXPORTED:
        return getattr(sys.modules["fastlogit"], name)
    module, new_name = _UNEXPORTED[name]
    return getattr(import_module(f"fastlogit.{module}"), new_name)


def install() -> None:
    """Make the old paths importable."""
    for path in _OLD_PATHS:
        stand_in = ModuleType(f"fastlogit.{path}")
        vars(stand_in)["__getattr__"] = _find
        sys.modules[stand_in.__name__] = stand_in
