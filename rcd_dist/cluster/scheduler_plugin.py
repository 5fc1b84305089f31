"""What the workers must agree on: the use of each machine's threads, and which tasks a death interrupted.

A worker asks here before it starts a task. Lock files would not do, because containers on one machine share
no folder. Asking takes a millisecond, so a thread may use one answer for several very short tasks.

The plug-in also keeps the supervisor of a detached sweep running on some worker, and keeps an adaptive
cluster from retiring that worker.

This module is sent to the scheduler by value, so it must not import rcd_dist.
"""

import asyncio
import time
from collections import defaultdict
from collections.abc import Coroutine
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from distributed import SchedulerPlugin
from distributed.protocol.serialize import deserialize

ANNOTATION = "rcd_dist"  # It marks our tasks, and starts the topic of their events.
EXIT_TOPIC = "rcd_dist exits"  # Nannies log the exit codes of their workers under it.
_SECONDS_TO_HOLD_REQUEST = 0.5  # A waiting task then asks again, unless it has been cancelled.
# For this long after a worker's death no answer is reused. Every task then asks, so that the next death can
# be blamed on the task that was running.
_SECONDS_WITHOUT_REUSE = 60.0
# What is remembered of each task's earlier attempts.
_NO_HISTORY = {
    "deaths": 0,  # The workers that died during the task.
    "silence": 0.0,  # The seconds without a heartbeat before the last such death.
    "iteration": 0,  # That of its last checkpoint.
    "interruptions": 0,  # Attempts since then that ended early although the task had its worker to itself.
    "losses": (),  # What is known of the end of the worker of each such attempt.
}


@dataclass
class Host:
    machine: str
    process: str  # Workers in one process share its memory.
    limit: int  # The worker's own, in bytes.
    shared_limits: dict[str, int]


@dataclass(eq=False)
class Request:
    task: Any  # Dask's TaskState
    worker: Any  # Dask's WorkerState
    name: str
    threads: float
    is_isolated: bool  # Whether no other task may run on its worker.
    is_granted: bool = False
    has_shared_worker: bool = False
    has_ended: bool = False  # Its thread may still be using the answer for further tasks.


