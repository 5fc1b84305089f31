"""A worker's admission by memory, with no cluster."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rcd_dist.cluster.cache import Cache

pytestmark = pytest.mark.quick
SIZES, ROOM = {"a": 10, "b": 20, "c": 30, "d": 5}, 100
tasks = st.tuples(st.sets(st.sampled_from(list(SIZES))), st.integers(0, ROOM - sum(SIZES.values())))


@settings(max_examples=30)
@given(st.lists(tasks, max_size=25))
def test_tasks_and_values_never_exceed_the_room(jobs):
    cache, working, peaks, lock = Cache(), [], [], threading.Lock()

    def work(keys, own):
        with cache.reserve(ROOM, own, frozenset((key, SIZES[key]) for key in keys), lambda: None):
            values = {key: cache.get(key, object) for key in keys}
            with lock:
                working.append(own)
                peaks.append(sum(working) + sum(map(SIZES.get, list(cache.values))))
            time.sleep(0.001)  # This invites other threads in. The test holds for any order.
            assert values.items() <= cache.values.copy().items()
            with lock:
                working.remove(own)

    with ThreadPoolExecutor(6) as threads:
        list(threads.map(lambda job: work(*job), jobs))
    assert len(peaks) == len(jobs)
    assert max(peaks, default=0) <= ROOM


def test_the_last_values_stay_and_older_large_ones_go():
    cache, loads = Cache(), []
    for key in "ccdcdbcb":
        with cache.reserve(ROOM, 0, frozenset({(key, SIZES[key])}), lambda: None):
            cache.get(key, lambda key=key: loads.append(key))
    assert "".join(loads) == "cdbc"
