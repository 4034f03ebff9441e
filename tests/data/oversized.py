"""Calls that exceed a limit. The tests check their errors, and the benchmarks their cost."""

from functools import cache

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pyarrow.dataset as ds

import fastlogit as fl
from fastlogit.sklearn import LogisticRegression
from tests.data.containers import sample, table

ROWS = 100_000
VARIABLES = [f"v{j}" for j in range(20)]


@cache
def frame():
    data = sample(ROWS)
    data = data.assign(**dict.fromkeys(VARIABLES, data.id % 2), row=data.index, m=data.index % 1500)
    return data.assign(
        k=data.index % 199, category=pd.Categorical(data.index), text=data.index.astype(str)
    )


def in_parts():
    return ds.dataset(table(frame()[["y", "x", "m", "row", "k"]]))


def wide(rows=10, columns=10**6):
    return np.broadcast_to(np.float16(1), (rows, columns))


def logit(right, data=frame):
    return lambda: fl.logit(f"y ~ {right}", data())


CALLS = {
    "spline by factor": (logit("bs(x, df=20):C(m)"), r"about 30001 columns.*'C\(m\)'"),
    "the same in parts": (logit("bs(x, df=20):C(m)", in_parts), "about 30001 columns"),
    "the same on Dask": (
        logit("bs(x, df=20):C(m)", lambda: dd.from_pandas(frame()[["y", "x", "m"]], 2)),
        "about 30001",
    ),
    "just too wide": (logit("bs(x, df=4):C(m)"), "to 6001 columns"),
    "two designs": (
        lambda: fl.IV2SLS.from_formula("y ~ C(m):x + C(m):z + [id ~ C(m):k + C(m):row]", frame()),
        "6001 columns",
    ),
    "twenty stars": (logit("*".join(VARIABLES)), "about 1,048,57. terms"),
    "thirteen stars": (logit("*".join(VARIABLES[:13])), "about 8,19. terms"),
    "a high power": (logit(f"({'+'.join(VARIABLES)})**10"), "terms"),
    "a high power of three": (logit("(x + z + id)**30"), "too high"),
    "a power of the dot": (logit(".**4"), "terms"),
    "twenty factors": (logit(":".join(f"C({name})" for name in VARIABLES)), "about 1048577"),
    "a long spline": (logit("bs(x, df=10**6)"), "has 1000000 columns"),
    "a long polynomial": (logit("poly(x, 100000)"), "has 100000 columns"),
    "an id": (logit("C(row)"), "Is it an id"),
    "an id as text": (logit("text"), "Is it an id"),
    "an id in parts": (logit("C(row)", in_parts), "Is it an id"),
    "an id among instruments": (
        lambda: fl.IV2SLS(frame().y, None, frame().x, frame().category),
        "Is 'category' an id",
    ),
    "an id as the outcome": (lambda: fl.mnlogit("text ~ C(m)", frame()), "more than 200"),
    "classes by columns": (lambda: fl.mnlogit("k ~ C(m)", frame()), "297000 parameters"),
    "the same from arrays": (
        lambda: fl.DiscriminantAnalysis(frame().k, wide(ROWS, 60)),
        "12078 parameters",
    ),
    "a transposed array": (lambda: fl.Logit(np.arange(10) % 2, wide()), "of 10 rows, transposed"),
    "a wide frame": (lambda: fl.OLS(np.arange(10), pd.DataFrame(wide(), copy=False)), "transposed"),
    "a batch": (
        lambda: fl.fit_many(fl.Logit, np.ones((1, 6000)), np.broadcast_to(1.0, (6000, 5001))),
        "5001 columns",
    ),
    "scikit-learn": (
        lambda: LogisticRegression().fit(np.eye(10, 6000), np.arange(10) % 2),
        "6001 columns",
    ),
}
