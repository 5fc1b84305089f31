"""What a user sees while a sweep runs: the dashboard, and a terminal."""

import logging
import os
import re
import signal
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import pytest
from browser import chromium
from cases import ENDLESS, regular, run_ids, write_workflow
from processes import wait_until

import rcd_dist
from rcd_dist.base import progress
from rcd_dist.kernels.runtime.stopwatch import Stopwatch
from rcd_dist.problems.base import Measures
from rcd_dist.solvers.base import Solver
from rcd_dist.solvers.driver.run import parse_options, run_solver
from rcd_dist.solvers.driver.run_state import RunState
from rcd_dist.solvers.stop import StopRules

PROGRESS_BARS = """
const models = [...(window.Bokeh?.documents[0]?.all_models ?? [])];
const bars = models.find(model => model.data?.["show-name"])?.data;
return bars ? Object.fromEntries([...bars["show-name"]].map((name, i) => [name, bars.done[i]])) : {};
"""


def test_the_dashboard_shows_each_group_with_the_work_to_come(client, tripwire):
    workflow = write_workflow(solver='name = ["dc", "2cd"]', top="seeds = 3\nexclusive = true")
    tripwire.arm("/runs/")
    with chromium() as browser, ThreadPoolExecutor() as background:
        sweep = background.submit(rcd_dist.run, workflow, "out", client)
        try:
            wait_until(tripwire.held)
            browser.get(client.dashboard_link)
            wait_until(lambda: {"solve_dc", "solve_2cd"} <= browser.execute_script(PROGRESS_BARS).keys())
            bars = browser.execute_script(PROGRESS_BARS)
            assert set(rcd_dist.load_results("out").status.values) == {"pending"}
        finally:
            tripwire.disarm()
        sweep.result()
    finished = dict.fromkeys(["build_count", "build_begin", "build_block", "build_finish"], "1 / 1")
    assert bars == finished | {"solve_dc": "0 / 3", "solve_2cd": "0 / 3"}


def test_a_terminal_gets_a_live_bar_with_each_long_run(client, launcher):
    screen, terminal = os.openpty()
    command = ["run", write_workflow(solver=ENDLESS), "--scheduler", client.scheduler.address]
    sweep = launcher.rcd(*command, stderr=terminal, env={"TERM": "xterm", "COLUMNS": "120"})
    os.close(terminal)
    shown = b""
    while len(set(re.findall(rb"2cd on .*: iteration ([\d,]+), residual \d", shown))) < 2:
        shown += os.read(screen, 4096)
    sweep.send_signal(signal.SIGINT)
    with suppress(OSError), os.fdopen(screen, "rb", buffering=0) as rest:
        while block := rest.read(4096):
            shown += block
    sweep.finish(130)
    assert re.search(rb"0/1 in \d+ s, about [\d.]+ min left", shown)
    assert b"\x1b[1A\x1b[2K" in shown  # It redraws in place,
    assert shown.rfind(b"\x1b[?25h") > shown.rfind(b"\x1b[?25l")  # and gives the cursor back.


def test_a_runs_forecast_is_never_wild_and_soon_good():
    class Forecaster:
        def begin(self, run_state):
            self.ends = []

        def after_iteration(self, run_state):
            pace = run_state.clock.seconds / run_state.iteration
            self.ends.append(run_state.iteration + run_state.seconds_left(stop) / pace)

    (parameters, stop), monitor = parse_options("2cd", {"max_iter": 10**6}), Forecaster()
    end = run_solver(rcd_dist.EiCP(regular(2000)), "2cd", parameters, stop, 0, monitor=monitor).iterations
    assert max(monitor.ends) < 3 * end
    assert monitor.ends[end // 2] == pytest.approx(end, rel=0.3)


@pytest.mark.parametrize(
    ("residual", "is_predictable"),
    [(lambda k: 0.9**k, True), (lambda k: 1 / (1 + k), False), (lambda k: 0.5**k + 1e-3, False)],
)
def test_only_a_steady_pace_foretells_the_end(residual, is_predictable):
    run_state = RunState(Solver, Stopwatch(), iteration=60)
    for k in filter(run_state.trace.is_due, range(61)):
        run_state.trace.add(k, k, Measures(0, 0, residual(k), 0))
    assert run_state.is_predictable(StopRules(tol=1e-6)) is is_predictable
    assert not run_state.is_predictable(StopRules(tol=1e-6, ftol=1e-9))


def test_quick_runs_are_no_evidence_for_a_slow_one(client, rcd, tripwire, monkeypatch):
    def say(console, text, original=progress.say):
        original(console, text)
        if "1/2 in" in text and tripwire.held():
            tripwire.disarm()

    monkeypatch.setattr(progress, "_FIRST_PAUSE", 0)
    monkeypatch.setattr(progress, "say", say)
    # One iteration gives no forecast of its own, however long it takes.
    workflow = write_workflow(solver='name = ["2cd", "dc"]', top="stop.max_iter = 1")
    tripwire.arm(rf"/runs/{run_ids(workflow)[1]}\.json")
    told = rcd("run", workflow, "--scheduler", client.scheduler.address).err
    assert "1/2 in" in told
    assert "left" not in told


def test_messages_go_to_logging_even_without_progress(client, caplog, capsys):
    with caplog.at_level("INFO", "rcd_dist"):
        rcd_dist.run(write_workflow(), "out", client, progress=False)
    assert ("rcd_dist", logging.INFO, "sweep: 1 run, 0 done, 1 to do.") in caplog.record_tuples
    assert "to do" not in capsys.readouterr().err
