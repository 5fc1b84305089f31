"""Faults at chosen moments, in a file system that overwrites in place and on the local disk."""

import builtins
import errno
import io
import math
import os
import signal
import threading
from pathlib import Path

import fsspec
import pytest
from fsspec.implementations.local import LocalFileSystem
from processes import wait_until

import rcd_dist
from rcd_dist.errors import StoreTimeoutError
from rcd_dist.results import lease
from rcd_dist.results.lease import Lease, holders
from rcd_dist.results.log import SweepLog
from rcd_dist.storage.location import Location


class Flaky(LocalFileSystem):
    """Calls `hook` with the name and the path of each operation. It has fsspec's default `exists`."""

    protocol = "flaky"
    exists, isfile = fsspec.AbstractFileSystem.exists, fsspec.AbstractFileSystem.isfile
    hook = None

    @classmethod
    def _strip_protocol(cls, path):
        return super()._strip_protocol(os.fspath(path).removeprefix("flaky://"))

    def info(self, path, **options):
        Flaky.hook("info", os.fspath(path))
        return super().info(path, **options)

    def ls(self, path, detail=False, **options):
        Flaky.hook("ls", path)
        return super().ls(path, detail, **options)

    def _open(self, path, mode="rb", **_):
        class File(io.FileIO):
            def write(self, content):
                Flaky.hook("write", path)
                return super().write(content)

        Flaky.hook("open", path)
        return File(path, mode)


@pytest.fixture
def out(tmp_path):
    fsspec.register_implementation("flaky", Flaky, clobber=True)
    Flaky.hook = lambda operation, path: None
    return Location(f"flaky://{tmp_path}")


def fail(operation, ending=""):
    """Make an operation fail on the paths with this ending, and return the list of its failures."""
    failures = []

    def hook(name, path):
        if name == operation and path.endswith(ending):
            failures.append(path)
            raise ConnectionResetError("the link is down")

    Flaky.hook = hook
    return failures


def test_a_failed_write_leaves_the_old_file_and_log(out):
    (file := out / "rcd.log").write(b"good")
    fail("write")
    with pytest.raises(rcd_dist.StorageError, match="the link is down"):
        file.write(b"new")
    SweepLog(out).write("more")
    assert (file.read(), out.names()) == (b"good", ["rcd.log"])


@pytest.mark.parametrize("error", [KeyboardInterrupt, StoreTimeoutError])
def test_a_write_that_was_given_up_never_replaces_a_later_one(out, store_clock, error):
    stalled, may_go_on = [], threading.Event()

    def stall(operation, _):
        if operation == "write" and not stalled:
            stalled.append(threading.current_thread())
            if error is KeyboardInterrupt:
                signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
            else:
                store_clock.limits_passed += 1
            may_go_on.wait()

    (file := out / "checkpoint.npz").write(b"good")
    Flaky.hook = stall
    with pytest.raises(error):
        file.write(b"given up")
    assert file.read() == b"good"
    file.write(b"later")
    may_go_on.set()
    wait_until(lambda: out.names() == [file.name])
    assert file.read() == b"later"


def test_a_failure_in_a_subfolder_shortens_no_listing(out):
    for name in ("a/1.mtx", "b/2.mtx"):
        (out / name).write(b"")
    fail("ls", "/b")
    for listing in (out.files, lambda: out.matches("*/*.mtx")):
        with pytest.raises(rcd_dist.StorageError, match="the link is down"):
            listing()


def test_a_store_may_report_absence_by_number_alone(out):
    class SmbError(OSError):
        pass

    def absent(*_):
        raise SmbError(errno.ENOENT, "No such file")

    Flaky.hook = absent
    assert (out.exists(), out.names(), (out / "a").read()) == (False, [], None)


@pytest.fixture
def _quick_heartbeat(monkeypatch):
    monkeypatch.setattr(lease, "_HEARTBEAT_SECONDS", 0.01)


@pytest.mark.usefixtures("_quick_heartbeat")
def test_network_errors_do_not_cancel_a_detached_sweep(out):
    with Lease(out, print) as held:
        held.mark_detached("workflow")
        failures = fail("info", ".json")
        wait_until(lambda: len(failures) > 4)
        Flaky.hook = lambda *_: None
        held.confirm()
        assert not held.is_cancelled
        wait_until(lambda: (out / "leases" / f"{held.token}.json").remove() or held.is_cancelled)


