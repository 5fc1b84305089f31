"""Damaged stores, a full disk, and two clients on one folder."""

import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import pytest
from cases import EXAMPLES, assert_as_solved, run_command, stamps, write_workflow
from processes import wait_until

import rcd_dist
from rcd_dist.results.lease import Lease
from rcd_dist.storage.checksums import dump_checksummed
from rcd_dist.storage.location import Location


def flip_a_bit(file):
    content = bytearray(file.read_bytes())
    content[len(content) // 2] ^= 4
    file.write_bytes(content)


@pytest.mark.parametrize(
    ("harm", "name"), [(flip_a_bit, "data/c/0"), (flip_a_bit, "zarr.json"), (Path.unlink, "indices/c/0")]
)
def test_a_damaged_store_is_made_again(client, harm, name):
    workflow = write_workflow(f'A = [{{ generator = "random_regular", n = 99 }}, "{EXAMPLES}/path.mtx"]')
    first = rcd_dist.run(workflow, "one", client, matrices="shelf")
    for store in Path("shelf").iterdir():
        harm(store / name)
    second = rcd_dist.run(workflow, "two", client, matrices="shelf")
    assert second.trace_objective.equals(first.trace_objective)


@pytest.fixture
def small_disk(launcher, namespaces):
    """A real disk of 2 MB, in a mount namespace. Other processes reach it through its owner's root."""
    Path("disk").mkdir()
    script = "mount -t tmpfs -o size=2m none disk && echo mounted && sleep 600"
    owner = launcher.start("unshare", "--mount", "sh", "-c", script)
    owner.wait_to_say("mounted")
    return Path(f"/proc/{owner.pid}/root{Path('disk').absolute()}")


@pytest.mark.parametrize("written", [r"/runs/", r"/checkpoints/", r"/data/c/"])
def test_a_full_disk_stops_the_sweep_and_harms_no_finished_run(client, tripwire, small_disk, written):
    out = small_disk / "out"
    rcd_dist.run(write_workflow(), out, client)
    finished = stamps(out / "runs")
    problems = 'A = { generator = "random_regular", n = [200, 300] }'
    workflow = write_workflow(problems, top="seeds = 4\ncheckpoint_seconds = 0")
    tripwire.arm(written)
    with ThreadPoolExecutor() as background:
        sweep = background.submit(rcd_dist.run, workflow, out, client)
        wait_until(tripwire.held)
        with pytest.raises(OSError, match="No space"):
            (small_disk / "filler").write_bytes(bytes(2**22))
        tripwire.disarm()
        with pytest.raises(
            rcd_dist.StorageError, match=r"No space left on device. Make room.* runs are kept"
        ):
            sweep.result()
    assert set(rcd_dist.load_results(out).status.values) == {"converged", "pending"}
    (small_disk / "filler").unlink()
    assert_as_solved(rcd_dist.run(workflow, out, client), 8)
    assert finished.items() <= stamps(out / "runs").items()


def test_of_two_sweeps_on_one_folder_one_is_refused(client, launcher, tripwire):
    tripwire.arm(r"/runs/")
    command = run_command(client, seeds=5)
    both = [launcher.rcd(*command) for _ in range(2)]
    (refused,) = wait_until(lambda: [sweep for sweep in both if sweep.poll() is not None])
    both.remove(refused)
    assert f"another sweep is writing to out: process {both[0].pid}" in refused.finish(2)
    tripwire.disarm()
    both[0].finish()
    assert_as_solved(rcd_dist.load_results("out/results.zarr"), 5)


def test_a_lease_has_one_holder_at_a_time():
    holders, most = set(), []

    def hold(number):
        with suppress(rcd_dist.InputError), Lease(Location.of("out"), say=lambda _: None):
            holders.add(number)
            time.sleep(0.01)  # This invites other threads in. The test holds for any order.
            most.append(len(holders))
            holders.remove(number)

    with ThreadPoolExecutor(8) as threads:
        list(threads.map(hold, range(16)))
    assert set(most) == {1}


def test_the_lease_of_a_dead_client_on_another_machine_runs_out(monkeypatch):
    monkeypatch.setattr("rcd_dist.results.lease._STALE_SECONDS", 0)
    left = Location.of("out/leases/left.json")
    left.write(dump_checksummed({"host": "far", "pid": 1, "processes": "elsewhere", "beat": "0"}, 1))
    said = []
    with Lease(Location.of("out"), said.append):
        assert not left.exists()
    assert "last used by process 1 on far" in said[0]
