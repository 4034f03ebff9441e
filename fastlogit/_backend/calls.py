"""What happens when a peer's patched function is called."""

import importlib
import threading
from collections import Counter
from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import dataclass
from functools import wraps
from typing import Any, NamedTuple, TypeAlias

import numpy as np

# An object of statsmodels, linearmodels or scikit-learn, none of which need be installed.
Peer: TypeAlias = Any
Function: TypeAlias = Callable[..., Any]
# Counts the calls by their name and by why they were not accelerated, which is "" if they were.
Tally: TypeAlias = Counter[tuple[str, str]]

# The releases on which `make compatibility` has been run, as major.minor.
TESTED = {
    "statsmodels": ("0.14", "0.15"),
    "patsy": ("1.0",),
    "linearmodels": ("7.1",),
    "sklearn": ("1.9", "1.10"),
}
# A user who allows fewer iterations than this wants those steps, and not the optimum.
LEAST_ITERATIONS = 10

LOCK = threading.RLock()
TALLIES: list[Tally] = []  # one for each active backend


class Declined(Exception):
    """We cannot reproduce this call, so the peer's own code must run. The message says why."""


def fit_name(model: Peer) -> str:
    """Return "Logit.fit" and the like, but keep apart the fits that statsmodels adds itself."""
    exog = getattr(model, "exog", None)
    if isinstance(exog, np.ndarray) and exog.shape[1:] == (1,) and (exog == 1).all():
        return "null model"
    return f"{type(model).__name__}.fit"


class Patch(NamedTuple):
    """A replacement for one of a peer's functions or methods."""

    module: str
    path: str  # "function" or "Class.method"
    run: Function  # takes the original, then its arguments; changes nothing before it declines
    name: str | Callable[[Peer], str] = fit_name  # in the report; or a function of the model
    is_private: bool = False  # it acts only as a part of another accelerated call


@dataclass
class _Call:
    """The outermost patched call on a thread."""

    reason: str = ""  # why it, or a part of it, ran on the peer's code
    is_declined: bool = False


_CURRENT: ContextVar[_Call | None] = ContextVar("current", default=None)


def wrapper_of(patch: Patch, original: Function) -> Function:
    """Return the function that takes the original's place."""

    @wraps(original)
    def patched(*arguments: Any, **keywords: Any) -> Any:
        outer = _CURRENT.get()
        is_idle = patch.is_private if outer is None else outer.is_declined
        if is_idle or not TALLIES:
            return original(*arguments, **keywords)
        call = outer or _Call()
        token = _CURRENT.set(call)
        try:
            try:
                _check_release(patch.module.partition(".")[0])
                return patch.run(original, *arguments, **keywords)
            except Declined as declined:
                call.reason = call.reason or str(declined)
            _CURRENT.set(_Call(is_declined=True))
            return original(*arguments, **keywords)
        finally:
            _CURRENT.reset(token)
            if outer is None:
                _count(_name_of(patch, arguments), call.reason)

    return patched


def _name_of(patch: Patch, arguments: tuple[Any, ...]) -> str:
    return patch.name if isinstance(patch.name, str) else patch.name(arguments[0])


def _count(name: str, reason: str) -> None:
    with LOCK:
        for tally in TALLIES:
            tally[name, reason] += 1


def _check_release(package: str) -> None:
    release = ".".join(importlib.import_module(package).__version__.split(".")[:2])
    if release not in TESTED[package]:
        raise Declined(f"{package} {release} has not been tested")


def check_class(model: Peer, package: str, names: tuple[str, ...]) -> None:
    """Decline unless the model is exactly one of a peer's classes, with its own methods."""
    kind = type(model)
    if kind.__module__.partition(".")[0] != package:
        raise Declined("it is a user's subclass")
    if kind.__name__ not in names:
        raise Declined(f"{kind.__name__} is not among the classes that are accelerated")
    for name, value in vars(model).items():
        is_method = callable(value) and callable(getattr(kind, name, None))
        if is_method and getattr(value, "__self__", None) is not model:
            raise Declined(f"its {name} has been replaced")


def check_iterations(most: Any) -> None:
    """Decline a fit that is meant to stop early."""
    if most is not None and most < LEAST_ITERATIONS:
        raise Declined(f"it allows fewer than {LEAST_ITERATIONS} iterations")
