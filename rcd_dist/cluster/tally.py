"""Making the dashboard's progress bars count work that has not been submitted yet.

Dask counts only the tasks that it knows, and it is given only those that can start at once. So the futures of
finished tasks are kept, and each task still to come has a placeholder that needs a resource which no worker
has. The placeholders also make an adaptive cluster grow.
"""

import math
import uuid
from collections import Counter, defaultdict
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from distributed import Client, Future

_MOST_IN_A_GROUP = 500  # Above this many tasks, a bar shows the right proportions but smaller counts.
_UNOBTAINABLE = {"rcd_dist stand-in": 1}


class Tally:
    def __init__(self, client: "Client") -> None:
        self._client = client
        self._kept: dict[str, list[Future[Any]]] = defaultdict(list)
        self._placeholders: dict[str, list[Future[Any]]] = defaultdict(list)
        self._finished: Counter[str] = Counter()

    def keep(self, group: str, future: "Future[Any]") -> None:
        self._finished[group] += 1
        self._kept[group].append(future)

    def update(self, to_come: Mapping[str, float]) -> None:
        for group in {*to_come, *self._placeholders, *self._kept}:
            finished, coming = self._finished[group], to_come.get(group, 0)
            scale = _MOST_IN_A_GROUP / max(finished + coming, _MOST_IN_A_GROUP)
            # Dask would try to compute a lost result again.
            self._kept[group].sort(key=lambda future: future.status == "lost")
            whole = sum(future.status != "lost" for future in self._kept[group])
            _release_beyond(self._kept[group], min(whole, math.ceil(scale * finished)))
            placeholders, wanted = self._placeholders[group], math.ceil(scale * coming)
            _release_beyond(placeholders, wanted)
            if keys := [(group, uuid.uuid4().hex) for _ in range(wanted - len(placeholders))]:
                placeholders += self._client.map(int, [0] * len(keys), key=keys, resources=_UNOBTAINABLE)

    def clear(self) -> None:
        for futures in (*self._kept.values(), *self._placeholders.values()):
            _release_beyond(futures, 0)


def _release_beyond(futures: "list[Future[Any]]", count: int) -> None:
    while len(futures) > count:
        futures.pop().release()
