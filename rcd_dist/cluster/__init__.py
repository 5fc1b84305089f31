"""Getting a Dask cluster, and having its workers do errands. It knows nothing of runs or matrices."""
