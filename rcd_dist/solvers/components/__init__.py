"""The parts of methods that are the same for the EiCP and for composite problems."""
