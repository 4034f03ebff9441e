"""Fast discrete-choice models and specification tests.

The names here are public. Modules that start with an underscore are not. The classes of what fits
and tests return are here for annotations and `isinstance`; their constructors are private.
"""

from . import _core  # noqa: F401  # first, so that an unbuilt checkout says so at once

# isort: split
import lazy_loader

from ._saving import moved as _moved
from ._saving.files import _unpickle  # noqa: F401  # pickles name it

__version__ = "0.1.0"

# __init__.pyi lists the names. Each is imported on first use, so a script pays only for its models.
_load, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> object:
    if name in __all__ or name.startswith("_"):
        return _load(name)
    raise AttributeError(
        f"module 'fastlogit' has no attribute {name!r}. If it is a name of statsmodels, "
        "linearmodels or scikit-learn, keep their import and call fastlogit.accelerate() first."
    )


_moved.install()
