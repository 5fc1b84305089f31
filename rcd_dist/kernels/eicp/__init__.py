"""The steps of the methods for the EiCP."""
