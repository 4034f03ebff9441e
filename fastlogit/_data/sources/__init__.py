"""Where rows come from: memory, Parquet files or Dask."""