@pytest.mark.usefixtures("_quick_heartbeat")
@pytest.mark.parametrize("code", [errno.EIO, errno.ESTALE, errno.EHOSTDOWN, errno.EACCES])
def test_nor_do_the_errors_of_a_mounted_share(monkeypatch, code):
    failures, stat = [], os.stat

    def failing_stat(path, **options):
        if str(path).endswith(".json") and len(failures) < 3:
            failures.append(path)
            raise OSError(code, os.strerror(code))
        return stat(path, **options)

    with Lease(Location.of("out"), print) as held:
        held.mark_detached("workflow")
        monkeypatch.setattr(os, "stat", failing_stat)
        wait_until(lambda: len(failures) == 3)
        held.confirm()
        assert not held.is_cancelled


@pytest.mark.parametrize("length", [0, 10, 60])
def test_a_half_written_lease_has_a_holder(out, monkeypatch, length):
    with Lease(out, print) as first:
        file = Path("leases", f"{first.token}.json")
        whole = file.read_bytes()
    file.write_bytes(whole[:length])
    assert [holder.file.name for holder in holders(out)] == [file.name]

    def finish_while_watched(operation, path):
        if operation == "open" and path.endswith(file.name) and waits:
            waits.append(path)
            if len(waits) == 3:
                file.write_bytes(whole)

    monkeypatch.setattr(lease, "_STALE_SECONDS", math.inf)
    waits, Flaky.hook = [], finish_while_watched
    with pytest.raises(rcd_dist.InputError, match="another sweep is writing"), Lease(out, waits.append):
        pass

    file.write_bytes(whole[:length])  # This time, its writer has died.
    monkeypatch.setattr(lease, "_STALE_SECONDS", 0)
    with Lease(out, print):
        assert not file.exists()


def refuse(monkeypatch, owner, function, name, times):
    """Make `function` fail for the file `name`, as it does on Windows while another program has that open."""
    real, refusals = getattr(owner, function), []

    def refusing(*arguments, **options):
        if any(str(argument).endswith(name) for argument in arguments) and len(refusals) < times:
            refusals.append(arguments)
            raise PermissionError(errno.EACCES, "Access is denied")
        return real(*arguments, **options)

    monkeypatch.setattr(owner, function, refusing)
    return refusals


def test_a_file_that_is_open_elsewhere_is_waited_for(monkeypatch):
    monkeypatch.setattr("rcd_dist.storage.local.IN_USE_RETRY_SECONDS", math.inf)
    file, folder = Location.of("plan.json"), Location.of("results.zarr")
    file.write(b"old")
    folder.replace_folder({"zarr.json": b"old"}, "zarr.json")
    refusals = [refuse(monkeypatch, os, function, file.name, 3) for function in ("replace", "unlink")]
    refusals.append(refuse(monkeypatch, os, "rename", folder.name, 3))
    refusals.append(refuse(monkeypatch, builtins, "open", file.name, 3))
    file.write(b"new")
    folder.replace_folder({"zarr.json": b"new"}, "zarr.json")
    assert file.read() == (folder / "zarr.json").read() == b"new"
    file.remove()
    assert (Location.of(".").names(), [*map(len, refusals)]) == ([folder.name], [3] * 4)


def test_a_file_that_stays_open_is_kept_and_the_fix_is_named(monkeypatch):
    (file := Location.of("runs.csv")).write(b"old")
    monkeypatch.setattr("rcd_dist.storage.local.IN_USE_RETRY_SECONDS", 0.01)
    refuse(monkeypatch, os, "replace", file.name, float("inf"))
    with pytest.raises(PermissionError, match="If another program has the file open, close it"):
        file.write(b"new")
    assert (file.read(), Location.of(".").names()) == (b"old", [file.name])


def test_a_folder_that_cannot_be_replaced_is_put_back(monkeypatch):
    (folder := Location.of("results.zarr")).replace_folder({"zarr.json": b"old"}, "zarr.json")
    rename = os.rename

    def interrupt_the_new_folder(source, target):
        if Path(source, "zarr.json").read_bytes() == b"new":
            raise KeyboardInterrupt
        rename(source, target)

    monkeypatch.setattr(os, "rename", interrupt_the_new_folder)
    with pytest.raises(KeyboardInterrupt):
        folder.replace_folder({"zarr.json": b"new"}, "zarr.json")
    assert ((folder / "zarr.json").read(), Location.of(".").names()) == (b"old", [folder.name])
