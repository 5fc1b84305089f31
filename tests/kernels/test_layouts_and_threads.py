"""The matrix layout and threads change the time, and no bit of the result."""

import pickle
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import reference
import scipy.sparse as sp
from cases import regular, write_workflow
from hypothesis import given, settings
from hypothesis import strategies as st

import rcd_dist
from rcd_dist import EiCP, solve
from rcd_dist.kernels.runtime import threads as kernel_threads
from rcd_dist.matrices.generators.power_law import PowerLaw
from rcd_dist.problems.inputs.layouts import band_bits, most_layout_bytes
from rcd_dist.problems.inputs.symmetric import symmetric_matrix

UNEVEN = 'A = { generator = "power_law", n = 20000 }'


def power_law(n):
    return sp.csr_array(PowerLaw(n=n).rows(0, n), dtype=float)


@settings(max_examples=15)
@given(st.sampled_from([1, 4095, 4097, 2**16, 2**16 + 1, 300_001]), st.integers(0, 99), st.booleans())
def test_the_layout_multiplies_as_the_rows_and_scipy_do(n, seed, has_ones):
    random = np.random.default_rng(seed)
    A = sp.random_array(
        (n, n), density=min(20_000 / n**2, 1), rng=random, data_sampler=random.standard_normal
    )
    A = sp.csr_array((A + A.T != 0) * 1.0 if has_ones else A + A.T)
    multiplier, x = symmetric_matrix(A).multiplier, random.standard_normal(n)
    multiplier.layouts._bits = 16
    by_rows, by_bands = np.full((2, n), np.nan)
    multiplier.multiply(x, by_rows, None)
    with kernel_threads.thread_pool(1 + seed % 3):
        bands = multiplier.layouts.get("bands").arrays
        multiplier.multiply(x, by_bands, bands)
    assert by_bands.tobytes() == by_rows.tobytes()
    np.testing.assert_allclose(by_bands, A @ x, atol=1e-13)
    assert bands.values.size == (0 if has_ones else A.nnz)


def test_a_layout_is_made_once_and_charged_to_every_run_that_uses_it():
    problem = EiCP(power_law(20_000))
    plain, short = solve(problem, "2cd", max_iter=9), solve(problem, max_iter=2)
    assert (plain.layout_bytes, short.layout_bytes) == (0, 0)
    assert problem.multipliers[0].layouts.bytes_to_make("bands") > 0
    with ThreadPoolExecutor(3) as pool:
        runs = list(pool.map(lambda name: solve(problem, name, max_iter=9), ["auto", "dc", "spg"]))
    assert len({(run.layout_seconds, run.layout_bytes) for run in runs}) == 1
    assert all(0 < run.layout_seconds <= run.trace.seconds[0] < run.solve_seconds for run in runs)
    assert 4 * problem.nnz < runs[0].layout_bytes <= most_layout_bytes("bands", problem.n, problem.nnz)
    assert np.array_equal(solve(pickle.loads(pickle.dumps(problem)), max_iter=9).x, runs[0].x)


@pytest.fixture
def small_cache(monkeypatch):
    monkeypatch.setattr("rcd_dist.problems.inputs.layouts._BEYOND_THE_CACHE", 1)
    monkeypatch.setattr("rcd_dist.problems.inputs.layouts._LEAST_SCATTERED_SHARE", -1)


@pytest.mark.parametrize(
    ("p", "slot_bytes", "has_b", "options"),
    [
        (5, 64, False, {}),
        (10, 128, False, {"step": "paper"}),
        (16, 256, True, {"sampling": "shuffle"}),
        (10, 0, False, {"sampling": "almost_cyclic"}),
    ],
)
def test_slots_give_the_steps_of_the_rows(request, p, slot_bytes, has_b, options):
    n = 21_001  # so that rows are prefetched
    kept = sp.diags_array((np.arange(n) % 999 > 0) * 1.0)  # for some empty rows
    A, B = kept @ regular(n, p) @ kept, sp.eye_array(n) + 0.1 * regular(n, 2, seed=1) if has_b else None
    by_rows = solve(EiCP(A, B), "2cd", max_iter=4, **options)
    request.getfixturevalue("small_cache")
    by_slots = solve(EiCP(A, B), "2cd", max_iter=4, **options)
    assert (by_rows.layout_bytes, by_slots.layout_bytes) == (0, n * slot_bytes)
    assert by_slots.x.tobytes() == by_rows.x.tobytes()


def test_slots_give_way_to_a_row_that_would_not_fit(small_cache):
    star = sp.coo_array(([1.0] * 6, ([0] * 6, range(1, 7))), shape=(50, 50)).tocsr()
    matrices = [(M + M.T) for M in (star[:6, :6], star)]
    assert [solve(EiCP(A), "2cd", max_iter=4).layout_bytes for A in matrices] == [6 * 64, 0]


def test_a_layout_gives_way_to_the_other_kind_once_no_run_uses_it(small_cache):
    problem = EiCP(regular(5000))
    layouts = problem.multipliers[0].layouts
    in_use = layouts.get("bands")
    solve(problem, "2cd", max_iter=4)
    assert layouts.bytes_to_make("slots") == 0
    assert solve(problem, "dc", max_iter=4).layout_seconds == in_use.seconds
    assert layouts.bytes_to_make("slots") == 5000 * 128
    del in_use
    solve(problem, "2cd", max_iter=4)
    assert layouts.bytes_to_make("bands") > 0


