"""The methods for the EiCP, one in each file."""
