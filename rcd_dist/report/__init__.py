"""The HTML report, plots, terminal summary and exported tables, all computed from the results dataset."""
