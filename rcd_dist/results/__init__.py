"""A sweep's results folder: the record of each run, and the dataset that is derived from the records."""
