"""The readers of users' files.

A file enters at `read_file` in `detection.py`, which decompresses it, takes it out of any archive, and tries
the formats in `catalogue.py` on it. A Parquet table is turned into CSV text first. The result is always a
`FileContent`. A file that could be read in two ways is refused, with the option that selects each.

A format is a `Format` (`content.py`) at the end of its reader's file, in `binary/`, `matrix/`, `graphs/` or
`data/`. Most text readers have a fast parser for clean lines, and fall back on slow Python code that accepts
more spellings and names the faulty line; both are in `text/`. Sparse entries become a CSR array in
`csr_assembly.py`, and edges in `graphs/graph.py`.
"""
