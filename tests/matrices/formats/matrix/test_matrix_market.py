import bz2
import gzip
import json
import lzma
import os
import threading
from decimal import Decimal
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from cases import random_symmetric, write_mtx
from hypothesis import given, settings
from hypothesis import strategies as st

from rcd_dist import InputError, load_matrix
from rcd_dist.kernels.parsing.lines import parse_lines

CLEAN = "%%MatrixMarket matrix coordinate real symmetric\n% café\n2 2 3\n1 1 1.5\n2 1 -1500\n2 2 2\n"
EXPECTED = [[1.5, -1500], [-1500, 2]]

SPELLINGS = {
    **{
        name: CLEAN.encode(name)
        for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252")
    },
    **{
        pack.__module__: pack(CLEAN.encode("utf-16")) for pack in (gzip.compress, bz2.compress, lzma.compress)
    },
    **{
        f"{old!r} as {new!r}": CLEAN.replace(old, new).encode()
        for old, new in [
            ("\n", "\r\n"),
            ("\n", "\r"),
            ("\n", " \n\n  "),
            (" ", "\t"),
            (" ", "\N{NO-BREAK SPACE}"),
            ("%%", "My matrix\n\n%"),
            ("real symmetric", "REAL Symmetric by-our-tool"),
            ("2 2 3\n", "2 2 3\n% late comment\n"),
            ("2 2 2\n", "2 2 2 "),
            ("2 2 2\n", "2 2 2\n\x1a"),
            ("1.5", "+1.5"),
            ("1.5", "1,5"),
            ("-1500", "-1.5D+03"),
            ("-1500", "\N{MINUS SIGN}1500"),
            ("2 1 ", "1 2 "),
            (" ", ";"),
            (" ", ","),
            ("\n", ";;\n;;\n"),
            ("1 1 1.5", '"1";"1";"1,5"'),
            ("-1500", "-1,500.0"),
            ("%%", "\N{EM DASH} results\n%%"),
            ("2 2 3\n", "2 2 4\n1 2 -1500\n"),
        ]
    },
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_however_it_was_saved(name):
    Path("no suffix").write_bytes(SPELLINGS[name])
    assert load_matrix("no suffix").toarray().tolist() == EXPECTED


@given(
    st.integers(0, 2**32),
    st.integers(1, 9),
    st.sampled_from(["general", "symmetric", "skew-symmetric"]),
    st.sampled_from([np.asarray, sp.coo_array]),
    st.sampled_from([float, int]),
)
def test_reads_back_what_scipy_wrote(seed, n, symmetry, container, dtype):
    full = (100 * random_symmetric(np.random.default_rng(seed), n + 1, 0.6, signed=True)).astype(dtype)
    matrix = {"general": full[1:], "symmetric": full, "skew-symmetric": np.tril(full) - np.triu(full)}[
        symmetry
    ]
    scipy.io.mmwrite("m.mtx", container(matrix), symmetry=symmetry)
    assert np.array_equal(load_matrix("m.mtx").toarray(), matrix)


@settings(max_examples=150)
@given(
    seed=st.integers(0, 2**32),
    layout=st.sampled_from(["coordinate", "array", "libsvm"]),
    spell=st.sampled_from([str, "{:+.6E}".format, lambda value: f"{value:.6e}".replace("e", "D")]),
    marks=st.sampled_from([". ", ".\t", ",;", ", "]),
    end=st.sampled_from(["\n", "\r\n", "\r", " \n\n "]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]),
    dress=st.sampled_from([str, str.upper, "Données du modèle\n{}".format]),
    pack=st.sampled_from([bytes, gzip.compress, bz2.compress, lzma.compress]),
)
def test_any_matrix_in_any_spelling(seed, layout, spell, marks, end, encoding, dress, pack):
    matrix = np.random.default_rng(seed).integers(-40, 40, (3, 4)) / 4
    cells = [[spell(value).replace(".", marks[0]) for value in row] for row in matrix.tolist()]
    banner = [f"%%MatrixMarket matrix {layout} real general"]
    rows = {
        "coordinate": [
            banner,
            ["3", "4", "12"],
            *([f"{i + 1}", f"{j + 1}", cells[i][j]] for i, j in np.ndindex(3, 4)),
        ],
        "array": [banner, ["3", "4"], *([cells[i][j]] for j, i in np.ndindex(4, 3))],
        "libsvm": [["1", *(f"{j}:{cell}" for j, cell in enumerate(row, 1))] for row in cells],
    }[layout]
    text = dress("\n".join(map(marks[1].join, rows))).replace("\n", end)
    Path("file").write_bytes(pack(text.encode(encoding)))
    assert np.array_equal(load_matrix("file").toarray(), matrix)


