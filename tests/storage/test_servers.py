"""One contract for real S3, SFTP and FTP servers, behind a link that is slow or breaks."""

import functools
import gc
import io
import random
import uuid
from concurrent.futures import ThreadPoolExecutor

import fsspec
import pytest
from cases import EXAMPLES
from servers import ftp_server, s3_server, sftp_server

import rcd_dist
from rcd_dist.results.folder import ResultsFolder
from rcd_dist.results.foreign_files import foreign_file_in
from rcd_dist.storage import remote
from rcd_dist.storage.location import Location

pytestmark = pytest.mark.slow

SERVERS = {
    "s3": s3_server,
    "sftp": sftp_server,
    "plain sftp": functools.partial(sftp_server, can_replace=False),
    "ftp": ftp_server,
}
LARGE = random.Random(0).randbytes(9 * 2**20)  # more than one part of an upload to S3


def on(*names):
    return pytest.mark.parametrize("server", names, indirect=True)


@pytest.fixture(scope="module")
def _started(request, tmp_path_factory):
    @functools.cache
    def start(name):
        context = SERVERS[name](tmp_path_factory.mktemp("served"))
        started = context.__enter__()
        request.addfinalizer(lambda: context.__exit__(None, None, None))
        return started

    return start


@pytest.fixture
def server(request, _started):
    return _started(request.param)


@pytest.fixture
def link(server):
    yield server[1]
    server[1].mend()


@pytest.fixture
def folder(server):
    return Location(f"{server[0]}/{uuid.uuid4().hex}")


@on(*SERVERS)
def test_files_are_written_listed_and_removed(folder):
    assert (folder.exists(), folder.names(), folder.files(), (folder / "a").read()) == (False, [], [], None)
    for name in ("a.mtx", "a.mtx", "b/c [1].mtx", "b/d/e.mtx"):
        (folder / name).write(name.encode())
    (folder / "empty").write(b"")
    assert folder.names() == ["a.mtx", "b", "empty"]
    assert folder.files() == ["a.mtx", "b/c [1].mtx", "b/d/e.mtx", "empty"]
    assert ((folder / "a.mtx").names(), (folder / "empty").read()) == (["a.mtx"], b"")
    assert [match.read() for match in folder.matches("*/*.mtx")] == [b"b/c [1].mtx"]
    assert [match.name for match in folder.matches("**/[ae].mtx")] == ["a.mtx", "e.mtx"]
    for _ in range(2):
        (folder / "a.mtx").remove()
    assert folder.names() == ["b", "empty"]


@on("sftp", "ftp")
def test_a_matrix_file_is_read(folder):
    Location.of(EXAMPLES / "path.mtx").copy_to(file := folder / "path.mtx")
    assert (rcd_dist.load_matrix(file.address) != rcd_dist.load_matrix(EXAMPLES / "path.mtx")).nnz == 0


@on("s3", "sftp", "ftp")
def test_an_interrupted_upload_leaves_the_old_file(folder):
    class Interrupted(io.BytesIO):
        def read(self, size):
            if self.tell() >= 2**23:
                raise KeyboardInterrupt
            return super().read(size)

    (file := folder / "checkpoint.npz").write(b"good")
    with pytest.raises(KeyboardInterrupt):
        remote.upload(Interrupted(LARGE), file.address)
    gc.collect()
    assert (file.read() == b"good", folder.names()) == (True, [file.name])
    if folder.address.startswith("s3"):
        assert fsspec.filesystem("s3").list_multipart_uploads("bucket") == []


@on("s3", "sftp")
def test_a_link_that_goes_down_in_an_upload_leaves_the_old_file(folder, link):
    (file := folder / "checkpoint.npz").write(b"good")
    link.cut_after, link.stays_down = 2**18, True
    with pytest.raises(rcd_dist.StorageError):
        file.write(LARGE[: 2**20])
    link.mend()
    gc.collect()
    assert (file.read() == b"good", folder.files()) == (True, [file.name])
    folder.remove_temporary_files(older_than=0)
    assert folder.names() == [file.name]


@on("s3", "sftp", "ftp")
def test_a_link_that_is_down_is_not_taken_for_absence(folder, link):
    (file := folder / "a").write(b"a")
    link.cut_after, link.stays_down = 0, True
    for request in (file.exists, file.read, file.remove, folder.names, folder.files):
        with pytest.raises(rcd_dist.StorageError):
            request()
    link.mend()
    assert file.read() == b"a"


@on("ftp")
def test_nor_is_a_passing_error_of_an_ftp_server(folder, monkeypatch):
    (file := folder / "a").write(b"a")
    for command in ("MLSD", "RETR"):
        monkeypatch.setattr(
            f"pyftpdlib.handlers.FTPHandler.ftp_{command}", lambda handler, _: handler.respond("425 No port.")
        )
    for request in (file.exists, file.read, folder.names):
        with pytest.raises(rcd_dist.StorageError, match="425"):
            request()


@on("s3", "sftp", "ftp")
def test_one_break_of_the_link_does_no_harm(folder, link):
    (file := folder / "a").write(b"a")
    requests = [
        (file.exists, True),
        (folder.files, ["a"]),
        (lambda: file.write(b"b"), None),
        (file.read, b"b"),
    ]
    for request, answer in requests:
        link.cut_after = 0
        assert request() == answer
    assert link.cuts == len(requests)


@on("s3", "sftp")
def test_a_download_goes_on_after_a_break(folder, link):
    (file := folder / "a").write(content := LARGE[: 2**20])
    link.cut_after = 2**19
    assert (file.read() == content, link.cuts) == (True, 1)


@on("s3", "sftp")
def test_a_steady_transfer_may_take_longer_than_the_limit(folder, link, store_clock):
    (file := folder / "a").write(b"")
    link.delay, content = lambda size: store_clock.spend(size / (3 * 2**20)), LARGE[: 2**22]
    file.write(content)
    assert (upload := store_clock.limits_passed) > 1
    with file.open() as copy:
        assert copy.read() == content
    assert store_clock.limits_passed - upload > 1


@on("sftp", "ftp")
def test_a_reader_never_sees_half_a_file(folder):
    versions = [bytes([version]) * 2**17 for version in range(8)]
    (file := folder / "a").write(versions[0])
    with ThreadPoolExecutor() as background:
        writer = background.submit(lambda: [*map(file.write, versions)])
        while not writer.done():
            assert versions.count(file.read()) == 1
        writer.result()


@on("s3")
def test_a_folder_from_the_console_is_empty(folder, rcd):
    for name in ("", "m.zarr/", "out/", "out/results.zarr/"):
        key = f"{folder.name}/{name}"
        fsspec.filesystem("s3").call_s3("put_object", Bucket="bucket", Key=key)
    assert (folder.names(), folder.files(), (folder / "m.zarr").names()) == (["m.zarr", "out"], [], [])
    results = ResultsFolder(folder / "out")
    results.require_no_foreign_files()
    assert foreign_file_in(results.dataset, set()) is None
    assert rcd("matrix", "import", EXAMPLES / "path.mtx", "--out", (folder / "m.zarr").address).status == 0
    assert rcd("matrix", "verify", (folder / "m.zarr").address).status == 0
    (results.dataset / "notes.txt").write(b"mine")
    with pytest.raises(rcd_dist.InputError, match="was not made here"):
        results.require_no_foreign_files()
