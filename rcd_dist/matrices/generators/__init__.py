"""Generators of matrices and data sets, which make any block of rows on its own."""
