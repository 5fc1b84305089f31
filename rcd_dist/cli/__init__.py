"""Thin commands over the Python API. Each imports what it needs when called, so that --help is quick."""
