"""Seeded replications, whose numbers do not depend on the thread or worker that runs them."""

import operator
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from . import threads as pool
from .errors import caught_warnings, check_count
from .progress import progress_bar
from .types import Generator

Experiment = Callable[[Generator], Any]

# Replications are handed out in blocks: enough to balance the load, and few enough to be cheap.
_MOST_BLOCKS = 256
# A seed that is drawn fits in a signed 64-bit integer.
_SEED_LIMIT = 2**63


class Replication(NamedTuple):
    """What one run returned, and what went wrong in it."""

    value: Any = None
    error: Exception | None = None
    warned: tuple[Warning, ...] = ()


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
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(number,)))


def _run_block(experiment: Experiment, seed: int, numbers: range) -> list[Replication]:
    """Run the replications with these numbers, recording their errors and warnings."""
    done: list[Replication] = []
    for number in numbers:
        pool.check_cancelled()
        with caught_warnings() as warned:
            try:
                value = experiment(generator(seed, number))
            except Exception as error:
                # A traceback keeps the run's data alive, so only a block's first run retains one.
                if done:
                    error = error.with_traceback(None)
                done.append(Replication(error=error))
            else:
                done.append(Replication(value=value, warned=tuple(warned)))
    return done


def replicate(
    experiment: Experiment,
    count: int,
    seed: int,
    threads: int | None = None,
    client: Any = None,
    progress: bool = True,
) -> list[Replication]:
    """Run an experiment `count` times, on the thread pool or on a Dask client."""
    size = (check_count("replications", count) + _MOST_BLOCKS - 1) // _MOST_BLOCKS  # rounded up
    blocks = [range(start, min(start + size, count)) for start in range(0, count, size)]
    run_block = partial(_run_block, experiment, seed)
    with progress_bar(count, "runs", progress) as bar:

        def run_and_report(block: range) -> list[Replication]:
            done = run_block(block)
            bar.update(len(done))
            return done

        if client is None:
            return pool.total(run_and_report, blocks, add=operator.iadd, threads=threads)

        futures = client.map(run_block, blocks, pure=False)
        try:
            runs: list[Replication] = []
            for future in futures:
                done = future.result()
                bar.update(len(done))
                runs.extend(done)
            return runs
        finally:
            client.cancel(futures)
