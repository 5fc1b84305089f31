"""What the workers must agree on: the use of each machine's threads, and which tasks a death interrupted.

A worker asks here before it starts a task. Lock files would not do, because containers on one machine share
no folder. This module is sent to the scheduler by value, so it must not import rcd_dist.
"""

import asyncio
import time
from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from distributed import SchedulerPlugin

ANNOTATION = "rcd_dist"  # It marks our tasks, and starts the topic of their events.
_LONGEST_ANSWER = 0.5  # A waiting task asks again after this many seconds, unless it has been cancelled.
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


class Admission(SchedulerPlugin):
    idempotent = True

    def __init__(self, name: str) -> None:
        self.name = name

    async def start(self, scheduler: Any) -> None:
        self.scheduler = scheduler
        self.hosts: dict[str, Host] = {}  # By worker.
        self.requests: dict[str, dict[Any, Request]] = defaultdict(dict)  # By machine, then by task key.
        self.wakers: dict[Request, asyncio.Event] = {}
        self.history: dict[str, dict[str, Any]] = {}
        scheduler.handlers[f"{self.name}-join"] = self.join
        scheduler.handlers[f"{self.name}-admit"] = self.admit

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

        `after` is the key of the thread's previous task, whose end may not have been reported yet.
        """
        task, state = self.scheduler.tasks.get(key), self.scheduler.workers.get(worker)
        if task is None or state is None or task.processing_on is not state:
            await asyncio.sleep(_LONGEST_ANSWER / 10)
            return None
        machine, history = self.hosts[worker].machine, self.history.get(name, _NO_HISTORY)
        requests = self.requests[machine]
        if after != key and after in requests and requests[after].worker is state:
            del requests[after]
        request = requests.setdefault(key, Request(task, state, name, threads, history["deaths"] > 0))
        self._grant(machine)
        if not request.is_granted:
            self.wakers[request] = asyncio.Event()
            with suppress(TimeoutError):
                await asyncio.wait_for(self.wakers[request].wait(), _LONGEST_ANSWER)
            del self.wakers[request]
        if not request.is_granted or worker not in self.hosts:
            return None
        return history | {"memory_share": self._memory_share(worker)}

    def _grant(self, machine: str) -> None:
        """Start waiting tasks in order of priority. One that needs more threads than there are runs alone."""
        running = [request for request in self.requests[machine].values() if request.is_granted]
        waiting = [request for request in self.requests[machine].values() if not request.is_granted]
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

    def transition(self, key: Any, start: str, finish: str, *_: Any, **__: Any) -> None:
        if finish == "processing" and ANNOTATION in (self.scheduler.tasks[key].annotations or ()):
            self.scheduler.tasks[key].suspicious = -1
        for machine, requests in self.requests.items() if start == "processing" else ():
            if request := requests.pop(key, None):
                is_interrupted = request.is_granted and finish not in ("memory", "erred")
                if is_interrupted and request.task.who_wants and not request.shared_worker:
                    self._history_of(request.name)["interruptions"] += 1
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
            for request in self.requests[self.hosts.pop(msg["worker"]).machine].values():
                if request.worker.address == msg["worker"] and request.is_granted and not msg["expected"]:
                    history = self._history_of(request.name)
                    history["deaths"] += 1
                    history["silence"] = (
                        0 if request.shared_worker else time.time() - request.worker.last_seen
                    )
        elif msg.get("action") == "worker-status-change" and msg["status"] == "paused":
            asyncio.get_running_loop().call_soon(self._take_back, self.scheduler.workers[topic])

    def _take_back(self, worker: Any) -> None:
        """Queue again the tasks that a paused worker has not started, as it may never resume."""
        started = {key for requests in self.requests.values() for key in requests}
        ours = (task.key for task in worker.processing if ANNOTATION in (task.annotations or ()))
        self.scheduler.transitions({key: "released" for key in ours if key not in started}, self.name)
