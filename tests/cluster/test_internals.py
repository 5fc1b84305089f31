"""Each part of Dask that rcd_dist.cluster.internals lists. A failure says what an upgrade has changed."""

import ast
import os
import time
import urllib.request
from functools import partial
from pathlib import Path

import psutil
import pytest
from cases import ROOT
from dask_jobqueue import SLURMCluster
from distributed import Event, KilledWorker, SchedulerPlugin, fire_and_forget, get_worker
from processes import is_alive, wait_until

from rcd_dist.cluster import internals
from rcd_dist.cluster.connection import register_plugin
from rcd_dist.cluster.local import start_local


def states(client, group):
    return client.run_on_scheduler(
        lambda dask_scheduler: [task.state for key, task in dask_scheduler.tasks.items() if key[0] == group]
    )


def test_the_dashboard_works_with_this_bokeh(client):
    with urllib.request.urlopen(client.dashboard_link) as page:
        assert b"Bokeh.embed" in page.read()


def test_a_small_group_is_queued(client):
    graph = {(str(n), n): internals.queued_task((str(n), n), Event("go", client).wait) for n in range(9)}
    futures = client.get(graph, list(graph), sync=False)
    wait_until(lambda: "queued" in [state for n in range(9) for state in states(client, str(n))])
    Event("go", client).set()
    client.gather(futures)


def test_fire_and_forget_can_be_undone(client):
    future = client.submit(abs, 1, key=("kept", 0))
    future.result()
    fire_and_forget(future)
    future.release()
    client.submit(abs, 0, pure=False).result()  # The scheduler reads a client's messages in order.
    assert states(client, "kept") == ["memory"]
    internals.undo_fire_and_forget(client, [future.key])
    wait_until(lambda: not states(client, "kept"))


def test_a_task_sees_its_worker_and_its_cancellation(client):
    def wait_for_cancel(started, ended):
        worker = get_worker()
        key = worker.get_current_task()
        assert (internals.is_closing(worker), internals.memory_limit(worker)) == (False, 3 * 10**9)
        assert worker.address in internals.ask_scheduler(worker, "ncores")
        assert not internals.is_cancelled(worker, key)
        started.set()
        while not internals.is_cancelled(worker, key):
            time.sleep(0.01)
        ended.set()

    started, ended = Event("started", client), Event("ended", client)
    future = client.submit(wait_for_cancel, started, ended)
    assert started.wait(120), future.exception()
    future.cancel()
    assert ended.wait(120)


def test_the_schedulers_handlers_events_and_blame(cluster):
    class Probe(SchedulerPlugin):
        name = "probe"

        async def start(self, scheduler):
            self.scheduler, self.events, self.blame = scheduler, [], []
            scheduler.handlers["probe"] = lambda: (self.events, self.blame)

        def log_event(self, topic, msg):
            if isinstance(msg, dict) and msg.get("action") in ("remove-worker", "worker-status-change"):
                self.events.append((topic == "all", msg["action"], msg.get("expected", msg.get("status"))))

        def transition(self, key, start, finish, *_, **__):
            if finish == "processing":
                self.blame.append(self.scheduler.tasks[key].suspicious)
                self.scheduler.tasks[key].suspicious = self.scheduler.allowed_failures
                if len(self.blame) == 1:
                    self.scheduler.loop.add_callback(self.scheduler.transitions, {key: "released"}, "probe")

    def die_after_the_second_assignment():
        while len(internals.ask_scheduler(get_worker(), "probe")[1]) < 2:
            time.sleep(0.01)
        os._exit(1)

    cluster.add_worker(nanny=True)
    with cluster.connect(workers=1) as client:
        client.register_plugin(Probe())
        (first,) = client.nthreads()
        client.run(lambda dask_worker: internals.restart(dask_worker))
        wait_until(lambda: set(client.nthreads()) - {first})
        with pytest.raises(KilledWorker):
            client.submit(die_after_the_second_assignment).result()
        events, blame = client.sync(client.scheduler.probe)
    assert {(True, "remove-worker", True), (True, "remove-worker", False)} <= set(events)
    assert (False, "worker-status-change", "running") in events
    assert blame == (0, 3)


@pytest.mark.filterwarnings("ignore:Port")
@pytest.mark.parametrize("cores", [1, 6])
def test_dask_jobqueues_processes_and_key_files(cores):
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    options = {"memory": "1GB", "security": True, "shared_temp_directory": ".", "scheduler_options": loopback}
    with SLURMCluster(cores=cores, **options) as cluster:
        assert f"--nthreads {cores // internals.default_processes(cores)} " in cluster.job_script()
    assert list(Path().iterdir())
    internals.delete_certificates(cluster)
    assert not list(Path().iterdir())


def test_no_other_module_uses_a_private_name_of_another_object():
    files = [file for folder in ("cluster", "sweep") for file in (ROOT / "rcd_dist" / folder).rglob("*.py")]
    found = {
        (file.name, name)
        for file in files
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8")))
        if isinstance(node, ast.Attribute | ast.keyword) and ast.unparse(node.value) != "self"
        if (name := getattr(node, "attr", None) or node.arg or "").startswith("_")
        and not name.endswith("__")
        and name != "_replace"  # of named tuples
    }
    internal = {("internals.py", name) for name in ("_data_producer", "_send_to_scheduler")}
    assert found == {*internal, ("child.py", "_exit")}


def test_a_kept_call_is_repeated_until_it_returns_true(client):
    plugin, file = register_plugin(client), Path("calls").absolute()
    call = f"open({str(file)!r}, 'a').write('x') and len(open({str(file)!r}).read()) == 3"
    internals.keep_running(client, plugin, partial(eval, call, {}))
    wait_until(lambda: file.exists() and len(file.read_text()) >= 3)
    wait_until(
        lambda: not client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.plugins[plugin].calls))
    )
    assert file.read_text() == "xxx"


def test_a_local_cluster_closes_although_a_killed_worker_is_slow_to_end(monkeypatch):
    async def too_slow(*_):
        raise TimeoutError

    with start_local(1) as connection:
        (pid,) = wait_until(lambda: connection.client.run(os.getpid)).values()
        worker = psutil.Process(pid)
        monkeypatch.setattr("distributed.process.AsyncProcess.join", too_slow)
    wait_until(lambda: not is_alive(worker))
