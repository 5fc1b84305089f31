"""The limits of cgroups, read from a made-up tree."""

from pathlib import Path

import psutil
import pytest

from rcd_dist.base import memory

V2 = "0::/slurm/job/step\n"
V1 = "5:cpu,cpuacct:/other\n4:memory:/slurm/job/step\n0::/\n"
V1_FILE, V1_UNLIMITED = "memory.limit_in_bytes", 9223372036854771712


@pytest.fixture
def limit_with(tmp_path, monkeypatch):
    def read(groups, files):
        if groups is not None:
            Path("groups").write_text(groups)
        for name, value in files.items():
            Path("mount", name).parent.mkdir(parents=True, exist_ok=True)
            Path("mount", name).write_text(f"{value}\n")
        return memory.machine_memory()

    monkeypatch.setattr(memory, "_OWN_CGROUPS", tmp_path / "groups")
    monkeypatch.setattr(memory, "_CGROUP_MOUNT", tmp_path / "mount")
    memory._cgroup_limit_files.cache_clear()
    yield read
    memory._cgroup_limit_files.cache_clear()


@pytest.mark.parametrize("smallest", ["", "slurm", "slurm/job", "slurm/job/step"])
@pytest.mark.parametrize(("groups", "file"), [(V2, "./{}/memory.max"), (V1, f"memory/{{}}/{V1_FILE}")])
def test_the_smallest_limit_of_the_group_and_its_ancestors_wins(limit_with, groups, file, smallest):
    limits = {"": 5000, "slurm": 4000, "slurm/job": 2000, "slurm/job/step": 3000, smallest: 1000}
    limits |= {"other": 1, "slurm/other": 1, "slurm/job/step/child": 1}
    assert limit_with(groups, {file.format(group): limit for group, limit in limits.items()}) == 1000


@pytest.mark.parametrize(
    ("groups", "files"),
    [
        (V2, {"slurm/job/step/memory.max": "max", "slurm/memory.max": 1000}),
        ("0::/a:b c\n", {"a:b c/memory.max": 1000}),
        ("4:hugetlb,memory:/job\n", {f"memory/job/{V1_FILE}": 1000}),
        # A container's own group is mounted as the root, whatever its path on the host.
        ("0::/system.slice/docker-1.scope\n", {"memory.max": 1000}),
        ("4:memory:/docker/1\n", {f"memory/{V1_FILE}": 1000}),
        (None, {"memory.max": 1000}),
    ],
)
def test_other_layouts(limit_with, groups, files):
    assert limit_with(groups, files) == 1000


@pytest.mark.parametrize(
    ("groups", "files"),
    [(V2, {"slurm/memory.max": "max"}), (V1, {f"memory/slurm/{V1_FILE}": V1_UNLIMITED}), (None, {})],
)
def test_no_limit_leaves_the_whole_machine(limit_with, groups, files):
    assert limit_with(groups, files) == psutil.virtual_memory().total


def test_a_changed_limit_is_seen(limit_with):
    assert [limit_with(V2, {"slurm/memory.max": limit}) for limit in (1000, 2000)] == [1000, 2000]
