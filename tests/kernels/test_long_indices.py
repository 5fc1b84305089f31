"""Entries beyond the reach of 32 bits. They lie at the far end of sparse files, so that little is stored."""

import copy

import numpy as np
import pytest
import zarr
from cases import METHODS, method_id, regular

from rcd_dist import EiCP, solve
from rcd_dist.kernels.linalg.bands import Bands, count_band_entries, fill_band_entries, multiply_band
from rcd_dist.kernels.linalg.csr import scaled_bounds
from rcd_dist.kernels.linalg.slots import fill_slots
from rcd_dist.kernels.runtime.arrays import Csr
from rcd_dist.matrices.generators.blocks import BlockBuild
from rcd_dist.matrices.generators.regular import RandomRegular
from rcd_dist.problems.inputs.products import Multiplier
from rcd_dist.problems.inputs.statistics import csr_statistics
from rcd_dist.storage.location import Location

N = 11_000  # so that rows are prefetched
pytestmark = pytest.mark.parametrize("offset", [2**31 - 5000, 2**32 - 5000])


@pytest.fixture
def after_a_hole(tmp_path, offset):
    def place(values):
        file = tmp_path / "sparse"
        array = np.memmap(file, values.dtype, "w+", shape=offset + values.size)
        file.unlink()
        array[offset:] = values
        return np.asarray(array)

    return place


@pytest.fixture
def twins(after_a_hole, offset):
    near = EiCP(regular(N))
    far = copy.copy(near)
    A = Csr(near.A.indptr + np.uint64(offset), after_a_hole(near.A.indices), after_a_hole(near.A.data))
    far.multipliers = [Multiplier(A)]
    return near, far


@pytest.mark.slow
@pytest.mark.parametrize("method", [*METHODS, {"solver": "sor"}], ids=method_id)
def test_solvers_take_the_same_steps(twins, method):
    iterations = 1000 if method["solver"] == "frank_wolfe" else 2  # Each of its iterations is one step.
    near, far = (solve(problem, max_iter=iterations, **method) for problem in twins)
    assert far.x.tobytes() == near.x.tobytes()
    assert far.eigenvalue > 1.05 * solve(twins[0], max_iter=0).eigenvalue


def test_the_checks_see_the_same_matrix(twins):
    near, far = twins
    assert csr_statistics(far.A, 0, N) == csr_statistics(near.A, 0, N)
    assert csr_statistics(far.A, 0, N).nnz == near.nnz
    assert scaled_bounds(far.A, near.scale) == scaled_bounds(near.A, near.scale)


def test_the_layout_multiplies(twins, after_a_hole, offset):
    near, far = twins
    starts = np.array([offset, 0, 0, 0], np.uint64)
    bands = Bands(16, 3, starts, after_a_hole(0 * near.A.indices), after_a_hole(0 * near.A.data))
    count_band_entries(far.A, bands, 0, N)
    np.cumsum(starts, out=starts)
    fill_band_entries(far.A, bands, starts[:1].copy(), 0, N)
    multiply_band(*bands, 0, x := near.start_point(0), out := np.empty(N))
    np.testing.assert_allclose(out, regular(N) @ x, rtol=1e-14)


def test_the_slots_are_filled(twins):
    near, far = slots = np.zeros((2, N, 16))
    for problem, table in zip(twins, slots, strict=True):
        fill_slots(problem.A, table)
    assert far.tobytes() == near.tobytes()
    np.testing.assert_allclose(far[:, :10].sum(axis=1), regular(N).sum(axis=1))


def test_a_block_is_stored_at_its_place(offset):
    """The first block claims to have `offset` entries, and is never written."""
    build = BlockBuild(RandomRegular(n=N), Location.of("A.zarr"), N // 2, chunk_length=2**12)
    build.write(1, build.begin([offset, build.count(1)]))
    stored = {name: zarr.open_array(f"A.zarr/{name}", mode="r") for name in Csr._fields}
    expected = regular(N)[N // 2 :]
    assert np.array_equal(stored["indptr"][N // 2 :], expected.indptr.astype(np.int64) + offset)
    skipped = -offset % 2**12  # The block before writes the rest of its own last chunk.
    assert np.array_equal(stored["indices"][offset + skipped :], expected.indices[skipped:])
    assert np.array_equal(stored["data"][offset + skipped :], expected.data[skipped:])
