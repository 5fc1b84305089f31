"""Archives, NumPy's and MATLAB's files, the limits on size, and files that were garbled."""

import bz2
import gzip
import io
import json
import lzma
import pickle
import struct
import tarfile
import tracemalloc
import zipfile
import zlib
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from cases import plan_of, random_symmetric, write_workflow
from hypothesis import given, settings
from hypothesis import strategies as st

from rcd_dist import InputError, load_matrix

MATRIX = np.array([[2.0, 1, 0], [1, 2, 0], [0, 0, 1.5]])


def saved(save):
    def content(matrix):
        save(file := io.BytesIO(), matrix)
        return file.getvalue()

    return content


mtx = saved(lambda file, matrix: scipy.io.mmwrite(file, sp.coo_array(matrix)))


def tar(members):
    with tarfile.open(fileobj=(file := io.BytesIO()), mode="w") as archive:
        for name, content in members.items():
            entry = tarfile.TarInfo(name)
            if isinstance(content, str):
                entry.type, entry.linkname, content = tarfile.SYMTYPE, content, b""
            entry.size = len(content)
            archive.addfile(entry, io.BytesIO(content))
    return file.getvalue()


def zipped(members):
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        for name, content in members.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return file.getvalue()


def save_73(file, matrix, is_sparse):
    """As `save -v7.3` lays out a struct."""
    with h5py.File(file, "w", userblock_size=512) as top:
        problem = top.create_group("Problem")
        problem.attrs["MATLAB_class"] = np.bytes_("struct")
        node = problem.create_group("A") if is_sparse else problem.create_dataset("A", data=matrix.T)
        node.attrs["MATLAB_class"] = np.bytes_("double")
        if is_sparse:
            columns, node.attrs["MATLAB_sparse"] = sp.csc_array(matrix), np.uint64(len(matrix))
            node.update(data=columns.data, ir=columns.indices.astype("u8"), jc=columns.indptr.astype("u8"))


def suite_sparse(matrix):
    return {
        "Problem": {"name": "HB/m", "A": sp.csc_array(matrix), "aux": {"coord": np.ones((2, 2))}, "id": 3}
    }


WRITERS = {
    "mtx": mtx,
    "npy": saved(np.save),
    "npy by columns": saved(lambda file, m: np.save(file, np.asfortranarray(m, ">f8"))),
    "dense npz": saved(lambda file, m: np.savez(file, m, b=m[0], notes=np.array([None]))),
    "sparse npz": saved(lambda file, m: sp.save_npz(file, sp.csr_array(m))),
    "mat 4": saved(lambda file, m: scipy.io.savemat(file, {"K": sp.csc_array(m), "s": "x"}, format="4")),
    "mat 5": saved(lambda file, m: scipy.io.savemat(file, {"n": 3, "K": m, "c": np.array([1, "a"], object)})),
    "mat 5 struct": saved(lambda file, m: scipy.io.savemat(file, suite_sparse(m))),
    "mat 7": saved(lambda file, m: scipy.io.savemat(file, suite_sparse(m), do_compression=True)),
    "mat 7.3": saved(lambda file, m: save_73(file, m, False)),
    "mat 7.3 sparse": saved(lambda file, m: save_73(file, m, True)),
    "tar": lambda m: tar(
        {"m/m_b.mtx": mtx(m[:1]), "m/._m.mtx": b"\0", "m/m.mtx": mtx(m), "m/m_name.txt": b"a"}
    ),
    "zip": lambda m: zipped({"README.txt": b"Read me", "m.gz": gzip.compress(mtx(m), mtime=0)}),
}


def read(content, **options):
    Path("file").write_bytes(content)
    return load_matrix("file", **options).toarray()


@pytest.mark.parametrize("name", WRITERS)
@settings(max_examples=12)
@given(
    st.integers(0, 2**32),
    st.integers(2, 7),
    st.sampled_from([bytes, gzip.compress, bz2.compress, lzma.compress]),
)
def test_any_matrix_reads_back(name, seed, n, pack):
    matrix = random_symmetric(np.random.default_rng(seed), n + 1, 0.5, signed=True)[1:]
    assert np.array_equal(read(pack(WRITERS[name](matrix))), matrix)


def test_files_that_matlab_itself_wrote():
    """SciPy ships some, from several versions and with both byte orders."""
    folder = Path(scipy.io.matlab.__file__).parent / "tests" / "data"
    names = ("testsparse_*", "testmatrix_*", "testdouble_*", "testsparsefloat_*", "logical_sparse*")
    files = [file for name in names for file in folder.glob(name)]
    assert len(files) > 10
    for file in files:
        (theirs,) = (value for key, value in scipy.io.loadmat(file).items() if not key.startswith("__"))
        assert (load_matrix(file) != sp.csr_array(theirs, dtype=float)).nnz == 0, file
    assert load_matrix(folder / "testhdf5_7.4_GLNX86.mat").toarray()[0] == pytest.approx(
        np.arange(9) * np.pi / 4
    )


