"""What the workers must agree on: the use of each machine's threads, and which tasks a death interrupted.

A worker asks here before it starts a task. Lock files would not do, because containers on one machine share
no folder. Asking takes a millisecond, so a thread may use one answer for several very short tasks.

The plug-in also keeps the supervisor of a detached sweep running on some worker.

This module is sent to the scheduler by value, so it must not import rcd_dist.
"""

import asyncio
import time
from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from distributed import SchedulerPlugin
from distributed.protocol.serialize import deserialize

ANNOTATION = "rcd_dist"  # It marks our tasks, and starts the topic of their events.
_LONGEST_ANSWER = 0.5  # A waiting task asks again after this many seconds, unless it has been cancelled.
_CALM_SECONDS = 60.0  # For this long after a death every task asks, so that a second death finds its cause.
# deaths: workers that died during the task. interruptions: attempts that ended early although the task had
# its worker to itself, since its last checkpoint. silence: seconds without a heartbeat before such a death.
_NO_HISTORY = {"deaths": 0, "interruptions": 0, "silence": 0.0, "iteration": 0}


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
    shared_worker: bool = False
    has_ended: bool = False  # Its thread may still be using the answer for further tasks.


class SweepPlugin(SchedulerPlugin):
    idempotent = True

    def __init__(self, name: str) -> None:
        self.name = name

    async def start(self, scheduler: Any) -> None:
        self.scheduler = scheduler
        self.hosts: dict[str, Host] = {}  # By worker.
        self.requests: dict[str, dict[Any, Request]] = defaultdict(dict)  # By machine, then by task key.
        self.wakers: dict[Request, asyncio.Event] = {}
        self.history: dict[str, dict[str, Any]] = {}
        self.calls: set[asyncio.Task[None]] = set()
        self.last_death = -_CALM_SECONDS
        scheduler.handlers[f"{self.name}-join"] = self.join
        scheduler.handlers[f"{self.name}-admit"] = self.admit
        scheduler.handlers[f"{self.name}-keep"] = self.keep_running

    def keep_running(self, message: dict[str, Any]) -> None:
        """Send a call to one worker after another, until it returns True. It takes no thread from tasks."""

        async def repeat() -> None:
            while True:
                for worker in [state.address for state in self.scheduler.running]:
                    answers = await self.scheduler.broadcast(msg=message, workers=[worker], on_error="ignore")
                    result = answers.get(worker, {}).get("result")
                    if result and deserialize(result.header, result.frames) is True:
                        return
                await asyncio.sleep(1)

        self.calls.add(call := asyncio.create_task(repeat()))
        call.add_done_callback(self.calls.discard)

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
            await asyncio.sleep(_LONGEST_ANSWER / 10)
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
            self.wakers[request] = asyncio.Event()
            with suppress(TimeoutError):
                await asyncio.wait_for(self.wakers[request].wait(), _LONGEST_ANSWER)
            del self.wakers[request]
        if not request.is_granted or worker not in self.hosts:
            return None
        is_calm = time.monotonic() - self.last_death > _CALM_SECONDS
        return history | {"memory_share": self._memory_share(worker), "is_reusable": is_calm}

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
            beside = [other for other in running if other.worker is request.worker]
            if running and sum(other.threads for other in (request, *running)) > threads:
                return
            running.append(request)  # Even if it must wait, as later tasks could otherwise keep it out.
            if not (beside and any(other.is_isolated for other in (request, *beside))):
                request.is_granted = True
                for other in (request, *beside) if beside else ():
                    other.shared_worker = True
                if request in self.wakers:
                    self.wakers[request].set()

    def _may_be_reused(self, request: Request, requests: dict[Any, Request]) -> bool:
        """Return whether the thread that made this request could be running a task that has not asked."""
        worker = request.worker
        asked = sum(other.worker is worker for other in requests.values())
        return worker.address in self.hosts and asked <= worker.nthreads and bool(_unasked(worker, requests))

    def transition(self, key: Any, start: str, finish: str, *_: Any, **__: Any) -> None:
        if finish == "processing" and _is_ours(self.scheduler.tasks[key]):
            self.scheduler.tasks[key].suspicious = -1
        for machine, requests in self.requests.items() if start == "processing" else ():
            if (request := requests.get(key)) and not request.has_ended:
                is_interrupted = request.is_granted and finish not in ("memory", "erred")
                if is_interrupted and request.task.who_wants and not request.shared_worker:
                    self._history_of(request.name)["interruptions"] += 1
                request.has_ended = True
                if is_interrupted or not request.is_granted or request.threads != 1:
                    del requests[key]
            self._grant(machine)

    def _history_of(self, name: str) -> dict[str, Any]:
        return self.history.setdefault(name, dict(_NO_HISTORY))

    def log_event(self, topic: str, msg: Any) -> None:
        if not isinstance(msg, dict):
            return
        if topic.startswith(ANNOTATION) and msg.get("name") in self.history:
            if msg.get("saved_iteration", 0) > self.history[msg["name"]]["iteration"]:
                self.history[msg["name"]] |= {"iteration": msg["saved_iteration"], "interruptions": 0}
        elif topic == "all" and msg.get("action") == "remove-worker" and msg["worker"] in self.hosts:
            requests = self.requests[self.hosts.pop(msg["worker"]).machine]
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
                history["silence"] = 0 if request.shared_worker else time.time() - request.worker.last_seen

    def _take_back(self, worker: Any) -> None:
        """Queue again the tasks that a paused worker has not started, as it may never resume."""
        requests = self.requests[self.hosts[worker.address].machine] if worker.address in self.hosts else {}
        self.scheduler.transitions(dict.fromkeys(_unasked(worker, requests), "released"), self.name)


def _waits_to_start(request: Request) -> bool:
    # A dead or closing worker starts nothing more. If its task were admitted, it would count as interrupted.
    return not request.is_granted and request.worker.status.name in ("running", "paused")


def _is_ours(task: Any) -> bool:
    return ANNOTATION in (task.annotations or ())


def _unasked(worker: Any, requests: dict[Any, Request]) -> list[Any]:
    """Return the keys of our tasks on this worker that have not asked to start."""
    return [task.key for task in worker.processing if _is_ours(task) and task.key not in requests]
