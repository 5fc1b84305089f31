"""Handing a sweep over to a running cluster, where a thread of some worker then does the client's work."""

import asyncio
import math
import pickle
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from typing import Any

from rcd_dist.base.progress import Display
from rcd_dist.base.tracebacks import describe
from rcd_dist.cluster import internals
from rcd_dist.cluster.checks import Requirements, check_worker
from rcd_dist.cluster.choice import ClusterChoice
from rcd_dist.cluster.connection import own_client
from rcd_dist.cluster.task import CancelledTask
from rcd_dist.errors import InputError, file_errors
from rcd_dist.matrices.sources import MatrixSource, copied_source
from rcd_dist.matrices.store import find_manifest
from rcd_dist.results.lease import Lease
from rcd_dist.results.log import SweepLog
from rcd_dist.storage.location import Location
from rcd_dist.sweep.execution import complete
from rcd_dist.sweep.planning.plan import Plan
from rcd_dist.sweep.session import Session
from rcd_dist.user_code.sending import pickled

_SECONDS_TO_FIND_STORES = 30.0


def hand_over(plan: Plan, session: Session, identity: str) -> None:
    """Have a worker complete the sweep, and pass the lease on to it."""
    executor, lease = session.executor(), session.lease
    # Only this client can copy the user's own stores, if the workers cannot read them.
    runs = [attempt.run for attempt in plan.missing] + [tuning.trial.run for tuning in plan.tunings]
    sources = {source for run in runs for source in run.problem.sources}
    users_stores = [source for source in sources if isinstance(source.recipe, Location)]
    unreadable: set[MatrixSource] = set()
    if users_stores:
        answers = executor.health.run(_unreadable_here, users_stores, seconds=_SECONDS_TO_FIND_STORES)
        unreadable.update(*(answer for answer in answers.values() if isinstance(answer, list)))
    with file_errors(f"write to {plan.matrices}"):
        copies = {source: copied_source(source, plan.matrices, session.display.say) for source in unreadable}
    missing = plan.missing
    if copies:
        missing = [attempt._replace(run=attempt.run.using(copies)) for attempt in missing]
    tunings = [tuning.using(copies) for tuning in plan.tunings]
    pickled_plan = pickled(replace(plan, missing=missing, runs=[], records={}, copies={}, tunings=tunings))
    # This client is about to delete its probe files, so a worker only has to list the folder.
    requirements = replace(executor.requirements, probes=((lease.out, None),))
    with lease.handed_over(identity), executor.health.scheduler_errors():
        arguments = requirements, lease.out, lease.token, identity, pickled_plan
        internals.keep_running(executor.client, requirements.plugin, _supervise_in_thread, *arguments)


def _unreadable_here(sources: list[MatrixSource]) -> list[MatrixSource]:
    unreadable = list(sources)
    for source in sources:
        with suppress(OSError, InputError):
            if find_manifest(source.store):
                unreadable.remove(source)
    return unreadable


async def _supervise_in_thread(*arguments: Any, dask_worker: Any) -> bool:
    threads = ThreadPoolExecutor(1, "rcd_dist supervisor")
    try:
        return await asyncio.wrap_future(threads.submit(_supervise, dask_worker, *arguments))
    except (InputError, OSError):  # Dask would log the arguments, which may hold credentials.
        return False
    finally:
        threads.shutdown(wait=False)


def _supervise(
    worker: Any, requirements: Requirements, out: Location, token: str, identity: str, pickled_plan: bytes
) -> bool:
    """Complete a sweep, or return False if another worker must take over the tasks that are running."""
    check_worker(requirements, worker)
    display = Display(log=SweepLog(out))
    with Lease(out, display.say, token, identity) as lease:
        try:
            display.say(f"The worker {worker.name} supervises the sweep.")
            plan = pickle.loads(pickled_plan).remaining()
            with own_client(**internals.client_options(worker)) as client:
                cluster = ClusterChoice(client, wait=math.inf)
                complete(plan, Session(cluster, lease, plan.matrices, display, worker))
        except KeyboardInterrupt:
            pass  # It was cancelled, and has said so.
        except (CancelledTask, Exception) as error:
            if internals.is_closing(worker):
                lease.keep()
                return False
            display.say(f"Error: {error if isinstance(error, InputError) else describe(error)}")
    return True
