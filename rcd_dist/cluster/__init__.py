"""Starting or connecting to a Dask cluster, and running tasks on it. It knows nothing of runs or matrices."""
