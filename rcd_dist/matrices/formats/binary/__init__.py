"""The readers of archives, and of the files of MATLAB, NumPy and Parquet."""
