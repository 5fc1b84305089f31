"""`rcd watch`."""

import http.client
import re
import shutil
import signal
import socket
import threading
from base64 import b64decode
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import psutil
import pytest
from browser import ReportPage, chromium, explorer_data
from cases import plan_of, regular, write_workflow
from datasets import parts_of, run
from processes import wait_until
from resuming import Saver, solve

import rcd_dist
from rcd_dist.report.page import live as live_page
from rcd_dist.report.page import server
from rcd_dist.results.folder import ResultsFolder
from rcd_dist.results.lease import Lease
from rcd_dist.storage.location import Location
from rcd_dist.sweep.worker import monitor
from rcd_dist.user_code.reads import Observation

RUNS = [run(name, time, seed) for seed in range(10) for name, time in (("<b>a", 1), ("b", 3))]
PLAN, RECORDS = parts_of(RUNS)


def finish(count, out="out"):
    """Stores the plan and the first runs' records, as a sweep would."""
    folder = ResultsFolder(Location.of(out))
    folder.write_planned_runs(PLAN)
    for record in [*RECORDS.values()][:count]:
        folder.write_record(record)


@pytest.fixture
def serve(monkeypatch):
    """Serves a folder from this process, and returns a function that makes a request."""
    monkeypatch.setattr(live_page, "_PAUSE_PER_CPU_SECOND", 0)
    monkeypatch.setattr(live_page, "_SECONDS_TO_AWAIT_UPDATE", None)
    servers = []

    def ask(path="/", method="GET", **headers):
        connection = http.client.HTTPConnection(*servers[-1].server_address)
        connection.request(method, path, headers=headers)
        response = connection.getresponse()
        response.text = response.read().decode()
        return response

    def start(out="out"):
        servers.append(server.open_server(live_page.LivePage(Location.of(out)), 0))
        threading.Thread(target=servers[-1].serve_forever, args=[0.01]).start()
        return ask

    yield start
    for started in servers:
        started.shutdown()
        started.server_close()


def counts(response):
    return re.findall(r"</i>(\d+ \w+)</span>", response.text)


def test_only_the_page_is_served(serve):
    finish(2)
    ask, before = serve(), {file: file.stat().st_mtime_ns for file in Path().rglob("*")}
    assert not re.search('<(a class="file"|img)', ask().text.partition("<script>")[0])
    assert (ask(method="HEAD").status, ask(Host="localhost:9000").status) == (200, 200)
    for path in ("/plan.json", "/out/plan.json", "/../out/plan.json", "/runs/", "/tables/runs.csv"):
        assert ask(path).status == 404
    for host in ("example.test", "localhost.example.test", "127.0.0.1.example.test:80", ""):
        assert ask(Host=host).status == 403
    assert {ask(method=method).status for method in ("POST", "PUT", "DELETE")} == {501}
    assert {file: file.stat().st_mtime_ns for file in Path().rglob("*")} == before


@pytest.mark.slow
@pytest.mark.parametrize("out", ["out", "memory://watched"])
def test_the_page_follows_the_sweep_and_is_rebuilt_only_after_a_change(serve, out):
    ask = serve(out)
    assert f"There is no folder {out}" in ask().text
    finish(0, out)
    assert counts(ask()) == ["20 pending"]
    finish(3, out)
    assert counts(page := ask()) == ["3 converged", "17 pending"]
    assert ask(**{"If-None-Match": page.headers["ETag"]}).status == 304
    with Lease(Location.of(out), print):
        assert "The sweep is running" in ask().text
        finish(20, out)
    assert counts(page := ask()) == ["20 converged"]
    assert "The sweep is not running" in page.text


def test_an_unfinished_run_has_a_curve_as_far_as_its_checkpoint(serve):
    finish(0)
    ask, saver = serve(), Saver(iteration=4)
    assert explorer_data(ask().text)["curves"] == []
    result = solve(rcd_dist.EiCP(regular(20)), {"solver": "dc"}, saver)
    folder, (first, second, *_) = ResultsFolder(Location.of("out")), RECORDS
    folder.checkpoint(first).write(saver.saved[:99])
    folder.checkpoint(second).write(saver.saved)
    [[(solver, curve)]] = explorer_data(ask().text)["curves"]
    assert (solver, np.frombuffer(b64decode(curve["residual"])).tolist()) == (1, result.trace.residual[:4])


