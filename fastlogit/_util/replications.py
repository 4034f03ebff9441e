"""Seeded replications, whose numbers do not depend on the thread or worker that runs them."""

import operator
import pickle
import time
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from . import threads as pool
from .errors import WorkerDiedError, caught_warnings, check_count
from .progress import progress_bar
from .types import Generator

Experiment = Callable[[Generator], Any]

# Replications are handed out in blocks: enough to balance the load, and few enough to be cheap.
_MOST_BLOCKS = 256
# Threads are tried for about this long, if the whole run is this many times longer. They are kept
# if they take less than this share of the time.
_TRIAL_SECONDS = 0.02
_TRIALS_IN_A_RUN = 8
_WORTH_THREADS = 0.8
# A replication that is quicker than this is mostly Python, which threads only slow.
_LEAST_SECONDS_FOR_THREADS = 0.001
# A seed that is drawn fits in a signed 64-bit integer.
_SEED_LIMIT = 2**63
_WORD = 2**32
_POOL_WORDS = 4  # of a `SeedSequence`


class Replication(NamedTuple):
    """What one run returned, and what went wrong in it."""

    value: Any = None
    error: Exception | None = None
    warned: tuple[Warning, ...] = ()


Run = Callable[[range], list[Replication]]


def read_seed(seed: Any) -> int:
    """Return the seed as a whole number, drawing one if given a generator or None."""
    if isinstance(seed, np.random.Generator):
        return int(seed.integers(_SEED_LIMIT))
    if seed is None:
        return int(np.random.default_rng().integers(_SEED_LIMIT))
    return check_count("seed", seed, least=0)


def read_jobs(n_jobs: int | None) -> int | None:
    """Return the most threads to use, or None for all."""
    if n_jobs in (None, -1):
        return None
    return check_count("n_jobs", n_jobs)


def generator(seed: int, number: int) -> Generator:
    """Return the independent stream of one replication."""
    return np.random.Generator(np.random.PCG64(np.random.SeedSequence(seed, spawn_key=(number,))))


def _generators(seed: int, numbers: range) -> list[Generator]:
    """Return the same streams in half the time.

    NumPy hashes the seed's 32-bit words, padded to four, and then the key's. Here they come joined.
    """
    if seed >= _WORD**_POOL_WORDS or numbers.stop > _WORD:
        return [generator(seed, number) for number in numbers]
    words = np.empty((len(numbers), _POOL_WORDS + 1), np.uint32)
    words[:, :-1] = [seed // _WORD**place % _WORD for place in range(_POOL_WORDS)]
    words[:, -1] = numbers
    return [np.random.Generator(np.random.PCG64(row)) for row in words]


def _run_block(experiment: Experiment, seed: int, numbers: range) -> list[Replication]:
    """Run the replications with these numbers, recording their errors and warnings."""
    done: list[Replication] = []
    with caught_warnings() as warned:
        for rng in _generators(seed, numbers):
            pool.check_cancelled()
            warned.clear()
            try:
                value = experiment(rng)
            except Exception as error:
                # A traceback keeps the run's data alive, so only a block's first run retains one.
                if done:
                    error = error.with_traceback(None)
                done.append(Replication(error=error))
            else:
                done.append(Replication(value, None, tuple(warned)))
    return done


def _portable(run: Replication) -> Replication:
    """Replace an error that cannot be sent back from a worker by its text."""
    try:
        if run.error is not None:
            pickle.loads(pickle.dumps(run.error))
    except Exception:
        return Replication(error=RuntimeError(f"{type(run.error).__name__}: {run.error}"))
    return run


def _run_portably(experiment: Experiment, seed: int, numbers: range) -> list[Replication]:
    def without_exit(rng: Generator) -> Any:
        try:
            return experiment(rng)
        except SystemExit as signal:  # which the pool would raise again in the user's process
            raise WorkerDiedError(f"it called sys.exit({signal.code!r})") from None

    return [_portable(run) for run in _run_block(without_exit, seed, numbers)]


def _blocks(numbers: range) -> list[range]:
    size = max(-(-len(numbers) // _MOST_BLOCKS), 1)  # rounded up
    return [numbers[start : start + size] for start in range(0, len(numbers), size)]


def _on_threads(run: Run, numbers: range, threads: int | None) -> list[Replication]:
    return pool.total(run, _blocks(numbers), add=operator.iadd, threads=threads) or []


def _on_what_pays(run: Run, count: int) -> list[Replication]:
    """Time some replications on one thread and on all, and run the rest the quicker way."""
    done = run(range(1))  # the first pays for imports and compilation
    start = time.perf_counter()
    while len(done) < count and time.perf_counter() - start < _TRIAL_SECONDS:
        done += run(range(len(done), len(done) + 1))
    each = (time.perf_counter() - start) / max(len(done) - 1, 1)
    trial = range(len(done), len(done) + (len(done) - 1) * pool.get_num_threads())
    might_pay = pool.get_num_threads() > 1 and each >= _LEAST_SECONDS_FOR_THREADS
    if might_pay and count >= _TRIALS_IN_A_RUN * trial.stop:
        start = time.perf_counter()
        done += _on_threads(run, trial, None)
        if time.perf_counter() - start < _WORTH_THREADS * each * len(trial):
            return done + _on_threads(run, range(len(done), count), None)
    # Outside the pool, a large fit can use the threads itself.
    return done + [one for block in _blocks(range(len(done), count)) for one in run(block)]


def replicate(
    experiment: Experiment,
    count: int,
    seed: int,
    threads: int | None = None,
    client: Any = None,
    progress: bool = True,
    backend: str = "threads",
) -> list[Replication]:
    """Run an experiment `count` times.

    The `backend` is "threads", "processes", or "auto" for threads only where they help. `threads`
    is the most of either.
    """
    numbers = range(check_count("replications", count))
    run_block = partial(_run_block, experiment, seed)
    with progress_bar(count, "runs", progress) as bar:

        def run_and_report(block: range) -> list[Replication]:
            done = run_block(block)
            bar.update(len(done))
            return done

        if backend == "processes":
            from .processes import run_on_processes

            run = partial(_run_portably, experiment, seed)
            workers = min(threads or pool.get_num_threads(), count)
            found = run_on_processes(run, _blocks(numbers), workers, bar.update)
            return [
                Replication(error=each) if isinstance(each, Exception) else each for each in found
            ]
        if client is None and backend == "auto":
            return _on_what_pays(run_and_report, count)
        if client is None:
            return _on_threads(run_and_report, numbers, threads)

        futures = client.map(run_block, _blocks(numbers), pure=False)
        try:
            runs: list[Replication] = []
            for future in futures:
                done = future.result()
                bar.update(len(done))
                runs.extend(done)
            return runs
        finally:
            client.cancel(futures)
