"""What a message says of a process that has died."""

import ctypes
import os
import signal
import time
from functools import partial
from types import SimpleNamespace

import dask.config
import pytest

from rcd_dist.base.progress import Display
from rcd_dist.cluster.child import Child
from rcd_dist.cluster.connection import Connection
from rcd_dist.cluster.deaths import describe_exit, describe_losses
from rcd_dist.cluster.executor import Executor
from rcd_dist.cluster.local import start_local
from rcd_dist.cluster.task import Task, WorkerDeathError
from rcd_dist.errors import WorkerError
from rcd_dist.sweep.worker.watchdog import _hung_in_earlier_attempt

ONE_ATTEMPT = "import rcd_dist.cluster.task as task; task._MOST_INTERRUPTIONS = 1"


def last_words(connection, function):
    with (
        Executor(connection, [], None, Display(False), "0" * 32) as executor,
        pytest.raises(WorkerDeathError) as death,
    ):
        executor.compute(Task("deadly", "deadly", function))
    return str(death.value)


def test_a_segmentation_fault_on_a_local_worker():
    with dask.config.set({"distributed.worker.preload": [ONE_ATTEMPT]}), start_local(1) as connection:
        message = last_words(connection, lambda _: ctypes.string_at(0))
    assert "killed by SIGSEGV, a segmentation fault" in message
    assert "memory" not in message


def test_a_remote_worker_that_exceeds_its_memory(cluster):
    cluster.add_worker("--preload", ONE_ATTEMPT, nanny=True, memory="600MB")
    with cluster.connect(workers=1) as client:
        message = last_words(Connection(client), lambda _: (b"x" * 600_000_000, time.sleep(1e6)))
    assert "used more memory than its limit" in message


@pytest.mark.parametrize(
    ("work", "cause"),
    [(partial(ctypes.string_at, 0), "SIGSEGV, a segmentation"), (partial(os._exit, 7), "with status 7")],
)
def test_the_child_that_imports_files(work, cause):
    with Child() as child, pytest.raises(WorkerError, match=cause) as death:
        child.call(work)
    assert "memory" not in str(death.value)


@pytest.mark.parametrize(
    ("losses", "words"),
    [
        ([{}, {"was_retired": False}], ["no nanny", "crash in compiled code", "memory", "job's time"]),
        ([{"exit_code": -signal.SIGKILL}], ["SIGKILL", "a user", "queue", "memory"]),
        ([{"exit_code": 3}, {}, {"exit_code": -signal.SIGABRT}], ["status 3; another was killed by SIGABRT"]),
        ([{"was_retired": True, "exit_code": 0}], ["was retired"]),
        ([{"silence": 300.0}], ["no sign of life"]),
    ],
)
def test_each_known_or_possible_cause_is_named(losses, words):
    assert [word for word in words if word not in describe_losses(losses)] == []


def test_exit_codes_with_no_name():
    assert describe_exit(0xC0000005) == "ended with the Windows error 0xC0000005"
    assert describe_exit(-40) == "was killed by signal 40"


@pytest.mark.parametrize(
    ("silences", "is_hang"), [([300], False), ([0.4, 300], False), ([300, 0.4], False), ([300, 300], True)]
)
def test_one_frozen_worker_is_no_hang_but_two_are(silences, is_hang):
    context = SimpleNamespace(silence=silences[-1], losses=[{"silence": seconds} for seconds in silences])
    assert _hung_in_earlier_attempt(context, 20) == is_hang
