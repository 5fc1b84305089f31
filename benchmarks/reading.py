"""`load_matrix` against `scipy.io.mmread`, on clean Matrix Market files."""

import argparse
import tempfile
import tracemalloc
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import scipy.io
import scipy.sparse
from measure import in_turn, print_header, print_machine, print_row

from rcd_dist import load_matrix


def cases(entries: int) -> Iterator[tuple[str, object, dict[str, str]]]:
    random, n = np.random.default_rng(0), entries // 10
    (i, j), values = random.integers(0, n, (2, entries)), random.random(entries)
    scattered = scipy.sparse.coo_array((values, (i, j)), shape=(n, n))
    lower = scipy.sparse.csc_array((values, (np.maximum(i, j), np.minimum(i, j))), shape=(n, n))
    yield "general, by rows", scattered.tocsr(), {"symmetry": "general"}
    yield "general, by columns", scattered.tocsc(), {"symmetry": "general"}
    yield "general, in random order", scattered, {"symmetry": "general"}
    yield "symmetric", lower, {"symmetry": "symmetric"}
    yield "symmetric pattern", lower, {"symmetry": "symmetric", "field": "pattern"}
    yield "general pattern, in random order", scattered, {"symmetry": "general", "field": "pattern"}
    yield "array", random.random((int(entries**0.5),) * 2), {"symmetry": "general"}


def peak_bytes(file: Path) -> int:
    tracemalloc.start()
    load_matrix(file)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--entries", type=float, default=1e7)
    parser.add_argument("--repeats", type=int, default=5)
    arguments = parser.parse_args()
    print_machine()
    print_header("File", "MB", "`mmread`, s", "`load_matrix`, s", "Ratio", "Peak memory, MB")
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "matrix.mtx")
        for name, matrix, banner in cases(int(arguments.entries)):
            scipy.io.mmwrite(file, matrix, **banner)
            ours, theirs = in_turn(
                partial(load_matrix, file), partial(scipy.io.mmread, file), arguments.repeats
            )
            megabytes = (f"{count / 1e6:.0f}" for count in (file.stat().st_size, peak_bytes(file)))
            print_row(
                name, next(megabytes), f"{theirs:.2f}", f"{ours:.2f}", f"{ours / theirs:.2f}", *megabytes
            )


if __name__ == "__main__":
    main()
