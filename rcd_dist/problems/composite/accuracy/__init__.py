"""Checks of a run's result that do not rely on the residual. See docs/accuracy.md."""
