"""Where Perron and Frobenius apply, `auto` finds the largest eigenvalue, and others say if they do not."""

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
from cases import METHODS, method_id, plan_of, random_symmetric, regular, write_workflow
from hypothesis import given
from hypothesis import strategies as st
from resuming import Saver, numbers
from resuming import solve as solve_watched

from rcd_dist import EiCP, solve
from rcd_dist.problems.eicp import largest_eigenvalue

EVERY_METHOD = [*METHODS, *({"solver": name} for name in ("lanczos", "perron", "sor", "eigsh", "lbfgsb"))]


def clique(n):
    return 1 - np.eye(n)


def barbell():
    """K6 and K12, joined by a path through 22 nodes."""
    A = scipy.linalg.block_diag(clique(6), clique(12), np.zeros((22, 22)))
    chain = [0, *range(18, 40), 6]
    A[chain[:-1], chain[1:]] = A[chain[1:], chain[:-1]] = 1
    return A


def test_auto_finds_the_only_solution_of_a_connected_graph_from_every_vertex():
    largest = np.linalg.eigvalsh(A := barbell())[-1]
    for start in [*np.eye(40), solve(EiCP(A), "2cd", start=np.eye(40)[3]).x]:
        result = solve(EiCP(A), start=start)
        assert (result.status, result.eigenvalue, result.message) == ("converged", pytest.approx(largest), "")
        assert np.diff(result.trace.objective).max(initial=0) < 1e-12


@pytest.mark.parametrize("mass", [1e-8, 1e-14, 1e-100])
def test_auto_finds_a_component_with_tiny_masses(mass):
    A, B = sp.block_diag([clique(5), 2 * mass * clique(5)]), np.diag(np.repeat([1, mass], 5))
    assert solve(EiCP(A, B)).eigenvalue == pytest.approx(8)


def test_auto_finds_a_loop_at_the_node_where_its_start_is_least():
    diagonal = np.ones(30_000)
    diagonal[EiCP(sp.diags_array(diagonal)).start_point(0).argmin()] = 1.01
    assert solve(EiCP(sp.diags_array(diagonal))).eigenvalue == pytest.approx(1.01)


@pytest.mark.parametrize("method", EVERY_METHOD, ids=method_id)
def test_a_solver_warns_exactly_if_it_has_missed_the_largest_eigenvalue(method):
    largest = np.linalg.eigvalsh(A := barbell())[-1]
    for node in (3, 10):
        result = solve(EiCP(A), start=np.eye(40)[node] + 1e-30, **method, max_iter=3000, tol=1e-4)
        has_missed = result.eigenvalue < largest - 0.01
        assert (result.status, "not the largest" in result.message) == ("converged", has_missed)
        assert bool(result.message) == has_missed


@given(st.integers(0, 2**32), st.integers(1, 20), st.integers(1, 20), st.sampled_from([1e-4, 1e-2, 1]))
def test_the_better_of_two_components_passes_and_the_other_is_refuted(seed, left, right, lead):
    random = np.random.default_rng(seed)
    blocks = [random_symmetric(random, n, 0.4, signed=False) + np.eye(n) for n in (left, right)]
    values, vectors = zip(*map(np.linalg.eigh, blocks), strict=True)
    A = scipy.linalg.block_diag(blocks[0] / values[0][-1], (1 + lead) * blocks[1] / values[1][-1])
    worse, better = (
        np.r_[np.abs(vectors[0][:, -1]), [0] * right],
        np.r_[[0] * left, np.abs(vectors[1][:, -1])],
    )
    assert solve(EiCP(A), "spg", start=better).message == ""
    bound = solve(EiCP(A), "spg", start=worse).message.split("at least ")[1].split(";")[0]
    assert 1 < float(bound) <= 1 + lead + 1e-7


def test_a_warm_start_at_the_solution_costs_auto_no_iteration():
    problem = EiCP(regular(2000, 4))
    again = solve(problem, start=solve(problem).x)
    assert (again.status, again.iterations, again.products, again.message) == ("converged", 0, 1, "")


def test_a_run_that_was_sent_on_resumes_with_the_same_numbers():
    problem = EiCP(sp.block_diag([regular(50, 4), 2e-30 * regular(90, 4)]), np.diag([1] * 50 + [1e-30] * 90))
    options = {"method": {"solver": "auto"}, "tol": 1e-6, "max_iter": 99}
    whole = solve_watched(problem, monitor=None, **options)
    for iteration in range(1, whole.iterations + 1):
        solve_watched(problem, monitor=(first := Saver(iteration)), **options)
        again = solve_watched(problem, monitor=Saver(resume_from=first.saved), **options)
        assert (numbers(again), again.products) == (numbers(whole), whole.products)


@pytest.mark.parametrize(
    ("limits", "words"),
    [
        ({"has_room_for_optional": lambda *_: False}, "no memory"),
        ({"_LEAST_PRODUCTS": 1, "_LEAST_ENTRIES": 0}, "default"),
    ],
)
def test_a_check_that_cannot_finish_says_so(monkeypatch, limits, words):
    for name, value in limits.items():
        monkeypatch.setattr(largest_eigenvalue, name, value)
    result = solve(EiCP(sp.block_diag([clique(4), clique(3)])), "spg", start=[1] * 4 + [0] * 3)
    assert ("could not be shown" in result.message, words in result.message) == (True, True)


def test_only_the_runs_of_auto_that_the_check_can_change_have_a_higher_revision():
    graph = 'A = { generator = "random_regular", n = 99 }\n'
    starts = ["", 'start = "uniform"', 'start = "vertex"']
    plans = [plan_of(write_workflow(graph + own, 'name = "auto"')) for own in starts]
    assert [plan.runs[0].identity["revision"] for plan in plans] == [5, 5, 6]
