"""Starting or connecting to a Dask cluster, and running tasks on chosen workers.

This package knows nothing of runs or matrices. A task that is sent to one particular worker is an `Errand`,
and a worker that has passed its checks is a `Member` of the `Pool`.
"""
