"""Functions and classes that a fit refers to. They are saved by name, and found again by import."""

import importlib
import sys
from functools import reduce
from types import ModuleType
from typing import Any

# Their functions do not say which module they come from, or name a private one.
_USUAL_MODULES = ("numpy", "scipy.special", "scipy.stats")


class MissingCodeError(ValueError):
    """A saved fit names a function, class or module that cannot be found."""


def _attribute(module: Any, name: str) -> Any:
    return reduce(lambda owner, part: getattr(owner, part, None), name.split("."), module)


def public_name(value: Any) -> tuple[str, str] | None:
    """Return the most public module that holds a function or class, and its name there."""
    if not callable(value):
        return None
    # A distribution of SciPy's has only `name`.
    names = [getattr(value, label, None) for label in ("__qualname__", "__name__", "name")]
    name = next((name for name in names if isinstance(name, str)), "")
    path = str(getattr(value, "__module__", None)).split(".")
    outermost_first = [".".join(path[:length]) for length in range(1, len(path) + 1)]
    # A user's function stays under its own module: a package may hold it only by chance.
    is_private = any(part.startswith("_") and part != "__main__" for part in path)
    candidates = outermost_first if is_private else outermost_first[-1:]
    for module in [*_USUAL_MODULES, *candidates]:
        if name and module in sys.modules and _attribute(sys.modules[module], name) is value:
            return module, name
    return None


def import_module(name: str) -> ModuleType:
    """Import a module that a saved fit names."""
    try:
        return importlib.import_module(name)
    except ImportError as error:
        raise MissingCodeError(
            f"the saved fit needs the module {name}, which cannot be imported: {error}"
        ) from None


def find(module: str, name: str) -> Any:
    """Undo `public_name`."""
    found = _attribute(import_module(module), name)
    if found is None:
        raise MissingCodeError(
            f"the saved fit uses {module}.{name}, a function or class that must be defined first"
        )
    return found
