"""Monte Carlo runs of a user's experiment."""

from collections import Counter
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from fastlogit._data.convert import is_pandas
from fastlogit._inference.testing.result import TestResult
from fastlogit._util.errors import (
    BoundaryWarning,
    ConvergenceWarning,
    InferenceWarning,
    SeparationWarning,
    check_choice,
    warn,
)
from fastlogit._util.replications import Replication, read_jobs, read_seed, replicate
from fastlogit._util.types import Generator, Labelled

# These warnings mean that a fit has no estimate, so its replication counts as failed.
_NO_ESTIMATE = (ConvergenceWarning, SeparationWarning)


def _flatten(value: Any, name: Any = None) -> dict[Any, Any]:
    """Flatten what an experiment returned into numbers, with names such as "params[x]"."""
    if isinstance(value, float):  # the usual case, which the checks below would slow
        return {"value" if name is None else name: value}
    if isinstance(value, TestResult):
        value = {"statistic": value.statistic, "pvalue": value.pvalue}
    elif hasattr(value, "_asdict"):
        value = value._asdict()

    if isinstance(value, Mapping) or is_pandas(value):
        parts = value.items()
    elif isinstance(value, list | tuple) or np.ndim(value) > 0:
        parts = enumerate(value)
    else:
        if hasattr(value, "shape"):  # take the number out of an array with no dimensions
            value = value[()]
        return {"value" if name is None else name: value}

    numbers: dict[Any, Any] = {}
    for key, part in parts:
        part_name = key if name is None else f"{name}[{key}]"
        numbers |= _flatten(part, part_name)
    return numbers


def _first_warning(
    run: Replication, category: type[Warning] | tuple[type[Warning], ...]
) -> Warning | None:
    for warning in run.warned:
        if isinstance(warning, category):
            return warning
    return None


def _failures(runs: list[Replication]) -> dict[int, str]:
    """Return "ErrorType: message" for each replication that failed, by its number."""
    failures = {}
    for number, run in enumerate(runs):
        cause = run.error or _first_warning(run, _NO_ESTIMATE)
        if cause:
            failures[number] = f"{type(cause).__name__}: {cause}"
    return failures


def _warn_of_failures(failures: dict[int, str], replications: int) -> None:
    """Give one warning that counts the failures of each type."""
    messages = list(failures.values())
    counts = Counter(message.split(":")[0] for message in messages)
    by_type = ", ".join(f"{count} {error_type}" for error_type, count in counts.items())
    warn(
        f"{len(failures)} of {replications} replications failed ({by_type}); "
        f"see attrs['failures']. The first: {messages[0]}",
        InferenceWarning,
    )


def _repeat_warnings(runs: list[Replication], replications: int) -> None:
    """Give one warning for each category that is not a failure, counting the runs that gave it."""
    for category in (BoundaryWarning, InferenceWarning):
        first_of_each_run = [_first_warning(run, category) for run in runs]
        found = [warning for warning in first_of_each_run if warning is not None]
        if found:
            warn(
                f"{len(found)} of {replications} replications warned. The first: {found[0]}",
                category,
            )


def simulate(
    experiment: Callable[[Generator], Any],
    replications: int,
    seed: Any = None,
    n_jobs: int | None = None,
    client: Any = None,
    *,
    progress: bool = True,
    backend: str = "threads",
) -> Labelled:
    """Run an experiment many times.

    Parameters
    ----------
    experiment : callable
        Takes a NumPy generator, and returns a number, a sequence, a mapping, a series or a
        `TestResult`. It must draw from that generator alone.
    replications : int
    seed : int, optional
        Gives the same numbers at any number of workers.
    n_jobs : int, optional
        The most threads or processes to use; -1 for all cores. By default threads are used only
        if a short trial shows that they help, and processes use all cores.
    client : distributed.Client, optional
        Run on Dask's worker processes instead.
    progress : bool
        Show a bar once the run has taken two seconds.
    backend : {"threads", "processes"}
        Processes suit an experiment that is mostly Python. They take a second to start. If one
        dies, the replication that killed it fails, and the others are kept.

    Returns
    -------
    DataFrame
        One row a replication. One that raised an error is NaN. Those, and any in which a fit did
        not converge, are counted in a warning and listed in ``attrs["failures"]``, and
        `summarize_estimates` and `rejection_rates` leave them out. ``attrs["seed"]`` is the seed.
    """
    import pandas as pd

    if not callable(experiment):
        raise TypeError("experiment must be a function of a random generator")
    threads = read_jobs(n_jobs)
    if client is not None and threads is not None:
        raise TypeError("give n_jobs or client, not both")
    check_choice("backend", backend, ("threads", "processes"))
    if client is not None and backend == "processes":
        raise TypeError("give backend='processes' or client, not both")
    if backend == "threads" and n_jobs is None:
        backend = "auto"
    seed = read_seed(seed)
    runs = replicate(
        lambda rng: _flatten(experiment(rng)),
        replications,
        seed,
        threads,
        client,
        progress,
        backend,
    )
    first_error = runs[0].error
    if first_error is not None and all(run.error for run in runs):
        first_error.add_note(f"All {replications} replications failed; this was the first.")
        raise first_error

    frame = pd.DataFrame([run.value or {} for run in runs]).rename_axis("replication")
    failures = _failures(runs)
    frame.attrs.update(seed=seed, failures=failures)
    if failures:
        _warn_of_failures(failures, replications)
    _repeat_warnings(runs, replications)
    return frame
