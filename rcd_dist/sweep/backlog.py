"""The runs that are waiting to start, in one queue for each problem, with the longest runs first."""

import time
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field

from rcd_dist.cluster.blame import Blame
from rcd_dist.matrices.sources import MatrixSource
from rcd_dist.solvers.resources import threads_of
from rcd_dist.sweep.forecast import Forecast, Guess
from rcd_dist.sweep.planning.specification import Attempt, ProblemSpec

_SECONDS_BETWEEN_RANKINGS = 0.5
_RANKING_SHARE = 0.02  # The largest fraction of the client's time to spend on sorting the queues.
_SECONDS_PER_LOAD, _SECONDS_PER_LOADED_BYTE = 0.02, 2e-9


@dataclass(eq=False)
class Job:
    first_attempt: Attempt
    group: str
    memory: int
    guess: Guess
    position: int  # The run's position in the plan.
    blame: Blame = field(default_factory=Blame)
    saved_iteration: int = 0
    was_sent: bool = False

    @property
    def attempt(self) -> Attempt:
        run, number, may_have_begun = self.first_attempt
        return Attempt(run, number + self.blame.deaths, may_have_begun or self.was_sent)

    @property
    def threads(self) -> int:
        return threads_of(self.first_attempt.run.solver.parameters)

    @property
    def is_feared(self) -> bool:
        """Whether the run has killed several workers. It then goes last, in case it kills the last one."""
        return self.blame.strikes > 1


@dataclass(eq=False)
class Queue:
    problem: ProblemSpec
    load_seconds: float
    jobs: list[Job] = field(default_factory=list)  # The next job to start is the last in the list.
    seconds: float = 0.0  # The estimated time of all its jobs.
    served_at: float = field(default_factory=time.monotonic)
    blame: Blame = field(default_factory=Blame)  # Counts workers that die while loading the problem.
    layout_bytes: dict[str, int] = field(default_factory=dict)  # The memory of each kind of matrix layout.
    largest_run: int = 0  # The bytes that its largest run needs, including the problem itself.

    def layout_within(self, room: int) -> int:
        """Return the bytes to reserve for matrix layouts, or 0 if the largest run would then not fit."""
        total = sum(self.layout_bytes.values())
        return total if self.largest_run + total <= room else 0


class Backlog:
    def __init__(self, attempts: Iterable[Attempt]) -> None:
        self.queues: dict[Queue, None] = {}  # The queues that have jobs, the most urgent first.
        self.groups: Counter[str] = Counter()
        self.wanted: Counter[MatrixSource] = Counter()
        self.guesses: Counter[Guess] = Counter()
        self.seconds = 0.0
        forecast, queues = Forecast(), dict[ProblemSpec, Queue]()
        for position, attempt in enumerate(attempts):
            run = attempt.run
            if (queue := queues.get(run.problem)) is None:
                load_seconds = _SECONDS_PER_LOAD + _SECONDS_PER_LOADED_BYTE * run.problem.nbytes
                queue = queues[run.problem] = Queue(run.problem, load_seconds)
            job = Job(attempt, f"solve_{run.solver.name}", run.working_memory, forecast.guess(run), position)
            queue.layout_bytes |= run.layout_bytes
            queue.largest_run = max(queue.largest_run, run.memory)
            self.put(queue, [job])
        self.rank()

    def __len__(self) -> int:
        return self.groups.total()

    def put(self, queue: Queue, jobs: list[Job]) -> None:
        if jobs and not queue.jobs:
            self.queues[queue] = None
            self.wanted.update(queue.problem.sources)
        for job in reversed(jobs):
            queue.jobs.insert(0 if job.is_feared else len(queue.jobs), job)
            self._count(queue, job, 1)

    def take(self, queue: Queue, jobs: list[Job]) -> None:
        """Remove `jobs` from the queue. They must be consecutive in it, and given in the order they start."""
        if not jobs:
            return
        stop = next(index for index in range(len(queue.jobs), 0, -1) if queue.jobs[index - 1] is jobs[0])
        del queue.jobs[stop - len(jobs) : stop]
        for job in jobs:
            self._count(queue, job, -1)
        if not queue.jobs:
            del self.queues[queue]
            self.wanted.subtract(queue.problem.sources)

    def _count(self, queue: Queue, job: Job, sign: int) -> None:
        seconds = max(sign * job.guess.seconds, -queue.seconds)
        self.groups[job.group] += sign
        self.guesses[job.guess] += sign
        queue.seconds += seconds
        self.seconds += seconds

    def rank_if_due(self) -> None:
        if time.monotonic() > self._next_ranking:
            self.rank()

    def rank(self) -> None:
        started = time.monotonic()
        for queue in self.queues:
            queue.jobs.sort(key=_urgency)
            queue.seconds = sum(job.guess.seconds for job in queue.jobs)
        self.queues = dict.fromkeys(
            sorted(self.queues, key=lambda queue: _urgency(queue.jobs[-1]), reverse=True)
        )
        self.seconds = sum(queue.seconds for queue in self.queues)
        now = time.monotonic()
        self._next_ranking = now + max(_SECONDS_BETWEEN_RANKINGS, (now - started) / _RANKING_SHARE)


def _urgency(job: Job) -> tuple[bool, float, int]:
    return not job.is_feared, job.guess.seconds, -job.position
