"""Where matrices, data sets and vectors come from, and how they are stored.

`formats/` parses users' files, and `generators/` makes matrices from parameters. `files.py` turns a parsed
file into a checked matrix, and `loaders.py` offers that to scripts. A sweep puts each input into a zarr store
(`store.py`), from which its runs load it; `sources.py` decides which store that is.
"""
