"""The cache of compiled kernels."""

import shutil

from cases import ROOT

from rcd_dist.kernels.runtime import jit


def test_an_edit_to_any_kernel_file_gives_a_new_cache(tmp_path, monkeypatch):
    kernels = shutil.copytree(ROOT / "rcd_dist" / "kernels", tmp_path / "kernels")
    monkeypatch.setattr(jit, "__file__", str(kernels / "runtime" / "jit.py"))
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    files, folders = list(kernels.rglob("*.py")), {jit._cache_folder.__wrapped__()}
    for file in files:
        file.write_bytes(file.read_bytes() + b"# edited\n")
        folders.add(jit._cache_folder.__wrapped__())
    assert len(folders) == len(files) + 1