def test_a_running_run_has_a_curve_before_its_first_checkpoint(serve, monkeypatch):
    for name in ("_SECONDS_BETWEEN_CHECKS", "_SECONDS_BETWEEN_REPORTS"):
        monkeypatch.setattr(monitor, name, 0)
    finish(0)
    plan, problem = plan_of(write_workflow()), rcd_dist.EiCP(regular(20))
    context = SimpleNamespace(is_cancelled=False, log_event=lambda **event: None)
    spec = SimpleNamespace(run_id=next(iter(RECORDS)), solver=plan.runs[0].solver, seed=0)
    watching = monitor.RunMonitor(spec, plan.folder, 60, context, Observation([], ""))
    result = solve(problem, {"solver": "dc"}, watching)
    assert result.trace.residual == solve(problem, {"solver": "dc"}, None).trace.residual
    [[(_, curve)]] = explorer_data(serve()().text)["curves"]
    assert np.frombuffer(b64decode(curve["residual"])).tolist()[:2] == result.trace.residual[:2]
    watching.discard_checkpoint()
    assert not [*Path("out/checkpoints").iterdir()]


def test_results_that_cannot_be_read_are_told_and_tried_again(serve):
    finish(1)
    ask = serve()
    Path("out/plan.json").write_text("{")
    assert "The results cannot be read" in ask().text
    shutil.rmtree("out")
    finish(1)
    assert counts(ask()) == ["1 converged", "19 pending"]


def test_a_port_that_is_taken(rcd, monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        refused = rcd("watch", "out", "--port", port)
        assert (refused.status, f"cannot listen on port {port}" in refused.err) == (2, True)
        monkeypatch.setattr(server, "DEFAULT_PORT", port)
        with server.open_server(live_page.LivePage(Location.of("out")), None) as other:
            assert other.server_address[1] != port
    assert "0 to 65535" in rcd("watch", "out", "--port", 70_000).err
    with server.open_server(live_page.LivePage(Location.of("out")), 0, "127.0.0.2") as elsewhere:
        assert elsewhere.server_address[0] == "127.0.0.2"
    Path("sweep.toml").touch()
    assert "sweep.toml is a file" in rcd("watch", "sweep.toml").err


def test_the_page_refreshes_in_a_browser_and_keeps_the_readers_place(launcher):
    def wait_for_counts(expected):
        wait_until(lambda: expected in page.texts("#counts span"))

    watch = launcher.rcd("watch", "out", "--port", 0)
    with chromium() as browser:
        watch.wait_to_say("Ctrl-C")
        assert "There is no folder out" in watch.output
        listening = [one.laddr for one in watch.net_connections() if one.status == psutil.CONN_LISTEN]
        url = re.search(r"http://\S+", watch.output)[0]
        assert [f"http://{ip}:{port}/" for ip, port in listening] == [url]
        assert url.startswith("http://127.0.0.1:")
        page = ReportPage(browser, url)
        assert page.texts(".lead") == ["Waiting for the sweep's plan."]

        finish(2)
        wait_for_counts("18 pending")
        assert page.texts("#ranking td:first-child") == ["<b>a", "b"]
        page.choose(x="iterations")
        page.find("#solver-0").click()
        page.find("#runs input").send_keys("<b>")
        page.find("#provenance summary").click()
        browser.execute_script("document.getElementById('failures').scrollIntoView()")
        top = "return document.getElementById('failures').getBoundingClientRect().top"
        before = browser.execute_script(top)

        finish(20)
        wait_for_counts("20 converged")
        assert browser.execute_script(top) == pytest.approx(before, abs=1)
        assert page.texts("#runs td:nth-child(2)") == ["<b>a"] * 10
        assert page.texts("#provenance pre") == []
        assert [curve[-1] for curve in page.curves()] == [[2, pytest.approx(1e-7)]]
        assert (page.texts("#offline"), browser.get_log("browser")) == ([], [])

        watch.send_signal(signal.SIGINT)
        watch.finish()
        assert "The server has gone" in wait_until(lambda: page.texts("#offline"))[0]
