"""Splitting text into lines, cells and numbers, for the readers of all text formats."""
