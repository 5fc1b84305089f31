"""The readers of matrices and vectors that are written as text."""
