"""The outside values that a row-wise function reads, which Numba compiles in as constants."""

from collections.abc import Callable, Iterator
from types import CellType, CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple

import numpy as np

_Values = dict[str, Any]


class Constants(NamedTuple):
    """A copy of what a function reads from outside."""

    global_values: _Values
    enclosed: list[Any]  # the values of its closure
    defaults: tuple[Any, ...]


class _Module(NamedTuple):
    """A module, and those of its numbers and arrays that a function may read."""

    module: ModuleType
    values: _Values


class _Helper(NamedTuple):
    """Another function under @numba.njit, which has constants of its own."""

    dispatcher: Any
    constants: Constants


def _names_in(code: CodeType) -> Iterator[str]:
    """Yield the global names and the attributes that some code uses."""
    yield from code.co_names
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _names_in(inner)


def _is_number_or_array(value: Any) -> bool:
    return np.isscalar(value) or isinstance(value, tuple | np.ndarray)


def constants_of(function: Callable[..., Any], callers: tuple[Any, ...] = ()) -> Constants:
    """Return a copy of the outside values that a function reads now."""
    if not isinstance(function, FunctionType):
        return Constants({}, [], ())
    names = list(dict.fromkeys(_names_in(function.__code__)))
    callers = (*callers, function)

    def copied(value: Any) -> Any:
        if isinstance(value, np.ndarray):
            return value.copy(order="K")
        if type(value) is tuple:
            return tuple(map(copied, value))
        if isinstance(value, ModuleType):
            own = {name: vars(value)[name] for name in names if name in vars(value)}
            return _Module(
                value, {name: copied(v) for name, v in own.items() if _is_number_or_array(v)}
            )
        helper = getattr(value, "py_func", None)
        if isinstance(helper, FunctionType) and helper not in callers:
            return _Helper(value, constants_of(helper, callers))
        return value

    scope = function.__globals__
    return Constants(
        {name: copied(scope[name]) for name in names if name in scope},
        [copied(cell.cell_contents) for cell in function.__closure__ or ()],
        copied(function.__defaults__ or ()),
    )


def is_same(old: Any, new: Any) -> bool:
    """Tell whether two copies of some constants would compile alike."""
    if type(old) is not type(new):
        return False
    if isinstance(old, dict):
        return old.keys() == new.keys() and all(is_same(old[name], new[name]) for name in old)
    if isinstance(old, tuple | list):
        return len(old) == len(new) and all(map(is_same, old, new))
    if isinstance(old, np.ndarray):
        return (old.dtype, old.shape) == (new.dtype, new.shape) and old.tobytes() == new.tobytes()
    return old is new or (np.isscalar(old) and old == new)


def _restored(value: Any) -> Any:
    """Return what a function's copy is to find under a name."""
    if type(value) is tuple:
        return tuple(map(_restored, value))
    if isinstance(value, _Module):
        # Numba knows a library's functions by their module, so only a user's settings are copied.
        if not value.values or value.module.__name__.partition(".")[0] in (
            "numpy",
            "math",
            "cmath",
        ):
            return value.module
        module = ModuleType(value.module.__name__)
        vars(module).update(vars(value.module) | value.values)
        return module
    if isinstance(value, _Helper):
        import numba

        options = {
            key: each for key, each in value.dispatcher.targetoptions.items() if key != "nopython"
        }
        return numba.njit(**options)(with_constants(value.dispatcher.py_func, value.constants))
    return value


def with_constants(function: Callable[..., Any], constants: Constants) -> Callable[..., Any]:
    """Return a copy of a function that reads these values, whatever becomes of the originals.

    Numba compiles for complex parameters only on first use, which may be long after.
    """
    if not isinstance(function, FunctionType):
        return function
    own = {name: _restored(value) for name, value in constants.global_values.items()}
    closure = tuple(CellType(_restored(value)) for value in constants.enclosed)
    scope = {
        name: function.__globals__[name]
        for name in ("__name__", "__builtins__")
        if name in function.__globals__
    }
    return FunctionType(
        function.__code__, scope | own, function.__name__, _restored(constants.defaults), closure
    )
