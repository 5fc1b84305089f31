"""Doing a plan's missing runs: build the matrices, dispatch the runs, and repair unreadable stores."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace

from rcd_dist.base.tracebacks import describe
from rcd_dist.errors import InputError, OutageError, WorkerError, file_errors
from rcd_dist.matrices.generators.base import Generator
from rcd_dist.matrices.sources import FileImport, MatrixSource, copied_source
from rcd_dist.matrices.store import remove_manifest
from rcd_dist.sweep.building import build_matrices
from rcd_dist.sweep.dispatch import Dispatch
from rcd_dist.sweep.planning.plan import Plan, machine_room, machine_shortfall
from rcd_dist.sweep.planning.specification import Attempt
from rcd_dist.sweep.site import Site
from rcd_dist.sweep.worker.tasks import Unreadable, store_failures

# A matrix may need two repairs: a copy for workers that cannot see it, and then a repair of that copy.
_MOST_MENDS = 2


def execute(plan: Plan, site: Site) -> None:
    if site.cluster.is_local:
        plan = _without_the_too_large(plan, machine_room(), machine_shortfall)
    if not plan.missing:
        return
    pool = site.pool(plan.width, plan.worker_memory)
    plan = _without_the_too_large(plan, pool.largest.room, pool.largest.shortfall)
    for mends in range(_MOST_MENDS + 1):
        attempts = _with_matrices_built(plan, site)
        set_aside = Dispatch(pool, plan, attempts).run(site.display) if attempts else []
        mended: dict[MatrixSource, MatrixSource | InputError] = {}
        again = []
        for unreadable, waiting in set_aside:
            source = unreadable.source
            if source not in mended:
                mended[source] = _mend(unreadable, plan, site) if mends < _MOST_MENDS else unreadable.error
            if isinstance(outcome := mended[source], InputError):
                store_failures(waiting, plan.folder, outcome)
            else:
                again += waiting
        replacements = {old: new for old, new in mended.items() if isinstance(new, MatrixSource)}
        plan = replace(plan, missing=[item._replace(run=item.run.using(replacements)) for item in again])


def _without_the_too_large(plan: Plan, room: int, shortfall: Callable[[int], str]) -> Plan:
    """Fail the runs that need more than `room` bytes, before their matrices are built. Return the rest."""
    too_large = defaultdict(list)
    for attempt in plan.missing:
        if attempt.run.memory > room:
            too_large[attempt.run.memory].append(attempt)
    for memory, attempts in too_large.items():
        store_failures(attempts, plan.folder, WorkerError(shortfall(memory)))
    return plan.fitting(room) if too_large else plan


def _with_matrices_built(plan: Plan, site: Site) -> list[Attempt]:
    builds = plan.builds
    errors = build_matrices(site.pool(), builds, site.display) if builds else {}
    ready = []
    for attempt in plan.missing:
        if causes := [
            errors[source.store] for source in attempt.run.problem.sources if source.store in errors
        ]:
            failure = WorkerError(f"its matrix could not be built: {describe(causes[0])}")
            store_failures([attempt], plan.folder, failure)
        else:
            ready.append(attempt)
    return ready


def _mend(unreadable: Unreadable, plan: Plan, site: Site) -> MatrixSource | InputError:
    """Repair a store that workers could not read. Return the source to use now, or the error."""
    source, recipe = unreadable.source, unreadable.source.recipe
    try:
        with file_errors(f"write to {plan.matrices}"):
            if not isinstance(recipe, Generator | FileImport):
                return copied_source(source, plan.matrices, site.display.say)
            site.display.say(f"The matrix store {source.store} is damaged. Making it again.")
            remove_manifest(source.store)
            if isinstance(recipe, FileImport):
                site.import_file(recipe)
            return replace(source, is_stored=isinstance(recipe, FileImport))
    except OutageError:
        raise
    except InputError as error:
        return error
