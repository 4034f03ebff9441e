"""Running seeded replications, so that the numbers do not depend on who runs them."""

import operator
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from . import threads as pool
from .errors import caught_warnings, check_count
from .progress import progress_bar

_MOST_BLOCKS = 256


class Replication(NamedTuple):
    """What one run returned, and what went wrong in it."""

    value: Any = None
    error: Exception | None = None
    warned: tuple[Warning, ...] = ()


def read_seed(seed: Any) -> int:
    """Return a seed that can be reported; None draws a new one."""
    if isinstance(seed, np.random.Generator):
        return int(seed.integers(2**63))
    if seed is None:
        return int(np.random.default_rng().integers(2**63))
    return check_count("seed", seed, 0)


def read_jobs(n_jobs: int | None) -> int | None:
    """Return the most threads to use, or None for all."""
    return None if n_jobs in (None, -1) else check_count("n_jobs", n_jobs)


def generator(seed: int, number: int) -> np.random.Generator:
    """Return the independent stream of one replication."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(number,)))


def _run_block(
    experiment: Callable[[np.random.Generator], Any], seed: int, numbers: range
) -> list[Replication]:
    done = []
    for number in numbers:
        pool.check_cancelled()
        with caught_warnings() as warned:
            try:
                done.append(Replication(experiment(generator(seed, number)), None, tuple(warned)))
            except Exception as error:
                done.append(Replication(None, error.with_traceback(None) if done else error))
    return done


def replicate(
    experiment: Callable[[np.random.Generator], Any],
    count: int,
    seed: int,
    threads: int | None = None,
    client: Any = None,
    progress: bool = True,
) -> list[Replication]:
    """Run an experiment `count` times, on the thread pool or on a Dask client."""
    size = -(-check_count("replications", count) // _MOST_BLOCKS)
    blocks = [range(start, min(start + size, count)) for start in range(0, count, size)]
    run = partial(_run_block, experiment, seed)
    with progress_bar(count, "runs", progress) as bar:

        def counted(done: list[Replication]) -> list[Replication]:
            bar.update(len(done))
            return done

        if client is None:
            return pool.total(lambda block: counted(run(block)), blocks, operator.iadd, threads)
        futures = client.map(run, blocks, pure=False)
        try:
            return [each for future in futures for each in counted(future.result())]
        finally:
            client.cancel(futures)
