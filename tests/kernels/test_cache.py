"""The cache of compiled kernels."""

import errno
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from cases import ROOT

from rcd_dist.kernels.runtime import jit


def test_an_edit_to_any_kernel_file_gives_a_new_cache(tmp_path, monkeypatch):
    kernels = shutil.copytree(ROOT / "rcd_dist" / "kernels", tmp_path / "kernels")
    monkeypatch.setattr(jit, "__file__", str(kernels / "runtime" / "jit.py"))
    files, folders = list(kernels.rglob("*.py")), {jit._cache_name.__wrapped__()}
    for file in files:
        file.write_bytes(file.read_bytes() + b"# edited\n")
        folders.add(jit._cache_name.__wrapped__())
    assert len(folders) == len(files) + 1


# A kernel runs in a new process, where `flock` fails with the errno argv[1] on every file below argv[2].
WITHOUT_FLOCK = """
import fcntl, os, sys

def flock(file, operation, real=fcntl.flock):
    number = file if isinstance(file, int) else file.fileno()
    if os.readlink(f"/proc/self/fd/{number}").startswith(sys.argv[2]):
        raise OSError(int(sys.argv[1]), "no locks here")
    real(file, operation)

fcntl.flock = flock
import numba
from rcd_dist.kernels.runtime.jit import kernel

if "die" in sys.argv:
    numba.njit = lambda *_, **__: os.kill(os.getpid(), 9)

@kernel(numba.int64)
def double(x):
    return 2 * x

print(double(21))
"""
NO_FLOCK = [errno.ENOLCK, 524, errno.ENOSYS, errno.EOPNOTSUPP]  # 524 is Linux's ENOTSUPP.


@pytest.fixture
def private(tmp_path):
    (tmp_path / "temp").mkdir()
    return tmp_path / "temp" / f"rcd_dist-{os.getuid()}"


def run_kernel(code, below, *words):
    if not Path("script.py").exists():  # Writing it again would make its cache stale.
        Path("script.py").write_text(WITHOUT_FLOCK)
    env = {name: value for name, value in os.environ.items() if "CACHE" not in name}
    env |= {"HOME": f"{Path.cwd()}/home", "TMPDIR": f"{Path.cwd()}/temp", "NUMBA_DEBUG_CACHE": "1"}
    command = [sys.executable, "script.py", str(code), str(below), *words]
    done = subprocess.run(command, env=env, capture_output=True, text=True, timeout=120)
    if "die" in words:
        assert done.returncode == -9
    else:
        assert (done.returncode, done.stderr, done.stdout.split()[-1:]) == (0, "", ["42"])
    return done.stdout


def files_in(folder):
    return [path for path in Path(folder).rglob("*") if path.is_file()]


@pytest.mark.slow
@pytest.mark.parametrize("code", NO_FLOCK)
def test_a_home_without_flock_has_its_cache_in_a_private_folder(tmp_path, private, code):
    assert f"data saved to '{private}" in run_kernel(code, tmp_path / "home")
    assert private.stat().st_mode & 0o777 == 0o700
    assert files_in("home") == []


@pytest.mark.slow
@pytest.mark.parametrize("code", NO_FLOCK)
def test_with_no_flock_anywhere_nothing_is_cached(private, code):
    assert "[cache]" not in run_kernel(code, "/")
    assert files_in("home") == files_in("temp") == []


@pytest.mark.slow
def test_a_process_killed_while_it_compiles_blocks_no_other(tmp_path, private):
    run_kernel(errno.ENOSYS, tmp_path / "home", "die")
    run_kernel(errno.ENOSYS, tmp_path / "home")
    assert f"data loaded from '{private}" in run_kernel(errno.ENOSYS, tmp_path / "home")


@pytest.mark.parametrize("flaw", ["open to others", "a link", "another user's"])
def test_a_temporary_folder_that_is_not_private_is_not_used(tmp_path, private, monkeypatch, flaw):
    Path("file").touch()
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "file"))  # No folder can be made there.
    monkeypatch.setattr("tempfile.tempdir", str(private.parent))
    assert jit._cache_folder().parent == private
    if flaw == "open to others":
        private.chmod(0o777)
    elif flaw == "a link":
        private.symlink_to(private.rename(tmp_path / "elsewhere"))
    else:
        other = os.getuid() + 1
        private.rename(private.with_name(f"rcd_dist-{other}"))
        monkeypatch.setattr(os, "getuid", lambda: other)
    assert jit._cache_folder() is None
