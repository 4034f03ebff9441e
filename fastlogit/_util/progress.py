"""Progress bars, which appear only where someone watches, and once the work has proved long."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import wraps
from typing import Any, ParamSpec, TypeVar

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

_DELAY = 2.0  # seconds of work before a bar appears


class _Shared:
    """The one bar of a fit, which its first pass over a stream opens."""

    bar: Any = None
    passes = 0


_SHARED: ContextVar[_Shared | None] = ContextVar("shared", default=None)


def _is_watched() -> bool:
    """Tell a terminal or a notebook from a log file."""
    return "ipykernel" in sys.modules or bool(getattr(sys.stderr, "isatty", bool)())


def progress_bar(total: int | None, unit: str, shown: bool = True) -> Any:
    """Return a tqdm bar."""
    from tqdm import tqdm

    is_hidden = not (shown and _is_watched())
    return tqdm(
        total=total, unit=unit, unit_scale=True, delay=_DELAY, leave=False, disable=is_hidden
    )


def with_one_bar(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Make all passes over a stream that a function makes share one bar."""

    @wraps(function)
    def run(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        shared = _Shared()
        token = _SHARED.set(shared)
        try:
            return function(*arguments, **keywords)
        finally:
            _SHARED.reset(token)
            if shared.bar is not None:
                shared.bar.close()

    return run


@contextmanager
def pass_bar(parts: int | None) -> Iterator[Any]:
    """Yield the bar for one pass over a stream. A shared one grows by each pass."""
    shared = _SHARED.get()
    if shared is None:
        with progress_bar(parts, "parts") as bar:
            yield bar
        return
    if shared.bar is None:
        shared.bar = progress_bar(None, "parts")
    shared.passes += 1
    shared.bar.total = None if parts is None else shared.bar.n + parts
    shared.bar.set_description(f"Pass {shared.passes}", refresh=False)
    yield shared.bar
