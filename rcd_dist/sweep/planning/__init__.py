"""Turning a workflow file into the list of its runs. Nothing here starts a cluster."""
