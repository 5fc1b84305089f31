"""Generators of matrices and data sets. Each can make any block of rows without making the others."""
