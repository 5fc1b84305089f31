"""Drawing the numbers from `analysis` with Matplotlib."""
