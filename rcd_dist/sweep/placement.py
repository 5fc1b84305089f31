"""Deciding what each free worker does next: start runs on a problem that it holds, or load another."""

import math
import time
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from itertools import dropwhile

from rcd_dist.cluster.member import Member
from rcd_dist.sweep.backlog import Backlog, Job, Queue
from rcd_dist.sweep.worker.tasks import BATCH_SECONDS

# A worker with runs left on a loaded problem loads another only for a run this many times as long.
_LONGER_BY = 4
# A problem gets another worker at once if its workers would need this many times the sweep's remaining time.
_BEHIND_BY = 1.5


@dataclass(eq=False)
class Step:
    member: Member
    queue: Queue
    jobs: list[Job]  # Empty if the step only loads the problem.
    memory: int
    alone: bool
    drop: list[Queue]  # The problems that the worker unloads first.
    was_sighted: bool = False  # Whether the worker has sent a progress report for this step.

    @property
    def threads(self) -> int:
        return self.jobs[0].threads if self.jobs else 1


class Placement:
    def __init__(self, backlog: Backlog, exclusive: bool) -> None:
        self._backlog, self._exclusive = backlog, exclusive
        # Problems count as held from when their load is sent. The oldest comes first.
        self._held: dict[Member, list[Queue]] = defaultdict(list)
        self._holders: dict[Queue, set[Member]] = defaultdict(set)
        self._threads: Counter[str] = Counter()  # by machine
        self._busy_threads: Counter[str] = Counter()

    def forget(self, member: Member, queue: Queue) -> None:
        if queue in self._held[member]:
            self._held[member].remove(queue)
            self._holders[queue].remove(member)

    def steps(self, members: Sequence[Member]) -> Iterator[Step]:
        """Yield the steps that can start now. The caller must send each before it asks for the next."""
        for gone in self._held.keys() - set(members):
            for queue in self._held.pop(gone):
                self._holders[queue].remove(gone)
        self._threads.clear()
        self._busy_threads.clear()
        for member in members:
            self._threads[member.profile.machine] += member.profile.threads
            self._busy_threads[member.profile.machine] += sum(
                errand.purpose.threads for errand in member.errands
            )
        threads = sum(member.profile.threads for member in members)
        # Workers that hold a problem take its runs first, before other workers consider loading it.
        for choose in (self._continuation, self._fresh_start):
            for member in members:
                while (
                    self._backlog.queues
                    and member.has_free_thread
                    and self._has_threads(member, 1)
                    and (step := choose(member, threads))
                ):
                    self._commit(step)
                    yield step

    def _has_threads(self, member: Member, count: int) -> bool:
        """Return whether the worker's machine has `count` free threads. An idle machine takes any run."""
        machine = member.profile.machine
        busy = self._busy_threads[machine]
        return not busy or (not self._exclusive and busy + count <= self._threads[machine])

    def _commit(self, step: Step) -> None:
        self._busy_threads[step.member.profile.machine] += step.threads
        for queue in step.drop:
            self.forget(step.member, queue)
        step.queue.served_at = time.monotonic()
        self._backlog.take(step.queue, step.jobs)
        if not step.jobs:
            self._held[step.member].append(step.queue)
            self._holders[step.queue].add(step.member)

    def _continuation(self, member: Member, threads: int) -> Step | None:
        loading = _loading(member)
        ready = (queue for queue in self._held[member] if queue.jobs and queue is not loading)
        batches = filter(None, (self._batch(member, queue, threads) for queue in ready))
        batch = max(
            batches, key=lambda step: (not step.jobs[0].is_feared, step.jobs[0].guess.seconds), default=None
        )
        if batch is None or loading:
            return batch
        to_beat = 0 if batch.jobs[0].is_feared else _LONGER_BY * batch.jobs[0].guess.seconds
        for queue in self._backlog.queues:
            if queue.jobs[-1].is_feared or queue.jobs[-1].guess.seconds < to_beat:
                break
            load = None if self._holders[queue] else self._load(member, queue)
            if load and not any(dropped.jobs for dropped in load.drop):
                return load
        return batch

    def _fresh_start(self, member: Member, threads: int) -> Step | None:
        if _loading(member):
            return None
        best, longest_wait = None, 0.0
        for queue in self._backlog.queues:
            holders = self._holders[queue]
            if member in holders or sum(_loading(holder) is queue for holder in holders) >= len(queue.jobs):
                continue
            wait = queue.seconds / sum(holder.profile.threads for holder in holders) if holders else math.inf
            # Adding the time already waited corrects for an estimate that was too short.
            is_worth_a_load = wait + time.monotonic() - queue.served_at > queue.load_seconds
            if is_worth_a_load and wait >= longest_wait and (load := self._load(member, queue)):
                if wait > _BEHIND_BY * self._backlog.seconds / threads:
                    return load
                best, longest_wait = load, wait
        return best

    def _load(self, member: Member, queue: Queue) -> Step | None:
        job = next(self._from_first_that_fits(member, queue), None)
        if job is None or (queue.blame.is_suspect and member.errands):
            return None
        return Step(
            member, queue, [], job.memory, queue.blame.is_suspect, self._drop(member, queue, job.memory)
        )

    def _batch(self, member: Member, queue: Queue, threads: int) -> Step | None:
        candidates = self._from_first_that_fits(member, queue)
        if (first := next(candidates, None)) is None:
            return None
        # Batches shrink towards the end, so that the workers finish together.
        jobs, seconds, most = [first], first.guess.seconds, len(self._backlog) / (2 * threads)
        for job in () if first.blame.is_suspect else candidates:
            seconds += job.guess.seconds
            if (
                seconds > BATCH_SECONDS
                or len(jobs) >= most
                or job.blame.is_suspect
                or (job.group, job.threads) != (first.group, first.threads)
                or job.memory > first.memory
            ):
                break
            jobs.append(job)
        return Step(
            member, queue, jobs, first.memory, first.blame.is_suspect, self._drop(member, queue, first.memory)
        )

    def _from_first_that_fits(self, member: Member, queue: Queue) -> Iterator[Job]:
        free = member.room - member.reserved - _bytes_of(member, {queue, *_in_use(member)})
        return dropwhile(
            lambda job: (
                job.memory > free
                or not self._has_threads(member, job.threads)
                or (job.blame.is_suspect and bool(member.errands))
            ),
            reversed(queue.jobs),
        )

    def _drop(self, member: Member, queue: Queue, memory: int) -> list[Queue]:
        """Return the problems to unload: those that no run needs, and then as many as make enough room."""
        needed, kept = {queue, *_in_use(member)}, {queue, *self._held[member]}
        drop = []
        for other in sorted(
            (held for held in self._held[member] if held not in needed), key=lambda held: bool(held.jobs)
        ):
            is_wanted = other.jobs or any(
                self._backlog.wanted[source] and source not in queue.problem.sources
                for source in other.problem.sources
            )
            if not is_wanted or _bytes_of(member, kept) + member.reserved + memory > member.room:
                kept.remove(other)
                drop.append(other)
        return drop


def _in_use(member: Member) -> list[Queue]:
    return [errand.purpose.queue for errand in member.errands]


def _loading(member: Member) -> Queue | None:
    """Return the queue whose problem the worker is loading, if any. It loads one at a time."""
    return next((errand.purpose.queue for errand in member.errands if not errand.purpose.jobs), None)


def _bytes_of(member: Member, queues: Collection[Queue]) -> int:
    sources = {source for queue in queues for source in queue.problem.sources}
    own = sum(queue.problem.unshared_bytes + queue.layout_within(member.room) for queue in queues)
    return own + sum(source.facts.nbytes for source in sources)
