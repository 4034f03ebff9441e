"""The thread pool. Results are added in order, so they do not depend on the thread count."""

import operator
import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import reduce
from typing import Any, TypeVar

from fastlogit._core import INSTRUCTION_SET

from .errors import check_count
from .warning_filters import filters_kept

Item = TypeVar("Item")
Part = TypeVar("Part")


def _default_threads() -> int:
    # joblib and Dask set OMP_NUM_THREADS in their workers to prevent oversubscription.
    for variable in ("FASTLOGIT_NUM_THREADS", "OMP_NUM_THREADS"):
        setting = os.environ.get(variable, "")
        if setting.isdecimal():
            return max(1, int(setting))
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


_threads = _default_threads()
# `_local.job` is the job that this thread is working on; otherwise it is None or unset.
_local = threading.local()


def _new_pool() -> None:
    """Replace the pool. Its threads start on first use, and end when it is collected."""
    global _pool
    helpers = max(1, _threads - 1)  # the calling thread works too
    _pool = ThreadPoolExecutor(helpers, thread_name_prefix="fastlogit")


_pool: ThreadPoolExecutor
_new_pool()
if hasattr(os, "register_at_fork"):  # a forked child inherits the pool but not its threads
    os.register_at_fork(after_in_child=_new_pool)


def set_num_threads(n: int) -> None:
    """Set the number of threads that large problems use.

    Parameters
    ----------
    n : int
        The default is ``FASTLOGIT_NUM_THREADS``, else ``OMP_NUM_THREADS``, else the
        number of cores available. Results are the same at any value.
    """
    global _threads
    _threads = check_count("the number of threads", n)
    _new_pool()


def get_num_threads() -> int:
    """Return the number of threads that large problems use."""
    return _threads


def show_config() -> None:
    """Print the instruction set and the number of threads in use."""
    print(f"instruction set: {INSTRUCTION_SET}\nthreads: {_threads}")


def total(
    function: Callable[[Item], Part],
    items: Iterable[Item],
    add: Callable[[Any, Part], Any] = operator.add,
    threads: int | None = None,
) -> Any:
    """Apply a function to each item, on the pool, and add the results from first to last.

    The calling thread works too, so a busy pool only means fewer helpers.
    """
    if getattr(_local, "job", None) is not None:  # a nested call stays on its own thread
        return reduce(add, _map_until_cancelled(function, items))
    job = _Job(function, items, add)
    helpers = min(threads or _threads, _threads) - 1
    with filters_kept():
        futures = [_pool.submit(job.work) for _ in range(helpers)]
        try:
            job.work()
            for future in futures:
                if not future.cancel():  # wait only for the helpers that have started
                    future.result()
        except BaseException as error:
            job.errors.append(error)  # this stops the helpers
            raise
    if job.errors:
        raise job.errors[0]
    return job.total


class _Cancelled(BaseException):
    """Unwinds a thread whose job has failed elsewhere."""


def check_cancelled() -> None:
    """Stop this thread's work if another thread of its job met an error or Ctrl-C."""
    if getattr(_local, "job", None) is not None and _local.job.errors:
        raise _Cancelled


def _map_until_cancelled(function: Callable[[Item], Part], items: Iterable[Item]) -> Iterator[Part]:
    for item in items:
        check_cancelled()
        yield function(item)


class _Job:
    """Items that several threads share, and the ordered sum of their results."""

    def __init__(
        self, function: Callable[[Any], Any], items: Iterable[Any], add: Callable[[Any, Any], Any]
    ) -> None:
        self.function = function
        self.add = add
        self.items = enumerate(items)
        self.items_lock = threading.Lock()
        self.total: Any = None
        self.total_lock = threading.Lock()
        self.added = 0  # how many results the total holds
        self.waiting: dict[int, Any] = {}  # by position, the results that are not yet added
        self.errors: list[BaseException] = []

    def work(self) -> None:
        """Take items and add their results, until none is left or some thread fails."""
        _local.job = self
        try:
            while not self.errors:
                with self.items_lock:
                    taken = next(self.items, None)
                if taken is None:
                    return
                position, item = taken
                self.waiting[position] = self.function(item)
                with self.total_lock:
                    while self.added in self.waiting:
                        part = self.waiting.pop(self.added)
                        if self.added == 0:
                            self.total = part
                        else:
                            self.total = self.add(self.total, part)
                        self.added += 1
        except _Cancelled:
            pass
        except BaseException as error:
            self.errors.append(error)
            raise
        finally:
            _local.job = None


def add_each(left: tuple[Any, ...], right: tuple[Any, ...]) -> tuple[Any, ...]:
    """Add two tuples of partial sums."""
    return tuple(map(operator.add, left, right))
