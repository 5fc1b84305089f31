"""Problems that are given by plain Python functions."""
