"""What holds for every format in the table, and that a line in the table is all that a new one needs."""

import gzip
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.sparse

import rcd_dist
from rcd_dist.matrices.files import InputFile
from rcd_dist.matrices.formats.catalogue import FORMATS, Listing
from rcd_dist.matrices.formats.content import FileContent, Format, all_formats, format_named
from rcd_dist.matrices.formats.options import ReadOptions

STAR = np.array([[0, 1, 1, 1, 1], *[[1, 0, 0, 0, 0]] * 4], float)


def lines(rows):
    return "".join(" ".join(f"{value:g}" for value in row) + "\n" for row in rows)


def text(content):
    return lambda file: file.write(content.encode())


# Each writes STAR. A data set has it as X.
WRITERS = {
    "npy": lambda file: np.save(file, STAR),
    "npz": lambda file: scipy.sparse.save_npz(file, scipy.sparse.csr_array(STAR)),
    "mat": lambda file: scipy.io.savemat(file, {"A": STAR}),
    "mtx": lambda file: scipy.io.mmwrite(file, scipy.sparse.coo_array(STAR)),
    "table": text("y a b c d e\n" + lines([7, *row] for row in STAR)),
    "hb": text("star\n2 1 1 0\nPSA 5 5 4 0\n(6I2) (4I2)\n 1 5 5 5 5 5\n 2 3 4 5\n"),
    "dimacs": text("p edge 5 4\ne 1 2\ne 1 3\ne 1 4\ne 1 5\n"),
    "libsvm": text("7 2:1 3:1 4:1 5:1\n" + "7 1:1\n" * 4),
    "boxqp": text("5\n1 2 3 4 5\n" + lines(STAR)),
    "metis": text("5 4\n2 3 4 5\n1\n1\n1\n1\n"),
    "gset": text("5 4\n1 2 1\n1 3 1\n1 4 1\n1 5 1\n"),
    "dense": text(lines(STAR)),
    "edges": text("a b\na c\na d\na e\n"),
}


@pytest.mark.parametrize("name", FORMATS)
def test_a_format_is_found_by_content_and_by_name_and_is_what_it_declares(name):
    with Path("star").open("wb") as file:
        WRITERS[name](file)
    declared, options = format_named(name), {"target": "y"} if name == "table" else {}
    for given in (None, name, name.upper(), *FORMATS[name].aliases):
        assert np.array_equal(rcd_dist.load_matrix("star", format=given, **options).toarray(), STAR)
        with InputFile.of("star", format=given, **options).content("matrix") as content:
            assert content.format is declared
    assert content.values.shape == ((5, 6) if declared.is_data else (5, 5))
    assert (f" as {declared.title}, 5 x 5" in content.summary("star")) != declared.is_binary
    if declared.gives_csr:
        assert (type(content.values), content.values.dtype) == (scipy.sparse.csr_array, float)
    assert declared.description.endswith(".")
    assert "\n" not in declared.description


def test_the_table_is_in_order_and_no_name_is_taken_twice():
    are_binary = [own.is_binary for own in all_formats().values()]
    assert are_binary == sorted(are_binary, reverse=True)
    assert [*FORMATS][-1] == "edges"
    names = [*FORMATS, *(alias for listing in FORMATS.values() for alias in listing.aliases)]
    assert len(names) == len(set(names))


def test_the_help_names_every_format_without_importing_a_reader():
    script = (
        "import sys, rcd_dist.cli.app as cli\n"
        "cli.app(['matrix', 'import', '--help'], standalone_mode=False)\n"
        "assert not {'numba', 'numpy', 'scipy'} & sys.modules.keys()"
    )
    shown = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    assert ", ".join(sorted(FORMATS)) in " ".join(shown.split())


def read_diagonal(file):
    return FileContent("diagonal", np.diag([float(word) for word in file.first_lines[-1].split()]))


DIAGONAL = Format(
    "a diagonal",
    "The word DIAGONAL, and then the entries.",
    read_diagonal,
    recognises=lambda file: file.first_lines[0] == "DIAGONAL",
)


def test_a_line_in_the_table_adds_a_format(monkeypatch, rcd):
    Path("marked.gz").write_bytes(gzip.compress(b"DIAGONAL\r\n1 2 3\r\n"))
    Path("bare").write_text("1 2 3\n")
    with pytest.raises(rcd_dist.InputError, match="unknown format 'diagonal'"):
        rcd_dist.load_matrix("bare", format="diagonal")
    monkeypatch.setitem(FORMATS, "diagonal", Listing(f"{__name__}:DIAGONAL", ("diag",)))

    for file, name in [("marked.gz", None), ("bare", "diagonal"), ("bare", "diag")]:
        assert np.array_equal(rcd_dist.load_matrix(file, format=name).toarray(), np.diag([1, 2, 3]))
    assert ReadOptions.parse({"format": "diag"}).given == {"format": "diagonal"}
    with pytest.raises(rcd_dist.InputError, match=r"Did you mean 'diagonal'\? Known: .* diagonal, "):
        rcd_dist.load_matrix("bare", format="diagonl")
    assert " | diagonal | " in rcd("list").out
    assert (
        "Read marked.gz as a diagonal, 3 x 3." in rcd("matrix", "import", "marked.gz", "--out", "store").out
    )
