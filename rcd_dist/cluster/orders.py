"""Keeping a cluster that the sweep started at the size that its workflow asks for."""

import asyncio
from collections.abc import Collection
from typing import Any


class Orders:
    def __init__(
        self, cluster: Any, scale: int | dict[str, Any] | None, adapt: dict[str, Any] | None
    ) -> None:
        self._cluster, self._scale, self._adapt = cluster, scale, adapt
        self._jobs: dict[Any, Any] = getattr(cluster, "worker_spec", {})
        self._departed: set[str] = set()

    def begin(self) -> None:
        if self._adapt is not None and not self._cluster.plan:
            self._cluster.scale(1)  # Submit one job now, so that a refusal by the queue is noticed.
        self.top_up(())
        if self._adapt is not None:
            self._cluster.adapt(**self._adapt)

    def top_up(self, departed: Collection[str]) -> None:
        """Request workers up to the full size. Raise if the queue refuses a job, which Dask only logs."""
        self._departed.update(departed)
        if spent := self._spent_jobs():
            self._cluster.sync(self._cluster.scale_down, spent)
        if isinstance(self._scale, dict):
            self._cluster.scale(**self._scale)
        elif self._scale:
            self._cluster.scale(self._scale)
        if self._jobs:
            self._cluster.sync(self._submitted)

    def _spent_jobs(self) -> set[Any]:
        """Return the jobs whose workers have all left. Dask notices this only for single-worker jobs."""
        spent, present = set(), self._cluster.observed
        for job, specification in list(self._jobs.items()):
            workers = {f"{job}{suffix}" for suffix in specification.get("group", ())}
            if workers & self._departed and not workers & present:
                self._departed -= workers  # The next job may get the same name.
                spent.add(job)
        return spent

    async def _submitted(self) -> None:
        await self._cluster._correct_state()
        await asyncio.gather(*self._cluster.workers.values())
