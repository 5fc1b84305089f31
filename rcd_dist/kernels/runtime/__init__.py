"""Compiling, caching, timing and threading the kernels."""
