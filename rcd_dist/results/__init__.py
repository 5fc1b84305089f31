"""Run records, and the dataset that is derived from them."""
