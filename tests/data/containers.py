"""One pandas frame in every container that a formula takes."""

import itertools

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.dataset as ds
import pyarrow.parquet as pq


def sample(rows=400, seed=0):
    """Return a normal x, a sorted z, an integer id and a binary y."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=rows)
    z = np.sort(rng.uniform(1, 9, rows))
    y = 1 * (x + 0.2 * z - 1 + rng.logistic(size=rows) > 0)
    g = rng.choice(["north", "south", "west"], rows)
    return pd.DataFrame({"x": x, "z": z, "id": rng.integers(40, size=rows), "y": y, "g": g})


def table(frame):
    return pa.Table.from_pandas(frame, preserve_index=False)


def stream(data, folder, edges=None, group_rows=70):
    """Write a frame or an Arrow table to files that are cut at some rows, and open them."""
    whole = data if isinstance(data, pa.Table) else table(data)
    folder = folder / f"dataset{len(list(folder.iterdir()))}"
    folder.mkdir()
    for number, (start, stop) in enumerate(itertools.pairwise([0, *(edges or []), len(whole)])):
        pq.write_table(whole[start:stop], folder / f"{number}.parquet", group_rows)
    return ds.dataset(folder)


def polars(frame):
    """Return a Polars frame, in which an ordered categorical is an Enum."""
    converted = pl.from_arrow(table(frame))
    for name, dtype in frame.dtypes.items():
        if dtype.name == "category" and dtype.ordered:
            levels = pl.Enum(dtype.categories.tolist())
            converted = converted.with_columns(pl.col(name).cast(pl.String).cast(levels))
    return converted


def shuffled(frame, partitions=3):
    """Return a Dask frame whose rows come in another order each time that it is computed."""
    keys = frame.assign(key=np.arange(len(frame)) % 17)
    other = pd.DataFrame({"key": np.arange(17), "joined": np.arange(17.0)})
    return dd.from_pandas(keys, partitions).merge(
        dd.from_pandas(other, 2), on="key", broadcast=False
    )


def nullable(frame):
    """Return the frame in pandas' masked types."""
    types = {}
    for name, dtype in frame.dtypes.items():
        if dtype.name in ("bool", "str"):
            types[name] = "boolean" if dtype.name == "bool" else "string"
        elif isinstance(dtype, np.dtype) and dtype.kind in "fiu":
            types[name] = dtype.name.capitalize().replace("Ui", "UI")
    return frame.astype(types)


IN_MEMORY = {
    "nullable": nullable,
    "pyarrow types": lambda frame: table(frame).to_pandas(types_mapper=pd.ArrowDtype),
    "objects": lambda frame: frame.astype(
        {name: object for name, dtype in frame.dtypes.items() if dtype.name in ("str", "string")}
    ),
    "polars": polars,
    "table": table,
    "chunked table": lambda frame: pa.concat_tables([table(frame)[:7], table(frame)[7:]]),
}
