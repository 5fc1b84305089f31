"""One file for each method. The driver alone owns the clock, the stop rules and the trace."""
