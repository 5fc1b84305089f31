"""A Dask that lacks a name which we use is refused before any run, wherever it is installed."""

import ast
import inspect
import re
from contextlib import contextmanager
from pathlib import Path

import dask
import distributed
import pytest
from cases import ROOT, write_workflow

from rcd_dist.cluster import compatibility, internals, scheduler_plugin

INSTALLED = f"dask {dask.__version__} with distributed {distributed.__version__}"


def refusal(rcd, client):
    ended = rcd("run", write_workflow(), "--out", "out", "--scheduler", client.scheduler.address)
    assert ended.status == 2, ended.err
    assert not Path("out/runs").exists()
    return " ".join(ended.err.split())


@contextmanager
def changed(run, code, undo):
    def execute(code, dask_scheduler=None, dask_worker=None):
        exec(code, {"it": dask_scheduler or dask_worker})

    run(execute, code)
    try:
        yield
    finally:
        run(execute, undo)


def test_a_client_that_lacks_a_name(client, rcd, monkeypatch):
    monkeypatch.delattr("distributed.deploy.utils.nprocesses_nthreads")
    message = refusal(rcd, client)
    assert f"this client has {INSTALLED}" in message
    assert "nprocesses_nthreads" in message
    pins = re.findall(r"^(?:dask|distributed)==.*", (ROOT / "constraints.txt").read_text(), re.MULTILINE)
    assert f"pip install {' '.join(pins)}" in message


def test_a_keyword_that_would_be_swallowed(client, rcd, monkeypatch):
    monkeypatch.setattr("dask.task_spec.Task.__init__", lambda self, key, func, /, *args, **kwargs: None)
    assert "_data_producer" in refusal(rcd, client)


@pytest.mark.parametrize(
    ("name", "replacement", "advice"),
    [
        ("broadcast", "lambda msg, workers: {}", "pip install dask=="),
        ("transitions", "lambda recommendations, stimulus_id, reason: None", "pip install dask=="),
        ("transitions", "None", "pip install dask=="),
        ("update_graph", "lambda client, graph_header, graph_frames, keys: None", "the same version of Dask"),
    ],
)
def test_a_scheduler_whose_method_has_changed(client, rcd, name, replacement, advice):
    version = "import distributed; distributed.__version__ ="
    change = f"it.{name} = {replacement}; {version} '2031.1.0'"
    with changed(client.run_on_scheduler, change, f"del it.{name}; {version} {distributed.__version__!r}"):
        message = refusal(rcd, client)
    assert re.search(f"the scheduler has dask .* with distributed 2031.1.0.*{name}.*{advice}", message)


def test_a_wrapper_that_passes_everything_on_is_accepted(client):
    wrap = "it.broadcast = lambda *args, **kwargs: type(it).broadcast(it, *args, **kwargs)"
    with changed(client.run_on_scheduler, wrap, "del it.broadcast"):
        compatibility.check_dask(client)


def test_a_worker_that_lacks_names(client, rcd):
    change = "it.close_gracefully = lambda: None; it.kept = it.nanny; del it.nanny"
    with changed(client.run, change, "it.nanny = it.kept; del it.close_gracefully, it.kept"):
        message = refusal(rcd, client)
    names = r"close_gracefully\(restart\) or worker.nanny"
    assert re.search(f"the worker .*tcp://.* has {INSTALLED}.*{names}.*pip install dask==", message)


@pytest.mark.parametrize(
    ("module", "owner", "entries"),
    [
        (internals, "worker", compatibility.ON_WORKER),
        (scheduler_plugin, "scheduler", compatibility.ON_SCHEDULER),
    ],
)
def test_every_name_that_we_use_is_checked(module, owner, entries):
    nodes = ast.walk(ast.parse(inspect.getsource(module)))
    paths = {ast.unparse(node).removeprefix("self.") for node in nodes if isinstance(node, ast.Attribute)}
    used = {path for path in paths if re.fullmatch(rf"{owner}\.\w+", path)}
    assert len(used) > 4
    assert used <= {re.match(r"\w+(\.\w+)?", entry)[0] for entry in entries}
