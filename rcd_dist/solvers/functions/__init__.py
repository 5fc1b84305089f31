"""The solvers that are only for plain functions."""
