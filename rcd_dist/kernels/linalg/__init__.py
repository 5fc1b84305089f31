"""Products and other operations on sparse matrices and vectors."""
