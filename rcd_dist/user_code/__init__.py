"""Hashing the classes and functions of a script or a notebook, and sending them to the workers."""
