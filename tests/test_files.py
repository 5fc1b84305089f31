import bz2
import gzip
import lzma
import os
import threading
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


def test_line_numbers_hold_across_blocks(monkeypatch):
    monkeypatch.setattr("rcd_dist.matrices.number_table.BLOCK_CHARACTERS", 20)
    with pytest.raises(InputError, match="line 53"):
        load_matrix(write_mtx("bad.mtx", "1 1 51/" + "1 1 1/" * 50 + "1 1 x"))


def test_what_is_no_file_is_refused():
    os.mkfifo("pipe")
    for place, cause in (("pipe", "is a pipe"), (None, "no path"), ("", "no path")):
        with pytest.raises(InputError, match=cause):
            load_matrix(place)


def test_bad_archives_are_refused():
    np.savez("dense.npz", np.eye(2))
    np.savez("pickled.npz", format=np.array([{}], object))
    np.savez("wild.npz", format="csr", shape=[2, 2], data=[1.0], indices=[10**8], indptr=[0, 1, 1])
    Path("cut.npz").write_bytes(Path("dense.npz").read_bytes()[:50])
    Path("cut.gz").write_bytes(gzip.compress(CLEAN.encode())[:-12])
    causes = {
        "dense.npz": "save_npz",
        "pickled.npz": "save_npz",
        "wild.npz": "malformed",
        "absent": "no such file",
    }
    for name, cause in (causes | {"cut.npz": "cut short", "cut.gz": "cut short"}).items():
        with pytest.raises(InputError, match=f"{name}.*{cause}"):
            load_matrix(name)


@settings(max_examples=400)
@given(st.booleans(), st.integers(0, 2000), st.integers(0, 3), st.binary(max_size=3))
def test_a_garbled_file_is_read_or_clearly_refused(as_npz, place, cut, insert):
    sp.save_npz("m.npz", sp.csr_array(EXPECTED))
    whole = Path("m.npz").read_bytes() if as_npz else CLEAN.encode()
    place %= len(whole)
    Path("garbled").write_bytes(whole[:place] + insert + whole[place + cut :])
    try:
        outcome = np.isfinite(load_matrix("garbled").data).all()
    except InputError as error:
        outcome = "garbled" in str(error)
    assert outcome
