"""The readers of data sets, and of tables of known optima."""
