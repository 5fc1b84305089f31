import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
import zarr
from cases import EXAMPLES, regular

from rcd_dist import InputError, load_matrix
from rcd_dist.matrices import store as stores
from rcd_dist.problems.inputs.symmetric import symmetric_matrix
from rcd_dist.storage.checksums import with_checksum
from rcd_dist.storage.location import Location

STORE = Path("m.zarr")


@pytest.fixture
def stored(monkeypatch):
    monkeypatch.setattr(stores, "CHUNK_LENGTH", 100)
    A = regular(150, 4)
    stores.write_matrix(Location.of(STORE), symmetric_matrix(A), {"test": 1}, "test")
    return A


def test_plain_zarr_reads_anndatas_layout(stored):
    group = zarr.open_group(STORE, mode="r")
    assert (group.attrs["encoding-type"], group.attrs["encoding-version"]) == ("csr_matrix", "0.1.0")
    assert (group.attrs["format_version"], sorted(group)) == (1, ["data", "indices", "indptr"])
    parts = tuple(group[name][:] for name in ("data", "indices", "indptr"))
    assert (sp.csr_array(parts, shape=tuple(group.attrs["shape"])) != stored).nnz == 0


def flip_a_bit(file):
    content = bytearray(file.read_bytes())
    content[len(content) // 2] ^= 1
    file.write_bytes(content)


def cut_short(file):
    file.write_bytes(file.read_bytes()[:-9])


@pytest.mark.parametrize("harm", [Path.unlink, flip_a_bit, cut_short, lambda file: file.write_bytes(b"")])
def test_harm_to_any_file_is_found(stored, rcd, harm):
    files = [file for file in STORE.rglob("*") if file.is_file()]
    assert len(files) > 15
    for file in files:
        if harm is flip_a_bit and file.name == "zarr.json" and file.parent != STORE:
            continue  # It may hit a setting that reading does not use.
        whole = file.read_bytes()
        harm(file)
        with pytest.raises(InputError, match=r"m\.zarr is damaged"):
            load_matrix(STORE)
        assert rcd("matrix", "verify", STORE).status == 2
        file.write_bytes(whole)
    assert rcd("matrix", "verify", STORE).status == 0


def test_a_sound_chunk_in_the_wrong_place_is_found(stored):
    shutil.copy(STORE / "data/c/0", STORE / "data/c/1")
    with pytest.raises(InputError, match="chunk 1 of data"):
        load_matrix(STORE)


def test_right_checksums_do_not_let_wrong_indices_through():
    matrix = symmetric_matrix(regular(20))
    matrix.csr.indices[-1] = 10**6
    stores.write_matrix(Location.of(STORE), matrix, {}, "forged")
    with pytest.raises(InputError, match="damaged: row 20"):
        load_matrix(STORE)


def test_an_interrupted_overwrite_is_neither_matrix(stored, monkeypatch):
    monkeypatch.setattr(stores, "finish", lambda *_: None)
    stores.write_matrix(Location.of(STORE), symmetric_matrix(2 * stored), {}, "other")
    with pytest.raises(InputError, match="never have been finished"):
        load_matrix(STORE)


def test_a_newer_format_is_refused_and_not_overwritten(stored, rcd):
    group = json.loads((STORE / "zarr.json").read_text())
    group["attributes"]["manifest"] = with_checksum({}, stores.FORMAT_VERSION + 1)
    (STORE / "zarr.json").write_text(json.dumps(group))
    result = rcd("matrix", "import", EXAMPLES / "path.mtx", "--out", STORE, "--force")
    assert (result.status, "Upgrade rcd_dist" in result.err) == (2, True)
    assert json.loads((STORE / "zarr.json").read_text()) == group


@pytest.mark.parametrize("address", ["odd [name]::*.zarr", "memory://bucket/m.zarr"])
def test_a_matrix_with_no_entries_at_any_address(address):
    stores.write_matrix(Location.of(address), symmetric_matrix(np.zeros((3, 3))), {}, "empty")
    assert np.array_equal(load_matrix(address).toarray(), np.zeros((3, 3)))


def test_import_info_and_solve(rcd):
    sp.save_npz("one way.npz", sp.csr_array([[0, 4], [0, 0]]))
    assert "not symmetric" in rcd("matrix", "import", "one way.npz", "--out", STORE).err
    assert not STORE.exists()
    assert rcd("matrix", "import", "one way.npz", "--out", STORE, "--symmetrize", "mean").status == 0
    assert {"matrix one way.npz", "n 2", "nnz 2"} < {
        " ".join(line.split()) for line in rcd("matrix", "info", STORE).out.splitlines()
    }
    assert json.loads(rcd("solve", STORE, "--json").out)["eigenvalue"] == pytest.approx(2)


def test_nothing_else_is_overwritten_unasked(stored, rcd):
    Path("thesis").mkdir()
    Path("thesis/data").write_text("precious")
    for target, cause in (
        (STORE, "--force"),
        ("thesis", "other than a matrix store"),
        ("thesis/data", "other than a matrix store"),
    ):
        result = rcd("matrix", "import", EXAMPLES / "path.mtx", "--out", target)
        assert (result.status, cause in result.err) == (2, True)
    assert (Path("thesis/data").read_text(), load_matrix(STORE).shape) == ("precious", (150, 150))
    assert rcd("matrix", "import", EXAMPLES / "path.mtx", "--out", STORE, "--force").status == 0
    assert load_matrix(STORE).shape == (3, 3)
