"""Generators, file readers and the zarr store."""
