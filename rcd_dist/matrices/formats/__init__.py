"""The readers of users' files.

A file enters at `read_file` in `detection.py`, which decompresses it, takes it out of any archive
(`archives.py`), tells its format from its content, and calls that format's reader. Most readers are named
after their format. A Parquet table is turned into CSV text first (`parquet.py`).

Text that does not announce a format is tried as a BoxQP file or a graph with a size line (`size_line.py`,
`graph_detection.py`). Failing that, its first rows are split into cells (`sample.py`), and it is read as a
dense matrix (`dense_matrix.py`) or else as an edge list (`edge_list.py`). Most text readers have a fast
parser for clean lines, and fall back on slow Python code that accepts more spellings and names the faulty
line. Sparse entries become a CSR array in `csr_assembly.py`, and edges in `graph.py`. The result is always a
`FileContent` (`content.py`). A file that could be read in two ways is refused, with the option (`options.py`)
that selects each.
"""
