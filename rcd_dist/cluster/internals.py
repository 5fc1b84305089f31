"""Every use of Dask that its documentation does not promise. tests/cluster/test_internals.py checks each.

`scheduler_plugin` cannot import this module, as a scheduler need not have rcd_dist. It uses:

- `Scheduler.handlers`, to answer the workers;
- `Scheduler.broadcast`, with the message that `_run_message` makes here, and the form of its answer;
- `Scheduler.transitions`, to take tasks back from a paused worker;
- `TaskState.suspicious`, to keep Dask from blaming a worker's death on tasks that had not started;
- `Scheduler.client_desires_keys` and `client_releases_keys`, to hold a task for the client "fire-and-forget";
- the fields of the events "remove-worker", "worker-status-change" and "worker-restart-memory".
"""

from __future__ import annotations

import asyncio
import pickle
import uuid
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from dask.task_spec import Task
    from dask.typing import Key


def queued_task(key: Key, function: Callable[..., Any], *arguments: Any) -> Task:
    """Return a task that waits on the scheduler until a worker has room for it.

    Dask otherwise queues only large groups of tasks that have at most four dependencies between them.
    """
    from dask.task_spec import Task

    return Task(key, function, *arguments, _data_producer=True)


def undo_fire_and_forget(client: Any, keys: list[Key]) -> None:
    """Let the scheduler forget these tasks. It would keep any that ended before `fire_and_forget` arrived."""
    client._send_to_scheduler({"op": "client-releases-keys", "keys": keys, "client": "fire-and-forget"})


def is_cancelled(worker: Any, key: Key) -> bool:
    """Return whether a running task was cancelled. Dask cannot stop it, and only marks it."""
    task = worker.state.tasks.get(key)
    return task is None or task.state == "cancelled"


def is_closing(worker: Any) -> bool:
    return worker.status.name not in ("running", "paused")


def memory_limit(worker: Any) -> int | None:
    return worker.memory_manager.memory_limit or None


def ask_scheduler(worker: Any, handler: str, /, **arguments: Any) -> Any:
    """Call a handler of the scheduler from one of the worker's threads, and return its answer."""
    request = getattr(worker.scheduler, handler)(**arguments)
    return asyncio.run_coroutine_threadsafe(request, worker.loop.asyncio_loop).result()


def _run_message(function: Callable[..., Any], *arguments: Any) -> dict[str, Any]:
    """Return the message with which `Client.run` makes this call."""
    parts = {"function": function, "args": arguments, "kwargs": {}}
    return {"op": "run"} | {name: pickle.dumps(part) for name, part in parts.items()}


def keep_running(client: Any, plugin: str, function: Callable[..., Any], *arguments: Any) -> None:
    """Have the scheduler's plug-in make this call on some worker, and keep a worker in the cluster for it."""
    # An adaptive cluster counts only tasks. No worker has this resource, so this task waits and takes no
    # thread, but it makes the cluster ask for a worker whenever it has none.
    key = f"detached_sweep-{uuid.uuid4().hex}"
    waiting = client.submit(bool, key=key, resources={key: 1})
    message = _run_message(function, *arguments)
    client.sync(getattr(client.scheduler, f"{plugin}-keep"), message=message, placeholder=key)
    waiting.release()


def run_after_client(client: Any, plugin: str, function: Callable[..., Any], *arguments: Any) -> None:
    """Have the scheduler's plug-in make this call on the workers once the client has left or died."""
    message = _run_message(function, *arguments)
    client.sync(getattr(client.scheduler, f"{plugin}-after"), client=client.id, message=message)


def report_exits(worker: Any, topic: str) -> None:
    """Have the worker's nanny, if any, log the exit code of each of its processes as an event."""

    async def ask() -> None:
        with suppress(Exception):  # Only the detail of a message depends on this.
            message = _run_message(_report_exits, topic)
            await asyncio.wait_for(getattr(worker.rpc(worker.nanny), message.pop("op"))(**message), 5)

    if has_nanny(worker):
        asyncio.run_coroutine_threadsafe(ask(), worker.loop.asyncio_loop).result()


def _report_exits(topic: str, dask_worker: Any) -> None:
    process = dask_worker.process  # This runs in the nanny, which keeps that object over restarts.
    if getattr(process.on_exit, "func", None) is not _log_exit:
        process.on_exit = partial(_log_exit, dask_worker, topic, process.on_exit)


def _log_exit(nanny: Any, topic: str, on_exit: Callable[[int], None], code: int) -> None:
    # A nanny that is closing has ended the process itself, and would print a traceback for the lost event.
    if not nanny.status.name.startswith("clos"):
        with suppress(RuntimeError):
            nanny.log_event(topic, {"worker": nanny.worker_address, "exit_code": code})
    on_exit(code)


def client_options(worker: Any) -> dict[str, Any]:
    """Return the arguments of a `Client` in a worker's process. Its name selects the worker's TLS keys."""
    return {"target": worker.scheduler.address, "security": worker.security, "name": "worker"}


def is_sole_thread(worker: Any) -> bool:
    """Return whether a task has the worker's process to itself."""
    return bool(worker.state.nthreads == 1 and not worker.address.startswith("inproc://"))


def has_nanny(worker: Any) -> bool:
    return bool(worker.nanny)


def restart(worker: Any) -> None:
    """Retire the worker and have its nanny start a new process. Without a nanny, do nothing."""
    if has_nanny(worker):
        worker.loop.add_callback(worker.close_gracefully, restart=True)


def certificate_files(cluster: Any) -> list[Any]:
    """Return the open temporary key files of a dask-jobqueue cluster."""
    files = (getattr(cluster, name, None) for name in ("_job_ca_file", "_job_cert", "_job_key"))
    return list(filter(None, files))


def delete_certificates(cluster: Any) -> None:
    """Delete the temporary key files of a dask-jobqueue cluster, which outlive its `close`."""
    for file in certificate_files(cluster):
        file.close()


def default_processes(cores: int) -> int:
    """Return the number of workers that dask-jobqueue starts in a job with this many cores."""
    from distributed.deploy.utils import nprocesses_nthreads

    return int(nprocesses_nthreads(cores)[0])
