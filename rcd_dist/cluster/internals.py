"""Every use of Dask that its documentation does not promise. tests/cluster/test_internals.py checks each.

`scheduler_plugin` cannot import this module, as a scheduler need not have rcd_dist. It uses:

- `Scheduler.handlers`, to answer the workers;
- `Scheduler.broadcast`, with the message that `keep_running` makes here, and the form of its answer;
- `Scheduler.transitions`, to take tasks back from a paused worker;
- `TaskState.suspicious`, to keep Dask from blaming a worker's death on tasks that had not started;
- the fields of the scheduler's events "remove-worker" and "worker-status-change".
"""

import asyncio
import pickle
from collections.abc import Callable
from typing import Any

from dask.task_spec import Task
from dask.typing import Key


def queued_task(key: Key, function: Callable[..., Any], *arguments: Any) -> Task:
    """Return a task that waits on the scheduler until a worker has room for it.

    Dask otherwise queues only large groups of tasks that have at most four dependencies between them.
    """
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


def keep_running(client: Any, plugin: str, function: Callable[..., Any], *arguments: Any) -> None:
    """Have the scheduler's plug-in make this call on some worker, as `Client.run` would."""
    parts = {"function": function, "args": arguments, "kwargs": {}}
    message = {"op": "run"} | {name: pickle.dumps(part) for name, part in parts.items()}
    client.sync(getattr(client.scheduler, f"{plugin}-keep"), message=message)


def client_options(worker: Any) -> dict[str, Any]:
    """Return the arguments of a `Client` in a worker's process. Its name selects the worker's TLS keys."""
    return {"target": worker.scheduler.address, "security": worker.security, "name": "worker"}


def restart(worker: Any) -> None:
    """Retire the worker and have its nanny start a new process. Without a nanny, do nothing."""
    if worker.nanny:
        worker.loop.add_callback(worker.close_gracefully, restart=True)


def delete_certificates(cluster: Any) -> None:
    """Delete the temporary key files of a dask-jobqueue cluster, which outlive its `close`."""
    for name in ("_job_ca_file", "_job_cert", "_job_key"):
        if file := getattr(cluster, name, None):
            file.close()


def default_processes(cores: int) -> int:
    """Return the number of workers that dask-jobqueue starts in a job with this many cores."""
    from distributed.deploy.utils import nprocesses_nthreads

    return int(nprocesses_nthreads(cores)[0])
