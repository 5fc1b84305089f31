"""What the progress bar says of a sweep: the runs that are done, those in progress, and the time left."""

from collections import defaultdict
from collections.abc import Callable

from rcd_dist.base.progress import Progress, format_duration
from rcd_dist.cluster.executor import Executor
from rcd_dist.cluster.task import Task
from rcd_dist.sweep.graph import RunTasks
from rcd_dist.sweep.planning.plan import Plan

_SECONDS_OF_SLACK = 1.0  # Once a run has taken this much longer than a similar one, no forecast is made.


class SweepProgress:
    def __init__(self, plan: Plan, executor: Executor, builds: list[Task], runs: RunTasks) -> None:
        self._plan, self._executor, self._runs = plan, executor, runs
        self._builds, self._build_count, self._done = set(builds), len(builds), 0
        self._by_name = {task.name: task for task in runs}
        # Tasks that differ only in their seeds share a function. These dicts are keyed by it.
        self._unfinished: dict[Callable[..., object], set[Task]] = defaultdict(set)
        self._finished: dict[Callable[..., object], Task] = {}
        self._typical_seconds: dict[Callable[..., object], float | None] = {}
        for task in runs:
            self._unfinished[task.function].add(task)

    def add(self, task: Task, has_succeeded: bool) -> None:
        self._builds.discard(task)
        if task in self._runs:
            self._done += len(self._runs[task])
            self._unfinished[task.function].discard(task)
            if has_succeeded:
                self._finished[task.function] = task

    def __call__(self) -> Progress:
        events = {
            self._by_name[name]: event
            for name, event in self._executor.events.items()
            if name in self._by_name
        }
        events = {task: event for task, event in events.items() if task in self._unfinished[task.function]}
        details = [
            f"{self._plan.label(self._runs[task][0].run, event['seed'])}: iteration {event['iteration']:,}, "
            f"residual {event['residual']:.1e}, {format_duration(event['seconds'])}"
            for task, event in events.items()
        ]
        if self._executor.compiling:
            details.insert(0, "Compiling code for this machine, which does not count as solver time")
        if self._builds:
            built = self._build_count - len(self._builds)
            return Progress(
                self._done, None, [f"Building matrices: {built}/{self._build_count} tasks", *details]
            )
        left = []
        for task in (task for tasks in self._unfinished.values() for task in tasks):
            event = events.get(task, {"seconds": 0.0, "seconds_left": None})
            if event["seconds_left"] is not None and len(self._runs[task]) == 1:
                left.append(event["seconds_left"])
            elif (usual := self._usual_seconds(task)) is None or event["seconds"] > usual + _SECONDS_OF_SLACK:
                return Progress(self._done, None, details)
            else:
                left.append(max(usual * len(self._runs[task]) - event["seconds"], 0))
        at_once = len(events) if self._plan.exclusive else sum(self._executor.health.threads.values())
        # The runs share the threads, but the sweep lasts at least as long as its longest run.
        return Progress(self._done, max([sum(left) / max(at_once, 1), *left]), details)

    def _usual_seconds(self, task: Task) -> float | None:
        """Return the time of a finished run that differs only in its seed. Others are no guide."""
        if task.function not in self._typical_seconds and (finished := self._finished.get(task.function)):
            record = self._plan.folder.read_record(self._runs[finished][0].run.run_id)
            self._typical_seconds[task.function] = record.values.get("solve_seconds") if record else None
        return self._typical_seconds.get(task.function)
