"""Sending runs to a pool's workers until all have ended, and sending them again when a worker is lost."""

import time
from collections import Counter
from functools import partial

from rcd_dist.base.progress import Display, Progress, format_duration
from rcd_dist.cluster.blame import VERDICT
from rcd_dist.cluster.member import Errand, Member, News
from rcd_dist.cluster.pool import Pool
from rcd_dist.errors import WorkerError
from rcd_dist.sweep.backlog import Backlog, Job, Queue
from rcd_dist.sweep.placement import Placement, Step
from rcd_dist.sweep.planning.plan import Plan
from rcd_dist.sweep.planning.specification import Attempt
from rcd_dist.sweep.worker.monitor import RunProgress
from rcd_dist.sweep.worker.tasks import Batch, BatchNews, Unreadable, load_problem, store_failures

_SECONDS_FOR_A_LARGE_WORKER_TO_RETURN = 60.0
_SECONDS_OF_SLACK = 1.0


class Dispatch:
    def __init__(self, pool: Pool, plan: Plan, attempts: list[Attempt]) -> None:
        self._pool, self._plan, self._total = pool, plan, len(attempts)
        self._backlog = Backlog(attempts)
        self._placement = Placement(self._backlog, plan.exclusive)
        self._unbilled_loads: dict[tuple[Member, Queue], float] = {}
        self._sightings: dict[Errand, RunProgress] = {}
        self._set_aside: list[tuple[Unreadable, list[Attempt]]] = []
        self._runs_done: Counter[str] = Counter()
        self._batches_done: Counter[str] = Counter()

    def run(self, display: Display) -> list[tuple[Unreadable, list[Attempt]]]:
        """Do the runs, and return those that were left undone because a matrix store could not be read."""
        active_at = time.monotonic()
        with display.bar("Running", self._total, self._standing) as show:
            while self._backlog.queues or self._pool.errands:
                self._backlog.rank_if_due()
                for step in self._placement.steps(self._pool.members):
                    self._send(step)
                if self._pool.errands or not self._pool.members:
                    active_at = time.monotonic()
                elif time.monotonic() - active_at > _SECONDS_FOR_A_LARGE_WORKER_TO_RETURN:
                    self._fail_the_homeless()
                for news in self._pool.news(self._errands_to_come):
                    (self._hear_of_batch if news.errand.purpose.jobs else self._hear_of_load)(news)
                show()
        return self._set_aside

    def _send(self, step: Step) -> None:
        drop = [queue.problem for queue in step.drop]
        errand = Errand(
            step.jobs[0].group if step.jobs else "load_matrix", step, step.memory, step.alone, step.member
        )
        if not step.jobs:
            self._pool.send(errand, partial(load_problem, step.queue.problem, drop))
            return
        load_seconds = self._unbilled_loads.pop((step.member, step.queue), 0.0)
        attempts = [job.attempt for job in step.jobs]
        plan, may_lay_out = self._plan, step.queue.layout_within(step.member.room) > 0
        self._pool.send(
            errand,
            Batch(
                attempts,
                plan.folder,
                plan.checkpoint_seconds,
                plan.save_solution,
                load_seconds,
                drop,
                may_lay_out,
            ),
        )

    def _hear_of_load(self, news: News) -> None:
        errand, kind, value = news
        queue: Queue = errand.purpose.queue
        if kind == "done" and not isinstance(value, Unreadable):
            queue.load_seconds = self._unbilled_loads[errand.member, queue] = value
            queue.served_at, queue.blame.strikes = time.monotonic(), 0
            return
        self._placement.forget(errand.member, queue)
        if kind == "died":
            queue.blame.witness_death(errand)
        if kind == "done":
            self._set_aside.append((value, [job.attempt for job in self._take_all(queue)]))
        elif kind == "raised" or queue.blame.is_guilty:
            self._fail(self._take_all(queue), value or WorkerError(f"while its matrix loaded, {VERDICT}"))

    def _hear_of_batch(self, news: News) -> None:
        errand, kind, value = news
        step: Step = errand.purpose
        if kind != "progress":
            self._sightings.pop(errand, None)
        if isinstance(value, BatchNews):
            self._settle(errand, value)
        elif kind == "done":  # The worker no longer holds the problem: another sweep emptied its cache.
            self._placement.forget(errand.member, step.queue)
            self._backlog.put(step.queue, step.jobs)
        else:
            self._salvage(news)

    def _settle(self, errand: Errand, news: BatchNews) -> None:
        """Record a batch's progress report or result, and queue again the runs that it will not do."""
        step: Step = errand.purpose
        # After its first progress report, a step holds only the run that reported, so skip earlier times.
        seconds = (
            news.seconds[len(news.seconds) - (not news.run_progress) :] if step.was_sighted else news.seconds
        )
        for job, taken in zip(step.jobs, seconds, strict=False):
            self._runs_done[job.group] += 1
            if taken:
                job.guess.learn(taken)
        rest = step.jobs[len(seconds) :]
        if run_progress := news.run_progress:
            job = rest.pop(0)
            step.jobs, step.was_sighted, self._sightings[errand] = [job], True, run_progress
            job.guess.expect(run_progress.seconds + run_progress.seconds_left, run_progress.is_predictable)
            if run_progress.saved_iteration > job.saved_iteration:
                job.saved_iteration, job.blame.strikes = run_progress.saved_iteration, 0
        else:
            self._batches_done[errand.group] += 1
        self._backlog.put(step.queue, rest)

    def _salvage(self, news: News) -> None:
        """Handle a batch that was cut short: count its finished runs, and retry or fail the others.

        A batch does its runs in order, so the first without a record is the one that was interrupted.
        """
        errand, kind, error = news
        rest: list[Job] = list(errand.purpose.jobs)
        while rest and self._plan.folder.has_finished(rest[0].attempt.run.run_id, self._plan.save_solution):
            self._runs_done[rest.pop(0).group] += 1
        for job in rest:
            job.was_sent = True
        if rest and kind == "raised":
            self._fail([rest.pop(0)], error)
        elif rest and kind == "died":
            rest[0].blame.witness_death(errand)
            if rest[0].blame.is_guilty:
                rest[0].blame.deaths -= 1  # No further attempt follows this one.
                self._fail([rest.pop(0)], WorkerError(VERDICT))
        self._backlog.put(errand.purpose.queue, rest)

    def _fail_the_homeless(self) -> None:
        """Fail all waiting runs. Every worker is idle, so these need a larger worker that has left."""
        largest = max(self._pool.members, key=lambda member: member.room)
        for queue in list(self._backlog.queues):
            for job in self._take_all(queue):
                self._fail([job], WorkerError(largest.shortfall(job.attempt.run.memory)))

    def _take_all(self, queue: Queue) -> list[Job]:
        jobs = queue.jobs[::-1]
        self._backlog.take(queue, jobs)
        return jobs

    def _fail(self, jobs: list[Job], error: Exception) -> None:
        store_failures([job.attempt for job in jobs], self._plan.folder, error)
        self._runs_done.update(job.group for job in jobs)

    def _errands_to_come(self) -> dict[str, float]:
        return {
            group: waiting * max(self._batches_done[group], 1) / max(self._runs_done[group], 1)
            for group, waiting in self._backlog.groups.items()
        }

    def _standing(self) -> Progress:
        details = [
            f"{self._plan.label(errand.purpose.jobs[0].attempt.run)}: iteration {run_progress.iteration:,}, "
            f"residual {run_progress.residual:.1e}, {format_duration(run_progress.seconds)}"
            for errand, run_progress in self._sightings.items()
        ]
        known = [left for errand in self._pool.errands if (left := self._seconds_left(errand)) is not None]
        is_informed = all(guess.is_informed for guess, count in self._backlog.guesses.items() if count)
        if not (is_informed and 0 < len(known) == len(self._pool.errands)):
            return Progress(self._runs_done.total(), None, details)
        shared = (self._backlog.seconds + sum(known)) / len(known)
        return Progress(self._runs_done.total(), max(shared, *known), details)

    def _seconds_left(self, errand: Errand) -> float | None:
        """Return an estimate of the time that a task still needs, or None if there is no basis for one.

        The basis is the run's own steady progress, or the time of similar runs that it has not yet exceeded.
        """
        step: Step = errand.purpose
        if (run_progress := self._sightings.get(errand)) and run_progress.is_predictable:
            return run_progress.seconds_left
        guess = sum(job.guess.seconds for job in step.jobs) if step.jobs else step.queue.load_seconds
        left = guess - (run_progress.seconds if run_progress else time.monotonic() - errand.sent_at)
        is_overdue = left < -_SECONDS_OF_SLACK
        return None if is_overdue or not all(job.guess.is_informed for job in step.jobs) else max(left, 0.0)
