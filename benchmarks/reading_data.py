"""`load_data` against scikit-learn on LIBSVM files, and `load_matrix` against pandas on named edges."""

import argparse
import multiprocessing
import re
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import scipy.sparse
from measure import in_turn, print_header, print_machine, print_row
from sklearn.datasets import dump_svmlight_file, load_svmlight_file

from rcd_dist import load_data, load_matrix


def data_sets(entries: int) -> Iterator[tuple[str, scipy.sparse.csr_array]]:
    random = np.random.default_rng(0)
    for name, width, features in (("sparse", 100, 10**5), ("short rows", 5, 10**6), ("dense", 50, 50)):
        X = scipy.sparse.random_array((entries // width, features), density=width / features, rng=random)
        X = X.tocsr()
        X.indices, X.indptr = X.indices.astype(np.int32), X.indptr.astype(np.int32)
        yield name, X
        if name == "sparse":
            yield "sparse, all ones", X.sign()


def edge_lists(count: int) -> Iterator[tuple[str, pd.DataFrame, str]]:
    random = np.random.default_rng(0)
    for n, pattern, separator in ((10**3, "n{}", " "), (10**5, "user_{}", ","), (10**6, "Zoë {:x}", "\t")):
        names = np.array([pattern.format(k) for k in random.permutation(n)])
        first, second = np.sort(random.integers(0, n, (2, count)), axis=0)
        edges = pd.DataFrame({"source": names[first], "target": names[second]})
        yield f"{n:,} names", edges, separator
        if n == 10**5:
            yield f"{n:,} names, with weights", edges.assign(weight=random.random(count)), separator


def factorized(file: Path, separator: str) -> object:
    edges = pd.read_csv(file, sep=separator)
    return pd.factorize(pd.concat([edges["source"], edges["target"]]))


def _growth(read: Callable[[Path], object], small: Path, file: Path) -> int:
    def status(key: str) -> int:
        return 1024 * int(re.findall(rf"{key}:\s*(\d+)", Path("/proc/self/status").read_text())[0])

    read(small)
    before = status("VmRSS")
    read(file)
    return status("VmHWM") - before


def peak_bytes(read: Callable[[Path], object], file: Path) -> int:
    """What reading adds to the resident memory of a new process that has read a small file. Linux only."""
    (small := file.with_suffix(".small")).write_text("1 1:1\n")
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(_growth, (read, small, file))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--entries", type=float, default=1e7)
    parser.add_argument("--edges", type=float, default=1e6)
    parser.add_argument("--repeats", type=int, default=5)
    arguments = parser.parse_args()
    print_machine()
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "file.txt")
        print_header(
            "LIBSVM file", "scikit-learn, s", "`load_data`, s", "Ratio", "scikit-learn, MB", "`load_data`, MB"
        )
        for name, X in data_sets(int(arguments.entries)):
            dump_svmlight_file(X, np.resize([1, -1], X.shape[0]), str(file), zero_based=False)
            theirs, ours = in_turn(
                partial(load_svmlight_file, file), partial(load_data, file), arguments.repeats
            )
            megabytes = (f"{peak_bytes(read, file) / 1e6:.0f}" for read in (load_svmlight_file, load_data))
            print_row(name, f"{theirs:.2f}", f"{ours:.2f}", f"{ours / theirs:.2f}", *megabytes)
        print()
        print_header("Edge list", "pandas, s", "`load_matrix`, s", "Ratio")
        for name, edges, separator in edge_lists(int(arguments.edges)):
            edges.to_csv(file, sep=separator, index=False)
            theirs, ours = in_turn(
                partial(factorized, file, separator), partial(load_matrix, file), arguments.repeats
            )
            print_row(name, f"{theirs:.2f}", f"{ours:.2f}", f"{ours / theirs:.2f}")


if __name__ == "__main__":
    main()
