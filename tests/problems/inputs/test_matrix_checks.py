import os
import subprocess
import sys
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from cases import METHODS, ROOT, method_id, random_symmetric
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import banded

import rcd_dist
from rcd_dist import EiCP, InputError, solve
from rcd_dist.kernels.runtime.arrays import Csr
from rcd_dist.problems.inputs.symmetric import wrap_square

A = banded(4, 2, 1)
TOP = 2 + 2 * np.cos(np.pi / 5)


@pytest.mark.parametrize(
    "convert",
    [
        *(getattr(sp, f"{name}_array") for name in ("csr", "csc", "coo", "bsr", "dia", "lil", "dok")),
        sp.csr_matrix,
        np.asfortranarray,
        np.ndarray.tolist,
        lambda matrix: matrix.astype(np.float16),
        lambda matrix: matrix.astype(">i4"),
        lambda matrix: sp.csr_array(matrix.astype(np.uint8)),
    ],
)
def test_any_container_gives_the_same_bits(convert):
    assert np.array_equal(solve(EiCP(convert(A))).x, solve(EiCP(A)).x)


def test_a_mask_is_never_ignored():
    hidden, y = np.ma.masked_equal(A, 1), np.arange(4.0)
    for make in (
        lambda: EiCP(hidden),
        lambda: EiCP(list(hidden)),
        lambda: rcd_dist.lasso(hidden, y, 0.1),
        lambda: rcd_dist.lasso(A, np.ma.masked_equal(y, 1), 0.1),
        lambda: rcd_dist.box_qp(A, lower=[0, np.ma.masked, 0, 0]),
        lambda: solve(EiCP(A), start=np.ma.masked_equal(y, 1)),
        lambda: EiCP(A).at(np.ma.masked_equal(y, 1)),
    ):
        with pytest.raises(InputError, match="masked array"):
            make()
    assert np.array_equal(solve(EiCP(np.ma.masked_invalid(A))).x, solve(EiCP(A)).x)


def test_a_data_frame_may_mix_types_of_numbers():
    frame = pd.DataFrame({"a": [0.5, 1, 2, 4], "b": [True, False, True, True], "c": [3, 1, 1, 2]})
    y = pd.Series([True, False, False, True], dtype="boolean")
    plain = solve(rcd_dist.lasso(frame.to_numpy(float), y.to_numpy(float), 0.01))
    for X in (frame, frame.convert_dtypes()):
        assert np.array_equal(solve(rcd_dist.lasso(X, y, 0.01)).x, plain.x)
    for column, found in (
        (["1", "2", "3", "4"], "'1' in row 1"),
        (pd.array([1, None, 2, 3]), "<NA> in row 2"),
    ):
        with pytest.raises(InputError, match=f"X: column 'd' has {found}"):
            rcd_dist.lasso(frame.assign(d=column), y, 0.01)


def test_the_input_is_neither_changed_nor_kept():
    parts = np.array([1.0, 1, 1, 0, 1, 2]), np.array([1, 0, 0, 1, 0, 1]), np.array([0, 3, 6])
    untidy = sp.csr_array(tuple(part.copy() for part in parts))
    problem = EiCP(untidy)
    assert all(map(np.array_equal, (untidy.data, untidy.indices, untidy.indptr), parts))
    untidy.indices[:] = 10**9
    assert solve(problem).eigenvalue == pytest.approx(3)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([np.ones((2, 3))], "A: it is not square: 2 rows and 3 columns"),
        (
            [[[1, 2], [3, 1]]],
            r'entry \(1, 2\) is 2.0 but entry \(2, 1\) is 3.0.*symmetrize = "mean" or "max"',
        ),
        ([[[1e9, 0, 0], [0, 0, 1e-9], [0, 0, 0]]], r"entry \(2, 3\)"),
        ([[[1, 0], [0, np.nan]]], r"entry \(2, 2\), counting from 1, is NaN"),
        ([np.eye(2), [[1, np.inf], [np.inf, 1]]], r"B: entry \(1, 2\), counting from 1, is infinite"),
        ([np.eye(2), np.eye(3)], "A is 2 x 2 and B is 3 x 3"),
        ([np.eye(2), np.diag([1, 0])], "zero on its diagonal in row 2"),
        ([np.eye(2), np.diag([-1, 1])], "negative entry, -1.0, on its diagonal in row 1"),
        ([np.zeros((0, 0))], "no rows"),
        ([np.ones(3)], "two dimensions"),
        ([[[1, 2], [3]]], "differ in length"),
        ([np.eye(2) * 1j], "complex"),
        (["a.mtx"], "load_matrix"),
        ([np.full((2, 2), 1e308)], "overflow"),
        ([sp.coo_array((10**12, 10**12))], "of memory"),
    ],
)
def test_bad_matrices_are_named(arguments, message):
    with pytest.raises(InputError, match=message):
        EiCP(*arguments)


@pytest.mark.parametrize(("how", "eigenvalue"), [("mean", 2), ("max", 3)])
def test_symmetrize(how, eigenvalue):
    assert solve(EiCP([[0, 1], [3, 0]], symmetrize=how)).eigenvalue == pytest.approx(eigenvalue)


