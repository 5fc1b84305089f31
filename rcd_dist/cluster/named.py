"""Starting a cluster of the class that a workflow's [cluster] table names, such as dask-jobqueue's."""

import gc
import inspect
import pkgutil
import signal
import traceback
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Self

from rcd_dist.base.cleanup import removed_if_killed
from rcd_dist.cluster import internals
from rcd_dist.cluster.connection import DASHBOARD_ADDRESS, Connection, any_dashboard_port, own_client
from rcd_dist.cluster.spawning import main_module_hidden
from rcd_dist.errors import InputError

_EXAMPLE = 'class = "dask_jobqueue.SLURMCluster"'


@dataclass(frozen=True)
class NamedCluster:
    class_name: str
    arguments: dict[str, Any] = field(repr=False)
    scale: int | dict[str, Any] | None
    adapt: dict[str, Any] | None

    @classmethod
    def parse(cls, table: dict[str, Any]) -> Self:
        arguments = dict(table)
        name, scale, adapt = (arguments.pop(key, None) for key in ("class", "scale", "adapt"))
        if not isinstance(name, str) or "." not in name:
            raise InputError(f"it needs a class with its module. Add a line like {_EXAMPLE}.")
        if not (scale is None or isinstance(scale, dict) or (type(scale) is int and scale > 0)):
            raise InputError(f"scale = {scale!r}: it should be a count of workers, or like {{ jobs = 4 }}.")
        if not (adapt is None or isinstance(adapt, dict)):
            raise InputError(f"adapt = {adapt!r}: it should be a table like {{ maximum = 100 }}.")
        if scale is not None and adapt is not None:
            raise InputError("scale and adapt exclude each other. Give one.")
        return cls(name, arguments, scale, adapt)

    def find_class(self) -> Callable[..., Any]:
        on_interrupt = signal.getsignal(signal.SIGINT)
        try:
            found: Callable[..., Any] = pkgutil.resolve_name(self.class_name)
        except (AttributeError, ImportError, ValueError) as error:
            extra = ' (rcd_dist\'s extra "slurm" has it)' if "dask_jobqueue" in str(error) else ""
            raise InputError(
                f"[cluster]: cannot find {self.class_name} ({error}). Check the name, and install its "
                f"package{extra}."
            ) from None
        # Once dask_jobqueue is imported, Ctrl-C would end the program with status 0 and no message.
        if on_interrupt is not None and signal.getsignal(signal.SIGINT) is not on_interrupt:
            signal.signal(signal.SIGINT, on_interrupt)
        # distributed.SSHCluster is a function.
        if not callable(found) or not (hasattr(found, "scale") or self.class_name.endswith("Cluster")):
            raise InputError(f"[cluster]: {self.class_name} is no Dask cluster. Name one like {_EXAMPLE}.")
        return found

    @contextmanager
    def start(self) -> Iterator[Connection]:
        from distributed import SpecCluster

        from rcd_dist.cluster import job_queue

        make = self.find_class()
        is_job_queue = hasattr(make, "job_cls")
        with main_module_hidden(), ExitStack() as stack:
            try:
                arguments = (
                    job_queue.with_site_settings(make, self.arguments) if is_job_queue else self.arguments
                )
                with any_dashboard_port():
                    cluster = make(**_with_private_dashboard(make, arguments))
                for file in internals.certificate_files(cluster):
                    stack.enter_context(removed_if_killed(file.name))
                stack.callback(internals.delete_certificates, cluster)
                stack.callback(_close, cluster)
                # The clients of Gateway and Kubernetes need settings that only their clusters know.
                is_spec = isinstance(cluster, SpecCluster)
                client = stack.enter_context(
                    own_client(cluster) if is_spec else closing(cluster.get_client())
                )
                self._scale(cluster)
                maintain = partial(self._scale, cluster) if is_spec else lambda: None
                if is_job_queue:
                    maintain = job_queue.Jobs(cluster, self.adapt).maintain
                elif self.adapt is not None:
                    cluster.adapt(**self.adapt)
            except Exception as error:  # Each class has errors of its own.
                cause = " ".join(str(error.__cause__ or error).split())
                # A cluster that was never completed deletes its key files only when it is collected.
                traceback.clear_frames(error.__traceback__)
                gc.collect()
                raise InputError(
                    f"[cluster]: cannot start {self.class_name} ({cause}). Check the table's keys against "
                    "the arguments of that class, and against your site's queues."
                ) from None
            yield Connection(client, maintain, is_scaled=self.scale is not None or self.adapt is not None)

    def _scale(self, cluster: Any) -> None:
        if isinstance(self.scale, dict):
            cluster.scale(**self.scale)
        elif self.scale:
            cluster.scale(self.scale)


def _with_private_dashboard(make: Callable[..., Any], arguments: dict[str, Any]) -> dict[str, Any]:
    """Return the arguments with the dashboard on loopback by default, where Dask uses every interface."""
    accepted, default = inspect.signature(make).parameters, {"dashboard_address": DASHBOARD_ADDRESS}
    if "scheduler_options" in accepted:
        return arguments | {"scheduler_options": default | arguments.get("scheduler_options", {})}
    return default | arguments if "dashboard_address" in accepted else arguments


def _close(cluster: Any) -> None:
    from distributed.core import Status

    try:
        getattr(cluster, "close", lambda: None)()
    except AssertionError:  # This happens after a refused job. Unless marked closed, it would delay the exit.
        cluster.status = Status.closed
