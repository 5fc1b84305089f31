"""Checking, before any task is sent, that Dask still has the undocumented names that we use.

We accept versions of Dask that we could not test. A name that such a version has dropped would otherwise fail
on the scheduler, where Dask only logs the error, and the sweep would wait for ever. The fields of Dask's
events cannot be checked here, so only tests/cluster/test_internals.py covers them.
"""

import inspect
import pkgutil
import sys
from collections.abc import Iterable
from contextlib import suppress
from importlib import import_module
from typing import Any

from rcd_dist.errors import InputError

TESTED_DASK = "2026.11.0"

# Each entry starts at a running object or at "module:". Brackets hold the arguments that we pass: `_` for a
# positional one, the name for a keyword, and `...` if Dask adds others.
ON_CLIENT = (
    "client._send_to_scheduler(_)",
    "client.scheduler",
    "client.sync(_)",
    "dask.task_spec:Task(_, _, _data_producer)",
    "distributed:Adaptive.safe_target(_)",
    "distributed:Adaptive.workers_to_close(_, target)",
    "distributed:Nanny.close(_, _, _)",
    "distributed:Nanny.instantiate(_)",
    "distributed:Nanny.kill(_, timeout, reason)",
    "distributed:SpecCluster.observed",
    "distributed:SpecCluster.scale_down(_, _)",
    "distributed.core:Status.closed",
    "distributed.deploy.utils:nprocesses_nthreads(_)",
)
ON_SCHEDULER = (
    "scheduler.broadcast(msg, workers, on_error)",
    "scheduler.client_desires_keys(_, _)",
    "scheduler.client_releases_keys(_, _)",
    "scheduler.clients.fire-and-forget",
    "scheduler.handlers",
    "scheduler.running",
    "scheduler.stream_handlers.client-releases-keys(keys, client, ...)",
    "scheduler.tasks",
    "scheduler.transitions(_, _)",
    "scheduler.workers",
    "scheduler.workers_to_close(key, minimum, attribute)",
    "distributed:SchedulerPlugin.valid_workers_downscaling(_, _, _)",
    "distributed.core:Status.paused",
    "distributed.core:Status.running",
    "distributed.protocol.serialize:deserialize(_, _)",
    "distributed.protocol.serialize:Serialized(header, frames)",
    *(
        f"distributed.scheduler:TaskState.{name}"
        for name in ("annotations", "key", "priority", "processing_on", "suspicious", "who_wants")
    ),
    *(
        f"distributed.scheduler:WorkerState.{name}"
        for name in ("address", "last_seen", "name", "nthreads", "processing", "status")
    ),
)
ON_WORKER = (
    "worker.address",
    "worker.close_gracefully(restart)",
    "worker.get_current_task()",
    "worker.handlers.run(function, args, kwargs, ...)",
    "worker.loop.add_callback(_, ...)",
    "worker.loop.asyncio_loop",
    "worker.memory_manager.memory_limit",
    "worker.nanny",
    "worker.rpc(_)",
    "worker.scheduler.address",
    "worker.security",
    "worker.state.nthreads",
    "worker.state.tasks",
    "worker.status.name",
    "dask.task_spec:Task(_, _, _data_producer)",  # A worker is also the client of a detached sweep.
    "distributed:Client._send_to_scheduler(_, _)",
    "distributed.core:Status.paused",
    "distributed.core:Status.running",
    "distributed.worker_state_machine:TaskState.state",
)


def check_dask(client: Any) -> None:
    """Raise if the client's or the scheduler's Dask lacks something that we use, or if the two do not fit.

    The scheduler must have this version of Python, as it gets the check as bytecode.
    """
    import cloudpickle
    from distributed import Scheduler

    if lacking := _missing_entries(ON_CLIENT, client):
        raise InputError(f"this client {_describe_lack(_version(), lacking)}")
    submission = "scheduler"
    with suppress(AttributeError, NameError):
        # Dask's client calls this method with the arguments that it has in the client's version.
        _, *arguments = inspect.signature(Scheduler.update_graph).parameters
        submission = f"scheduler.update_graph({', '.join(arguments)})"
    cloudpickle.register_pickle_by_value(sys.modules[__name__])  # A scheduler need not have rcd_dist.
    version, lacking = client.run_on_scheduler(_examine_scheduler, (*ON_SCHEDULER, submission))
    if submission in lacking:
        raise InputError(
            f"the scheduler has {version}, whose Scheduler.update_graph cannot take tasks from this "
            f"client's {_version()}. Install the same version of Dask on both."
        )
    if lacking:
        raise InputError(f"the scheduler {_describe_lack(version, lacking)}")


def worker_fault(worker: Any) -> str | None:
    """Return what the Dask of the worker in this process lacks, as the rest of a sentence, or None."""
    lacking = _missing_entries(ON_WORKER, worker)
    return _describe_lack(_version(), lacking) if lacking else None


def _describe_lack(version: str, lacking: list[str]) -> str:
    return (
        f"has {version}, in which rcd_dist cannot find {' or '.join(lacking)}. Upgrade rcd_dist, or run "
        f"`pip install dask=={TESTED_DASK} distributed=={TESTED_DASK}` there and start it again."
    )


def _examine_scheduler(entries: Iterable[str], dask_scheduler: Any) -> tuple[str, list[str]]:
    return _version(), _missing_entries(entries, dask_scheduler)


def _version() -> str:
    return " with ".join(f"{name} {import_module(name).__version__}" for name in ("dask", "distributed"))


def _missing_entries(entries: Iterable[str], running: Any) -> list[str]:
    """Return the entries whose name is missing, or does not take their arguments."""
    lacking = []
    for entry in entries:
        path, bracket, arguments = entry.removesuffix(")").partition("(")
        try:
            found = pkgutil.resolve_name(path) if ":" in path else _follow(running, path.split(".")[1:])
            if bracket:
                # Compiled code may have no signature, and from Python 3.14 on an annotation may fail to load.
                with suppress(NameError, ValueError):
                    _bind(inspect.signature(found), arguments.replace(",", " ").split())
        except (AttributeError, ImportError, KeyError, TypeError):
            lacking.append(entry)
    return lacking


def _follow(found: Any, names: list[str]) -> Any:
    for name in names:
        found = found[name] if isinstance(found, dict) else getattr(found, name)
    return found


def _bind(signature: inspect.Signature, arguments: list[str]) -> None:
    """Raise TypeError unless a call with these arguments would mean what we intend."""
    keywords = dict.fromkeys(name for name in arguments if name not in ("_", "..."))
    bind = signature.bind_partial if "..." in arguments else signature.bind
    bind(*[None] * arguments.count("_"), **keywords)
    # **kwargs would swallow a keyword that is gone. A wrapper that names no parameter passes all of them on.
    named = {
        name
        for name, parameter in signature.parameters.items()
        if parameter.kind not in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD)
    }
    if named and not named.issuperset(keywords):
        raise TypeError
