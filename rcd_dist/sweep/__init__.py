"""From a workflow file to a plan, and from a plan to runs on Dask."""
