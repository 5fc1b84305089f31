"""Tables, computed from the dataset alone."""
