"""Handing a sweep over to a running cluster, where one task then does all that the client would do."""

from contextlib import suppress
from dataclasses import replace
from functools import partial

from rcd_dist.base.progress import Display
from rcd_dist.base.tracebacks import describe
from rcd_dist.cluster.choice import ClusterChoice
from rcd_dist.cluster.task import CancelledTask, Task, TaskContext
from rcd_dist.errors import InputError, file_errors
from rcd_dist.matrices.sources import MatrixSource, copied_source
from rcd_dist.matrices.store import find_manifest
from rcd_dist.results.lease import Lease
from rcd_dist.results.log import SweepLog
from rcd_dist.storage.location import Location
from rcd_dist.sweep.execution import complete
from rcd_dist.sweep.planning.plan import Plan
from rcd_dist.sweep.session import Session

_SECONDS_TO_LOOK = 30.0


def hand_over(plan: Plan, session: Session, identity: str) -> None:
    """Submit the task that completes the sweep, and pass the lease on to it."""
    executor, lease = session.executor(), session.lease
    # Only this client can copy the user's own stores, if the workers cannot read them.
    sources = {source for attempt in plan.missing for source in attempt.run.problem.sources}
    own = [source for source in sources if isinstance(source.recipe, Location)]
    unseen = executor.health.run(_unseen, own, seconds=_SECONDS_TO_LOOK).values() if own else []
    with file_errors(f"write to {plan.matrices}"):
        copies = {
            source: copied_source(source, plan.matrices, session.display.say)
            for source in {source for answer in unseen if isinstance(answer, list) for source in answer}
        }
    missing = (
        [attempt._replace(run=attempt.run.using(copies)) for attempt in plan.missing]
        if copies
        else plan.missing
    )
    function = partial(_supervise, replace(plan, missing=missing, runs=[], records={}), lease.token, identity)
    with lease.handed_over(identity):
        executor.fire_and_forget(Task("supervise_sweep", "supervise", function, priority=1, threads=0))


def _unseen(sources: list[MatrixSource]) -> list[MatrixSource]:
    unseen = list(sources)
    for source in sources:
        with suppress(OSError, InputError):
            if find_manifest(source.store):
                unseen.remove(source)
    return unseen


def _supervise(plan: Plan, token: str, identity: str, context: TaskContext) -> None:
    """Complete a sweep from a worker. If that is lost, Dask calls this again, and it finds the same tasks."""
    from distributed import get_client, secede

    secede()  # It only waits, so its thread is free for runs.
    display = Display(log=SweepLog(plan.folder.location))
    cluster = ClusterChoice(get_client(), wait=float("inf"))
    with Lease(plan.folder.location, display.say, token, identity) as lease:
        try:
            display.say(f"The worker {context.worker.name} supervises the sweep.")
            complete(plan.remaining(), Session(cluster, lease, plan.matrices, display, context))
        except KeyboardInterrupt:
            pass  # It was cancelled, and has said so.
        except CancelledTask:
            lease.keep()
            raise
        except Exception as error:
            display.say(f"Error: {error if isinstance(error, InputError) else describe(error)}")
            raise