def test_choosing_a_member(rcd, no_cluster):
    scipy.io.savemat("beam.mat", {"K": MATRIX, "M": 2 * np.eye(3)})
    assert 'more than one array: K, M. Choose with member = "K" (--member K)' in rcd("solve", "beam.mat").err
    found = rcd("solve", "beam.mat", "--member", "K", "--b", "beam.mat", "--b-member", "M", "--json")
    assert json.loads(found.out)["eigenvalue"] == pytest.approx(1.5)
    problem = 'A = { file = "beam.mat", member = "K" }\nB = { file = "beam.mat", member = "M" }'
    (row,) = plan_of(write_workflow(problem)).planned_runs.rows
    assert (row["matrix"], row["matrix_b"], row["nnz"]) == ("beam.mat member=K", "beam.mat member=M", None)
    both = tar({"x/a.mtx": mtx(MATRIX), "x/b.mtx": mtx(2 * MATRIX)})
    assert np.array_equal(read(both, member="b.mtx"), 2 * MATRIX)
    with pytest.raises(InputError, match=r"more than one file: x/a\.mtx, x/b\.mtx"):
        read(both)


def test_konects_archive():
    members = {"g/README.g": b"About", "g/ent.g.name": b"a b", "g/out.g": b"% sym unweighted\n1 2\n"}
    assert read(bz2.compress(tar(members))).tolist() == [[0, 1], [1, 0]]


def test_an_archive_writes_nothing_and_follows_no_link(tmp_path, monkeypatch):
    (tmp_path / "inner").mkdir()
    monkeypatch.chdir("inner")
    for pack in (tar, zipped):
        for name in ("../escaped.mtx", f"{tmp_path}/escaped.mtx"):
            assert np.array_equal(read(pack({name: mtx(MATRIX)})), MATRIX)
    assert sorted(path.name for path in tmp_path.rglob("*")) == ["file", "inner"]
    Path("other.mtx").write_bytes(mtx(MATRIX))
    with pytest.raises(InputError, match="holds no file"):
        read(tar({"m.mtx": str(Path("other.mtx").absolute())}))


class Trap:
    def __reduce__(self):
        return Path.touch, (Path("unpickled"),)


def test_nothing_is_unpickled():
    trap = np.array([Trap()])
    for content in (
        pickle.dumps(Trap()),
        saved(np.save)(trap),
        saved(np.savez)(trap),
        saved(lambda file, m: np.savez(file, format="csr", shape=[1, 1], data=m, indices=[0], indptr=[0, 1]))(
            trap
        ),
    ):
        with pytest.raises(InputError, match=r"pickle|no array"):
            read(content)
    assert not Path("unpickled").exists()


def npy_claiming(shape):
    np.lib.format.write_array_header_1_0(
        file := io.BytesIO(), {"descr": "<f8", "fortran_order": False, "shape": shape}
    )
    return file.getvalue()


def compressed_mat(packed):
    return WRITERS["mat 5"](MATRIX)[:128] + struct.pack("<2I", 15, len(packed)) + packed


def nested(content, depth):
    return nested(gzip.compress(content), depth - 1) if depth else content


BANNER = b"%%MatrixMarket matrix coordinate real general\n"
REFUSED = {
    "gzip": (lambda: gzip.compress(BANNER) + gzip.compress(b"1 1 1\n" * 10**6) * 500, "times its size"),
    "bzip2": (lambda: bz2.compress(b" " * 10**6) * 10**4, "times its size"),
    "xz": (lambda: lzma.compress(b"a b\n" * 10**6, preset=0) * 1000, "times its size"),
    "zip": (lambda: zipped({"m.mtx": b" " * 10**7}), "times its size"),
    "npz": (lambda: saved(np.savez_compressed)(np.zeros((1000, 1000))), "times its size"),
    "mat": (lambda: compressed_mat(zlib.compress(bytes(10**7))), "times its size"),
    "layers": (lambda: nested(mtx(MATRIX), 9), "more than 4 times over"),
    "line": (lambda: b"1 2 " * 10**7, "a line of over"),
    "comments": (lambda: BANNER + b"%\n" * 200, "over 100 lines before its data"),
    "npy header": (lambda: npy_claiming((10**12, 10**12)), "header claims"),
    "npz header": (lambda: zipped({"A.npy": npy_claiming((10**5, 10**4))}), "header claims"),
    "dimacs nodes": (lambda: b"p edge 1000000000000 1\ne 1 2\n", "of memory"),
    "gset nodes": (lambda: b"1000000000000 1\n1 2 1\n", "of memory"),
    "metis nodes": (lambda: b"1000000000000 2\n2\n1 3 4 5\n2\n", "of memory"),
    "hb entries": (lambda: b"A\n1 1 1 1\nRUA 9 9 1000000000000\n(9I9) (9I9) (9E9.2)\n1\n", "of memory"),
    "boxqp size": (lambda: b"1000000\n1 2 3 4 5 6\n", "should have 1,000,001,000,000 numbers"),
    "mtx rows": (lambda: BANNER + b"1000000000000 1 1\n1 1 1", "of memory"),
    "mtx entries": (lambda: BANNER + b"9 9 20000000\n1 1 1", "20,000,000 entries declared, 1 found"),
    "complex": (lambda: WRITERS["mat 5"](MATRIX * 1j), "complex values"),
    "cut npz": (lambda: WRITERS["sparse npz"](MATRIX)[:50], "cut short"),
    "cut gzip": (lambda: gzip.compress(mtx(MATRIX))[:-12], "cut short"),
    "cut tar": (lambda: tar({"m.mtx": mtx(MATRIX)})[:540], "cut short"),
    "cut mat": (lambda: WRITERS["mat 7"](MATRIX)[:-9], "cut short"),
    "xlsx": (lambda: zipped({"[Content_Types].xml": b""}), "Save it as CSV"),
    "wild": (
        lambda: saved(
            lambda f, i: np.savez(f, format="csr", shape=[2, 2], data=[1.0], indices=i, indptr=[0, 1, 1])
        )([10**8]),
        "malformed",
    ),
}


