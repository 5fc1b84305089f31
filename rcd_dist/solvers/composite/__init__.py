"""The methods for composite problems, one in each file."""