def test_asymmetry_from_rounding_is_accepted():
    turn = np.linalg.qr(np.random.default_rng(0).random((4, 4)))[0]
    rounded = turn.T @ (turn @ A @ turn.T) @ turn
    assert not np.array_equal(rounded, rounded.T)
    assert solve(EiCP(rounded)).eigenvalue == pytest.approx(TOP)


@given(st.integers(0, 2**32), st.integers(2, 15))
def test_any_one_asymmetric_entry_is_found(seed, n):
    random = np.random.default_rng(seed)
    matrix = random_symmetric(random, n, 0.4, signed=True)
    i, j = sorted(random.choice(n, 2, replace=False))
    matrix[j, i] += 1e-9
    with pytest.raises(InputError, match=rf"entry \({i + 1}, {j + 1}\)"):
        EiCP(matrix)


@pytest.mark.parametrize("method", METHODS, ids=method_id)
def test_a_b_that_is_not_positive_on_the_simplex_stops_the_run(method):
    for seed in range(5):
        with pytest.raises(InputError, match="B is not positive definite"):
            solve(EiCP(np.eye(6), banded(6, 1, -0.7)), seed=seed, **method)


@pytest.mark.parametrize("method", METHODS, ids=method_id)
def test_a_start_outside_the_logarithms_domain_raises_the_shift(method):
    problem = EiCP([[1, -1.3], [-1.3, 1]])
    results = [solve(problem, seed=seed, **method) for seed in range(8)]
    assert {result.shift > 0 for result in results} == {False, True}
    for result in results:
        assert result.eigenvalue == pytest.approx(1, abs=1e-5)
        assert result.objective == pytest.approx(-np.log(result.eigenvalue + result.shift))


@pytest.mark.parametrize("layout", ["csr", "csc", "bsr", "coo"])
@pytest.mark.parametrize("value", [-1, 4, 2**31 - 1])
def test_indices_out_of_range_are_refused(layout, value):
    matrix = sp.csr_array(A).asformat(layout)
    (matrix.col if layout == "coo" else matrix.indices)[-1] = value
    with pytest.raises(InputError, match="malformed"):
        EiCP(matrix)


@pytest.mark.parametrize(
    "indptr", [[0, 9, 2, 8, 10], [0, 2, 5, 8, 99], [1, 2, 5, 8, 10], [0, 10**6, 0, 0, 0]]
)
def test_pointers_out_of_order_are_refused(indptr):
    matrix = sp.csr_array(A)
    matrix.indptr[:] = indptr
    with pytest.raises(InputError, match="malformed"):
        EiCP(matrix)


@settings(max_examples=300)
@given(st.lists(st.integers(0, 5), min_size=2, max_size=4), st.lists(st.integers(0, 3), max_size=5))
def test_the_gate_passes_only_well_formed_arrays(indptr, indices):
    rows = [indices[start:stop] for start, stop in pairwise(indptr)]
    well_formed = (indptr == sorted(indptr) and (indptr[0], indptr[-1]) == (0, len(indices))) and all(
        row == sorted(set(row)) and max(row, default=0) < len(rows) for row in rows
    )
    try:
        wrap_square(Csr(np.array(indptr, np.uint64), np.array(indices, np.uint32), np.ones(len(indices))))
    except InputError:
        assert not well_formed
    else:
        assert well_formed


@pytest.mark.slow
@pytest.mark.timeout(900)  # It compiles most kernels anew, while other tests share the cores.
def test_no_kernel_leaves_its_arrays():
    """Runs edge cases again with numba's bounds checks, after showing that they are on."""
    environment = os.environ | {"NUMBA_BOUNDSCHECK": "1"}  # The differential test shares these kernels.
    overrun = "import numpy, rcd_dist.kernels.linalg.vectors as v; v.dot(numpy.ones(4), numpy.ones(2))"
    shown = subprocess.run([sys.executable, "-c", overrun], env=environment, capture_output=True, text=True)
    assert "IndexError" in shown.stderr
    cases = "known_solution or gate_passes or prefetching or projection or rows_are or same_for_any_blocks"
    cases += " or inequalities_9 or expected_decrease or sharper_steps or samplings_draw or any_generator"
    cases += " or layout_multiplies or bent_step or slots_give"
    cases += (
        " or ritz_pair_is or long_rows_are or hessian_is_that or dense_matrix_is_named or with_an_l1_term"
    )
    cases += " or qcd_follows or least_value_of or it_finds_the_largest_eigenvalue or wolfe_descends"
    cases += " or really_overlap or taken_as_asked"
    # Collecting the other files would take as long as these tests.
    names = cases.split(" or ")
    files = [
        path for path in ROOT.glob("tests/**/test_*.py") if any(map(path.read_text("utf-8").count, names))
    ]
    command = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", "-k", cases, *sorted(files)]
    checked = subprocess.run(command, env=environment, cwd=ROOT, capture_output=True, text=True)
    assert checked.returncode == 0, checked.stdout


@pytest.mark.parametrize("shape", [(1, 3), (3,)])
def test_a_sparse_vector_is_checked_before_it_is_made_dense(shape):
    c = sp.csr_array(np.reshape([0.0, -2, 0], shape))
    assert rcd_dist.solve(rcd_dist.box_qp(np.eye(3), c)).x == pytest.approx([0, 2, 0])
    c.indices[0] = 10**9
    with pytest.raises(rcd_dist.InputError, match="c: its index arrays are malformed"):
        rcd_dist.box_qp(np.eye(3), c)
