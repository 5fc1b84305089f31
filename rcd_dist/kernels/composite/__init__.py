"""The steps of the methods for composite problems."""