@pytest.mark.parametrize("layout", ["csr", "csc", "coo", "dia", "bsr"])
def test_npz(layout):
    sp.save_npz("m.npz", sp.csr_array(EXPECTED).asformat(layout))
    assert load_matrix("m.npz").toarray().tolist() == EXPECTED


def test_a_file_behind_a_url():
    Path("m.mtx.gz").write_bytes(gzip.compress(CLEAN.encode()))
    sp.save_npz("m.npz", sp.csr_array(EXPECTED))
    with ThreadingHTTPServer(("127.0.0.1", 0), SimpleHTTPRequestHandler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        url = f"http://127.0.0.1:{server.server_port}"
        try:
            for name in ("m.mtx.gz", "m.npz"):
                assert load_matrix(f"{url}/{name}").toarray().tolist() == EXPECTED
            with pytest.raises(InputError, match="no such file"):
                load_matrix(f"{url}/absent.mtx")
        finally:
            server.shutdown()


@pytest.mark.parametrize(
    ("kind", "body", "message"),
    [
        ("coordinate real general", "2 2 3/1 1 1", "3 entries declared, 1 found"),
        ("coordinate real general", "2 2 1/1 1 1/2 2 1", "1 entries declared, 2 found"),
        ("array real symmetric", "2 2/1/2", "3 entries declared, 2 found"),
        ("coordinate real general", "2 2 1/0 1 1", "line 3: the row '0' is outside 1 to 2"),
        ("coordinate real general", "2 2 1//1 3 1", "line 4: the column '3' is outside"),
        ("coordinate real general", "2 2 1/1 1 nan", "line 3: the value 'nan' is NaN"),
        ("coordinate real general", "2 2 1/1 1 1e999", "infinite"),
        ("coordinate real general", "2 2 1/1 1 1.5e", "no number"),
        ("coordinate real general", "2 2 1/1 1 1,500", "thousands"),
        ("coordinate real general", "2 2 1/1 1", "line 3: expected 3 numbers"),
        ("coordinate integer general", "2 2 1/1 1 2.7", "not a whole number"),
        ("coordinate real symmetric", "2 3 0", "not square"),
        ("coordinate real symmetric", "2 2 2/1 2 1/2 1 5", r"entry \(2, 1\) is 5.0"),
        ("coordinate real general", "1000000000000 1000000000000 1/1 1 1", "of memory"),
        ("coordinate real general", "2 2 1000000000000/1 1 1", "of memory"),
        ("coordinate real general", "-2 2 0", "line 2: expected the numbers of rows"),
        ("coordinate real general", "", "before its size line"),
        ("coordinate complex general", "1 1 1/1 1 1 1", "complex"),
        ("coordinate real symetric", "1 1 0", "Did you mean 'symmetric'"),
    ],
)
def test_bad_files_are_refused_with_the_place(kind, body, message):
    with pytest.raises(InputError, match=f"^bad.mtx: .*{message}"):
        load_matrix(write_mtx("bad.mtx", body, kind))


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_line_numbers_hold_across_blocks(monkeypatch, end):
    monkeypatch.setattr("rcd_dist.storage.text.BLOCK_BYTES", 20)
    file = Path(write_mtx("bad.mtx", "1 1 51/" + "1 1 1/1 1 0,5//" * 25 + "1 1 x"))
    file.write_bytes(file.read_text().replace("\n", end).encode())
    with pytest.raises(InputError, match="line 78"):
        load_matrix(file)


def test_what_is_no_file_is_refused():
    os.mkfifo("pipe")
    for place, cause in (
        ("pipe", "is a pipe"),
        ("/dev/zero", "a device"),
        (None, "no path"),
        ("", "no path"),
    ):
        with pytest.raises(InputError, match=cause):
            load_matrix(place)


def test_a_symmetric_files_diagonal_is_not_doubled(rcd):
    file = write_mtx("m.mtx", "2 2 3/1 1 2/2 1 1/2 2 2", "coordinate real symmetric")
    assert json.loads(rcd("solve", file, "--json").out)["eigenvalue"] == pytest.approx(3)


def test_what_crashes_scipy():
    for end in ("2 ", "2\r"):
        Path("m.mtx").write_bytes(CLEAN.removesuffix("2\n").encode() + end.encode())
        assert load_matrix("m.mtx").toarray().tolist() == EXPECTED
    Path("m.mtx").write_bytes(CLEAN.removesuffix("2\n").encode() + b"1.5e")
    with pytest.raises(InputError, match=r"line 6: the value '1\.5e'"):
        load_matrix("m.mtx")
    assert load_matrix(write_mtx("m.mtx", "0 0", "array real general")).shape == (0, 0)


@pytest.mark.parametrize(
    ("body", "options", "values"),
    [
        ("1 2 2/1 1 1,500/1 2 2", {"decimal": "comma"}, [1.5, 2]),
        ("1 2 2/1 1 1,500/1 2 2", {"decimal": "point"}, [1500, 2]),
        ("1 2 2/1 1 1.500/1 2 2,5", {"decimal": "comma"}, [1500, 2.5]),
        ("1 2 2/1 1 1,500/1 2 2,5", {}, [1.5, 2.5]),
        ("1;2;2/1;1;1,500/1;2;2", {}, [1.5, 2]),
        ("1 2 2/1 1 1.500/1 2 1.234,5", {}, None),
        ("1 2 2/1 1 1,500/1 2 2.5", {}, None),
    ],
)
def test_decimal_marks(body, options, values):
    if values:
        assert load_matrix(write_mtx("m.mtx", body), **options).data.tolist() == values
    else:
        with pytest.raises(InputError, match=r"line 3.*thousands.*--decimal comma"):
            load_matrix(write_mtx("m.mtx", body))


def test_the_kernel_rounds_as_python_does():
    random = np.random.default_rng(0)
    floats = (
        random.integers(2**52, 0x7FD << 52, 4000).view(np.float64).tolist() + random.random(4000).tolist()
    )
    words = [form % value for value in floats for form in ("%r", "%.17e", "-%.5E", "%.25g")]
    wholes = random.integers(2**52, 2**53, 4000).tolist()
    ties = [(whole + Decimal("0.5")) * Decimal(2) ** (whole % 12 - 2) for whole in wholes]
    words += [f"{tie:{form}}" for tie in ties for form in "fe"] + ["0", "-0.0", "+.5", "7.", "0e999", "1D+03"]
    table = np.empty((1, len(words)))
    text = np.frombuffer("\n".join([*words, ""]).encode(), np.uint8)
    assert parse_lines(text, table, 0, *b" .%") == (len(words), len(words))
    assert table[0].tolist() == [float(word.replace("D", "e")) for word in words]


@settings(max_examples=500)
@given(st.text("0123456789.+-eE", min_size=1, max_size=28) | st.floats().map(repr))
def test_the_kernel_reads_a_word_rightly_or_gives_up(word):
    table = np.empty((1, 1))
    if parse_lines(np.frombuffer(f"{word}\n".encode(), np.uint8), table, 0, *b" .%")[0] == 1:
        assert table[0, 0] == float(word)


def test_the_smallest_and_largest_floats():
    values = [5e-324, 2.2250738585072014e-308, 1.7976931348623157e308]
    file = write_mtx("m.mtx", "3 1/" + "/".join(map(repr, values)), "array real general")
    assert load_matrix(file).data.tolist() == values