def test_there_is_no_layout_where_it_would_not_pay():
    chain = sp.diags_array([1.0, 1.0], offsets=[-1, 1], shape=(2**21, 2**21))
    assert [solve(EiCP(A), max_iter=4).layout_bytes for A in (regular(20_000), chain, power_law(99))] == [
        0
    ] * 3
    assert [band_bits(10**power, 10 ** (power + 1)) for power in (6, 7, 8)] == [16, 19, None]


def test_a_run_does_without_a_layout_that_has_no_room(monkeypatch):
    A = power_law(20_000)
    roomy = solve(EiCP(A))
    monkeypatch.setattr("rcd_dist.base.memory.ALWAYS_FITS", 0)
    monkeypatch.setattr("rcd_dist.base.memory.machine_memory", lambda: 20 * 10**6)
    tight = solve(EiCP(A))
    assert (tight.layout_bytes, roomy.layout_bytes > 0, tight.x.tobytes()) == (0, True, roomy.x.tobytes())


@pytest.fixture(scope="module")
def long_pencil():
    n = 2 * kernel_threads.CHUNK_SIZE + 3
    return regular(n, 6), sp.eye_array(n) + 0.1 * regular(n, 2, seed=1)


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["auto", "perron", "cg", "dc", "spg", "pgd", "bdca", "sbas", "fista"])
def test_any_number_of_threads_gives_the_same_bits(long_pencil, solver):
    A, B = long_pencil[0], long_pencil[1] if solver in ("cg", "spg") else None
    problem, before = EiCP(A, B), threading.active_count()
    with ThreadPoolExecutor(3) as pool:  # at once, as in a worker
        runs = list(pool.map(lambda count: solve(problem, solver, max_iter=4, threads=count), [None, 2, 5]))
    assert len({(run.x.tobytes(), *run.trace.objective, *run.trace.residual) for run in runs}) == 1
    assert runs[0].residual == pytest.approx(reference.residual(A, B, runs[0].x), rel=1e-9)
    assert runs[0].residual < runs[0].trace.residual[0] / 2
    assert threading.active_count() <= before


@pytest.mark.slow
def test_frank_wolfe_finds_its_vertices_in_any_chunk(long_pencil):
    problem = EiCP(*long_pencil)
    x = problem.start_point(0)
    g = problem.at(x).gradient()
    one, two = (solve(problem, "frank_wolfe", variant="pairwise", max_iter=1, threads=k).x for k in (1, 2))
    assert (one.tobytes(), (one - x).argmax(), (one - x).argmin()) == (two.tobytes(), g.argmin(), g.argmax())
    assert max(g.argmin(), g.argmax()) > kernel_threads.CHUNK_SIZE


def test_helpers_share_the_work_and_pass_on_their_time_and_their_errors():
    both = threading.Barrier(2, timeout=60)

    def meet(index):
        both.wait()
        return 1 / (index - divisor)

    before, divisor = kernel_threads.run_threads.cpu_seconds, -1
    with kernel_threads.thread_pool(2):
        assert kernel_threads.map_indices(meet, 2) == [1, 0.5]
        assert kernel_threads.run_threads.cpu_seconds > before
        divisor = 1
        with pytest.raises(ZeroDivisionError):
            kernel_threads.map_indices(meet, 2)


@pytest.mark.usefixtures("lasting_cache")
def test_a_sweep_records_the_layout_and_gives_a_run_its_threads(client, rcd):
    solvers = 'name = "auto"\nthreads = [1, 3]\nstop = { tol = 0, timeout = 0.1 }'
    dataset = rcd_dist.run(write_workflow(UNEVEN, solvers, "seeds = 3"), "out", client)
    assert set(dataset.layout_bytes.values) == {solve(EiCP(power_law(20_000))).layout_bytes}
    assert len(set(zip(dataset.worker.values, dataset.layout_seconds.values, strict=True))) <= 2
    # The cluster has three threads in all.
    assert set(dataset.concurrent_runs.values[dataset.threads == 3]) == {1}
    assert rcd("report", "out").status == 0
    assert "Of which layout" in Path("out/report/index.html").read_text(encoding="utf-8")


def test_a_worker_with_room_for_the_run_alone_makes_no_layout(cluster):
    workflow = write_workflow('A = { generator = "power_law", n = 1e6 }', 'name = "dc"\nstop.max_iter = 4')
    cluster.add_worker(threads=1, memory="3GB")
    with cluster.connect(workers=1) as client:
        assert rcd_dist.run(workflow, "roomy", client, matrices="shelf").layout_bytes.item() > 0
        client.run(exec, "from rcd_dist.cluster.checks import *; WorkerMemory.room = 2 * 10**8", {})
        tight = rcd_dist.run(workflow, "tight", client, matrices="shelf")
    assert (tight.status.item(), tight.layout_bytes.item()) == ("max_iter", 0)