@pytest.mark.parametrize("name", REFUSED)
def test_refusals_take_little_memory(name, monkeypatch):
    monkeypatch.setattr("rcd_dist.storage.decompression.ALWAYS_ALLOWED_BYTES", 2**20)
    monkeypatch.setattr("rcd_dist.storage.text._MAX_HEADER_LINES", 100)
    make, cause = REFUSED[name]
    read(mtx(MATRIX))  # The kernel is loaded outside the count.
    Path("file").write_bytes(make())
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=f"^file: .*{cause}"):
            load_matrix("file")
        assert tracemalloc.get_traced_memory()[1] < 2**25
    finally:
        tracemalloc.stop()


def test_a_huge_grid_is_refused_before_it_is_made(rcd, monkeypatch):
    monkeypatch.setattr(
        "rcd_dist.sweep.planning.solver_choices.expand", lambda _: pytest.fail("it was expanded")
    )
    hundred = list(range(100, 200))
    problem = f'A = {{ generator = "random_regular", n = {hundred}, p = {hundred}, seed = {hundred} }}'
    assert "1,000,000,000 runs" in rcd("run", write_workflow(problem, top="seeds = 1000")).err


TEXTS = {
    "edges": lambda _: b'Title\nSource;Target;Weight\n"a b";c;1,5\nc;d;2\n',
    "numbered": lambda _: b"% bip posweighted\n1 2\t0.5\n10 2\t1e3\n",
    "libsvm": lambda _: b"1 1:0.5 3:-2\n-1 2:1\n",
    "array": saved(scipy.io.mmwrite),
    "dimacs": lambda _: b"c graph\np edge 4 3\nn 1 5\ne 1 2\ne 2 3\ne 1 3\n",
    "metis": lambda _: b"% graph\n4 2 011\n7 2 5\n7 1 5 3 6\n7 2 6\n7\n",
    "gset": lambda _: b"4 3\n1 2 1\n2 3 -1\n1 4 1\n",
    "hb": lambda _: (
        b"Title\n3 1 1 1\nRSA 2 2 3 0\n(3I2) (3I1) (3D8.1)\n 1 3 4\n122\n 1.0D+00-2.5D+00 3.0D+00\n"
    ),
    "boxqp": lambda _: b"3\n1 -1 2\n2 5 1\n5 4 3\n1 3 1\n",
    "labelled": lambda _: b'"","a","b","c"\n"a",0,1,2\n"b",1,0,3\n"c",2,3,0\n',
    "times": lambda _: b"time,i,j,year\n20,1,2,1999\n40,2,3,2001\n60,3,1,2002\n",
    "table": lambda _: b",y,area,new\n0,1.5,20,True\n1,2.5,30,False\n",
}


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in WRITERS | TEXTS if "7.3" not in name])
@pytest.mark.filterwarnings("ignore::rcd_dist.errors.InputWarning")
def test_a_garbled_file_is_read_or_clearly_refused(name):
    random = np.random.default_rng(0)
    whole = (WRITERS | TEXTS)[name](MATRIX)
    for _ in range(200):
        content = bytearray(whole)
        for place in random.integers(len(whole.rstrip(b"\0")), size=random.integers(1, 4)):
            source = (
                random.bytes(2)
                if random.random() < 0.5
                else bytes(random.choice(list(b'0-9.,;: \n\t"#%e'), 2).tolist())
            )
            content[place : place + random.integers(3)] = source[: random.integers(3)]
        Path("garbled").write_bytes(content)
        try:
            load_matrix("garbled", **{"target": "y"} if name == "table" else {}).check_format(full_check=True)
        except InputError as error:
            assert str(error).startswith("garbled: "), content  # noqa: PT017
