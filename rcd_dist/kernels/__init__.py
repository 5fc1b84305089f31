"""Compiled functions: arrays in, arrays out. They check no bounds and allocate nothing."""
