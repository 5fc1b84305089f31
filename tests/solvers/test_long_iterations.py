"""An iteration that reads far more than the matrix is cut into short calls, and `timeout` ends it."""

import numpy as np
import pytest
import scipy.sparse as sp

import rcd_dist
from rcd_dist.kernels.runtime import stopwatch
from rcd_dist.kernels.runtime.stopwatch import Stopwatch
from rcd_dist.problems.inputs.products import Multiplier
from rcd_dist.solvers.components import sampling
from rcd_dist.solvers.eicp import lanczos_process

N = 3000


def star():
    hub = sp.coo_array((np.ones(N - 1), (np.zeros(N - 1, int), np.arange(1, N))), shape=(N, N))
    return (hub + hub.T).tocsr()


def one_heavy_column(constraint=None):
    X = sp.hstack([np.ones((N, 1)), 1e-3 * sp.eye_array(N)])
    return rcd_dist.Composite(rcd_dist.LeastSquares(X, np.arange(N)), constraint=constraint)


HEAVY = [
    (lambda: rcd_dist.EiCP(star()), {"solver": "2cd", "sampling": "importance"}),
    (lambda: one_heavy_column(constraint=(1, 0)), {"solver": "2cd", "sampling": "lipschitz"}),
    (one_heavy_column, {"solver": "1cd", "sampling": "lipschitz"}),
]


@pytest.mark.parametrize(("problem", "options"), HEAVY)
def test_timeout_ends_an_iteration_that_visits_a_long_row_again_and_again(monkeypatch, problem, options):
    monkeypatch.setattr(sampling, "ENTRIES_PER_CALL", 10 * N)
    whole = rcd_dist.solve(problem(), **options, max_iter=1)
    monkeypatch.setattr(Stopwatch, "reading", lambda _: np.inf)
    cut = rcd_dist.solve(problem(), **options, max_iter=1, timeout=1000)
    assert whole.products > 50
    assert cut.products < 20


@pytest.mark.parametrize(("problem", "options"), HEAVY)
def test_cutting_an_iteration_into_calls_changes_no_step(monkeypatch, problem, options):
    whole = rcd_dist.solve(problem(), **options, max_iter=1)
    monkeypatch.setattr(sampling, "ENTRIES_PER_CALL", 10 * N)
    assert rcd_dist.solve(problem(), **options, max_iter=1).x == pytest.approx(whole.x, abs=1e-12)


def test_lanczos_forms_its_x_while_there_is_time_for_it(monkeypatch):
    made, multiply = [], Multiplier.multiply
    monkeypatch.setattr(Multiplier, "multiply", lambda *given: (made.append(1), multiply(*given)))
    monkeypatch.setattr(stopwatch, "_now", lambda: (len(made), 0.0))  # Each product takes a second.
    monkeypatch.setattr(lanczos_process, "basis_size", lambda n: 9)
    path = sp.diags_array([1.0, 1.0], offsets=[-1, 1], shape=(2**17, 2**17), format="csr")
    result = rcd_dist.solve(rcd_dist.EiCP(path), "lanczos", tol=1e-12, timeout=200)
    assert (result.status, 200 <= len(made) < 215) == ("timeout", True)


def test_a_stopwatch_is_read_only_while_it_runs():
    clock = Stopwatch()
    with clock:
        during = clock.reading()
    assert (0 <= during <= clock.seconds, clock.reading()) == (True, None)
