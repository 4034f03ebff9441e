"""Replications on worker processes, any of which may die."""

import pickle
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from typing import Any

from .errors import WorkerDiedError
from .threads import set_num_threads

# Takes the numbers of some replications, and returns a record of each.
Run = Callable[[range], list[Any]]

# Once so many replications have each killed a worker, the others are not tried.
_MOST_DEATHS = 5
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")

_run: Run  # in a worker


def _start_worker(pickled: bytes) -> None:
    global _run
    set_num_threads(1)
    _run = pickle.loads(pickled)


def _work(numbers: range) -> list[Any]:
    return _run(numbers)


def _run_until_a_death(
    pickled: bytes,
    waiting: deque[range],
    workers: int,
    keep: Callable[[range, list[Any]], None],
    is_search: bool = False,
) -> list[range]:
    """Run the blocks that are waiting. Return those that were under way if a worker died."""
    from loky import BrokenProcessPool, ProcessPoolExecutor

    pool = ProcessPoolExecutor(
        workers, initializer=_start_worker, initargs=(pickled,), env=_ONE_THREAD
    )
    # With a block in reserve no worker waits. In a search, a death must have one suspect.
    most_running = 1 if is_search else 2 * workers
    running: dict[Future[list[Any]], range] = {}
    try:
        while waiting or running:
            while waiting and len(running) < most_running:
                running[pool.submit(_work, waiting[0])] = waiting[0]
                waiting.popleft()
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                keep(running[future], future.result())
                del running[future]
    except BrokenProcessPool:
        pass
    finally:
        pool.shutdown(wait=bool(running), kill_workers=bool(running))
    return list(running.values())


def run_on_processes(
    run: Run, blocks: Sequence[range], workers: int, report: Callable[[int], Any]
) -> list[Any]:
    """Return each replication's record, or a `WorkerDiedError` in its place."""
    import cloudpickle

    try:
        pickled = cloudpickle.dumps(run)  # which takes closures too
    except (TypeError, pickle.PicklingError) as error:
        raise TypeError(
            f"the experiment uses something that cannot be sent to a process ({error}). Make that "
            "inside the experiment, or use backend='threads'."
        ) from error
    records: dict[int, Any] = {}

    def keep(numbers: range, done: list[Any]) -> None:
        records.update(zip(numbers, done, strict=True))
        report(len(done))

    waiting = deque(blocks)
    deaths = 0
    while waiting and deaths < _MOST_DEATHS:
        # The blocks that were under way are run again one replication at a time, to find the cause.
        suspects = _run_until_a_death(pickled, waiting, workers, keep)
        singles = deque(range(number, number + 1) for block in suspects for number in block)
        deaths += not singles and bool(waiting)  # an idle worker died
        while singles and deaths < _MOST_DEATHS:
            for (number,) in _run_until_a_death(pickled, singles, 1, keep, is_search=True):
                message = "its worker process died, as after a crash or for lack of memory"
                records[number] = WorkerDiedError(message)
            deaths += bool(singles)
    skipped = WorkerDiedError(f"it was not run, as workers had died {deaths} times")
    return [records.get(number, skipped) for block in blocks for number in block]
