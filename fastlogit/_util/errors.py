"""Errors and warnings, and the checks of arguments that raise them."""

import operator
import sys
import warnings
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType
from typing import Any

# The list that takes this thread's warnings, while it is inside `caught_warnings`.
_COLLECTED: ContextVar[list[Warning] | None] = ContextVar("collected", default=None)
_CHOICE_TYPES = (str, int, type(None))  # an array, say, cannot even be compared with the choices


class DataError(ValueError):
    """The data cannot be used as they are; the message names the columns or rows."""


class RowsGoneError(DataError):
    """A fit's rows were removed, or its files can no longer be read."""


class WorkerDiedError(RuntimeError):
    """A replication has no result, as a worker process ended."""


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
    frame = sys._getframe(1)
    depth = 0
    while frame.f_back and frame.f_globals.get("__name__", "").split(".")[0] == "fastlogit":
        frame = frame.f_back
        depth += 1
    return frame, depth


def warn(message: str, category: type[Warning]) -> None:
    """Warn at the user's own line, unless this thread is collecting warnings."""
    collected = _COLLECTED.get()
    if collected is not None:
        collected.append(category(message))
    else:
        _, depth = user_frame()
        warnings.warn(message, category, stacklevel=depth + 1)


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
    """Return text such as "'a', 'b' and 'c'", cut short after `most` items."""
    # `item()` turns a NumPy scalar into a Python one, which prints as 1 and not np.int64(1).
    texts = [repr(item.item() if hasattr(item, "item") else item) for item in items]
    if len(texts) > most:
        texts[most:] = [f"{len(texts) - most} more"]
    if len(texts) <= 1:
        return "".join(texts)
    return ", ".join(texts[:-1]) + " and " + texts[-1]


def check_choice(name: str, value: Any, choices: Collection[Any]) -> None:
    """Refuse a value that is not among the choices."""
    if not isinstance(value, _CHOICE_TYPES) or value not in choices:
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


def keywords_of(function: Callable[..., Any]) -> list[str]:
    """Return the names of a function's parameters, other than `self` and `**kwargs`."""
    import inspect

    parameters = inspect.signature(function).parameters.values()
    return [p.name for p in parameters if p.kind != p.VAR_KEYWORD and p.name != "self"]


def _keyword_hint(name: str, known: Collection[str]) -> str:
    """Suggest the known keywords that resemble a name, or else list them."""
    import difflib

    similar = [keyword for keyword in known if name in keyword]
    if not similar:
        similar = difflib.get_close_matches(name, known)
    if similar:
        return f"Did you mean {' or '.join(map(repr, similar))}?"
    return f"It takes {listing(known, most=20) or 'none'}."


def refuse_keywords(
    unknown: Iterable[str], known: Callable[..., Any] | Collection[str], where: str
) -> None:
    """Refuse the first unknown keyword, if any. `known` is a function, or its keywords' names."""
    for name in unknown:
        keywords = keywords_of(known) if callable(known) else known
        raise TypeError(f"{where} has no keyword {name!r}. {_keyword_hint(name, keywords)}")
