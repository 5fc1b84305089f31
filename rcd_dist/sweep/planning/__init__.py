"""From a workflow to the list of its runs. Nothing here starts a cluster."""
