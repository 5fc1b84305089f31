"""Axes that advance together, and vectors that are members of files."""

from pathlib import Path

import numpy as np
import pytest
import scipy.io
from cases import plan_of, run_ids, run_in_process

import rcd_dist
from rcd_dist import InputError
from rcd_dist.plugin import ProblemKind

MEMBERS = {
    key: {"file": "set/*.mat", "member": name} for key, name in (("A", "A"), ("B", "B"), ("start", "x0"))
}
REGULAR = {"generator": "random_regular", "n": [20, 30]}


def rows(problem, *names):
    return [tuple(row[name] for name in names) for row in plan_of({"problem": problem}).planned_runs.rows]


@pytest.fixture
def files():
    Path("set").mkdir()
    random, contents = np.random.default_rng(0), []
    for n in (3, 4, 5):
        M = random.standard_normal((n, n))
        contents.append({"A": M + M.T, "B": np.diag(1 + random.random(n)), "x0": random.random((n, 1))})
        scipy.io.savemat(f"set/[{n}].mat", contents[-1])
    return contents


def test_each_file_runs_from_its_own_start(files):
    results = run_in_process(MEMBERS | {"zip": ["A", "B", "start"]}, {"name": "dc"})
    expected = [rcd_dist.solve(rcd_dist.EiCP(own["A"], own["B"]), "dc", start=own["x0"]) for own in files]
    assert [own.trace.objective for own in results] == [own.trace.objective for own in expected]


def test_the_public_eicps_run_from_their_own_starts(public_data):
    pattern = str(public_data / "eicp" / "*.mat")
    table = {key: own | {"file": pattern} for key, own in MEMBERS.items()} | {"zip": [*MEMBERS]}
    results = run_in_process(table)
    assert len(results) == 14
    for result, file in zip(results, sorted((public_data / "eicp").glob("*.mat")), strict=True):
        A, B, x0 = (scipy.io.loadmat(file)[name] for name in ("A", "B", "x0"))
        assert result.status == "converged"
        first = np.log((x0.T @ B @ x0) / (x0.T @ (A + result.shift * B) @ x0)).item()
        assert result.trace.objective[0] == pytest.approx(first, abs=1e-9)


def test_any_vector_can_be_a_member(files, rcd):
    Q, c = ({"file": "set/[3].mat", "member": name} for name in ("B", "x0"))
    [result] = run_in_process({"kind": "box_qp", "Q": Q, "c": c}, {"name": "1cd", "probabilities": c})
    np.testing.assert_allclose(result.x, -files[0]["x0"].ravel() / files[0]["B"].diagonal())
    ended = rcd(
        "solve",
        Q["file"],
        "--member",
        "B",
        "--start",
        c["file"],
        "--start-member",
        "x0",
        "--max-iter",
        0,
        "--save-x",
        "x.npy",
    )
    assert "Traceback" not in ended.err
    np.testing.assert_allclose(np.load("x.npy"), files[0]["x0"].ravel() / files[0]["x0"].sum())


def test_other_axes_are_still_crossed():
    table = {
        "kind": "box_qp",
        "Q": REGULAR,
        "c": [1, 2],
        "lower": [-1, 0],
        "upper": {"from": 5, "to": 6, "count": 2},
    }
    assert rows(table | {"zip": ["Q", "c"], "upper": 5}, "n", "c", "lower") == [
        (20, 1, -1),
        (20, 1, 0),
        (30, 2, -1),
        (30, 2, 0),
    ]
    assert rows(table | {"zip": [["c", "Q"], ["lower", "upper"]]}, "n", "c", "lower", "upper") == [
        (20, 1, -1, 5),
        (20, 1, 0, 6),
        (30, 2, -1, 5),
        (30, 2, 0, 6),
    ]


def test_zipping_changes_no_id():
    table = {"A": REGULAR, "start": ["uniform", "vertex"]}
    assert run_ids({"problem": table | {"zip": ["A", "start"]}}) == run_ids({"problem": table})[::3]


def test_long_zipped_axes_are_not_counted_as_crossed():
    values = list(range(1, 1102))
    table = {"kind": "box_qp", "Q": np.eye(2), "c": values, "upper": values, "zip": ["c", "upper"]}
    assert len(run_ids({"problem": table})) == 1101


def test_a_plugin_keeps_its_own_keys_of_these_names():
    class Postal(ProblemKind):
        n: int = 1
        zip: int
        warm_start: bool

        def build(self):
            return rcd_dist.box_qp([[1]], c=self.zip)

    assert rows({"kind": Postal, "zip": [1, 2], "warm_start": True}, "kind", "zip") == [
        ("Postal", 1),
        ("Postal", 2),
    ]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"zip": ["A", "start"], "start": ["zero", "uniform", "vertex"]}, "A has 2 values, and start has 3"),
        ({"zip": ["A", "B"]}, "zip: unknown key of this table 'B'"),
        ({"zip": "A"}, "a list of two or more keys"),
        ({"zip": ["A"]}, "a list of two or more keys"),
        ({"zip": ["A", "A"]}, "it has A twice"),
        ({"start": "x0"}, 'member = "x0"'),
    ],
)
def test_bad_input(keys, message):
    with pytest.raises(InputError, match=message):
        plan_of({"problem": {"A": REGULAR} | keys})
