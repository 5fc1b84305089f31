"""Saving a run between two iterations, and resuming it bit for bit."""
