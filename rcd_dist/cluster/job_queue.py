"""Keeping a dask-jobqueue cluster at its size. Dask counts workers, but a queue knows only jobs."""

import asyncio
import getpass
import logging
import math
import subprocess
import time
from contextlib import suppress
from typing import Any

import cloudpickle
import dask.config
from distributed import Adaptive

from rcd_dist.cluster import internals
from rcd_dist.errors import OutageError

logger = logging.getLogger(__name__)
# All of SLURM's final states. A job that is queued again after a preemption shows as PENDING instead.
_FINAL_STATES = {
    "BOOT_FAIL",
    "CANCELLED",
    "COMPLETED",
    "DEADLINE",
    "FAILED",
    "NODE_FAIL",
    "OUT_OF_MEMORY",
    "PREEMPTED",
    "TIMEOUT",
}
_MOST_FAILED_JOBS = 3  # If this many in a row end before a worker connects, more would fail too.
_SECONDS_TO_RESTART = 15.0  # A job whose workers have all been away for longer is given up.
# The queue is asked less often as a sweep goes on, since a busy site's controller serves many users.
_SHORTEST_PAUSE, _LONGEST_PAUSE = 2.0, 60.0
_PAUSE_PER_ELAPSED_SECOND = 0.05


def with_site_settings(make: Any, arguments: dict[str, Any]) -> dict[str, Any]:
    """Return the arguments with two defaults spelled out.

    dask-jobqueue ignores the site's scheduler options if it is given any, and it knows which workers belong
    to a job only if it is given `processes`.
    """
    site = dask.config.get(
        f"jobqueue.{arguments.get('config_name') or make.job_cls.default_config_name()}", {}
    )
    given, options = arguments.get("scheduler_options", {}), site.get("scheduler-options") or {}
    if given.keys() & {"host", "interface"}:  # These exclude each other.
        options = {name: value for name, value in options.items() if name not in ("host", "interface")}
    cores = arguments.get("cores") or site.get("cores") or 1
    processes = site.get("processes") or internals.default_processes(cores)
    return {"processes": processes} | arguments | {"scheduler_options": options | given}


class WholeJobs(Adaptive):
    """Scales by whole jobs, and keeps at least one. Dask would cancel a job with a worker to spare."""

    async def safe_target(self) -> int:
        workers_per_job = len(_worker_suffixes(self.cluster))
        jobs = math.ceil(await super().safe_target() / workers_per_job)
        if self.maximum != math.inf:
            jobs = min(jobs, int(self.maximum // workers_per_job))
        return workers_per_job * int(max(jobs, 1))

    async def workers_to_close(self, target: int) -> list[str]:
        """Return the workers of jobs that are wholly idle."""
        has_suffix = len(_worker_suffixes(self.cluster)) > 1
        job_of = cloudpickle.dumps(
            lambda worker: worker.name.rsplit("-", 1)[0] if has_suffix else worker.name
        )
        return list(await self.scheduler.workers_to_close(key=job_of, minimum=target, attribute="name"))


def _worker_suffixes(cluster: Any) -> list[str]:
    """Return what each worker of a job adds to the job's name."""
    return list(cluster.new_spec.get("group", [""]))


class Jobs:
    """Submits the first jobs, and raises if the queue refuses one, which Dask only logs."""

    def __init__(self, cluster: Any, adapt: dict[str, Any] | None) -> None:
        self._cluster = cluster
        self._least_jobs = len(cluster.worker_spec)
        if adapt is not None:  # An adaptive cluster keeps at least one job.
            self._least_jobs = max(self._least_jobs, 1)
        self._last_seen: dict[str, float] = {}  # By job id: when it last had a worker.
        self._ever_listed: set[str] = set()
        self._failures_in_a_row, self._started, self._next_query = 0, time.monotonic(), 0.0
        self._submit()
        if adapt is not None:
            cluster.adapt(Adaptive=WholeJobs, **adapt)

    def _submit(self) -> None:
        async def submitted() -> None:
            await self._cluster
            await asyncio.gather(*self._cluster.workers.values())

        self._cluster.scale(jobs=max(self._least_jobs, len(self._cluster.worker_spec)))
        self._cluster.sync(submitted)

    def maintain(self) -> None:
        """Replace the jobs that have ended. Raise if they keep ending before a worker connects."""
        now, present = time.monotonic(), self._cluster.observed
        jobs = {job.job_id: name for name, job in list(self._cluster.workers.items()) if job.job_id}
        suffixes = _worker_suffixes(self._cluster)
        for job_id, name in jobs.items():
            if any(name + suffix in present for suffix in suffixes):
                if job_id not in self._last_seen:  # A new job has connected, which ends a row of failures.
                    self._failures_in_a_row = 0
                self._last_seen[job_id] = now
        absent = {job_id for job_id in jobs if self._last_seen.get(job_id) != now}
        if now < self._next_query or (not absent and len(jobs) >= self._least_jobs):
            return
        pause = _PAUSE_PER_ELAPSED_SECOND * (now - self._started)
        self._next_query = now + min(max(pause, _SHORTEST_PAUSE), _LONGEST_PAUSE)
        ended = absent & self._ended_jobs()
        failed = sorted(ended - self._last_seen.keys())
        self._failures_in_a_row += len(failed)
        if failed and self._failures_in_a_row >= _MOST_FAILED_JOBS and not present:
            raise OutageError(
                f"{self._failures_in_a_row} jobs in a row ended before any worker connected. Read the log "
                f"of job {failed[-1]}, and check that the compute nodes have rcd_dist and can reach "
                f"{self._cluster.scheduler_address}."
            )
        ended |= {job_id for job_id in absent if now - self._last_seen.get(job_id, now) > _SECONDS_TO_RESTART}
        if ended:
            logger.info("These jobs have ended, and are replaced: %s.", ", ".join(sorted(ended)))
            self._cluster.sync(self._cluster.scale_down, {jobs[job_id] for job_id in ended})
        self._submit()

    def _ended_jobs(self) -> set[str]:
        """Return the ids of the user's jobs that SLURM says have ended. Other queues are not asked."""
        if self._cluster.job_cls.default_config_name() == "slurm":
            command = ["squeue", "--noheader", "--all", "--states=all", "--format=%i %T", "--user"]
            with suppress(OSError, subprocess.SubprocessError):
                lines = subprocess.run(
                    [*command, getpass.getuser()], capture_output=True, check=True, timeout=30
                )
                states = dict(line.split(" ", 1) for line in lines.stdout.decode().splitlines())
                self._ever_listed |= states.keys()  # SLURM forgets a job some minutes after its end.
                return {
                    job_id for job_id in self._ever_listed if states.get(job_id, "COMPLETED") in _FINAL_STATES
                }
        return set()
