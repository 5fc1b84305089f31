"""Sweeps on S3, by moto's server, with a worker that cannot see the client's files."""

import re
import shutil
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace
from unittest import mock

import fsspec
import pytest
import xarray as xr
from cases import EXAMPLES, assert_as_solved, regular, write_workflow
from processes import LESS_MONITORING, Cluster, patched_on_workers, wait_until

import rcd_dist
from rcd_dist.sweep.worker.monitor import RunMonitor

SECRET = "not-a-real-secret-9f3a7c"


@pytest.fixture(scope="module")
def cloud(tmp_path_factory, namespaces):
    private = tmp_path_factory.mktemp("client-only")
    folder = tmp_path_factory.mktemp("cloud")
    with pytest.MonkeyPatch.context() as patch, Cluster(folder, LESS_MONITORING) as cluster:
        server = cluster.start(sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", 0)
        endpoint = server.wait_for(lambda: re.search(r"http://127\.0\.0\.1:\d+", server.output))[0]
        for name, value in {
            "ENDPOINT_URL": endpoint,
            "ACCESS_KEY_ID": "not-a-real-key-id",
            "SECRET_ACCESS_KEY": SECRET,
            "DEFAULT_REGION": "us-east-1",
            "EC2_METADATA_DISABLED": "true",
        }.items():
            patch.setenv(f"AWS_{name}", value)
        hiding = ["unshare", "--mount", "sh", "-c", 'mount -t tmpfs none "$0" && exec "$@"', private]
        cluster.add_worker(threads=2, within=hiding)
        s3 = fsspec.filesystem("s3", use_listings_cache=False)
        s3.mkdir("bucket")
        with cluster.connect(workers=1) as client:
            yield SimpleNamespace(cluster=cluster, client=client, server=server, s3=s3, private=private)


@pytest.fixture(autouse=True)
def _in_private_folder(_in_scratch_folder, cloud, tmp_path, monkeypatch):
    (cloud.private / tmp_path.name).mkdir()
    monkeypatch.chdir(cloud.private / tmp_path.name)


def test_a_folder_that_only_the_client_has_is_refused(cloud):
    with pytest.raises(rcd_dist.InputError, match=r"worker tcp://.* cannot see .*out\. Choose a folder"):
        rcd_dist.run(write_workflow(), "out", cloud.client)


def test_a_sweep_with_files_that_only_the_client_has(cloud, rcd, request):
    shutil.copy(EXAMPLES / "path.mtx", "mine.mtx")
    assert rcd("matrix", "import", EXAMPLES / "beam_mass.mtx", "--out", "own.zarr").status == 0
    problems = 'A = [{ generator = "random_regular", n = 200 }, "mine.mtx", "own.zarr"]'
    workflow = write_workflow(problems, top=f"# export AWS_SECRET_ACCESS_KEY={SECRET}")
    places = ["--out", "s3://bucket/out", "--matrices", "s3://bucket/shelf"]
    done = rcd("run", workflow, *places, "--scheduler", cloud.cluster.address)
    assert done.status == 0, done
    assert re.search(r"Uploading mine\.mtx(.|\n)*Copying own\.zarr", done.err)

    dataset = xr.open_zarr("s3://bucket/out/results.zarr", consolidated=False).load()
    assert_as_solved(dataset.isel(run=[0]), 1)
    for file, eigenvalue in zip(["mine.mtx", "own.zarr"], dataset.eigenvalue[1:], strict=True):
        assert rcd_dist.solve(rcd_dist.EiCP(rcd_dist.load_matrix(file)), "2cd").eigenvalue == eigenvalue
    assert cloud.s3.find("bucket/shelf/uploads") == []
    (generated,) = cloud.s3.glob("bucket/shelf/random_regular*")
    assert (rcd_dist.load_matrix(f"s3://{generated}") != regular(200)).nnz == 0

    stored = cloud.s3.cat("bucket", recursive=True, on_error="omit")
    assert b"AWS_SECRET_ACCESS_KEY=***" in stored["bucket/out/plan.json"]
    logs = [log.read_bytes() for log in cloud.cluster.folder.glob("*.log")]
    texts = [*stored.values(), *logs, (done.out + done.err).encode()]
    assert not any(SECRET.encode() in text for text in texts)

    request.getfixturevalue("no_cluster")
    assert rcd("run", workflow, *places).status == 0
    assert "3 converged" in rcd("status", "s3://bucket/out").out
    assert rcd("export", "s3://bucket/out", "s3://bucket/runs.csv").status == 0
    assert cloud.s3.cat("bucket/runs.csv").count(b"converged") == 3


def test_a_missing_chunk_is_made_again(cloud):
    rcd_dist.run(write_workflow(), "s3://bucket/holed", cloud.client)
    cloud.s3.rm(cloud.s3.glob("bucket/holed/matrices/*/data/c/0"))
    assert_as_solved(rcd_dist.run(write_workflow(top="seeds = 2"), "s3://bucket/holed", cloud.client), 2)


def test_a_mistyped_bucket_is_named_and_not_made(cloud, rcd):
    result = rcd("run", write_workflow(), "--out", "s3://bukcet/out", "--scheduler", cloud.cluster.address)
    assert (result.status, "s3://bukcet/out" in result.err, cloud.s3.exists("bukcet")) == (2, True, False)


def test_a_store_that_stops_answering_harms_no_finished_run(cloud, monkeypatch):
    saved, frozen = cloud.cluster.folder / "saved", cloud.cluster.folder / "frozen"

    def wait_after_the_next_checkpoint():
        original = RunMonitor._save

        def save(*arguments):
            original(*arguments)
            RunMonitor._save = original
            saved.touch()
            while not frozen.exists():
                time.sleep(0.01)

        RunMonitor._save = save

    out, limits = "s3://bucket/frozen", "[stop]\ntol = 0\nmax_iter = 5"
    first = rcd_dist.run(write_workflow(top=limits), out, cloud.client)
    workflow = write_workflow(top=f"seeds = 2\ncheckpoint_seconds = 0\n{limits}")
    cloud.client.run(wait_after_the_next_checkpoint)
    patience = "rcd_dist.storage.remote.TIMEOUT_SECONDS", 1
    with ThreadPoolExecutor() as background:
        sweep = background.submit(rcd_dist.run, workflow, out, cloud.client)
        wait_until(saved.exists)
        with mock.patch(*patience), patched_on_workers(cloud.client, *patience):
            cloud.server.suspend()
            try:
                frozen.touch()
                with pytest.raises(
                    rcd_dist.StorageError, match=r"s3://bucket/frozen\S* has not answered for 1 s"
                ):
                    sweep.result()
            finally:
                cloud.server.resume()
    monkeypatch.setattr("rcd_dist.results.lease._STALE_SECONDS", 0)  # The sweep could not remove its lease.
    assert list(rcd_dist.load_results(out).status.values) == ["max_iter", "pending"]
    dataset = rcd_dist.run(write_workflow(top=f"seeds = 2\n{limits}"), out, cloud.client)
    assert_as_solved(dataset, 2)
    assert dataset.finished_at[0] == first.finished_at[0]


def test_a_detached_sweep_needs_nothing_more_of_its_client(cloud, rcd):
    shutil.copy(EXAMPLES / "path.mtx", "mine.mtx")
    assert rcd("matrix", "import", EXAMPLES / "beam_mass.mtx", "--out", "own.zarr").status == 0
    command = ["run", write_workflow('A = ["mine.mtx", "own.zarr"]'), "--out", "s3://bucket/detached"]
    assert "is detached" in rcd(*command, "--scheduler", cloud.cluster.address, "--detach").out
    wait_until(lambda: not cloud.s3.find("bucket/detached/leases"))
    dataset = xr.open_zarr("s3://bucket/detached/results.zarr", consolidated=False)
    assert list(dataset.status.values) == ["converged"] * 2
    assert b"2/2" in cloud.s3.cat("bucket/detached/rcd.log")
