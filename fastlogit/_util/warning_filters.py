"""Python's warning filters, which all threads share.

`warnings.catch_warnings` swaps the whole list of filters and later puts back the one that it found.
Two threads that do so at once can leave one's temporary filters in force for good.
"""

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any


class _OwnThread:
    """Stands in a filter for a message's pattern, and matches whatever one thread warns of."""

    pattern = "$^"  # for libraries that copy the filters to other processes: it matches nothing

    def __init__(self) -> None:
        self.thread: int | None = threading.get_ident()

    def match(self, message: str) -> bool:
        return threading.get_ident() == self.thread


@contextmanager
def silenced_warnings() -> Iterator[None]:
    """Ignore all warnings of this thread, and of no other."""
    own_thread = _OwnThread()
    entry = ("ignore", own_thread, Warning, None, 0)
    filters: Any = warnings.filters
    filters.insert(0, entry)
    try:
        yield
    finally:
        own_thread.thread = None  # in case another thread has copied the list
        with suppress(ValueError):
            filters.remove(entry)


@contextmanager
def filters_kept() -> Iterator[None]:
    """Undo any swap of the filters that work on several threads leaves, as pandas' code can."""
    before = warnings.filters
    try:
        yield
    finally:
        # On another thread, the list that was found may itself be a temporary one.
        if threading.current_thread() is threading.main_thread():
            warnings.filters = before
