"""The `rcd` commands: thin wrappers of the Python API that import lazily, so that --help is quick."""