class SweepPlugin(SchedulerPlugin):
    idempotent = True
    # If workers refuse to supervise a sweep this many times in a row, the cluster may shrink to nothing.
    most_refusals = 600

    def __init__(self, name: str) -> None:
        self.name = name

    async def start(self, scheduler: Any) -> None:
        self.scheduler = scheduler
        self.hosts: dict[str, Host] = {}  # By worker.
        self.requests: dict[str, dict[Any, Request]] = defaultdict(dict)  # By machine, then by task key.
        self.grant_events: dict[Request, asyncio.Event] = {}
        self.history: dict[str, dict[str, Any]] = {}
        self.calls: set[asyncio.Task[Any]] = set()
        self.supervisors: list[Any] = []  # Dask's WorkerStates
        self.calls_after_client: dict[str, list[dict[str, Any]]] = defaultdict(list)  # By client.
        self.losses: dict[str, dict[str, Any]] = defaultdict(dict)  # By worker, filled in by events.
        self.last_death = -_SECONDS_WITHOUT_REUSE
        scheduler.handlers[f"{self.name}-join"] = self.join
        scheduler.handlers[f"{self.name}-admit"] = self.admit
        scheduler.handlers[f"{self.name}-keep"] = self.keep_running
        scheduler.handlers[f"{self.name}-after"] = self.run_after_client

    def _in_background(self, work: Coroutine[Any, Any, Any]) -> None:
        self.calls.add(call := asyncio.create_task(work))
        call.add_done_callback(self.calls.discard)

    async def keep_running(self, message: dict[str, Any], placeholder: str) -> None:
        """Send a call to one worker after another, until it returns True. It takes no thread from tasks.

        `placeholder` is the key of a task that cannot start. It is held until then.
        """
        async with asyncio.timeout(60):
            while placeholder not in self.scheduler.tasks:  # It comes over another connection.
                await asyncio.sleep(0.01)
        self.scheduler.client_desires_keys([placeholder], "fire-and-forget")

        async def repeat() -> None:
            refusals, answer = 0, None
            while answer is not True:
                for worker in list(self.scheduler.running):
                    if worker not in self.scheduler.running:  # Dask would try to reach it for 30 seconds.
                        continue
                    if (answer := await self._call(worker, message)) is True:
                        break
                    if worker in self.scheduler.running:
                        refusals += 1
                    else:  # The worker has not refused, but died or retired.
                        refusals = 0
                if answer is True or refusals > self.most_refusals:
                    self.scheduler.client_releases_keys([placeholder], "fire-and-forget")
                # A worker is spared during each call, so frequent calls could keep it from being retired.
                await asyncio.sleep(60 if refusals > self.most_refusals else 1)

        self._in_background(repeat())

    async def _call(self, worker: Any, message: dict[str, Any]) -> Any:
        self.supervisors.append(worker)
        try:
            answers = await self.scheduler.broadcast(msg=message, workers=[worker.address], on_error="ignore")
        finally:
            self.supervisors.remove(worker)
        result = answers.get(worker.address, {}).get("result")
        return result and deserialize(result.header, result.frames)

    def valid_workers_downscaling(self, scheduler: Any, workers: list[Any]) -> list[Any]:
        """Spare the supervisors, which look idle, and their jobs, which Dask ends to retire any worker."""
        spared = set(map(_job_of, self.supervisors))
        return [worker for worker in workers if _job_of(worker) not in spared]

    def run_after_client(self, client: str, message: dict[str, Any]) -> None:
        self.calls_after_client[client].append(message)

    def remove_client(self, scheduler: Any, client: str) -> None:
        for message in self.calls_after_client.pop(client, ()):
            self._in_background(scheduler.broadcast(msg=message, workers=list(self.hosts), on_error="ignore"))

    def add_worker(self, scheduler: Any, worker: str) -> None:
        self.losses.pop(worker, None)  # An earlier worker may have had this address.

    def join(self, worker: str, **host: Any) -> float:
        self.hosts[worker] = Host(**host)
        return self._memory_share(worker)

    def _memory_share(self, worker: str) -> float:
        """Return the factor that makes the workers' limits fit into the machine and into each cgroup."""
        own = self.hosts[worker]
        hosts = {host.process: host for host in self.hosts.values() if host.machine == own.machine}.values()
        shares = (
            size / sum(host.limit for host in hosts if name in host.shared_limits)
            for name, size in own.shared_limits.items()
        )
        return min(*shares, 1)

    async def admit(self, worker: str, key: Any, name: str, threads: float, after: Any) -> Any:
        """Return the task's history once it may start, or None if it is to ask again.

        `after` is the key with which the same thread asked last. That task has ended.
        """
        task, state = self.scheduler.tasks.get(key), self.scheduler.workers.get(worker)
        if task is None or state is None or task.processing_on is not state:
            await asyncio.sleep(_SECONDS_TO_HOLD_REQUEST / 10)
            return None
        machine, history = self.hosts[worker].machine, self.history.get(name, _NO_HISTORY)
        requests = self.requests[machine]
        if after != key and after in requests and requests[after].worker is state:
            del requests[after]
        if key in requests and requests[key].has_ended:
            del requests[key]
        request = requests.setdefault(key, Request(task, state, name, threads, history["deaths"] > 0))
        self._grant(machine)
        if not request.is_granted:
            self.grant_events[request] = asyncio.Event()
            with suppress(TimeoutError):
                await asyncio.wait_for(self.grant_events[request].wait(), _SECONDS_TO_HOLD_REQUEST)
            del self.grant_events[request]
        if not request.is_granted or worker not in self.hosts:
            return None
        is_reusable = time.monotonic() - self.last_death > _SECONDS_WITHOUT_REUSE
        return history | {"memory_share": self._memory_share(worker), "is_reusable": is_reusable}

    def _grant(self, machine: str) -> None:
        """Start waiting tasks in order of priority. One that needs more threads than there are runs alone."""
        requests = self.requests[machine]
        if not (waiting := list(filter(_waits_to_start, requests.values()))):
            return
        for key, request in list(requests.items()):
            if request.has_ended and not self._may_be_reused(request, requests):
                del requests[key]
        running = [request for request in requests.values() if request.is_granted]
        workers = (worker for worker, host in self.hosts.items() if host.machine == machine)
        threads = sum(state.nthreads for state in map(self.scheduler.workers.get, workers) if state)
        for request in sorted(waiting, key=lambda request: request.task.priority):
            on_same_worker = [other for other in running if other.worker is request.worker]
            if running and sum(other.threads for other in (request, *running)) > threads:
                return
            running.append(request)  # Even if it must wait, as later tasks could otherwise keep it out.
            if not (on_same_worker and any(other.is_isolated for other in (request, *on_same_worker))):
                request.is_granted = True
                if on_same_worker:
                    for other in (request, *on_same_worker):
                        other.has_shared_worker = True
                if request in self.grant_events:
                    self.grant_events[request].set()

    def _may_be_reused(self, request: Request, requests: dict[Any, Request]) -> bool:
        """Return whether the thread that made this request could be running a task that has not asked."""
        worker = request.worker
        asked = sum(other.worker is worker for other in requests.values())
        return (
            worker.address in self.hosts
            and asked <= worker.nthreads
            and bool(_tasks_without_request(worker, requests))
        )

    def transition(self, key: Any, start: str, finish: str, *_: Any, **__: Any) -> None:
        if finish == "processing" and _is_ours(self.scheduler.tasks[key]):
            # Dask would blame a death on every task of the worker. This keeps its count from adding up.
            self.scheduler.tasks[key].suspicious = -1
        if start != "processing":
            return
        for machine, requests in self.requests.items():
            if (request := requests.get(key)) and not request.has_ended:
                is_interrupted = request.is_granted and finish not in ("memory", "erred")
                if is_interrupted and request.task.who_wants and not request.has_shared_worker:
                    history = self._history_of(request.name)
                    history["interruptions"] += 1
                    history["losses"] += (self.losses[request.worker.address],)
                request.has_ended = True
                if is_interrupted or not request.is_granted or request.threads != 1:
                    del requests[key]
            self._grant(machine)

    def _history_of(self, name: str) -> dict[str, Any]:
        return self.history.setdefault(name, dict(_NO_HISTORY))

    def log_event(self, topic: str, msg: Any) -> None:
        if not isinstance(msg, dict):
            return
        if topic == EXIT_TOPIC:
            self.losses[msg["worker"]]["exit_code"] = msg["exit_code"]
        elif topic == "worker-restart-memory":
            self.losses[msg["worker"]]["exceeded_memory"] = True
        elif topic.startswith(ANNOTATION) and msg.get("name") in self.history:
            if msg.get("saved_iteration", 0) > self.history[msg["name"]]["iteration"]:
                # A run that has saved a later checkpoint is making progress, so its count starts again.
                self.history[msg["name"]].update(interruptions=0, losses=(), iteration=msg["saved_iteration"])
        elif topic == "all" and msg.get("action") == "remove-worker" and msg["worker"] in self.hosts:
            requests = self.requests[self.hosts.pop(msg["worker"]).machine]
            self.losses[msg["worker"]]["was_retired"] = msg["expected"]
            if not msg["expected"]:
                self._note_death(
                    [request for request in requests.values() if request.worker.address == msg["worker"]]
                )
        elif msg.get("action") == "worker-status-change" and msg["status"] == "paused":
            asyncio.get_running_loop().call_soon(self._take_back, self.scheduler.workers[topic])

    def _note_death(self, requests: list[Request]) -> None:
        self.last_death = time.monotonic()
        for request in requests:
            if request.is_granted and not request.has_ended:
                history = self._history_of(request.name)
                history["deaths"] += 1
                history["silence"] = (
                    0 if request.has_shared_worker else time.time() - request.worker.last_seen
                )
                self.losses[request.worker.address]["silence"] = history["silence"]

    def _take_back(self, worker: Any) -> None:
        """Queue again the tasks that a paused worker has not started, as it may never resume."""
        requests = self.requests[self.hosts[worker.address].machine] if worker.address in self.hosts else {}
        self.scheduler.transitions(
            dict.fromkeys(_tasks_without_request(worker, requests), "released"), self.name
        )


def _job_of(worker: Any) -> tuple[str, str]:
    """Return what the workers of one job share. `dask worker --nworkers` names them JOB-0, JOB-1, ..."""
    job, _, number = str(worker.name).rpartition("-")
    return worker.host, job if job and number.isdigit() else worker.address


def _waits_to_start(request: Request) -> bool:
    # A dead or closing worker starts nothing more. If its task were admitted, it would count as interrupted.
    return not request.is_granted and request.worker.status.name in ("running", "paused")


def _is_ours(task: Any) -> bool:
    return ANNOTATION in (task.annotations or ())


def _tasks_without_request(worker: Any, requests: dict[Any, Request]) -> list[Any]:
    """Return the keys of our tasks on this worker that have not asked to start."""
    return [task.key for task in worker.processing if _is_ours(task) and task.key not in requests]
