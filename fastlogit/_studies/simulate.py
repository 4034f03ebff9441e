"""Monte Carlo runs of a user's experiment."""

from collections import Counter
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from fastlogit._data.columns import is_pandas
from fastlogit._inference.testing.result import TestResult
from fastlogit._util.errors import (
    BoundaryWarning,
    ConvergenceWarning,
    InferenceWarning,
    SeparationWarning,
    warn,
)
from fastlogit._util.replications import Replication, read_jobs, read_seed, replicate
from fastlogit._util.types import Labelled

_NO_ESTIMATE = (ConvergenceWarning, SeparationWarning)


def _cells(value: Any, name: Any = None) -> dict[Any, Any]:
    """Flatten what an experiment returned into named numbers."""
    if isinstance(value, TestResult):
        value = {"statistic": value.statistic, "pvalue": value.pvalue}
    elif hasattr(value, "_asdict"):
        value = value._asdict()
    if isinstance(value, Mapping) or is_pandas(value):
        parts = value.items()
    elif isinstance(value, list | tuple) or np.ndim(value):
        parts = enumerate(value)
    else:
        return {"value" if name is None else name: value[()] if hasattr(value, "shape") else value}
    cells: dict[Any, Any] = {}
    for key, part in parts:
        cells |= _cells(part, key if name is None else f"{name}[{key}]")
    return cells


def _failure(run: Replication) -> Exception | None:
    return run.error or next((w for w in run.warned if isinstance(w, _NO_ESTIMATE)), None)


def simulate(
    experiment: Callable[[np.random.Generator], Any],
    replications: int,
    seed: Any = None,
    n_jobs: int | None = None,
    client: Any = None,
    *,
    progress: bool = True,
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
        The most threads to use; None or -1 for all. Threads help only where the time goes into
        compiled code.
    client : distributed.Client, optional
        Run on Dask's worker processes instead.
    progress : bool
        Show a bar once the run has taken two seconds.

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
    seed = read_seed(seed)
    runs = replicate(
        lambda rng: _cells(experiment(rng)), replications, seed, threads, client, progress
    )
    if runs[0].error is not None and all(run.error for run in runs):
        runs[0].error.add_note(f"All {replications} replications failed; this was the first.")
        raise runs[0].error
    frame = pd.DataFrame([run.value or {} for run in runs]).rename_axis("replication")
    failures = {i: f"{type(e).__name__}: {e}" for i, run in enumerate(runs) if (e := _failure(run))}
    frame.attrs.update(seed=seed, failures=failures)
    if failures:
        kinds = Counter(message.split(":")[0] for message in failures.values())
        warn(
            f"{len(failures)} of {replications} replications failed "
            f"({', '.join(f'{count} {kind}' for kind, count in kinds.items())}); see "
            f"attrs['failures']. The first: {next(iter(failures.values()))}",
            InferenceWarning,
        )
    for kind in (BoundaryWarning, InferenceWarning):
        found = [w for run in runs for w in [w for w in run.warned if isinstance(w, kind)][:1]]
        if found:
            warn(f"{len(found)} of {replications} replications warned. The first: {found[0]}", kind)
    return frame
