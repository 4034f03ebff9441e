"""Errors and warnings, and the checks of arguments that raise them."""

import operator
import sys
import warnings
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType
from typing import Any

_COLLECTED: ContextVar[list[Warning] | None] = ContextVar("collected", default=None)


class DataError(ValueError):
    """The data cannot be used as they are; the message names the columns or rows."""


class CollinearityError(ValueError):
    """Some columns are linear combinations of others; the message names them."""


class ConvergenceWarning(UserWarning):
    """The optimiser stopped short of an optimum."""


class SeparationWarning(UserWarning):
    """Some columns predict outcomes perfectly, so no finite estimate exists."""


class BoundaryWarning(UserWarning):
    """A parameter has run to the edge of its range."""


class InferenceWarning(UserWarning):
    """Standard errors or tests are less trustworthy than they look."""


def user_frame() -> tuple[FrameType, int]:
    """Return the nearest calling frame outside this package, and its depth below the caller."""
    frame, depth = sys._getframe(1), 0
    while frame.f_back and frame.f_globals.get("__name__", "").split(".")[0] == "fastlogit":
        frame, depth = frame.f_back, depth + 1
    return frame, depth


def warn(message: str, category: type[Warning]) -> None:
    """Warn at the user's own line, unless this thread is collecting warnings."""
    if (collected := _COLLECTED.get()) is not None:
        collected.append(category(message))
    else:
        warnings.warn(message, category, stacklevel=user_frame()[1] + 1)


@contextmanager
def caught_warnings() -> Iterator[list[Warning]]:
    """Collect this package's warnings in one thread; `warnings.catch_warnings` affects all."""
    collected: list[Warning] = []
    token = _COLLECTED.set(collected)
    try:
        yield collected
    finally:
        _COLLECTED.reset(token)


def listing(items: Iterable[Any], most: int = 12) -> str:
    """Return 'a', 'b' and 'c', cut short if there are many."""
    texts = [repr(item.item() if hasattr(item, "item") else item) for item in items]
    if len(texts) > most:
        texts[most:] = [f"{len(texts) - most} more"]
    return " and ".join(filter(None, [", ".join(texts[:-1]), *texts[-1:]]))


def check_choice(name: str, value: Any, choices: Collection[Any]) -> None:
    """Refuse a value that is not among the choices."""
    if not isinstance(value, str | int | None) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}")


def check_count(name: str, value: Any, least: int = 1) -> int:
    """Return a whole number of at least `least`, or refuse it."""
    try:
        if operator.index(value) >= least:
            return operator.index(value)
    except TypeError:
        pass
    raise ValueError(f"{name} must be a whole number of at least {least}, not {value!r}")


def check_share(name: str, value: float) -> None:
    """Refuse a level or share outside (0, 1)."""
    if not 0 < value < 1:
        raise ValueError(f"{name} must lie between 0 and 1, not {value!r}")


def keywords_of(function: Any) -> list[str]:
    """Return the names of a function's parameters."""
    import inspect

    parameters = inspect.signature(function).parameters.values()
    return [p.name for p in parameters if p.kind != p.VAR_KEYWORD and p.name != "self"]


def refuse_keywords(unknown: Iterable[str], known: Any, where: str) -> None:
    """Refuse unknown keywords with a suggestion. `known` is a function, or a list of names."""
    for name in unknown:
        import difflib

        known = keywords_of(known) if callable(known) else known
        close = [option for option in known if name in option]
        close = close or difflib.get_close_matches(name, known)
        hint = f"Did you mean {' or '.join(map(repr, close))}?" if close else ""
        hint = hint or f"It takes {listing(known, 20) or 'none'}."
        raise TypeError(f"{where} has no keyword {name!r}. {hint}")
